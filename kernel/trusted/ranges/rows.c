/* Linear upper bounds in the variables, by substituting backwards. One lane holds one row. */
#include "kernel.h"

/* Returns the largest value of each lane's form on the box, and leaves in work->spread how far
 * each axis moves it. */
vec maximise(Work *work, const Box *box, const vec *form) {
    const Network *net = work->net;
    vec total = {0};
    for (int64_t axis = 0; axis < net->axes; axis++) {
        int64_t i = net->axis_start[axis];
        vec top = form[i] * box->low[i], bottom = form[i] * box->high[i];
        if (net->axis_kind[axis] == GROUP) {
            top = (vec){0} - INFINITY;
            bottom = top;
            for (; i < net->axis_start[axis + 1]; i++) {
                if (box->high[i] == 0) continue;
                top = larger_lanes(top, form[i]);
                bottom = larger_lanes(bottom, -form[i]);
            }
            total += top;
            work->spread[axis] = top + bottom;
        } else {
            total += larger_lanes(top, bottom);
            work->spread[axis] = magnitude(top - bottom);
        }
    }
    work->effort += 2 * net->variables;
    return total;
}

/* Bounds z[plus] - z[minus] of layer `depth`, where -1 stands for no neuron. Guarantees
 *     z[plus] - z[minus] <= work->form . v + result
 * on the box, with room for the rounding of `maximise`. A lane that overflowed is not finite. */
vec substitute(Work *work, int track, int64_t depth, const int *plus, const int *minus) {
    const Network *net = work->net;
    const Layer *layer = net->layers + depth;
    vec constant = {0}, size = {0}, *factors = work->spare;
    int *rows = work->picked, count = 0;
    for (int lane = 0; lane < LANES; lane++) {
        for (int negative = 0; negative < 2; negative++) {
            int j = negative ? minus[lane] : plus[lane], n = 0;
            if (j < 0) continue;
            while (n < count && rows[n] != j) n++;
            if (n == count) {
                rows[count] = j;
                factors[count++] = (vec){0};
            }
            factors[n][lane] = negative ? -1 : 1;
            constant[lane] += (negative ? -1 : 1) * layer->bias[track][j];
            size[lane] += 4 * work->size[layer->start + j];
        }
    }
    for (; depth > 0; depth--) {
        const Layer *below = net->layers + depth - 1;
        const int *alive = work->alive[track] + below->start;
        int living = work->alive_count[track][depth - 1];
        combine_lanes(work, below[1].transposed[track], below[1].padded, rows, factors, count,
                      alive, living, work->coefficients);
        memcpy(rows, alive, living * sizeof(int));
        for (count = 0; count < living; count++) {
            int j = alive[count];
            const Lines *lines = work->lines[track] + below->start + j;
            vec c = work->coefficients[j], up = larger_lanes(c, (vec){0}), down = c - up;
            factors[count] = up * lines->slope[1] + down * lines->slope[0];
            constant += up * lines->offset[1] + down * lines->offset[0] +
                        factors[count] * below->bias[track][j];
            if (work->pull) work->pull[below->start + j] += up - down;
            size += (up - down) * work->reach[below->start + j];
        }
    }
    combine_lanes(work, net->layers->transposed[track], net->layers->padded, rows, factors, count,
                  work->live, work->live_count, work->form);
    /* Zero times an infinite coefficient is NaN, which marks the lane. */
    for (int n = 0; n < work->live_count; n++) size += 0 * work->form[work->live[n]];
    return constant + net->rounding * size + FLOOR;
}
