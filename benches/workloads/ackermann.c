/* Ackermann's function: recursion on two cells, thousands of calls deep. */
#include "io.h"

__attribute__((noinline)) static int ackermann(int m, int n) {
    return !m ? n + 1 : ackermann(m - 1, n ? ackermann(m, n - 1) : 1);
}

int main(void) {
    int m = get_number(), n = get_number();
    put_number(ackermann(m, n));
    flush();
}
