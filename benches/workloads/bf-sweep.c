/* Sweeps to and fro over 200 marked cells, as many times as each input byte says. */
#include "io.h"

unsigned char tape[512];

int main(void) {
    for (int at = 4; at < 404; at += 2) tape[at] = 1;
    for (int byte; (byte = get()) > 0;) {
        for (; byte; byte--) {
            unsigned char *head = tape + 4;
            while (*head) head += 2;
            for (head -= 2; *head; head -= 2) head[1] += 3;
        }
        put(tape[5]);
    }
    flush();
}
