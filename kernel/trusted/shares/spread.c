/* The shares for a gap or a ratio.
 *
 * Take one class's lead over another at all of an individual's twins. The individual is harmed if
 * the highest of those lies above a rising curve of the lowest. Over a box, the curve lies between
 * two parallel lines, so both that and its opposite follow from a condition on one linear form.
 */
#include "shares.h"

/* A line of the curve's `side` at `at`. */
static double height(const double *stretch, int side, double at) {
    return stretch[SLOPE] * at + stretch[UNDER + side];
}

/* Sets a line that is under the curve (side 0) or over it (side 1) throughout the range. */
static bool bound_curve(const Counter *counter, const double range[2], int side, double *slope,
                        double *intercept) {
    const double *first = counter->population->curve;
    const double *last = first + (counter->population->stretches - 1) * STRETCH;
    if (!(first[START] <= range[0] && range[1] <= last[END])) return false;
    while (first[END] < range[0]) first += STRETCH;
    while (last > first && last[START] > range[1]) last -= STRETCH;
    double rise = height(last, side, range[1]) - height(first, side, range[0]);
    *slope = first == last ? first[SLOPE] : rise / (range[1] - range[0]);
    if (!(*slope >= 0 && *slope < HUGE_VALUE)) *slope = 0;
    double sign = side ? 1 : -1, worst = -INFINITY;
    for (const double *stretch = first; stretch <= last; stretch += STRETCH)
        for (int end = 0; end < 2; end++) {
            double at = clamp(stretch[START + end], range[0], range[1]);
            double size = (stretch[SLOPE] + *slope) * fabs(at) + fabs(stretch[UNDER + side]);
            double off = sign * (height(stretch, side, at) - *slope * at);
            if (isfinite(off)) off += counter->work.net->rounding * size + FLOOR;
            if (isnan(off)) return false;
            worst = larger(worst, off);
        }
    *intercept = sign * worst;
    return true;
}

/* A lower bound on the share of individuals with first + weight * second < level. */
static double share_of_sum(Counter *counter, const Box *box, const Linear *first, double weight,
                           const Linear *second, double level) {
    const Network *net = counter->work.net;
    if (!isfinite(level)) return level > 0;
    Linear *sum = counter->spare;
    double range[2], size = form_range(counter, box, first, range);
    size += weight * form_range(counter, box, second, range);
    for (int64_t i = 0; i < net->layers->inputs; i++)
        sum->form[i] = first->form[i] + weight * second->form[i];
    sum->constant = first->constant + weight * second->constant + net->rounding * size + FLOOR;
    return isfinite(sum->constant) ? share_below(counter, box, sum, level) : 0;
}

/* The share for which the lead of `upper` over `lower` moves too little for a witness. */
static double share_close(Counter *counter, Box *cells, int count, int64_t lower, int64_t upper) {
    /* The lead is at most `top`, and at least minus `bottom`. */
    Linear *top = counter->envelopes, *bottom = top + 1;
    envelop(counter, cells, count, lower, upper, NULL, top);
    envelop(counter, cells, count, upper, lower, NULL, bottom);
    double range[2], slope, intercept, least = counter->population->margin;
    double share = share_of_sum(counter, cells, top, 1, bottom, least);
    form_range(counter, cells, bottom, range);
    if (share < 1 && bound_curve(counter, (double[]){-range[1], -range[0]}, 0, &slope, &intercept))
        share = larger(share, share_of_sum(counter, cells, top, slope, bottom, intercept));
    return share;
}

/* Of two classes only. */
static double share_apart(Counter *counter, Box *cells, int count) {
    /* The lead is at most `low` at one corner, and at least minus `high` at the other. */
    Linear *low = counter->envelopes, *high = low + 1;
    double *corners[2] = {counter->corners, counter->corners + counter->work.net->variables};
    envelop(counter, cells, count, 0, 1, corners[0], low);
    envelop(counter, cells, count, 1, 0, corners[1], high);
    double range[2], slope, intercept;
    form_range(counter, cells, low, range);
    if (!bound_curve(counter, range, 1, &slope, &intercept)) return 0;
    double share = share_of_sum(counter, cells, high, slope, low, -intercept);
    return share > 0 ? share - share_in_breach(counter, cells, corners[0], corners[1]) : 0;
}

/* Raises the shares to what the cells' leads prove, less the share for which they may fail. */
void judge_spread(Counter *counter, Box *cells, int count, double lost, double *shares) {
    int64_t classes = counter->population->classes;
    double clear = 1 - lost;
    for (int64_t upper = 1; upper < classes; upper++)
        for (int64_t lower = 0; clear > 0 && lower < upper; lower++)
            clear -= 1 - share_close(counter, cells, count, lower, upper);
    shares[CLEAR] = larger(shares[CLEAR], clear);
    if (clear < 1 - 2 * lost && classes == 2 && counter->population->can_convict)
        shares[HARMED] = larger(shares[HARMED], share_apart(counter, cells, count) - lost);
}
