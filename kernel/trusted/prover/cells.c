/* A cheap bound on one twin's rows of the goal, for a block of cells at once, in float32.
 *
 * Within a cell each neuron is a centre, plus a multiple of each axis's place in [-1, 1], plus an
 * error. A ReLU becomes a line with some slope, from which it strays by at most `loose`; that also
 * covers the neuron's rounding. Going forwards, errors add up through the weights' sizes, which
 * gives the ranges. Going back through the slopes gives the true weight of each neuron's straying
 * in a row, which is far smaller. An overflow leaves NaN or infinity, and closes nothing.
 */
#include "cells.h"

/* Twice float32's unit roundoff, and far more than any sum here loses to underflow. */
#define FLOAT_UNIT 0x1p-23
#define FLOAT_FLOOR 1e-25f

enum { CENTRE, ERROR, FIRST_AXIS };

static inline floats size_of(floats x) { return (floats)((flags)x & INT32_MAX); }
static inline floats only(flags where, floats x) { return (floats)(where & (flags)x); }
static inline floats most_of(floats x, floats y) {
    return (floats)((flags)only(y > x, y) | (flags)only(~(y > x), x));
}

/* Fills in neuron j. Its inputs' weights are weights[used[n]], or without a list weights[n]. */
static void pack_neuron(Stage *stage, int j, const double *weights, const int *used, double bias) {
    double total = 0, rounding = (stage->inputs + MOST_AXES + 16) * FLOAT_UNIT;
    for (int n = 0; n < stage->inputs; n++) {
        double weight = weights[used ? used[n] : n];
        stage->weights[n * stage->stride + j] = weight;
        stage->absolute[n * stage->stride + j] = fabs(weight);
        total += fabs(weight);
    }
    stage->bias[j] = bias;
    stage->slack[j] = rounding * total + FLOAT_FLOOR;
    stage->floor[j] = rounding * fabs(bias) + FLOAT_FLOOR;
}

/* Sets the twin's stages, with inputs measured from the box's low corner. Returns the effort. */
double pack_stages(Listing *list, const Goals *goals, const Node *node, int twin) {
    const Network *net = list->net;
    Stage *stage = list->stages[twin];
    double effort = 0;
    stage->inputs = list->input_of[list->axes];
    for (const Layer *layer = net->layers; layer <= net->layers + net->depth; layer++, stage++) {
        bool first = layer == net->layers;
        for (int j = 0; j < layer->size; j++) {
            const double *weights = layer->weights[twin] + j * layer->stride;
            double bias = layer->bias[twin][j], size = fabs(bias);
            for (int64_t i = 0; first && i < layer->inputs; i++) {
                bias += weights[i] * node->box.low[i];
                size += fabs(weights[i] * node->box.low[i]);
            }
            pack_neuron(stage, j, weights, first ? list->variable : NULL, bias);
            stage->floor[j] += net->rounding * size;
        }
        effort += 2 * layer->size * layer->inputs;
    }
    for (int j = 0; j < stage->size; j++) {
        int64_t at = (int64_t)node->header[GOAL] * goals->rows + twin * stage->size + j;
        pack_neuron(stage, j, goals->logit_weights + (2 * at + twin) * stage->inputs, NULL,
                    -goals->bound[at]);
    }
    return effort;
}

/* out[j] = the sum over n < count of in[n] * weights[n * down + j * across], for j < size. Up to
 * WIDE - 1 more are written, which mean nothing. */
static inline void multiply(const float *weights, int down, int across, const Block *in, int count,
                            Block *out, int size) {
    for (int j = 0; j < size; j += WIDE) {
        Block sums[WIDE] = {{{0}}};
        const float *row = weights + j * across;
        for (int n = 0; n < count; n++, row += down)
            for (int k = 0; k < WIDE; k++)
                for (int v = 0; v < DEEP; v++) sums[k][v] += row[k * across] * in[n][v];
        for (int k = 0; k < WIDE; k++)
            for (int v = 0; v < DEEP; v++) out[j + k][v] = sums[k][v];
    }
}

/* Sets the first stage's forms and bounds its inputs by `top`. Returns how many forms there are. */
static int enter(Listing *list, const Stage *stage, const Cell *cells, int count, Block top) {
    Block *in = list->forms[1], *out = list->forms[0];
    int forms = FIRST_AXIS;
    for (int k = 0; k < list->axes; k++) {
        Block first, last;
        bool wide = false;
        for (int n = 0; n < BLOCK; n++) {
            const Cell *cell = cells + (n < count ? n : 0);
            ((float *)first)[n] = cell->first[k];
            ((float *)last)[n] = cell->last[k];
            wide |= cell->first[k] < cell->last[k];
        }
        int input = list->input_of[k];
        for (int v = 0; v < DEEP; v++) {
            top[v] = most_of(top[v], last[v] + 1);
            in[input][v] = (first[v] + last[v]) / 2;
            /* A cell holds just one value of a group. */
            for (int n = 0; isinf(list->pull[k]) && n < list->values[k]; n++)
                in[input + n][v] = only(first[v] == (float)n, (floats){0} + 1);
            for (int j = 0; wide && j < stage->size; j++)
                out[forms * list->tallest + j][v] =
                    stage->weights[input * stage->stride + j] * ((last[v] - first[v]) / 2);
        }
        forms += wide;
    }
    multiply(stage->weights, stage->stride, 1, in, stage->inputs, out, stage->size);
    memset(out + ERROR * list->tallest, 0, stage->size * sizeof(Block));
    return forms;
}

/* Adds the biases, and turns the stage's inputs into outputs. `top` bounds the size of the values
 * below it, and afterwards of its own. */
static void relax_stage(Listing *list, const Stage *stage, Block *values, int forms, Block top) {
    const int tallest = list->tallest;
    const floats zero = {0};
    Block below = {top[0], top[1]};
    memset(top, 0, sizeof(Block));
    for (int j = 0; j < stage->size; j++, values++) {
        int at = stage->start + j;
        bool relu = at < list->net->neurons && list->net->activation[at] == RELU;
        for (int v = 0; v < DEEP; v++) {
            floats centre = values[CENTRE][v] + stage->bias[j], slope = zero + 1, lift = zero;
            floats loose = stage->slack[j] * below[v] + stage->floor[j], radius = loose;
            for (int k = ERROR; k < forms; k++) radius += size_of(values[k * tallest][v]);
            floats high = centre + radius, low = centre - radius;
            if (relu) {
                /* For any slope in [0, 1], relu(z) - slope * z lies from 0 to twice the lift. */
                slope = -most_of(-slope, -most_of(zero, high / (high - low)));
                lift = most_of(zero, most_of(-slope * low, (1 - slope) * high)) / 2;
                loose = only(~(high <= 0), loose + lift);
                for (int k = ERROR; k < forms; k++) values[k * tallest][v] *= slope;
            }
            values[CENTRE][v] = slope * centre + lift;
            values[ERROR * tallest][v] += loose;
            top[v] = most_of(top[v], only(~(loose == 0), size_of(centre) + radius + loose));
            list->slope[at][v] = slope;
            list->loose[at][v] = loose;
        }
    }
}

/* Adds to `radius` what all neurons' straying can add to one row of the last stage. */
static void weigh_straying(Listing *list, const Stage *stages, const Stage *last, int row,
                           Block *scratch, Block radius) {
    Block *weights = scratch, *next = scratch + list->tallest;
    for (int j = 0; j < last->size; j++)
        for (int v = 0; v < DEEP; v++) weights[j][v] = (floats){0} + (float)(j == row);
    for (const Stage *stage = last;; stage--) {
        for (int j = 0; j < stage->size; j++)
            for (int v = 0; v < DEEP; v++) {
                radius[v] += size_of(weights[j][v]) * list->loose[stage->start + j][v];
                next[j][v] = weights[j][v] * list->slope[stage->start + j][v];
            }
        if (stage == stages) return;
        multiply(stage->weights, 1, stage->stride, next, stage->size, weights, stage->inputs);
    }
}

/* Marks as closed each cell at all of whose points the twin misses one row of the goal, and as
 * promising each at whose centre it seems to meet them all. */
void bound_cells(Listing *list, int twin, const Cell *cells, int count, bool closed[BLOCK],
                 bool promising[BLOCK]) {
    const Stage *stages = list->stages[twin], *last = stages + list->net->depth + 1;
    Block top = {{0}}, tops = {{0}}, *values = list->forms[0], *spare = list->forms[1];
    int forms = enter(list, stages, cells, count, top), tallest = list->tallest;
    for (const Stage *stage = stages; stage <= last; stage++) {
        if (stage > stages) {
            for (int k = 0; k < forms; k++)
                multiply(k == ERROR ? stage->absolute : stage->weights, stage->stride, 1,
                         values + k * tallest, stage->inputs, spare + k * tallest, stage->size);
            spare = values;
            values = list->forms[spare == list->forms[0]];
        }
        relax_stage(list, stage, values, forms, top);
        for (int v = 0; v < DEEP; v++) tops[v] += top[v];
        list->effort += (forms + last->size) * stage->size * (2 + stage->inputs / 3.0);
    }
    for (int n = 0; n < BLOCK; n++) {
        closed[n] = false;
        promising[n] = true;
    }
    /* Bounds the relative error of the backward pass, whose terms' sizes sum to the error form. */
    float drift = 8 * (list->net->neurons + last->size + MOST_AXES) * FLOAT_UNIT;
    for (int row = 0; row < last->size; row++) {
        Block radius;
        for (int v = 0; v < DEEP; v++) {
            radius[v] = drift * values[ERROR * tallest + row][v] + FLOAT_FLOOR * tops[v];
            for (int k = FIRST_AXIS; k < forms; k++)
                radius[v] += size_of(values[k * tallest + row][v]);
        }
        weigh_straying(list, stages, last, row, spare, radius);
        for (int n = 0; n < BLOCK; n++) {
            float centre = ((float *)values[row])[n];
            closed[n] |= isfinite(centre) && centre + (1 + drift) * ((float *)radius)[n] < 0;
            promising[n] &= centre > 0;
        }
    }
}
