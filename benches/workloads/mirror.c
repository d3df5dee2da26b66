/* Reverses each line: a stack that fills and empties, with `.p`. */
#include "io.h"

static int line[1 << 16];

int main(void) {
    int length = 0;
    for (int c; (c = get()) != -1;) {
        if (c != '\n') {
            line[length++] = c;
            continue;
        }
        while (length) put(line[--length]);
        put('\n');
    }
    flush();
}
