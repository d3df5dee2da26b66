/* A histogram, which the Pixiedust program keeps at address 2,000,000,000. */
#include "io.h"

static int counts[65537];

int main(void) {
    int x = 1, sum = 0;
    for (int n = get_number(); n > 0; n--) {
        x = (x * 75 + 74) % 65537;
        sum = (sum + ++counts[x]) % 1000003;
    }
    put_number(sum);
    flush();
}
