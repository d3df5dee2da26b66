/* Ackermann's function: recursion on two cells, thousands of calls deep. */
#include "io.h"

__attribute__((noinline)) static int ackermann(int m, int n) {
    if (!m) return n + 1;
    int result = ackermann(m - 1, n ? ackermann(m, n - 1) : 1);
    /* The program makes both calls, so the compiler must not turn this one into a jump. */
    __asm__ volatile("" : "+r"(result));
    return result;
}

int main(void) {
    int m = get_number(), n = get_number();
    put_number(ackermann(m, n));
    flush();
}
