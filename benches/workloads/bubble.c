/* Bubble sort: a queue with a branch on its data. */
#include "io.h"

static int cells[1 << 16];

int main(void) {
    int last = get_number();
    cells[last] = 1;
    for (int i = last; i; i--) cells[i - 1] = (cells[i] * 75 + 74) % 65537;
    for (int pass = 0; pass < last; pass++) {
        int largest = cells[0];
        for (int i = 1; i <= last; i++) {
            int cell = cells[i];
            cells[i - 1] = cell < largest ? cell : largest;
            largest = cell < largest ? largest : cell;
        }
        cells[last] = largest;
    }
    for (int i = 0; i <= last; i++) put_number(cells[i]), put('\n');
    flush();
}
