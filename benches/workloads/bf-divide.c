/* Divides each input byte by ten, by counting down. */
#include "io.h"

int main(void) {
    for (int byte; (byte = get()) > 0;) {
        unsigned char left = 10, quotient = 0;
        for (; byte; byte--)
            if (--left == 0) left = 10, quotient++;
        put(left);
        put(quotient);
    }
    flush();
}
