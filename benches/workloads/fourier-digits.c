/* Prints the digit sums of squares that are multiples of 7: division by constants, on 64 bits. */
#include "io.h"

int main(void) {
    for (long n = get_number(); n; n--) {
        long x = n * n, sum = 0;
        do sum += x % 10; while (x /= 10);
        if (sum % 7 == 0) put_number(sum), put('\n');
    }
    flush();
}
