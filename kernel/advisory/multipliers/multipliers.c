/* Choosing multipliers that make the bound small.
 *
 * One backward pass picks two facets for each pair. That is a feasible point of the dual LP, and
 * often closes the node. Otherwise the simplex method goes on from there.
 */
#include "trusted/prover/prover.h"

/* Drops the last byte, which then costs a certificate nothing. */
static float shorten(float value) {
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    bits = (bits + 0x80) & 0xffffff00;
    memcpy(&value, &bits, sizeof bits);
    return value;
}

/* Returns the bound without regard to rounding, and leaves its multipliers in prover->p. */
static double backward(Prover *prover, const Node *node) {
    Work *work = &prover->work;
    const Network *net = work->net;
    double size = 0, bound = start_pass(prover, node, &size);
    for (int64_t depth = net->depth; depth > 0; depth--) {
        bound += pass_down(prover, depth);
        const Layer *layer = net->layers + depth - 1;
        for (int64_t j = layer->start; j < layer->start + layer->size; j++) {
            double c[2] = {prover->c[0][j], prover->c[1][j]};
            double p[2] = {c[0] * work->lines[0][j].slope[0], c[1] * work->lines[1][j].slope[0]};
            if (prover->pair_of[j] >= 0) {
                /* The facets cancel whatever the LP's weights leave of the coefficients. */
                Pair *pair = prover->pairs + prover->pair_of[j];
                double left[2] = {c[0] + pair->lean[0], c[1] + pair->lean[1]};
                bound += pair->constant + lean_on_facets(pair, left, p);
                for (int twin = 0; twin < 2; twin++) p[twin] += pair->p[twin];
            } else if (net->activation[j] > RELU) {
                bound += smooth_term(work, &node->box, j, c[0], c[1]);
            }
            for (int twin = 0; twin < 2; twin++) prover->p[twin][j] = p[twin];
        }
    }
    bound += pass_down(prover, 0);
    work->effort += 50 + 2 * net->neurons + 25 * prover->pair_count;
    return bound + finish_pass(prover, &node->box);
}

static void keep(Prover *prover) {
    int64_t rows = prover->goals->rows;
    for (const Pair *pair = prover->pairs; pair < prover->pairs + prover->pair_count; pair++) {
        double a = prover->p[0][pair->at], b = prover->p[1][pair->at];
        prover->multipliers[rows + 2 * pair->at] = shorten(a + b);
        prover->multipliers[rows + 2 * pair->at + 1] = shorten(b);
    }
    for (int64_t row = 0; row < rows; row++) prover->multipliers[row] = prover->row_weights[row];
}

/* Sets the weights that the node's children start from. */
static void bequeath(const Prover *prover, Node *node) {
    int64_t decisive = prover->goals->decisive;
    double total = 0;
    for (int64_t row = 0; row < decisive; row++) total += prover->row_weights[row];
    for (int64_t row = 0; total > 0 && isfinite(total) && row < decisive; row++)
        node->row_weights[row] =
            INHERITED * prover->row_weights[row] / total + SPREAD_EVENLY / decisive;
}

/* Fills prover->multipliers and returns their proved bound. If that leaves the node open,
 * prover->optimum and the pairs hold the relaxed optimum. */
double choose_multipliers(Prover *prover, Node *node) {
    set_facets(prover, node);
    memcpy(prover->row_weights, node->row_weights, prover->goals->rows * sizeof(double));
    double first = backward(prover, node);
    keep(prover);
    double bound = first < 0 ? proved_bound(prover, node) : first;
    if (bound < 0) return bound;
    if (few_kinks(prover, node)) node->header[BIAS] = ALWAYS;
    build_tableau(prover, node, first);
    improve(prover, node);
    /* Pairs outside the LP may answer its multipliers with other facets, so it can overshoot. */
    if (backward(prover, node) < first) keep(prover);
    bequeath(prover, node);
    return proved_bound(prover, node);
}
