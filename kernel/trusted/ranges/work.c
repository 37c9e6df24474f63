/* Scratch memory, and the two products that everything else leans on. */
#include "kernel.h"

MIRRORED(Layer, &s.start, &s.size, &s.padded, &s.from, &s.inputs, &s.stride, &s.weights,
         &s.transposed, &s.bias, &s.absolute)
MIRRORED(Network, &s.depth, &s.layers, &s.neurons, &s.variables, &s.activation, &s.axes,
         &s.axis_start, &s.axis_kind, &s.rounding)

enum { MOST_BLOCKS = 128 };
/* Room to start a block on a cache line. It would hide overruns, so a sanitizer build has none. */
#ifndef SLACK
#define SLACK 63
#endif

/* Returns zeroed memory. After a failure it returns NULL, and the caller must check `failed`. */
void *take(Arena *arena, size_t count, size_t size) {
    if (!arena->blocks) arena->blocks = calloc(MOST_BLOCKS, sizeof(void *));
    char *block =
        arena->blocks && arena->count < MOST_BLOCKS ? calloc(count * size + SLACK, 1) : NULL;
    if (!block) {
        arena->failed = true;
        return NULL;
    }
    arena->blocks[arena->count++] = block;
    return block + (-(uintptr_t)block & SLACK);
}

void open_work(Work *work, const Network *net, int tracks) {
    *work = (Work){.net = net, .tracks = tracks};
    Arena *arena = &work->arena;
    size_t neurons = net->neurons, longest = net->neurons + net->variables;
    for (int track = 0; track < tracks; track++) {
        work->lines[track] = take(arena, neurons, sizeof(Lines));
        work->output_least[track] = take(arena, neurons, sizeof(double));
        work->output_most[track] = take(arena, neurons, sizeof(double));
        work->alive[track] = take(arena, neurons, sizeof(int));
        work->alive_count[track] = take(arena, net->depth + 1, sizeof(int));
    }
    work->size = take(arena, neurons, sizeof(double));
    work->reach = take(arena, neurons, sizeof(double));
    work->output_size = take(arena, longest, sizeof(double));
    work->influence = take(arena, neurons * net->axes, sizeof(double));
    work->blame = take(arena, neurons, sizeof(double));
    work->live = take(arena, net->variables, sizeof(int));
    work->picked = take(arena, longest, sizeof(int));
    work->coefficients = take(arena, longest, sizeof(vec));
    work->spare = take(arena, longest, sizeof(vec));
    work->form = take(arena, net->variables, sizeof(vec));
    work->spread = take(arena, net->axes, sizeof(vec));
    for (int twin = 0; twin < 2; twin++) work->scratch[twin] = take(arena, longest, sizeof(double));
}

void close_work(Work *work) {
    while (work->arena.count) free(work->arena.blocks[--work->arena.count]);
    free(work->arena.blocks);
}

/* For both k: out[k] = the sum over j < count of factors[k][j] times row j of matrix[k]. */
void combine(Work *work, double *const out[2], const double *const matrix[2], int64_t stride,
             double *const factors[2], int64_t count) {
    int *used = work->picked, found = 0;
    for (int j = 0; j < count; j++) {
        used[found] = j;
        found += (factors[0][j] != 0) | (factors[1][j] != 0);
    }
    int64_t column = 0;
    for (; column + 4 * LANES <= stride; column += 4 * LANES) {
        vec sums[2][4] = {{{0}}};
        for (int n = 0; n < found; n++)
            for (int k = 0; k < 2; k++)
                for (int v = 0; v < 4; v++)
                    sums[k][v] +=
                        factors[k][used[n]] * AT(matrix[k] + used[n] * stride + column + v * LANES);
        for (int k = 0; k < 2; k++)
            for (int v = 0; v < 4; v++) AT(out[k] + column + v * LANES) = sums[k][v];
    }
    for (; column < stride; column += LANES) {
        vec sums[2] = {{0}};
        for (int n = 0; n < found; n++)
            for (int k = 0; k < 2; k++)
                sums[k] += factors[k][used[n]] * AT(matrix[k] + used[n] * stride + column);
        for (int k = 0; k < 2; k++) AT(out[k] + column) = sums[k];
    }
    work->effort += 10 + count + found * stride / 16.0;
}

/* out[i] = the sum over n < count of factors[n] * matrix[i][used[n]], for each of the `size`
 * wanted i. Without a list, the first `size` are wanted. */
void combine_lanes(Work *work, const double *matrix, int64_t stride, const int *used,
                   const vec *factors, int count, const int *wanted, int size, vec *out) {
    enum { AT_ONCE = 8 }; /* as many sums as keep the multipliers busy */
    for (int first = 0; first < size; first += AT_ONCE) {
        int at[AT_ONCE];
        const double *rows[AT_ONCE];
        vec sums[AT_ONCE] = {{0}};
        for (int k = 0; k < AT_ONCE; k++) {
            int n = first + k < size ? first + k : first;
            at[k] = wanted ? wanted[n] : n;
            rows[k] = matrix + at[k] * stride;
        }
        for (int n = 0; n < count; n++)
            for (int k = 0; k < AT_ONCE; k++) sums[k] += factors[n] * rows[k][used[n]];
        for (int k = 0; k < AT_ONCE; k++) out[at[k]] = sums[k];
    }
    work->effort += (20 + 3 * count + count * size / 4.0) * (LANES > 4 ? 1 : 0.8);
}
