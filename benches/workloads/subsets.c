/* Prints every string of so many bits: recursion on a stack that grows, and so lives in memory. */
#include "io.h"

static int chosen[64] = {'\n'};

__attribute__((noinline)) static void choose(int depth, int left) {
    if (!left) {
        while (depth) put(chosen[--depth]);
        return;
    }
    chosen[depth] = '0';
    choose(depth + 1, left - 1);
    chosen[depth] = '1';
    choose(depth + 1, left - 1);
}

int main(void) {
    choose(1, get_number());
    flush();
}
