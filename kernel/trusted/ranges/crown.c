/* Bounds on every neuron's input within a box, layer by layer.
 *
 * A certificate's checker repeats these steps, so a change here changes the certificate format.
 */
#include "kernel.h"

static void lower_most(double *most, double bound) {
    if (isfinite(bound)) *most = smaller(*most, bound);
}

static void raise_least(double *least, double bound) {
    if (isfinite(bound)) *least = larger(*least, bound);
}

/* The same for a vector of neurons, from neuron j on. */
static void tighten(Box *box, int track, int64_t j, vec bottom, vec top) {
    vec *least = &AT(box->least[track] + j), *most = &AT(box->most[track] + j);
    *least = either((bottom > *least) & (bottom < INFINITY), bottom, *least);
    *most = either((top < *most) & (top > -INFINITY), top, *most);
}

/* Tightens a neuron's range by forms in two lanes, whose extremes are `bottom` and `top`. */
static void narrow(Work *work, Box *box, int track, int64_t j, const int lanes[2], double bottom,
                   double top) {
    double *least = box->least[track] + j, *most = box->most[track] + j;
    raise_least(least, bottom);
    lower_most(most, top);
    /* The end nearer to zero goes first, since it may settle the neuron. */
    for (int turn = 0, side = *most < -*least; work->tails && turn < 2; turn++, side = !side) {
        if (work->net->activation[j] == RELU && !unstable(box, track, j)) break;
        if (side) *most = cut_tail(work, box, j, 1, lanes[1], top, *most);
        else *least = -cut_tail(work, box, j, 0, lanes[0], -bottom, -*least);
    }
}

/* Fills work->size for the layer. Returns false if values grow too large to trust. */
static bool measure_sizes(Work *work, const Box *box, const Layer *layer) {
    double *inputs = work->output_size + layer->from, *size = work->size + layer->start;
    if (layer == work->net->layers) {
        inputs = work->scratch[0];
        for (int64_t i = 0; i < layer->inputs; i++)
            inputs[i] = larger(fabs(box->low[i]), fabs(box->high[i]));
    }
    combine(work, (double *[]){size, size}, (const double *[]){layer->absolute, layer->absolute},
            layer->padded, (double *[]){inputs, inputs}, layer->inputs);
    bool trusted = true;
    for (int64_t j = 0; j < layer->size; j++) {
        size[j] += larger(fabs(layer->bias[TWIN_A][j]), fabs(layer->bias[TWIN_B][j])) + FLOOR;
        trusted &= size[j] < HUGE_VALUE;
    }
    return trusted;
}

static void bound_first_layer(Work *work, Box *box, int track) {
    const Network *net = work->net;
    const Layer *layer = net->layers;
    for (int64_t first = 0; first < layer->size; first += LANES) {
        for (const int *i = work->live; i < work->live + work->live_count; i++)
            work->form[*i] = AT(layer->transposed[track] + *i * layer->padded + first);
        vec top = maximise(work, box, work->form) + AT(layer->bias[track] + first), bottom = top;
        for (int64_t axis = 0; axis < net->axes; axis++) bottom -= work->spread[axis];
        vec error = 4 * net->rounding * AT(work->size + first);
        bottom -= error;
        top += error;
        if (work->tails) {
            for (int lane = 0; lane < LANES && first + lane < layer->size; lane++)
                narrow(work, box, track, first + lane, (int[]){lane, lane}, bottom[lane],
                       top[lane]);
        } else {
            tighten(box, track, first, bottom, top);
        }
        for (int64_t axis = 0; track != DIFF && axis < net->axes; axis++)
            AT(work->influence + axis * net->neurons + first) += work->spread[axis];
    }
}

static void bound_by_intervals(Work *work, Box *box, int track, const Layer *layer) {
    const double *least = work->output_least[track] + layer->from;
    const double *most = work->output_most[track] + layer->from;
    double *middle = work->scratch[0], *radius = work->scratch[1];
    for (int64_t i = 0; i < layer->inputs; i++) {
        middle[i] = (most[i] + least[i]) / 2;
        radius[i] = (most[i] - least[i]) / 2;
    }
    double *centre = (double *)work->coefficients, *spread = (double *)work->spare;
    combine(work, (double *[]){centre, spread},
            (const double *[]){layer->transposed[track], layer->absolute}, layer->padded,
            work->scratch, layer->inputs);
    for (int64_t j = 0; j < layer->size; j += LANES) {
        vec reach = AT(spread + j) + 4 * work->net->rounding * AT(work->size + layer->start + j);
        vec value = AT(centre + j) + AT(layer->bias[track] + j);
        tighten(box, track, layer->start + j, value - reach, value + reach);
    }
}

/* Tightens each track by the other two, since a = b + diff. Returns false if nothing is left. */
static bool reconcile(Work *work, Box *box, const Layer *layer) {
    vec empty = {0};
    double *const *least = box->least, *const *most = box->most;
    for (int64_t j = layer->start; j < layer->start + layer->size; j += LANES) {
        if (work->tracks > 1) {
            vec error = work->net->rounding * AT(work->size + j);
            vec a0 = AT(least[TWIN_A] + j), b0 = AT(least[TWIN_B] + j), g0 = AT(least[DIFF] + j);
            vec a1 = AT(most[TWIN_A] + j), b1 = AT(most[TWIN_B] + j), g1 = AT(most[DIFF] + j);
            tighten(box, TWIN_A, j, b0 + g0 - error, b1 + g1 + error);
            tighten(box, TWIN_B, j, a0 - g1 - error, a1 - g0 + error);
            tighten(box, DIFF, j, a0 - b1 - error, a1 - b0 + error);
        }
        /* A neuron of the padding has no weights, so its range is 0 alone. */
        for (int track = 0; track < work->tracks; track++)
            empty = either(AT(least[track] + j) > AT(most[track] + j), (vec){0} + 1, empty);
    }
    return !any_lane(empty);
}

static bool needs_rows(const Work *work, const Box *box, int track, int64_t j) {
    int64_t activation = work->net->activation[j];
    if (activation != RELU) return activation != IDENTITY;
    return track == DIFF ? unstable(box, TWIN_A, j) && unstable(box, TWIN_B, j)
                         : unstable(box, track, j);
}

static void bound_by_rows(Work *work, Box *box, int track, int64_t depth) {
    const Network *net = work->net;
    const Layer *layer = net->layers + depth;
    for (int j = 0; j < layer->size;) {
        int plus[LANES] = NO_NEURONS, minus[LANES] = NO_NEURONS, lanes = 0;
        for (; j < layer->size && lanes < LANES; j++) {
            if (!needs_rows(work, box, track, layer->start + j)) continue;
            plus[lanes++] = j;
            minus[lanes++] = j;
        }
        if (!lanes) return;
        vec bound = substitute(work, track, depth, plus, minus);
        bound += maximise(work, box, work->form);
        for (int lane = 0; lane < lanes; lane += 2) {
            int64_t at = layer->start + plus[lane];
            narrow(work, box, track, at, (int[]){lane + 1, lane}, -bound[lane + 1], bound[lane]);
            for (int64_t axis = 0; track != DIFF && axis < net->axes; axis++)
                work->influence[axis * net->neurons + at] +=
                    work->spread[axis][lane] + work->spread[axis][lane + 1];
        }
    }
}

/* Encloses one neuron's output on one track, by lines and by an interval. */
static void relax_neuron(Work *work, const Box *box, int track, int64_t j) {
    int64_t activation = work->net->activation[j];
    double least = box->least[track][j], most = box->most[track][j];
    Lines lines = track == DIFF ? relax_diff(activation, box, j) : relax(activation, least, most);
    double low = lines.offset[0] + smaller(lines.slope[0] * least, lines.slope[0] * most);
    double high = lines.offset[1] + larger(lines.slope[1] * least, lines.slope[1] * most);
    if (track == DIFF) {
        low = larger(low, work->output_least[TWIN_A][j] - work->output_most[TWIN_B][j]);
        high = smaller(high, work->output_most[TWIN_A][j] - work->output_least[TWIN_B][j]);
    } else if (activation == RELU) {
        low = larger(least, 0);
        high = larger(most, 0);
    } else if (activation == TANH) {
        low = larger(low, -1);
        high = smaller(high, 1);
    }
    if (activation > RELU || (track == DIFF && (low != 0 || high != 0))) {
        double error = work->net->rounding * (work->size[j] + (activation > RELU));
        low -= error;
        high += error;
    }
    work->lines[track][j] = lines;
    work->output_least[track][j] = low;
    work->output_most[track][j] = high;
    work->output_size[j] = larger(work->output_size[j], larger(-low, high));
    work->reach[j] += fabs(lines.offset[0]) + fabs(lines.offset[1]);
    work->effort += activation > RELU ? 400 : 8;
}

static void relax_layer(Work *work, const Box *box, int64_t depth) {
    const Layer *layer = work->net->layers + depth;
    for (int track = 0; track < work->tracks; track++) work->alive_count[track][depth] = 0;
    for (int64_t j = layer->start; j < layer->start + layer->size; j++) {
        work->output_size[j] = 0;
        work->reach[j] = 4 * work->size[j];
        for (int track = 0; track < work->tracks; track++) {
            relax_neuron(work, box, track, j);
            const Lines *lines = work->lines[track] + j;
            if (lines->slope[0] || lines->slope[1] || lines->offset[0] || lines->offset[1])
                work->alive[track][layer->start + work->alive_count[track][depth]++] =
                    j - layer->start;
        }
    }
}

/* Around a row, most values of the categories are ruled out. Forms then leave them at zero. */
static void list_live(Work *work, const Box *box) {
    work->live_count = 0;
    for (int i = 0; i < work->net->layers->inputs; i++) {
        work->form[i] = (vec){0};
        work->live[work->live_count] = i;
        work->live_count += work->tracks < TRACKS || box->low[i] != 0 || box->high[i] != 0;
    }
}

/* Tightens the box's bounds on all neurons, and prepares `work` for further bounds on that box.
 * The bounds hold at each point of the box that met the bounds it came with, but for the share
 * that is added to work->tails, if that is set. */
Finding propagate(Work *work, Box *box) {
    const Network *net = work->net;
    memset(work->influence, 0, net->neurons * net->axes * sizeof(double));
    list_live(work, box);
    for (int64_t depth = 0; depth <= net->depth; depth++) {
        const Layer *layer = net->layers + depth;
        if (!measure_sizes(work, box, layer)) return OVERFLOWED;
        if (depth == net->depth) break;
        for (int track = 0; track < work->tracks; track++) {
            if (depth == 0) bound_first_layer(work, box, track);
            else bound_by_intervals(work, box, track, layer);
        }
        if (!reconcile(work, box, layer)) return EMPTY;
        if (depth > 0) {
            /* Intervals already bound the second layer's difference as well as rows would. */
            for (int track = 0; track < work->tracks; track++)
                if (track != DIFF || depth > 1) bound_by_rows(work, box, track, depth);
            if (!reconcile(work, box, layer)) return EMPTY;
        }
        relax_layer(work, box, depth);
    }
    return BOUNDED;
}
