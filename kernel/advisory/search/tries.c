/* Setting tries, and running the network on them. */
#include "search.h"

/* A neuron's output. While blurred, this also notes its slope. */
static vec fire(LocalSearch *local, int twin, int64_t j, vec z) {
    int64_t activation = local->work.net->activation[j];
    vec h = z, slope = (vec){0} + 1;
    if (activation == RELU) {
        if (!local->blur) return larger_lanes(z, (vec){0});
        /* A parabola joins the two straight parts. */
        vec reach = *local->blur * local->spread[j];
        z += reach * local->offset[j];
        slope = clamp_lanes(z / (2 * reach) + 0.5, 0, 1);
        h = larger_lanes(z, slope * slope * reach);
    }
    for (int lane = 0; activation > RELU && lane < LANES; lane++) {
        h[lane] = activate(activation, z[lane]);
        if (local->blur) slope[lane] = (activate(activation, z[lane] + NUDGE) - h[lane]) / NUDGE;
        local->work.effort += local->blur ? 40 : 20;
    }
    if (local->blur) local->slopes[twin][j] = slope;
    return h;
}

/* Runs one twin on all tries, and returns where the logits are. May keep all `inputs`. */
static const vec *forward(LocalSearch *local, int twin, vec *inputs) {
    Work *work = &local->work;
    const Network *net = work->net;
    vec *z = work->coefficients, *h = work->spare;
    int count = 0;
    for (int i = 0; i < net->layers->inputs; i++) {
        work->picked[count] = i;
        h[count] = local->tries[i];
        count += any_lane(h[count]);
    }
    for (const Layer *layer = net->layers;; layer++) {
        combine_lanes(work, layer->weights[twin], layer->stride, work->picked, h, count, NULL,
                      layer->size, z);
        count = 0;
        for (int j = 0; j < layer->size; j++) {
            z[j] += layer->bias[twin][j];
            if (inputs) inputs[layer->start + j] = z[j];
            h[count] = fire(local, twin, layer->start + j, z[j]);
            work->picked[count] = j;
            count += any_lane(h[count]);
        }
        work->effort += 3 * layer->size;
        if (layer == net->layers + net->depth) return z;
    }
}

/* Lists, for each constraint, the axes that it weighs. Each list ends with -1. */
void list_ties(LocalSearch *local) {
    const Network *net = local->work.net;
    const Goals *goals = local->goals;
    for (int64_t row = goals->decisive; row < goals->rows; row++) {
        int *tie = local->ties + row * (net->axes + 1);
        for (int axis = 0; axis < net->axes; axis++) {
            bool weighed = false;
            for (int64_t i = net->axis_start[axis]; i < net->axis_start[axis + 1]; i++)
                weighed |= goals->variable_weights[row * net->variables + i] != 0;
            if (weighed) *tie++ = axis;
        }
        *tie = -1;
    }
}

/* By how much each try misses a constraint. */
vec lack_of(LocalSearch *local, int64_t goal, int64_t row) {
    const Network *net = local->work.net;
    const double *weights = local->goals->variable_weights + row * net->variables;
    vec lack = (vec){0} + local->goals->bound[goal * local->goals->rows + row];
    for (const int *axis = local->ties + row * (net->axes + 1); *axis >= 0; axis++) {
        for (int64_t i = net->axis_start[*axis]; i < net->axis_start[*axis + 1]; i++)
            lack -= weights[i] * local->tries[i];
        local->work.effort += 1 + (net->axis_start[*axis + 1] - net->axis_start[*axis]) / 2.0;
    }
    return lack;
}

/* Sets by how much each twin of each try meets the goal, and how far the try is from valid. */
vec judge_tries(LocalSearch *local, int64_t goal, vec leads[2]) {
    const Network *net = local->work.net;
    const Goals *goals = local->goals;
    int64_t outputs = net->layers[net->depth].size;
    for (int twin = 0; twin < 2; twin++) {
        const vec *logits = forward(local, twin, NULL);
        leads[twin] = (vec){0} + INFINITY;
        if (local->search->link) leads[twin] = signed_level(local, twin, goal, logits);
        for (int64_t row = twin * goals->own; row < (twin + 1) * goals->own; row++) {
            int64_t at = goal * goals->rows + row;
            vec room = (vec){0} - goals->bound[at];
            for (int64_t k = 0; k < outputs; k++)
                room += goals->logit_weights[(2 * at + twin) * outputs + k] * logits[k];
            vec *slopes = local->slopes[twin] + net->layers[net->depth].start;
            for (int64_t k = 0; local->blur && k < outputs; k++)
                slopes[k] = either(room < leads[twin],
                                   (vec){0} + goals->logit_weights[(2 * at + twin) * outputs + k],
                                   slopes[k]);
            leads[twin] = -larger_lanes(-room, -leads[twin]);
        }
    }
    /* Levels need no balance, so both twins get their difference. */
    if (local->search->link) leads[0] = leads[1] = leads[0] + leads[1];
    vec breach = {0}, apart = {0};
    for (int64_t row = goals->decisive; row < goals->rows; row++)
        breach += larger_lanes(lack_of(local, goal, row), (vec){0});
    for (const int64_t *pair = goals->counterparts; pair < goals->counterparts + 2 * goals->pairs;
         pair += 2)
        apart += magnitude(local->tries[pair[0]] - local->tries[pair[1]]);
    for (int lane = 0; lane < LANES; lane++) breach[lane] += apart[lane] == 0;
    local->search->pairs += LANES;
    return breach;
}

void set_value(LocalSearch *local, int lane, int64_t axis, double value) {
    const Network *net = local->work.net;
    const double *low = local->search->box, *high = low + net->variables;
    int64_t i = net->axis_start[axis];
    local->tries[i][lane] =
        clamp(net->axis_kind[axis] == WHOLE ? rint(value) : value, low[i], high[i]);
}

/* Gives the axis any value of the box. */
void draw_value(LocalSearch *local, int lane, int64_t axis) {
    const Network *net = local->work.net;
    double *low = (double *)local->search->box, *high = low + net->variables;
    int64_t i = net->axis_start[axis];
    if (net->axis_kind[axis] != GROUP) {
        double span = high[i] - low[i], whole = net->axis_kind[axis] == WHOLE;
        set_value(local, lane, axis, low[i] - whole / 2 + (span + whole) * uniform(local));
        return;
    }
    int before = uniform(local) * values_left(net, &(Box){low, high}, axis);
    for (; i < net->axis_start[axis + 1]; i++) local->tries[i][lane] = high[i] && before-- == 0;
}

/* Fills local->spread from random points of the box, of which `start` is one. */
void measure_spreads(LocalSearch *local, const double *start) {
    const Network *net = local->work.net;
    for (int64_t i = 0; i < net->layers->inputs; i++) local->tries[i] = (vec){0} + start[i];
    vec *before = local->slopes[TWIN_B], *now = local->slopes[TWIN_A];
    for (int round = 0; round <= SPREAD_SAMPLES / LANES; round++) {
        for (int k = 0; k < LANES * local->axis_count; k++)
            draw_value(local, k % LANES, local->axes[k / LANES]);
        forward(local, TWIN_A, now);
        for (int64_t j = 0; j < net->neurons; j++) {
            vec change = now[j] - before[j];
            for (int lane = 0; round && lane < LANES; lane++)
                local->spread[j] += change[lane] * change[lane] / (2 * SPREAD_SAMPLES);
            before[j] = now[j];
        }
    }
    for (int64_t j = 0; j < net->neurons; j++) local->spread[j] = sqrt(local->spread[j]) + FLOOR;
}

/* Fills local->rise with the gradient of the twin's lead at the last blurred tries. */
void find_rise(LocalSearch *local, int twin) {
    Work *work = &local->work;
    const Network *net = work->net;
    for (int64_t depth = net->depth; depth >= 0; depth--) {
        const Layer *layer = net->layers + depth;
        int count = 0;
        for (int j = 0; j < layer->size; j++) {
            work->picked[count] = j;
            work->spare[count] = local->slopes[twin][layer->start + j];
            if (depth < net->depth) work->spare[count] *= work->coefficients[j];
            count += any_lane(work->spare[count]);
        }
        combine_lanes(work, layer->transposed[twin], layer->padded, work->picked, work->spare,
                      count, NULL, layer->inputs, depth ? work->coefficients : local->rise[twin]);
        work->effort += 3 * layer->size;
    }
}
