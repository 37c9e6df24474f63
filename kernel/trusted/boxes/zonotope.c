/* Upper bounds on a network's outputs over many small boxes of people, at microseconds a box.
 *
 * Each neuron is carried as a *form*: a centre, plus a multiple of each source, give or take an
 * error. A source is a number that varies in the box, a value that a category may take, or the
 * room between an activation and its line. The values of one category exclude each other; every
 * other source runs from -1 to 1 by itself.
 */
#include "kernel.h"

/* The checker's sums run in another order. This many error bounds are left over for it. */
#define HEADROOM 64
/* Covers the underflow of one number. */
#define TINY 0x1p-900

/* The network has one axis for each feature: its own number, or a group with a 1 for its value.
 * One track holds the weights, and another the sizes that their rounding errors are relative to. */
enum { VALUES = TWIN_A, SIZES = TWIN_B };

typedef struct {
    int64_t count;
    const double *low, *high; /* [count][features] */
    double *top; /* [count][outputs]; infinite after an overflow */
} Enclosures;
MIRRORED(Enclosures, &s.count, &s.low, &s.high, &s.top)

enum { CENTRE, ERROR, SOURCES };

typedef struct {
    Work work;
    double *rows, *spare; /* [SOURCES + sources][widest] */
    int64_t count, widest; /* of rows, and the most neurons in a layer */
    int64_t *group_end, groups; /* the categories' rows come first, one category after another */
    double *least, *most, *size, *slope; /* by neuron */
    double *inputs[2]; /* the first layer's, and their sizes */
} Forms;

static double *row(const Forms *forms, int64_t index) {
    return forms->rows + index * forms->widest;
}

/* Sets the centre and the error of the next layer, from its inputs' centres and errors. */
static void pass_centre(Forms *forms, const Layer *layer, double *const from[2],
                        double *const to[2]) {
    combine(&forms->work, to, layer->transposed, layer->padded, from, layer->inputs);
    for (int64_t j = 0; j < layer->padded; j++) {
        to[0][j] += layer->bias[VALUES][j];
        to[1][j] += forms->work.net->rounding * layer->bias[SIZES][j] + FLOOR;
    }
}

static void add_source(Forms *forms, int64_t input, double factor) {
    const Layer *layer = forms->work.net->layers;
    const double *weights = layer->transposed[VALUES] + input * layer->padded;
    double *source = row(forms, forms->count++);
    for (int64_t j = 0; j < layer->padded; j++) source[j] = factor * weights[j];
}

/* Returns false if the box is too large to trust. */
static bool enter(Forms *forms, const double *low, const double *high) {
    const Network *net = forms->work.net;
    double *centre = forms->inputs[0], *error = forms->inputs[1];
    memset(centre, 0, net->variables * sizeof(double));
    memset(error, 0, net->variables * sizeof(double));
    forms->count = SOURCES;
    forms->groups = 0;
    for (int64_t f = 0; f < net->axes; f++) {
        if (net->axis_kind[f] != GROUP) continue;
        int64_t first = net->axis_start[f] + low[f], last = net->axis_start[f] + high[f];
        centre[first] = first == last;
        for (int64_t i = first; i <= last; i++) {
            error[i] = net->rounding;
            if (first < last) add_source(forms, i, 1);
        }
        if (first < last) forms->group_end[forms->groups++] = forms->count;
    }
    for (int64_t f = 0; f < net->axes; f++) {
        if (net->axis_kind[f] == GROUP) continue;
        int64_t i = net->axis_start[f];
        double size = larger(fabs(low[f]), fabs(high[f]));
        if (!(size < HUGE_VALUE)) return false;
        centre[i] = (low[f] + high[f]) / 2;
        error[i] = net->rounding * size + TINY;
        if (low[f] < high[f]) add_source(forms, i, (high[f] - low[f]) / 2);
    }
    pass_centre(forms, net->layers, forms->inputs,
                (double *[]){row(forms, CENTRE), row(forms, ERROR)});
    return true;
}

/* Guarantees least <= each neuron's input <= most. Returns false if values grow too large. */
static bool measure(Forms *forms, int64_t size) {
    bool trusted = true;
    for (int64_t j = 0; j < size; j += LANES) {
        vec least = AT(row(forms, CENTRE) + j), most = least, total = magnitude(least);
        int64_t k = SOURCES;
        for (int64_t group = 0; group < forms->groups; group++) {
            vec top = (vec){0} - INFINITY, depth = top;
            for (; k < forms->group_end[group]; k++) {
                vec value = AT(row(forms, k) + j);
                top = larger_lanes(top, value);
                depth = larger_lanes(depth, -value);
                total += magnitude(value);
            }
            least -= depth;
            most += top;
        }
        vec radius = AT(row(forms, ERROR) + j);
        for (; k < forms->count; k++) radius += magnitude(AT(row(forms, k) + j));
        total += radius;
        radius += forms->work.net->rounding * total;
        AT(forms->least + j) = least - radius;
        AT(forms->most + j) = most + radius;
        AT(forms->size + j) = total;
        for (int lane = 0; lane < LANES; lane++) trusted &= total[lane] < HUGE_VALUE;
    }
    return trusted;
}

/* Replaces each activation by a line and a new source. The error grows by the rounding of that,
 * and by that of the sums which the next layer will take. */
static void activate_forms(Forms *forms, const int64_t *activation, int64_t size) {
    double *centre = row(forms, CENTRE), *error = row(forms, ERROR);
    int64_t before = forms->count;
    for (int64_t j = 0; j < size; j++) {
        Lines lines = relax(activation[j], forms->least[j], forms->most[j]);
        double slope = lines.slope[1], low = lines.offset[0], high = lines.offset[1];
        double reach = 8 * forms->size[j] + 2 * (fabs(low) + fabs(high));
        bool dead = activation[j] == RELU && forms->most[j] <= 0;
        forms->slope[j] = slope;
        centre[j] = slope * centre[j] + (low + high) / 2;
        error[j] = dead ? 0 : larger(1, fabs(slope)) * error[j] + forms->work.net->rounding * reach;
        if (low < high) {
            double *source = memset(row(forms, forms->count++), 0, size * sizeof(double));
            source[j] = (high - low) / 2;
        }
    }
    for (int64_t k = SOURCES; k < before; k++)
        for (int64_t j = 0; j < size; j += LANES) AT(row(forms, k) + j) *= AT(forms->slope + j);
}

static void pass_on(Forms *forms, const Layer *layer) {
    int64_t stride = forms->widest;
    const double *weights = layer->transposed[VALUES];
    double *from = forms->rows, *to = forms->spare;
    pass_centre(forms, layer, (double *[]){from, from + stride}, (double *[]){to, to + stride});
    for (int64_t k = SOURCES; k < forms->count; k += 2) {
        int64_t next = k + 1 < forms->count ? k + 1 : k;
        combine(&forms->work, (double *[]){to + k * stride, to + next * stride},
                (const double *[]){weights, weights}, layer->padded,
                (double *[]){from + k * stride, from + next * stride}, layer->inputs);
    }
    forms->rows = to;
    forms->spare = from;
}

static bool enclose_one(Forms *forms, const double *low, const double *high) {
    const Network *net = forms->work.net;
    if (!enter(forms, low, high) || !measure(forms, net->layers->padded)) return false;
    for (const Layer *layer = net->layers; layer < net->layers + net->depth; layer++) {
        activate_forms(forms, net->activation + layer->start, layer->padded);
        pass_on(forms, layer + 1);
        if (!measure(forms, layer[1].padded)) return false;
    }
    return true;
}

/* The last layer has no activation. A category's ends are positions of its values. */
EXPORT bool enclose(const Network *net, Enclosures *boxes) {
    Forms forms = {.work.net = net, .widest = widest_layer(net)};
    Arena *arena = &forms.work.arena;
    int64_t rows = SOURCES + net->variables + net->neurons;
    int64_t outputs = net->layers[net->depth].size;
    forms.rows = take(arena, rows * forms.widest, sizeof(double));
    forms.spare = take(arena, rows * forms.widest, sizeof(double));
    forms.group_end = take(arena, net->axes, sizeof(int64_t));
    forms.work.picked = take(arena, rows, sizeof(int));
    double **by_neuron[] = {&forms.least, &forms.most, &forms.size, &forms.slope};
    for (int k = 0; k < 4; k++) *by_neuron[k] = take(arena, forms.widest, sizeof(double));
    for (int k = 0; k < 2; k++) forms.inputs[k] = take(arena, net->variables, sizeof(double));
    bool ready = !arena->failed;
    for (int64_t n = 0; ready && n < boxes->count; n++) {
        int64_t at = n * net->axes;
        bool trusted = enclose_one(&forms, boxes->low + at, boxes->high + at);
        for (int64_t j = 0; j < outputs; j++) {
            double error = row(&forms, ERROR)[j] + net->rounding * forms.size[j];
            boxes->top[n * outputs + j] = trusted ? forms.most[j] + HEADROOM * error : INFINITY;
        }
    }
    close_work(&forms.work);
    return ready;
}
