/* Sums two greatest common divisors for each number: calls, and division by a variable. */
#include "io.h"

static int gcd(int a, int b) {
    do {
        int rest = a % b;
        a = b, b = rest;
    } while (b);
    return a;
}

int main(void) {
    int n = get_number(), sum = 0;
    for (int k = n; k; k--) sum += gcd(k, 5040) + gcd(k, n);
    put_number(sum);
    flush();
}
