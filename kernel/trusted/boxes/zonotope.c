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

/* A first layer's input is a feature's own number, or 1 for one value of a category. */
typedef struct {
    int64_t features;
    const int64_t *first_input; /* by feature, and one more */
    const int64_t *one_hot; /* by feature */
    int64_t depth, widest; /* the number of layers, and the most neurons in one */
    const int64_t *sizes; /* the inputs, then each layer's neurons, padded */
    const double *weights; /* by layer [2][inputs + 1][neurons]: weights and bias, then sizes */
    const int64_t *activation; /* layer after layer */
    double rounding;
} Chain;
MIRRORED(Chain, &s.features, &s.first_input, &s.one_hot, &s.depth, &s.widest, &s.sizes, &s.weights,
         &s.activation, &s.rounding)

typedef struct {
    int64_t count;
    const double *low, *high; /* [count][features] */
    double *top; /* [count][outputs, padded]; infinite after an overflow */
} Enclosures;
MIRRORED(Enclosures, &s.count, &s.low, &s.high, &s.top)

enum { CENTRE, ERROR, SOURCES };

typedef struct {
    const Chain *chain;
    Work work;
    double *rows, *spare; /* [SOURCES + sources][widest] */
    int64_t count; /* of rows */
    int64_t *group_end, groups; /* the categories' rows come first, one category after another */
    double *least, *most, *size, *slope; /* by neuron */
    double *inputs[2]; /* the first layer's, and their sizes */
} Forms;

static double *row(const Forms *forms, int64_t index) {
    return forms->rows + index * forms->chain->widest;
}

/* Sets the centre and the error of the next layer, from its inputs' centres and errors. */
static void pass_centre(Forms *forms, const double *weights, int64_t inputs, int64_t size,
                        double *const from[2], double *const to[2]) {
    const double *absolute = weights + (inputs + 1) * size;
    combine(&forms->work, to, (const double *[]){weights, absolute}, size, from, inputs);
    for (int64_t j = 0; j < size; j++) {
        to[0][j] += weights[inputs * size + j];
        to[1][j] += forms->chain->rounding * absolute[inputs * size + j] + FLOOR;
    }
}

static void add_source(Forms *forms, int64_t input, double factor) {
    int64_t size = forms->chain->sizes[1];
    double *source = row(forms, forms->count++);
    for (int64_t j = 0; j < size; j++) source[j] = factor * forms->chain->weights[input * size + j];
}

/* Returns false if the box is too large to trust. */
static bool enter(Forms *forms, const double *low, const double *high) {
    const Chain *chain = forms->chain;
    double *centre = forms->inputs[0], *error = forms->inputs[1];
    memset(centre, 0, chain->sizes[0] * sizeof(double));
    memset(error, 0, chain->sizes[0] * sizeof(double));
    forms->count = SOURCES;
    forms->groups = 0;
    for (int64_t f = 0; f < chain->features; f++) {
        if (!chain->one_hot[f]) continue;
        int64_t first = chain->first_input[f] + low[f], last = chain->first_input[f] + high[f];
        centre[first] = first == last;
        for (int64_t i = first; i <= last; i++) {
            error[i] = chain->rounding;
            if (first < last) add_source(forms, i, 1);
        }
        if (first < last) forms->group_end[forms->groups++] = forms->count;
    }
    for (int64_t f = 0; f < chain->features; f++) {
        if (chain->one_hot[f]) continue;
        int64_t i = chain->first_input[f];
        double size = larger(fabs(low[f]), fabs(high[f]));
        if (!(size < HUGE_VALUE)) return false;
        centre[i] = (low[f] + high[f]) / 2;
        error[i] = chain->rounding * size + TINY;
        if (low[f] < high[f]) add_source(forms, i, (high[f] - low[f]) / 2);
    }
    pass_centre(forms, chain->weights, chain->sizes[0], chain->sizes[1], forms->inputs,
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
        radius += forms->chain->rounding * total;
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
        error[j] = dead ? 0 : larger(1, fabs(slope)) * error[j] + forms->chain->rounding * reach;
        if (low < high) {
            double *source = memset(row(forms, forms->count++), 0, size * sizeof(double));
            source[j] = (high - low) / 2;
        }
    }
    for (int64_t k = SOURCES; k < before; k++)
        for (int64_t j = 0; j < size; j += LANES) AT(row(forms, k) + j) *= AT(forms->slope + j);
}

static void pass_on(Forms *forms, const double *weights, int64_t inputs, int64_t size) {
    int64_t stride = forms->chain->widest;
    double *from = forms->rows, *to = forms->spare;
    pass_centre(forms, weights, inputs, size, (double *[]){from, from + stride},
                (double *[]){to, to + stride});
    for (int64_t k = SOURCES; k < forms->count; k += 2) {
        int64_t next = k + 1 < forms->count ? k + 1 : k;
        combine(&forms->work, (double *[]){to + k * stride, to + next * stride},
                (const double *[]){weights, weights}, size,
                (double *[]){from + k * stride, from + next * stride}, inputs);
    }
    forms->rows = to;
    forms->spare = from;
}

static bool enclose_one(Forms *forms, const double *low, const double *high) {
    const Chain *chain = forms->chain;
    const double *weights = chain->weights;
    const int64_t *activation = chain->activation, *size = chain->sizes + 1;
    if (!enter(forms, low, high) || !measure(forms, *size)) return false;
    for (; size < chain->sizes + chain->depth; size++) {
        activate_forms(forms, activation, *size);
        activation += *size;
        weights += 2 * (size[-1] + 1) * *size;
        pass_on(forms, weights, size[0], size[1]);
        if (!measure(forms, size[1])) return false;
    }
    return true;
}

/* The last layer has no activation. A category's ends are positions of its values. */
EXPORT bool enclose(const Chain *chain, Enclosures *boxes) {
    Forms forms = {.chain = chain};
    Arena *arena = &forms.work.arena;
    int64_t rows = SOURCES, outputs = chain->sizes[chain->depth];
    for (int64_t depth = 0; depth < chain->depth; depth++) rows += chain->sizes[depth];
    forms.rows = take(arena, rows * chain->widest, sizeof(double));
    forms.spare = take(arena, rows * chain->widest, sizeof(double));
    forms.group_end = take(arena, chain->features, sizeof(int64_t));
    forms.work.picked = take(arena, rows, sizeof(int));
    double **by_neuron[] = {&forms.least, &forms.most, &forms.size, &forms.slope};
    for (int k = 0; k < 4; k++) *by_neuron[k] = take(arena, chain->widest, sizeof(double));
    for (int k = 0; k < 2; k++) forms.inputs[k] = take(arena, chain->sizes[0], sizeof(double));
    bool ready = !arena->failed;
    for (int64_t n = 0; ready && n < boxes->count; n++) {
        int64_t at = n * chain->features;
        bool trusted = enclose_one(&forms, boxes->low + at, boxes->high + at);
        for (int64_t j = 0; j < outputs; j++) {
            double error = row(&forms, ERROR)[j] + chain->rounding * forms.size[j];
            boxes->top[n * outputs + j] = trusted ? forms.most[j] + HEADROOM * error : INFINITY;
        }
    }
    close_work(&forms.work);
    return ready;
}
