/* The yardstick for start-up. */
#include <stdio.h>

int main(void) { fputs("Hello, world!", stdout); }
