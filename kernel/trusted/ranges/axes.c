/* Choosing an axis, and splitting a box along it. */
#include "kernel.h"

/* How many values the axis has left; infinite for a real range that can still be halved. */
double values_left(const Network *net, const Box *box, int64_t axis) {
    int64_t i = net->axis_start[axis];
    double count = 0, middle = (box->low[i] + box->high[i]) / 2;
    if (net->axis_kind[axis] == REAL)
        return box->low[i] < middle && middle < box->high[i] ? INFINITY : 1;
    if (net->axis_kind[axis] == WHOLE) return box->high[i] - box->low[i] + 1;
    for (; i < net->axis_start[axis + 1]; i++) count += box->high[i];
    return count;
}

/* Shares the blame of each hidden neuron among the scores of the axes that move it. */
void blame_axes(const Work *work, const double *blame, double *score) {
    const Network *net = work->net;
    int64_t hidden = net->layers[net->depth].start;
    double *rate = work->scratch[1];
    for (int64_t j = 0; j < hidden; j += LANES) {
        vec total = {0};
        for (int64_t axis = 0; axis < net->axes; axis++)
            total += AT(work->influence + axis * net->neurons + j);
        vec share = AT(blame + j) / total;
        AT(rate + j) = either(magnitude(share) < INFINITY, share, (vec){0});
    }
    for (int64_t axis = 0; axis < net->axes; axis++) {
        vec sum = {0};
        for (int64_t j = 0; j < hidden; j += LANES)
            sum += AT(rate + j) * AT(work->influence + axis * net->neurons + j);
        score[axis] += larger(0, sum_of_lanes(sum));
    }
}

/* The axis with the best score of those that can be split, or -1. */
int64_t best_axis(const Network *net, const Box *box, double *score) {
    int64_t best = -1;
    for (int64_t axis = 0; axis < net->axes; axis++) {
        double count = values_left(net, box, axis);
        if (count < 2) continue;
        score[axis] *= 1 + FEW_VALUES_BONUS / (count - 1);
        if (best < 0 || score[axis] > score[best]) best = axis;
    }
    return best;
}

/* Returns the variable at which to halve the axis, and sets the value. The lower half of a group
 * is its variables up to that one. */
int64_t middle_of(const Network *net, const Box *box, int64_t axis, double *value) {
    int64_t i = net->axis_start[axis];
    *value = (box->low[i] + box->high[i]) / 2;
    if (net->axis_kind[axis] == WHOLE) *value = floor(*value);
    if (net->axis_kind[axis] == GROUP) {
        *value = 0;
        double half = floor(values_left(net, box, axis) / 2);
        for (double seen = box->high[i]; seen < half; seen += box->high[i]) i++;
    }
    return i;
}

/* Marks the last value of each group as certain. */
void settle_groups(const Network *net, Box *box) {
    for (int64_t axis = 0; axis < net->axes; axis++) {
        if (net->axis_kind[axis] != GROUP) continue;
        bool last = values_left(net, box, axis) == 1;
        for (int64_t i = net->axis_start[axis]; i < net->axis_start[axis + 1]; i++)
            box->low[i] = last ? box->high[i] : 0;
    }
}

/* Keeps the lower (side 0) or upper (side 1) half of the box, split at variable i. */
void keep_half(const Network *net, Box *box, int64_t i, double value, int side) {
    int64_t axis = 0;
    while (net->axis_start[axis + 1] <= i) axis++;
    if (net->axis_kind[axis] == GROUP) {
        for (int64_t k = net->axis_start[axis]; k < net->axis_start[axis + 1]; k++)
            if ((k > i) != side) box->high[k] = 0;
        settle_groups(net, box);
    } else if (side) {
        box->low[i] = value + (net->axis_kind[axis] == WHOLE);
    } else {
        box->high[i] = value;
    }
}

/* Sets the least and the largest value that the axis adds to the form. Returns their size, which
 * is NaN or infinite if the form is. */
double axis_range(const Network *net, const Box *box, const double *form, int64_t axis,
                  double ends[2]) {
    int64_t i = net->axis_start[axis];
    if (net->axis_kind[axis] != GROUP) {
        double first = form[i] * box->low[i], last = form[i] * box->high[i];
        ends[0] = smaller(first, last);
        ends[1] = larger(first, last);
        return fabs(first) + fabs(last);
    }
    double size = 0;
    ends[0] = INFINITY;
    ends[1] = -INFINITY;
    for (; i < net->axis_start[axis + 1]; i++) {
        if (box->high[i] == 0) continue;
        ends[0] = smaller(ends[0], form[i]);
        ends[1] = larger(ends[1], form[i]);
        size += fabs(form[i]);
    }
    return size;
}
