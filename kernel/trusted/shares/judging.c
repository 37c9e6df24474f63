/* What the linear bounds on a box's logits prove about its individuals.
 *
 * The protected values are covered by a few cells, each a copy of the box with its own bounds.
 * An individual is clear if one class has no rival at any protected value, and harmed if two
 * classes each beat all rivals at some protected value. Both are conditions on linear forms.
 */
#include "shares.h"

static bool counts(int64_t rival, int64_t label, int64_t only) {
    return only == ALL_RIVALS ? rival != label : rival == only;
}

/* The strongest rival's lead over `label` in one cell, at the middle of the individuals. */
static const Linear *strongest(Counter *counter, Box *cells, int cell, int64_t label, int64_t only,
                               int side, double *value) {
    const Linear *best = NULL;
    for (int64_t rival = 0; rival < counter->population->classes; rival++) {
        if (!counts(rival, label, only)) continue;
        double lead = typical(counter, cells + cell, lead_of(counter, cell, label, rival), side);
        if (!best || lead > *value) {
            best = lead_of(counter, cell, label, rival);
            *value = lead;
        }
    }
    return best;
}

/* One form in the individuals that is above every rival's lead over `label`, or `only` one's: at
 * all protected values, or else at the corner that suits the label best, which is then stored. */
void envelop(Counter *counter, Box *cells, int count, int64_t label, int64_t only, double *corner,
             Linear *out) {
    const Linear *guide = NULL;
    double best = 0, value = 0;
    int chosen = 0;
    for (int cell = 0; cell < count; cell++) {
        const Linear *lead = strongest(counter, cells, cell, label, only, !corner, &value);
        if (!guide || (corner ? value < best : value > best)) {
            guide = lead;
            best = value;
            chosen = cell;
        }
    }
    counted_part(counter, guide->form, out->form);
    if (corner) lowest_corner(counter, cells + chosen, guide->form, corner);
    out->constant = -INFINITY;
    for (int cell = corner ? chosen : 0; cell < (corner ? chosen + 1 : count); cell++)
        for (int64_t rival = 0; rival < counter->population->classes; rival++)
            if (counts(rival, label, only))
                out->constant = larger(out->constant, excess(counter, cells + cell,
                                                             lead_of(counter, cell, label, rival),
                                                             out->form, corner));
}

/* The leads may fail for the share `lost`. */
static double share_clear(Counter *counter, Box *cells, int count, double lost) {
    int64_t classes = counter->population->classes;
    double margin = counter->population->margin, apart = margin, total = 0, widest = -INFINITY;
    bool overlap = false;
    for (int64_t label = 0; label < classes; label++) {
        envelop(counter, cells, count, label, ALL_RIVALS, NULL, counter->envelopes + label);
        for (int64_t other = 0; (margin > 0 || lost > 0) && other < label; other++) {
            double range[2];
            sum_range(counter, cells, counter->envelopes + label, counter->envelopes + other,
                      range);
            apart = clamp(range[0] / 2, 0, apart);
            widest = larger(widest, range[1]);
            overlap |= !(range[0] >= 0);
        }
    }
    /* No two classes can both lead by the margin. */
    if (margin > 0 && widest < 2 * margin) return 1 - lost;
    /* No rival leads by the margin. Up to `apart`, that holds for one class at most. */
    for (int64_t label = 0; label < classes; label++)
        total += share_below(counter, cells, counter->envelopes + label, apart);
    /* Where the leads fail, an individual may have been counted for every class. */
    if (overlap) total -= (classes - 1) * lost;
    for (int64_t label = 0; apart < margin && label < classes; label++)
        total = larger(total, share_below(counter, cells, counter->envelopes + label, margin));
    return smaller(total, 1) - lost;
}

static double share_harmed(Counter *counter, Box *cells, int count) {
    const Population *population = counter->population;
    int64_t variables = counter->work.net->variables, top[2] = {-1, -1};
    double value[2] = {INFINITY, INFINITY}, range[2];
    for (int64_t label = 0; label < population->classes; label++) {
        Linear *envelope = counter->envelopes + label;
        envelop(counter, cells, count, label, ALL_RIVALS, counter->corners + label * variables,
                envelope);
        double lead = typical(counter, cells, envelope, 0);
        if (lead < value[0]) {
            top[1] = top[0];
            value[1] = value[0];
        }
        int place = !(lead < value[0]);
        if (!(lead < value[place])) continue;
        top[place] = label;
        value[place] = lead;
    }
    if (top[1] < 0) return 0;
    sum_range(counter, cells, counter->envelopes + top[0], counter->envelopes + top[1], range);
    if ((range[0] + range[1]) / 2 >= -2 * population->margin) return 0;
    /* Two sets overlap by at least what their shares exceed 1. */
    double both = -1;
    for (int k = 0; k < 2; k++)
        both += share_below(counter, cells, counter->envelopes + top[k], -population->margin);
    if (both > 0)
        both -= share_in_breach(counter, cells, counter->corners + top[0] * variables,
                                counter->corners + top[1] * variables);
    return larger(0, both);
}

/* Raises the shares to what the cells' leads prove, less the share for which they may fail. */
static void judge_labels(Counter *counter, Box *cells, int count, double lost, double *shares) {
    double clear = share_clear(counter, cells, count, lost);
    shares[CLEAR] = larger(shares[CLEAR], clear);
    if (clear < 1 - 2 * lost && counter->population->can_convict)
        shares[HARMED] = larger(shares[HARMED], share_harmed(counter, cells, count) - lost);
}

/* Sets lower bounds on the shares of the box's individuals, and scores the axes for a split. */
void judge(Counter *counter, Box *cells, int count, double shares[MASSES]) {
    const Population *population = counter->population;
    memset(counter->score, 0, counter->work.net->axes * sizeof(double));
    memset(shares, 0, MASSES * sizeof(double));
    void (*prove)(Counter *, Box *, int, double, double *) =
        population->stretches ? judge_spread : judge_labels;
    bool bounded = true;
    for (int cell = 0; bounded && cell < count; cell++)
        bounded = bound_leads(counter, cells + cell, cell);
    if (bounded) prove(counter, cells, count, 0, shares);
    double open = 1 - shares[CLEAR] - shares[HARMED];
    if (bounded && open > WORTH_TAILS && bound_most(counter, cells, count, open * TAIL_SHARE))
        prove(counter, cells, count, counter->tails.spent * (1 + 1e-9), shares);
    if (population->constraints) judge_validity(counter, cells, count, shares);
    else shares[VALID] = 1;
    shares[CLEAR] = larger(shares[CLEAR], shares[INVALID]);
}
