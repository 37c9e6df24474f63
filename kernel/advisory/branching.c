/* Choosing how to split a node.
 *
 * Each neuron is blamed for its part of the bound. Splitting the neuron removes that part alone;
 * splitting an input removes a little from every neuron that it moves.
 */
#include "trusted/prover/prover.h"

/* Whether to split only neurons from here on. Boxes fit badly around a few kinks in many
 * dimensions, while many kinks in few dimensions have too many combinations of signs. */
bool few_kinks(const Prover *prover, const Node *node) {
    const Network *net = prover->work.net;
    const Box *box = &node->box;
    const Pair *pair = prover->pairs, *end = pair + prover->pair_count;
    double dimensions = 0, widest = 1;
    for (int64_t axis = 0; axis < net->axes; axis++) {
        double count = values_left(net, box, axis);
        dimensions += net->axis_kind[axis] == GROUP ? log2(count) : 1 - 1 / count;
    }
    for (const Layer *layer = net->layers; pair < end; layer++) {
        double kinks = 0;
        for (; pair < end && pair->at < layer->start + layer->size; pair++)
            kinks += pair->loose[0] || pair->loose[1];
        widest = larger(widest, kinks);
    }
    /* A deep network that began with input splits gains most by going on with them. */
    if (isfinite(node->header[BOUND])) widest = larger(widest, prover->pair_count / 2.0);
    return dimensions > FEW_KINKS * widest;
}

/* A protected feature with two values left is split first: a known diff makes facets tight. */
int64_t urgent_axis(const Prover *prover, const Box *box) {
    const Network *net = prover->work.net;
    for (int64_t axis = 0; axis < net->axes; axis++)
        for (int64_t k = 0; k < 2 * prover->goals->pairs; k++)
            if (prover->goals->counterparts[k] == net->axis_start[axis] &&
                values_left(net, box, axis) == 2)
                return axis;
    return -1;
}

/* About how far the pair's relaxation lifts the bound. */
double looseness(const Prover *prover, const Pair *pair) {
    double a = prover->c[TWIN_A][pair->at], b = prover->c[TWIN_B][pair->at];
    double height = prover->work.lines[TWIN_A][pair->at].offset[1];
    double apart = fabs(a) * height + fabs(b) * prover->work.lines[TWIN_B][pair->at].offset[1];
    double diff = larger(-pair->least[DIFF], pair->most[DIFF]);
    double together = larger(fabs(a), fabs(b)) * diff + fabs(a + b) * height;
    return pair->loose[TWIN_A] && pair->loose[TWIN_B] ? smaller(apart, together) : apart;
}

typedef struct {
    int64_t culprit; /* twin * neurons + neuron, or -1 */
    double gain; /* that splitting it promises */
    double total; /* of all the blame */
    bool faithful; /* whether the LP's optimum is a point of the true network */
} Blame;

static Blame blame_neurons(Prover *prover, double bound) {
    Work *work = &prover->work;
    Blame blame = {.culprit = -1, .faithful = true};
    double later = work->net->depth - 1, knock_on = KNOCK_ON + DEEP_KNOCK_ON * later * later;
    memset(work->blame, 0, work->net->neurons * sizeof(double));
    memset(prover->lift, 0, work->net->neurons * sizeof(double));
    for (Pair *pair = prover->pairs; pair < prover->pairs + prover->pair_count; pair++) {
        if (!pair->loose[0] && !pair->loose[1]) continue;
        double gain = 0, off[2] = {0, 0}, range = 0;
        for (int twin = 0; pair->row >= 0 && twin < 2; twin++) {
            if (pair->loose[twin]) off[twin] = pair->h[twin] - larger(pair->z[twin], 0);
            gain += prover->c[twin][pair->at] * off[twin];
            range += pair->most[twin] - pair->least[twin];
        }
        double loose = looseness(prover, pair);
        double lift = pair->row >= 0 ? larger(0, gain) : LIFT_OUTSIDE * loose;
        prover->lift[pair->at] = HALVING_GAIN * lift + knock_on * loose;
        double astray = pair->row >= 0 ? (off[0] + off[1]) / range : 1;
        if (pair->row >= 0) gain += ASTRAY_BLAME * bound * astray;
        blame.faithful &= astray < FAITHFUL;
        if (gain > blame.gain && astray >= FAITHFUL) {
            blame.gain = gain;
            blame.culprit = (off[1] > off[0]) * work->net->neurons + pair->at;
        }
        blame.total += work->blame[pair->at] = loose + LEAST_BLAME * bound;
    }
    for (int64_t j = 0; prover->smooth && j < work->net->neurons; j++) {
        double share = 0;
        for (int twin = 0; work->net->activation[j] > RELU && twin < 2; twin++)
            share += fabs(prover->c[twin][j]) *
                     (work->lines[twin][j].offset[1] - work->lines[twin][j].offset[0]);
        blame.total += share;
        work->blame[j] += share;
        prover->lift[j] += HALVING_GAIN * share;
    }
    blame_axes(work, work->blame, prover->score);
    return blame;
}

/* Adds to each axis's score its weight times its width, times `unit`. */
static void blame_widths(const Prover *prover, const Box *box, const double *weights, double unit,
                         double *score) {
    const Network *net = prover->work.net;
    for (int64_t axis = 0; isfinite(unit) && axis < net->axes; axis++) {
        double moved = 0;
        for (int64_t i = net->axis_start[axis]; i < net->axis_start[axis + 1]; i++)
            moved = larger(moved, weights[i] * (box->high[i] - box->low[i]));
        score[axis] += unit * moved;
    }
}

/* About how far halving the axis lowers the bound, in the geometric mean over the two halves.
 * `diff` is the size of the first layer's diffs, which a protected axis narrows. */
static double halving_gain(Prover *prover, const Box *box, int64_t axis, double diff) {
    const Network *net = prover->work.net;
    double total = 0, ends[2];
    for (int64_t j = 0; j < net->neurons; j++) total += prover->lift[j];
    memset(prover->promise, 0, net->axes * sizeof(double));
    blame_axes(&prover->work, prover->lift, prover->promise);
    blame_widths(prover, box, prover->diff_weight, total / diff, prover->promise);
    double gain =
        prover->promise[axis] * (1 + FEW_VALUES_BONUS / (values_left(net, box, axis) - 1));
    /* The half without the optimum also loses the top of the form. */
    axis_range(net, box, prover->form, axis, ends);
    return sqrt(gain * (gain + FAR_HALF_GAIN * (ends[1] - ends[0])));
}

/* The whole-numbered axis whose rounding moves the logits most at the LP's optimum, or -1. */
static int64_t fractional_axis(const Prover *prover, const Box *box, const double *pull) {
    const Network *net = prover->work.net;
    int64_t best = -1;
    double most = -1;
    for (int64_t axis = 0; axis < net->axes; axis++) {
        if (net->axis_kind[axis] == REAL || values_left(net, box, axis) < 2) continue;
        for (int64_t i = net->axis_start[axis]; i < net->axis_start[axis + 1]; i++) {
            double off = fabs(prover->optimum[i] - rint(prover->optimum[i]));
            if (off > FRACTIONAL && off * pull[i] > most) {
                most = off * pull[i];
                best = axis;
            }
        }
    }
    return best;
}

/* Hands the node over, or splits a neuron first if too many are unstable. */
static int64_t give_up(const Prover *prover) {
    const Network *net = prover->work.net;
    int64_t first = -1, loose = 0;
    for (const Pair *pair = prover->pairs; pair < prover->pairs + prover->pair_count; pair++) {
        int twin = !pair->loose[TWIN_A];
        double range = pair->most[twin] - pair->least[twin];
        if (pair->loose[twin] && range > NOISE_RANGE * prover->work.size[pair->at] + TINY_RANGE &&
            !loose++)
            first = twin * net->neurons + pair->at;
    }
    return loose > EXACT_KINKS ? SPLIT + net->variables + first : HANDED_OVER;
}

/* Returns the action for a node that `bound` did not close, and where a variable is split. */
int64_t choose_split(Prover *prover, Node *node, double bound, double *value) {
    const Network *net = prover->work.net;
    const Box *box = &node->box;
    memset(prover->score, 0, net->axes * sizeof(double));
    Blame blame = blame_neurons(prover, bound);
    double diff = 0, swing = 0, *pull = prover->work.scratch[0];
    for (int64_t j = 0; j < net->layers->size; j++)
        diff += larger(-box->least[DIFF][j], box->most[DIFF][j]);
    for (int64_t i = 0; i < net->layers->inputs; i++) {
        pull[i] =
            fabs(prover->twin_form[0][i]) + fabs(prover->twin_form[1][i]) + fabs(prover->form[i]);
        swing += pull[i] * (box->high[i] - box->low[i]);
    }
    /* An uncertain diff loosens every pair. With no one to blame, split what moves the logits. */
    if (prover->smooth) diff = larger(diff, SMOOTH_BEND);
    blame_widths(prover, box, prover->diff_weight, blame.total / diff, prover->score);
    blame_widths(prover, box, pull, SWING_BLAME * bound / larger(swing, bound), prover->score);
    blame_sources(prover, box);
    int64_t axis = best_axis(net, box, prover->score);

    bool tied = bound < TIED * swing + TIED_HEADROOMS * prover->headroom;
    bool faithful = blame.faithful && (!prover->smooth || blame.total < SMOOTH_FAITHFUL * bound);
    int64_t urgent = tied ? -1 : broken_formula(prover, box, prover->form, FORMULA_BLAME * bound);
    /* Then only whole numbers and formulas stand between the optimum and a witness. */
    if (urgent < 0 && faithful && !tied) urgent = fractional_axis(prover, box, pull);
    if (urgent < 0 && faithful && !tied) urgent = broken_formula(prover, box, pull, 0);
    if (urgent >= 0) return SPLIT + middle_of(net, box, urgent, value);
    bool endless = axis < 0 || (faithful && values_left(net, box, axis) > FEW_VALUES) ||
                   (tied && prover->pair_count < ENDLESS_PAIRS);
    bool simple = tied && !prover->smooth && prover->pair_count <= SIMPLE_PAIRS;
    int stall = simple ? SIMPLE_STALL : endless ? ENDLESS_STALL : tied || faithful;
    node->header[STALL] = stall ? node->header[STALL] + stall : 0;
    if (node->header[STALL] > (prover->smooth ? SMOOTH_PATIENCE : PATIENCE)) return give_up(prover);
    if (axis < 0) return TRIMMED;
    /* Across layers, pairs that are left out of the LP make up for much of what a split gains. */
    double trust = net->depth > 1 ? smaller(1, TRUSTED_PAIRS / prover->pair_count) : 1;
    if (blame.culprit >= 0 &&
        (node->header[BIAS] >= ALWAYS ||
         NEURON_GAIN * trust * trust * blame.gain > halving_gain(prover, box, axis, diff)))
        return SPLIT + net->variables + blame.culprit;
    return SPLIT + middle_of(net, box, axis, value);
}
