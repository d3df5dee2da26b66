/* Counts bytes along a tape of records, as code generated from brainfuck does. */
#include "io.h"

static unsigned char tape[1 << 16];

int main(void) {
    unsigned char *p = tape;
    int records = get_number();
    for (int record = 1; record <= records; record++) tape[9 * record] = 1;
    for (int rounds = get_number(); rounds; rounds--) {
        for (p += 9; *p; p += 9)
            for (p[1] += 3; p[1]; p[1]--) p[10]++;
        for (p -= 9; *p; p -= 9) {}
    }
    put_number(tape[(records + 1) * 9 + 1]);
    flush();
}
