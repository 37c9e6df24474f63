/* What the linear bounds on a box's logits prove about its individuals.
 *
 * The protected values are covered by a few cells, each a copy of the box with its own bounds.
 * An individual is clear if one class has no rival at any protected value, and harmed if two
 * classes each beat all rivals at some protected value. Both are conditions on linear forms.
 */
#include "shares.h"

static Linear *lead_of(const Counter *counter, int cell, int64_t label, int64_t rival) {
    int64_t classes = counter->population->classes;
    return counter->leads + (cell * classes + label) * classes + rival;
}

/* Bounds every rival's lead over every class in the cell, and scores the axes by their blame. */
static bool bound_leads(Counter *counter, Box *box, int cell) {
    Work *work = &counter->work;
    const Network *net = work->net;
    const Population *population = counter->population;
    int64_t classes = population->classes, next = 0;
    bool single = net->layers[net->depth].size == 1;
    if (propagate(work, box) != BOUNDED) return false;
    memset(work->pull, 0, net->neurons * sizeof(vec));
    while (next < classes * classes) {
        int plus[LANES], minus[LANES], lanes = 0;
        int64_t rows[LANES];
        for (int lane = 0; lane < LANES; lane++) plus[lane] = minus[lane] = -1;
        for (; next < classes * classes && lanes < LANES; next++) {
            if (next / classes == next % classes) continue;
            /* With one output, class 0's logit is the threshold and class 1's is output 0. */
            minus[lanes] = next / classes - single, plus[lanes] = next % classes - single;
            rows[lanes++] = next;
        }
        if (!lanes) break;
        vec constant = substitute(work, TWIN_A, net->depth, plus, minus);
        for (int lane = 0; lane < lanes; lane++) {
            Linear *lead = lead_of(counter, cell, 0, rows[lane]);
            lead->constant = constant[lane] + population->pad;
            if (single) lead->constant += plus[lane] < 0 ? population->cut : -population->cut;
            for (int64_t i = 0; i < net->layers->inputs; i++) lead->form[i] = work->form[i][lane];
            if (!isfinite(lead->constant)) return false;
        }
        maximise(work, box, work->form);
        /* Even exact forms are counted a little loosely, in proportion to their range. */
        for (int64_t axis = 0; axis < net->axes; axis++)
            counter->score[axis] += 0.005 * work->spread[axis][0];
    }
    for (int64_t j = 0; j < net->layers[net->depth].start; j++) {
        double height = work->lines[TWIN_A][j].offset[1] - work->lines[TWIN_A][j].offset[0];
        double *risk = counter->risks + 2 * (cell * net->neurons + j);
        risk[0] = risk[1] = 0;
        if (!(height > 0)) continue;
        double pull = 0;
        for (int lane = 0; lane < LANES; lane++) pull += work->pull[j][lane];
        /* The first layer's looseness also widens the ranges of all that follow. */
        if (j < net->layers->size) pull *= 2.5;
        double chord = net->activation[j] == RELU ? work->lines[TWIN_A][j].slope[1] : 0.5;
        double worth = pull * (box->most[TWIN_A][j] - box->least[TWIN_A][j]);
        risk[0] = worth * chord * chord, risk[1] = worth * (1 - chord) * (1 - chord);
        blame_axes(work, j, pull * height, counter->score);
    }
    return true;
}

/* Returns c such that  linear <= direction . x + c  for the box's individuals x. Protected values
 * and shifts range over the box, or with a corner, are the corner's and zero. */
static double excess(Counter *counter, const Box *box, const Linear *linear,
                     const double *direction, const double *corner) {
    const Network *net = counter->work.net;
    double *rest = counter->work.scratch[0], total = linear->constant, size = fabs(total);
    for (int64_t axis = 0; axis < net->axes; axis++) {
        int64_t role = counter->population->role[axis];
        bool chosen = corner && (role == PROTECTED || role == SHIFT);
        double ends[2] = {0, 0};
        for (int64_t i = net->axis_start[axis]; i < net->axis_start[axis + 1]; i++) {
            rest[i] = linear->form[i] - direction[i];
            if (chosen && role == PROTECTED) ends[1] += rest[i] * corner[i];
        }
        size += chosen ? fabs(ends[1]) : axis_range(net, box, rest, axis, ends);
        total += ends[1];
    }
    counter->work.effort += 10 + 3 * net->axes;
    total += net->rounding * size + FLOOR;
    return isfinite(total) ? total : INFINITY;
}

/* The form's value at the middle of the individuals, and its least or most over the rest. */
static double typical(const Counter *counter, const Box *box, const Linear *linear, int side) {
    const Network *net = counter->work.net;
    double total = linear->constant, ends[2];
    for (int64_t axis = 0; axis < net->axes; axis++) {
        axis_range(net, box, linear->form, axis, ends);
        total += counter->population->role[axis] == COUNTED ? (ends[0] + ends[1]) / 2 : ends[side];
    }
    return total;
}

static void counted_part(const Counter *counter, const double *form, double *out) {
    const Network *net = counter->work.net;
    for (int64_t axis = 0; axis < net->axes; axis++)
        for (int64_t i = net->axis_start[axis]; i < net->axis_start[axis + 1]; i++)
            out[i] = counter->population->role[axis] == COUNTED ? form[i] : 0;
}

/* The protected values of the box at which the form is least. */
static void lowest_corner(const Counter *counter, const Box *box, const double *form, double *out) {
    const Network *net = counter->work.net;
    const double *inner = counter->population->inner;
    for (int64_t axis = 0; axis < net->axes; axis++) {
        int64_t start = net->axis_start[axis], end = net->axis_start[axis + 1], best = -1;
        out[start] = clamp(form[start] > 0 ? box->low[start] : box->high[start], inner[start],
                           inner[net->variables + start]);
        if (net->axis_kind[axis] != GROUP) continue;
        for (int64_t i = start; i < end; i++)
            if (box->high[i] && (best < 0 || form[i] < form[best])) best = i;
        for (int64_t i = start; i < end; i++) out[i] = i == best;
    }
}

/* The strongest rival's lead over `label` in one cell, at the middle of the individuals. */
static const Linear *strongest(Counter *counter, Box *cells, int cell, int64_t label, int side,
                               double *value) {
    const Linear *best = NULL;
    for (int64_t rival = 0; rival < counter->population->classes; rival++) {
        if (rival == label) continue;
        double lead = typical(counter, cells + cell, lead_of(counter, cell, label, rival), side);
        if (!best || lead > *value) best = lead_of(counter, cell, label, rival), *value = lead;
    }
    return best;
}

/* One form in the individuals that is above every rival's lead over `label`: at all protected
 * values, or else at the corner that suits the label best, which is then stored. */
static void envelop(Counter *counter, Box *cells, int count, int64_t label, double *corner,
                    Linear *out) {
    const Linear *guide = NULL;
    double best = 0, value = 0;
    int chosen = 0;
    for (int cell = 0; cell < count; cell++) {
        const Linear *lead = strongest(counter, cells, cell, label, !corner, &value);
        if (!guide || (corner ? value < best : value > best))
            guide = lead, best = value, chosen = cell;
    }
    counted_part(counter, guide->form, out->form);
    if (corner) lowest_corner(counter, cells + chosen, guide->form, corner);
    out->constant = -INFINITY;
    for (int cell = corner ? chosen : 0; cell < (corner ? chosen + 1 : count); cell++)
        for (int64_t rival = 0; rival < counter->population->classes; rival++)
            if (rival != label)
                out->constant = larger(out->constant, excess(counter, cells + cell,
                                                             lead_of(counter, cell, label, rival),
                                                             out->form, corner));
}

/* Sets the least and the largest value of first + second on the box's individuals. */
static void sum_range(Counter *counter, const Box *box, const Linear *first, const Linear *second,
                      double range[2]) {
    const Network *net = counter->work.net;
    double *sum = counter->work.scratch[0], ends[2];
    double size = fabs(first->constant) + fabs(second->constant);
    for (int64_t i = 0; i < net->layers->inputs; i++) sum[i] = first->form[i] + second->form[i];
    range[0] = range[1] = first->constant + second->constant;
    for (int64_t axis = 0; axis < net->axes; axis++) {
        size += axis_range(net, box, sum, axis, ends);
        range[0] += ends[0], range[1] += ends[1];
    }
    range[0] -= net->rounding * size + FLOOR, range[1] += net->rounding * size + FLOOR;
    if (!isfinite(range[1] - range[0])) range[0] = -INFINITY, range[1] = INFINITY;
}

/* The leads may fail for the share `lost`. */
static double share_clear(Counter *counter, Box *cells, int count, double lost) {
    int64_t classes = counter->population->classes;
    double margin = counter->population->margin, apart = margin, total = 0, widest = -INFINITY;
    bool overlap = false;
    for (int64_t label = 0; label < classes; label++) {
        envelop(counter, cells, count, label, NULL, counter->envelopes + label);
        for (int64_t other = 0; (margin > 0 || lost > 0) && other < label; other++) {
            double range[2];
            sum_range(counter, cells, counter->envelopes + label, counter->envelopes + other,
                      range);
            apart = clamp(range[0] / 2, 0, apart), widest = larger(widest, range[1]);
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

/* An upper bound on the share that breaks a constraint at either of two corners. */
static double share_in_breach(Counter *counter, const Box *box, const double *first,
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

static double share_harmed(Counter *counter, Box *cells, int count) {
    const Population *population = counter->population;
    int64_t variables = counter->work.net->variables, top[2] = {-1, -1};
    double value[2] = {INFINITY, INFINITY}, range[2];
    for (int64_t label = 0; label < population->classes; label++) {
        Linear *envelope = counter->envelopes + label;
        envelop(counter, cells, count, label, counter->corners + label * variables, envelope);
        double lead = typical(counter, cells, envelope, 0);
        if (lead < value[0]) top[1] = top[0], value[1] = value[0], top[0] = label, value[0] = lead;
        else if (lead < value[1]) top[1] = label, value[1] = lead;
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

/* Sets the shares that are surely valid and surely invalid, and blames the axes for the rest. */
static void judge_validity(Counter *counter, Box *cells, int count, double shares[MASSES]) {
    const Network *net = counter->work.net;
    const Population *population = counter->population;
    double *all = counter->spare[1].form, *corner = counter->corners, blame = 0;
    Linear *out = counter->spare, slack = {counter->work.scratch[1], 0};
    memset(all, 0, net->variables * sizeof(double));
    for (int64_t row = 0; row < population->constraints; row++) {
        const double *form = population->breaches + row * (net->variables + 1);
        for (int64_t i = 0; i < net->variables; i++) slack.form[i] = -form[i], all[i] += form[i];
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
    if (shares[INVALID] > 0 && shares[INVALID] < 1) blame += FLOOR + blame * 4;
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

/* Raises the shares to what the cells' leads prove, less the share for which they may fail. */
static void judge_labels(Counter *counter, Box *cells, int count, double lost, double *shares) {
    double clear = share_clear(counter, cells, count, lost);
    shares[CLEAR] = larger(shares[CLEAR], clear);
    if (clear < 1 - 2 * lost && counter->population->can_convict)
        shares[HARMED] = larger(shares[HARMED], share_harmed(counter, cells, count) - lost);
}

/* Bounds the leads again, giving up on about the share `budget` of the individuals. */
static bool bound_most(Counter *counter, Box *cells, int count, double budget) {
    const Network *net = counter->work.net;
    Tails *tails = &counter->tails;
    tails->count = 0, tails->spent = 0;
    for (int64_t axis = 0; axis < net->axes; axis++) {
        int64_t i = net->axis_start[axis], whole = net->axis_kind[axis] == WHOLE;
        if (counter->population->role[axis] != COUNTED || net->axis_kind[axis] == GROUP) continue;
        if (cells->low[i] == cells->high[i]) continue;
        tails->widths[tails->count] = cells->high[i] - cells->low[i] + whole;
        tails->steps[tails->count] = whole;
        tails->variables[tails->count++] = i;
    }
    double total = 0;
    for (int64_t k = 0; k < 2 * count * net->neurons; k++) total += counter->risks[k];
    bool bounded = tails->count > 2 && total > 0 && isfinite(total);
    counter->work.tails = tails;
    for (int cell = 0; bounded && cell < count; cell++) {
        tails->risk = counter->risks + 2 * cell * net->neurons;
        for (int64_t k = 0; k < 2 * net->neurons; k++) tails->risk[k] *= budget / total;
        /* Smaller boxes inherit a cell's ranges, and there the share left out could be large. */
        Box copy = {
            cells[cell].low, cells[cell].high, {counter->ranges}, {counter->ranges + net->neurons}};
        memcpy(copy.least[TWIN_A], cells[cell].least[TWIN_A], net->neurons * sizeof(double));
        memcpy(copy.most[TWIN_A], cells[cell].most[TWIN_A], net->neurons * sizeof(double));
        bounded = bound_leads(counter, &copy, cell);
    }
    counter->work.tails = NULL;
    return bounded;
}

/* Sets lower bounds on the shares of the box's individuals, and scores the axes for a split. */
void judge(Counter *counter, Box *cells, int count, double shares[MASSES]) {
    const Population *population = counter->population;
    memset(counter->score, 0, counter->work.net->axes * sizeof(double));
    memset(shares, 0, MASSES * sizeof(double));
    bool bounded = true;
    for (int cell = 0; bounded && cell < count; cell++)
        bounded = bound_leads(counter, cells + cell, cell);
    if (bounded) judge_labels(counter, cells, count, 0, shares);
    double open = 1 - shares[CLEAR] - shares[HARMED];
    if (bounded && open > 0.01 && bound_most(counter, cells, count, open / 4))
        judge_labels(counter, cells, count, counter->tails.spent * (1 + 1e-9), shares);
    if (population->constraints) judge_validity(counter, cells, count, shares);
    else shares[VALID] = 1;
    shares[CLEAR] = larger(shares[CLEAR], shares[INVALID]);
}
