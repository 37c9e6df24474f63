/* The logits of many rows at every protected value. Each lane of a vector holds one row.
 *
 * These are plain sums of the network's own terms. The caller bounds their error from `sizes`.
 */
#include "kernel.h"

/* In the network's first layer, the bias and the protected inputs' weights are zero. */
typedef struct {
    int64_t rows, variants;
    const double *offsets; /* [variant][neuron]: what each variant adds in the first layer */
    const double *inputs; /* [row][input] */
    double *logits; /* [row][variant][output] */
    double *sizes; /* [input]: raised to the largest size that any row has */
} Tabulation;
MIRRORED(Tabulation, &s.rows, &s.variants, &s.offsets, &s.inputs, &s.logits, &s.sizes)

/* The sums of a tile fill half of the vector registers, and each load feeds several of them. */
enum { VECTORS = 2, ROWS = VECTORS * LANES, TILE = 4 };

/* One neuron's value in each of ROWS rows. */
typedef struct {
    vec part[VECTORS];
} Values;

/* out = weights . in + bias, over the `count` inputs that are listed in `used`. */
static void apply(const Layer *layer, const int *used, int64_t count, const Values *in,
                  Values *out) {
    const double *weights = layer->weights[TWIN_A], *bias = layer->bias[TWIN_A];
    int64_t j = 0, size = layer->size, stride = layer->stride;
    for (; j + TILE <= size; j += TILE) {
        vec sum[TILE][VECTORS];
        for (int t = 0; t < TILE; t++)
            for (int v = 0; v < VECTORS; v++) sum[t][v] = (vec){0} + bias[j + t];
        for (int64_t k = 0; k < count; k++)
            for (int t = 0; t < TILE; t++)
                for (int v = 0; v < VECTORS; v++)
                    sum[t][v] += weights[(j + t) * stride + used[k]] * in[used[k]].part[v];
        for (int t = 0; t < TILE; t++)
            for (int v = 0; v < VECTORS; v++) out[j + t].part[v] = sum[t][v];
    }
    for (; j < size; j++) {
        for (int v = 0; v < VECTORS; v++) {
            vec sum = (vec){0} + bias[j];
            for (int64_t k = 0; k < count; k++)
                sum += weights[j * stride + used[k]] * in[used[k]].part[v];
            out[j].part[v] = sum;
        }
    }
}

static inline vec activate_lanes(int64_t activation, vec z) {
    if (activation == RELU) return larger_lanes(z, (vec){0});
    if (activation != IDENTITY)
        for (int lane = 0; lane < LANES; lane++) z[lane] = activate(activation, z[lane]);
    return z;
}

/* Puts the rows from `start` into lanes, and lists the inputs that are not zero in all of them. */
static int64_t load_rows(Tabulation *job, int64_t inputs, int64_t start, int rows, Values *values,
                         int *used) {
    int64_t count = 0;
    for (int64_t i = 0; i < inputs; i++) {
        double *lanes = (double *)&values[i], size = 0;
        for (int r = 0; r < ROWS; r++) {
            lanes[r] = r < rows ? job->inputs[(start + r) * inputs + i] : 0;
            size = larger(size, fabs(lanes[r]));
        }
        job->sizes[i] = larger(job->sizes[i], size);
        used[count] = i;
        count += size > 0;
    }
    return count;
}

/* Runs one variant from the rows' part of the first layer, and leaves its logits in `now`. */
static void finish(const Network *net, const double *offsets, const Values *fixed, const int *all,
                   Values *now, Values *next) {
    for (int64_t j = 0; j < net->layers->size; j++)
        for (int v = 0; v < VECTORS; v++)
            now[j].part[v] = activate_lanes(net->activation[j], fixed[j].part[v] + offsets[j]);
    for (const Layer *layer = net->layers + 1; layer <= net->layers + net->depth; layer++) {
        apply(layer, all, layer->inputs, now, next);
        for (int64_t j = 0; j < layer->size; j++)
            for (int v = 0; v < VECTORS; v++)
                now[j].part[v] = activate_lanes(net->activation[layer->start + j], next[j].part[v]);
    }
}

EXPORT bool tabulate(const Network *net, Tabulation *job) {
    const Layer *first = net->layers;
    int64_t widest = widest_layer(net), outputs = net->layers[net->depth].size;
    Work work = {0};
    Values *fixed = take(&work.arena, first->size, sizeof(Values));
    Values *now = take(&work.arena, widest + first->inputs, sizeof(Values));
    Values *next = take(&work.arena, widest, sizeof(Values));
    int *used = take(&work.arena, first->inputs, sizeof(int));
    int *all = take(&work.arena, widest, sizeof(int));
    bool ready = !work.arena.failed;
    for (int j = 0; ready && j < widest; j++) all[j] = j;
    for (int64_t start = 0; ready && start < job->rows; start += ROWS) {
        int rows = job->rows - start < ROWS ? job->rows - start : ROWS;
        int64_t count = load_rows(job, first->inputs, start, rows, now, used);
        apply(first, used, count, now, fixed);
        for (int64_t variant = 0; variant < job->variants; variant++) {
            finish(net, job->offsets + variant * first->size, fixed, all, now, next);
            for (int r = 0; r < rows; r++)
                for (int64_t k = 0; k < outputs; k++)
                    job->logits[((start + r) * job->variants + variant) * outputs + k] =
                        ((const double *)&now[k])[r];
        }
    }
    close_work(&work);
    return ready;
}
