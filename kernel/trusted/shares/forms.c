/* Linear forms over a box, and the part of them that individuals move. */
#include "shares.h"

/* Returns c such that  linear <= direction . x + c  for the box's individuals x. Protected values
 * and shifts range over the box, or with a corner, are the corner's and zero. */
double excess(Counter *counter, const Box *box, const Linear *linear, const double *direction,
              const double *corner) {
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
double typical(const Counter *counter, const Box *box, const Linear *linear, int side) {
    const Network *net = counter->work.net;
    double total = linear->constant, ends[2];
    for (int64_t axis = 0; axis < net->axes; axis++) {
        axis_range(net, box, linear->form, axis, ends);
        total += counter->population->role[axis] == COUNTED ? (ends[0] + ends[1]) / 2 : ends[side];
    }
    return total;
}

void counted_part(const Counter *counter, const double *form, double *out) {
    const Network *net = counter->work.net;
    for (int64_t axis = 0; axis < net->axes; axis++)
        for (int64_t i = net->axis_start[axis]; i < net->axis_start[axis + 1]; i++)
            out[i] = counter->population->role[axis] == COUNTED ? form[i] : 0;
}

/* The protected values of the box at which the form is least. */
void lowest_corner(const Counter *counter, const Box *box, const double *form, double *out) {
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

/* Sets the form's least and largest value on the box. Returns the size of its terms. */
double form_range(Counter *counter, const Box *box, const Linear *linear, double range[2]) {
    const Network *net = counter->work.net;
    double size = fabs(linear->constant), ends[2];
    range[0] = range[1] = linear->constant;
    for (int64_t axis = 0; axis < net->axes; axis++) {
        size += axis_range(net, box, linear->form, axis, ends);
        for (int side = 0; side < 2; side++) range[side] += ends[side];
    }
    range[0] -= net->rounding * size + FLOOR;
    range[1] += net->rounding * size + FLOOR;
    return size;
}

/* Sets the least and the largest value of first + second on the box's individuals. */
void sum_range(Counter *counter, const Box *box, const Linear *first, const Linear *second,
               double range[2]) {
    const Network *net = counter->work.net;
    double *sum = counter->work.scratch[0], ends[2];
    double size = fabs(first->constant) + fabs(second->constant);
    for (int64_t i = 0; i < net->layers->inputs; i++) sum[i] = first->form[i] + second->form[i];
    for (int side = 0; side < 2; side++) range[side] = first->constant + second->constant;
    for (int64_t axis = 0; axis < net->axes; axis++) {
        size += axis_range(net, box, sum, axis, ends);
        for (int side = 0; side < 2; side++) range[side] += ends[side];
    }
    range[0] -= net->rounding * size + FLOOR;
    range[1] += net->rounding * size + FLOOR;
    if (!isfinite(range[1] - range[0])) {
        range[0] = -INFINITY;
        range[1] = INFINITY;
    }
}
