/* Counts words: a state machine over the input. */
#include "io.h"

int main(void) {
    int count = 0, between = 1;
    for (int c; (c = get()) != -1;) {
        if (c > ' ') count += between, between = 0;
        else between = 1;
    }
    put_number(count);
    flush();
}
