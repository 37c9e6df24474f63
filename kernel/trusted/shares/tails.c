/* Ranges that hold for nearly all of a box's individuals.
 *
 * A neuron's input reaches the ends of its range only in far corners of the box. Giving up on
 * those few individuals narrows the range a lot, and with it every relaxation that follows.
 *
 * A form falls short of its top by a sum of independent terms. If m of them are uniform on
 * [0, w_i], the share with a shortfall under t is at most a simplex's: t^m / (m! * prod w_i).
 * A whole variable with step s becomes uniform by adding a jitter on [0, s]. The jitters' sum is
 * at most half of the steps' with probability 1/2, which costs that much of t and a factor of 2.
 */
#include "kernel.h"

/* More terms than this would overflow the factorial, and gain little. */
#define MOST_TERMS 64

/* `top` is the largest value, on the box, of one lane of work->form plus a constant, which bounds
 * a neuron's input (side 1) or its negative (side 0). Returns a bound below `known` that fails
 * for a share of the individuals that is added to tails->spent, or else `known`. */
double cut_tail(Work *work, const Box *box, int64_t j, int side, int lane, double top,
                double known) {
    const Network *net = work->net;
    Tails *tails = work->tails;
    double risk = tails->risk[2 * j + side], mean = 0, product = 1, steps = 0;
    if (!(risk > 0 && isfinite(top))) return known;
    for (int k = 0; k < tails->count; k++)
        mean += fabs(work->form[tails->variables[k]][lane]) * tails->widths[k] / tails->count;
    int terms = 0;
    for (int k = 0; k < tails->count && terms < MOST_TERMS; k++) {
        double slope = fabs(work->form[tails->variables[k]][lane]);
        if (!(slope * tails->widths[k] > mean * NARROW_TERM)) continue;
        product *= ++terms * slope * tails->widths[k] / mean;
        steps += slope * tails->steps[k];
    }
    work->effort += 60 + 4 * tails->count;
    if (!terms || !(mean > FLOOR) || !isfinite(product)) return known;
    double doubling = steps > 0 ? 2 : 1, slack = steps / 2 + net->rounding * (steps + fabs(top));
    double reach = mean * pow(risk / doubling * product, 1.0 / terms) * (1 - 1e-9);
    double bound = top + slack - reach;
    if (!(bound < known) || !isfinite(bound)) return known;
    if (bound < 0 && top > 0 && net->activation[j] == RELU) {
        /* Reaching zero makes the neuron stable, and going further would gain nothing. */
        risk *= pow((top + slack) / reach, terms);
        bound = 0;
    }
    tails->spent += risk;
    return bound;
}
