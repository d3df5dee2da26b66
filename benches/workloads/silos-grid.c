/* Smooths a grid: arithmetic on neighbouring cells. It uses integers, where the program has doubles. */
#include "io.h"

static int grid[100 * 100];

int main(void) {
    unsigned sum = 0;
    for (int rounds = get_number(); rounds; rounds--)
        for (int y = 98; y; y--)
            for (int x = 98; x; x--) {
                int *cell = &grid[y * 100 + x];
                sum += *cell = (cell[-1] + cell[-100] + 2 * *cell + x * y) / 4;
            }
    put_number(sum & 1048575);
    flush();
}
