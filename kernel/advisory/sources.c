/* Choosing which source of a formula to split. Nothing else brings its variable into line. */
#include "trusted/prover/prover.h"

static int64_t axis_of(const Network *net, int64_t variable) {
    int64_t axis = 0;
    while (net->axis_start[axis + 1] <= variable) axis++;
    return axis;
}

/* The axis that widens a formula's range most, or -1 if none can be split. */
static int64_t widest_source(const Prover *prover, const Box *box, int64_t formula) {
    const Network *net = prover->work.net;
    const Goals *goals = prover->goals;
    const int64_t *axis = goals->source_axes + formula * (net->axes + 1);
    int64_t best = -1;
    double least = INFINITY, range[2];
    for (; *axis >= 0; axis++) {
        if (values_left(net, box, *axis) < 2) continue;
        enclose_formula(prover, box, formula, *axis, range);
        if (best < 0 || range[1] - range[0] < least) best = *axis, least = range[1] - range[0];
    }
    return best;
}

/* Hands the score of each formula's variable on to a source, as far as halving that narrows it. */
void blame_sources(Prover *prover, const Box *box) {
    for (int64_t formula = prover->goals->formulas - 1; formula >= 0; formula--) {
        double range[2];
        int64_t i = enclose_formula(prover, box, formula, -1, range);
        int64_t own = axis_of(prover->work.net, i), source = widest_source(prover, box, formula);
        double share = (box->high[i] - box->low[i]) / (range[1] - range[0]);
        double moved = source < 0 || !(share > 0) ? 0 : smaller(share, 1) * prover->score[own];
        if (source >= 0) prover->score[source] += moved;
        prover->score[own] -= moved;
    }
}

/* The source to split for the formula that the LP's optimum breaks by most, in units of `weights`.
 * It is -1 unless that is by more than `least`. */
int64_t broken_formula(const Prover *prover, const Box *box, const double *weights, double least) {
    const Network *net = prover->work.net;
    const Box optimum = {.low = prover->optimum, .high = prover->optimum};
    int64_t best = -1;
    for (int64_t formula = prover->goals->formulas - 1; formula >= 0; formula--) {
        double range[2];
        int64_t i = enclose_formula(prover, &optimum, formula, -1, range);
        double off = larger(range[0] - prover->optimum[i], prover->optimum[i] - range[1]);
        bool broken = off > FORMULA_KEPT * fabs(prover->optimum[i]);
        double blame = broken ? off * (fabs(weights[i]) + FLOOR) : 0;
        /* A source that has a formula of its own hands the choice on. */
        if (!(blame > least) && best != axis_of(net, i)) continue;
        int64_t source = widest_source(prover, box, formula);
        if (source >= 0) best = source, least = larger(least, blame);
    }
    return best;
}
