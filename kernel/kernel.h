/* What the kernel's files share. docs/reference/branch-and-bound.md gives the argument that they
 * implement.
 *
 * A fault in trusted/ can give a wrong answer. One in advisory/ can only cost time.
 * A *track* is a copy of the network: twin a, twin b, or the difference a - b between them.
 * Neurons are numbered through all layers, and each layer is padded to a multiple of 8.
 */
#ifndef FAIRTWIN_KERNEL_H
#define FAIRTWIN_KERNEL_H

#include <math.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "tuning.h"
#include "vector.h"

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

/* For a structure `s` that Python fills in: gives it the fields' names and offsets, and the size.
 */
#define MIRRORED(type, ...)                                                                        \
    EXPORT const char *layout_of_##type(int64_t *offsets) {                                        \
        type s;                                                                                    \
        const void *places[] = {__VA_ARGS__, &s + 1};                                              \
        for (size_t k = 0; k < sizeof places / sizeof *places; k++)                                \
            offsets[k] = (const char *)places[k] - (const char *)&s;                               \
        return #__VA_ARGS__;                                                                       \
    }

/* Covers underflow, given that no value is larger than HUGE_VALUE. */
#define FLOOR 1e-150
#define HUGE_VALUE 1e101

enum { TWIN_A, TWIN_B, DIFF, TRACKS };
enum { IDENTITY, RELU, TANH, ELU, GELU, GELU_TANH, SILU, SOFTPLUS, MISH };
enum { REAL, WHOLE, GROUP };

typedef struct {
    int64_t start, size, padded; /* its neurons */
    int64_t from, inputs, stride; /* the previous layer's, or the variables */
    const double *weights[TRACKS]; /* [size][stride] */
    const double *transposed[TRACKS]; /* [inputs][padded] */
    const double *bias[TRACKS];
    const double *absolute; /* like transposed: the larger of the twins' weights in size */
} Layer;

typedef struct {
    int64_t depth; /* layers[depth] gives the logits */
    const Layer *layers;
    int64_t neurons, variables; /* both padded */
    const int64_t *activation;
    int64_t axes; /* an axis is one variable, or one group of them */
    const int64_t *axis_start, *axis_kind;
    double rounding; /* a bound's error is at most this times its size */
} Network;

static inline int64_t widest_layer(const Network *net) {
    int64_t widest = 0;
    for (const Layer *layer = net->layers; layer <= net->layers + net->depth; layer++)
        if (layer->padded > widest) widest = layer->padded;
    return widest;
}

/* The variables' ranges, and what is known so far of each neuron's input within them. */
typedef struct {
    double *low, *high;
    double *least[TRACKS], *most[TRACKS];
} Box;

/* slope * z + offset bounds the activation: [0] from below, [1] from above. */
typedef struct {
    double slope[2], offset[2];
} Lines;

typedef struct {
    void **blocks;
    int count;
    bool failed;
} Arena;

/* What `propagate` may give up on, to get narrower ranges. See tails.c. */
typedef struct {
    double *risk; /* [neuron][side]: the share that each end of a range may leave out */
    double spent; /* the sum of the shares left out */
    int count, *variables; /* those that are uniform and independent within the box */
    double *widths, *steps; /* of each: its number of values and 1, or its length and 0 */
} Tails;

/* Scratch space, and what `propagate` found out about the last box. */
typedef struct {
    const Network *net;
    Arena arena;
    int tracks; /* 1 to follow twin a's weights alone, or TRACKS */
    double effort; /* roughly the nanoseconds spent, counted so that runs repeat exactly */
    Lines *lines[TRACKS];
    double *size; /* bounds |bias| + |weights| . |inputs| of each neuron */
    double *reach; /* bounds every term that the neuron adds, for each unit of coefficient */
    double *influence; /* [axis][neuron]: how far the axis moves the neuron's input */
    double *blame; /* by neuron, for `blame_axes` */
    double *output_least[TRACKS], *output_most[TRACKS], *output_size;
    int *alive[TRACKS], *alive_count[TRACKS]; /* by layer, the neurons not always zero */
    int *live, live_count; /* the variables that forms need; the others are 0 in the box */
    int *picked;
    vec *coefficients, *spare, *form, *spread;
    Tails *tails; /* if set, ranges hold only for most of the box */
    vec *pull; /* if set, `substitute` notes here the size of each neuron's coefficients */
    double *scratch[2];
} Work;

typedef enum { BOUNDED, EMPTY, OVERFLOWED } Finding;

/* work.c */
void *take(Arena *arena, size_t count, size_t size);
void open_work(Work *work, const Network *net, int tracks);
void close_work(Work *work);
void combine(Work *work, double *const out[2], const double *const matrix[2], int64_t stride,
             double *const factors[2], int64_t count);
void combine_lanes(Work *work, const double *matrix, int64_t stride, const int *used,
                   const vec *factors, int count, const int *wanted, int size, vec *out);

/* activations.c */
double activate(int64_t activation, double z);
Lines relax(int64_t activation, double least, double most);
Lines relax_diff(int64_t activation, const Box *box, int64_t neuron);

/* rows.c */
#define NO_NEURONS {[0 ... LANES - 1] = -1}
vec maximise(Work *work, const Box *box, const vec *form);
vec substitute(Work *work, int track, int64_t depth, const int *plus, const int *minus);

/* axes.c */
double values_left(const Network *net, const Box *box, int64_t axis);
void blame_axes(const Work *work, const double *blame, double *score);
int64_t best_axis(const Network *net, const Box *box, double *score);
int64_t middle_of(const Network *net, const Box *box, int64_t axis, double *value);
double axis_range(const Network *net, const Box *box, const double *form, int64_t axis,
                  double ends[2]);
void settle_groups(const Network *net, Box *box);
void keep_half(const Network *net, Box *box, int64_t i, double value, int side);

/* tails.c */
double cut_tail(Work *work, const Box *box, int64_t j, int side, int lane, double top,
                double known);

/* crown.c */
Finding propagate(Work *work, Box *box);

static inline bool unstable(const Box *box, int track, int64_t neuron) {
    return box->least[track][neuron] < 0 && box->most[track][neuron] > 0;
}

#endif
