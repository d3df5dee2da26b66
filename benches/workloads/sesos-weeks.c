/* Counts the weeks in a number of days, one day at a time. */
#include "io.h"

int main(void) {
    long left = 7, weeks = 0;
    for (long days = get_number(); days; days--)
        if (--left == 0) left = 7, weeks++;
    put_number(weeks);
    put('\n');
    flush();
}
