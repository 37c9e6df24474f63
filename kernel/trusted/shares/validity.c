/* How many individuals of a box meet the constraints. */
#include "shares.h"

/* An upper bound on the share that breaks a constraint at either of two corners. */
double share_in_breach(Counter *counter, const Box *box, const double *first,
                       const double *second) {
    const Population *population = counter->population;
    int64_t variables = counter->work.net->variables;
    double total = 0;
    Linear *out = counter->spare;
    for (int64_t row = 0; row < population->constraints; row++) {
        double *form = (double *)population->breaches + row * (variables + 1);
        Linear breach = {form, form[variables]};
        counted_part(counter, form, out->form);
        out->constant = larger(excess(counter, box, &breach, out->form, first),
                               excess(counter, box, &breach, out->form, second));
        total += 1 - share_below(counter, box, out, 0);
    }
    return total;
}

/* Sets the shares that are surely valid and surely invalid, and blames the axes for the rest. */
void judge_validity(Counter *counter, Box *cells, int count, double shares[MASSES]) {
    const Network *net = counter->work.net;
    const Population *population = counter->population;
    double *all = counter->spare[1].form, *corner = counter->corners, blame = 0;
    Linear *out = counter->spare, slack = {counter->work.scratch[1], 0};
    memset(all, 0, net->variables * sizeof(double));
    for (int64_t row = 0; row < population->constraints; row++) {
        const double *form = population->breaches + row * (net->variables + 1);
        for (int64_t i = 0; i < net->variables; i++) {
            slack.form[i] = -form[i];
            all[i] += form[i];
        }
        slack.constant = -form[net->variables];
        counted_part(counter, slack.form, out->form);
        out->constant = -INFINITY;
        for (int cell = 0; cell < count; cell++)
            out->constant =
                larger(out->constant, excess(counter, cells + cell, &slack, out->form, NULL));
        shares[INVALID] = larger(shares[INVALID], share_below(counter, cells, out, 0));
    }
    for (int cell = 0; cell < count; cell += count > 1 ? count - 1 : 1) {
        lowest_corner(counter, cells + cell, all, corner);
        shares[VALID] = larger(shares[VALID], 1 - share_in_breach(counter, cells, corner, corner));
    }
    for (int64_t axis = 0; axis < net->axes; axis++) blame += counter->score[axis];
    blame = (blame + FLOOR) * (1 - shares[VALID] - shares[INVALID]);
    if (shares[INVALID] > 0 && shares[INVALID] < 1) blame += FLOOR + blame * BORDER_BLAME;
    for (int64_t row = 0; blame > 0 && row < population->constraints; row++) {
        const double *form = population->breaches + row * (net->variables + 1);
        double total = FLOOR, ends[2];
        for (int pass = 0; pass < 2; pass++)
            for (int64_t axis = 0; axis < net->axes; axis++) {
                axis_range(net, cells, form, axis, ends);
                if (pass) counter->score[axis] += blame * ((ends[1] - ends[0]) / total);
                else total += ends[1] - ends[0];
            }
    }
}
