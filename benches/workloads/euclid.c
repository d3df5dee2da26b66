/* Sums greatest common divisors: short loops of unpredictable length. */
#include "io.h"

int main(void) {
    int total = 0;
    for (int i = get_number(); i; i--) {
        int a = i + 720720, b = 720720;
        while (b) {
            int rest = a % b;
            a = b, b = rest;
        }
        total += a;
    }
    put_number(total);
    flush();
}
