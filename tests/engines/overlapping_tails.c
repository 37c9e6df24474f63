/* Prints the clear share of x in [0, 1] when class 0 seems to win below 0.3, and every other class
 * below 0.1. The leads may fail for a share of 0.1. The argument is the number of classes. */
#include <stdio.h>

#include "trusted/shares/judging.c"

int main(int count, char **arguments) {
    Layer layer = {.inputs = 1};
    int64_t starts[] = {0, 1}, kind = REAL, role = COUNTED, classes = atoi(arguments[1]);
    Network net = {0, &layer, 8, 8, NULL, 1, starts, &kind, 1e-15};
    Population population = {.classes = classes, .role = &role};
    static double forms[20][8], bins[2][2 * BINS + 64], low[8], high[8] = {1};
    Linear lines[20];
    for (int k = 0; k < 20; k++) {
        forms[k][0] = 1;
        lines[k] = (Linear){forms[k], k < classes ? -0.3 : -0.1};
    }
    Counter counter = {.population = &population, .leads = lines, .envelopes = lines + 16};
    for (int k = 0; k < 2; k++) counter.bins[k] = bins[k];
    open_work(&counter.work, &net, 1);
    printf("%f\n", share_clear(&counter, &(Box){low, high}, 1, 0.1));
}
