/* A sound count of the individuals on one side of a hyperplane.
 *
 * A linear form is a sum of independent terms, one for each axis. Their distributions are
 * convolved on a grid, and every rounding to the grid is tracked, so the sum's true value lies
 * within a known distance of its bin. Only the smaller tail is computed.
 */
#include "shares.h"

/* A real range counts as this many cells. */
#define CELLS 0x1p20

typedef struct {
    double *mass, *base; /* by bin; mass times `scale` is a probability */
    double scale;
    int used, limit; /* bins from `used` on are empty, and those from `limit` on are dropped */
    double least, most; /* true value minus bin */
    double effort;
} Sum;

/* mass += factor * source moved up by `offset` bins. Returns the error of rounding the offset. */
static double add_moved(Sum *sum, const double *source, int used, double offset, double factor) {
    double rounded = rint(offset);
    if (!(rounded < sum->limit)) return -0.5;
    int shift = rounded, end = used + shift < sum->limit ? used + shift : sum->limit;
    /* Downwards, so that the source may be the mass itself. Both have zeros before bin 0. */
    for (int k = (end - 1) / LANES * LANES; k > shift - LANES; k -= LANES)
        AT(sum->mass + k) += factor * AT(source + k - shift);
    if (end > sum->used) sum->used = end;
    sum->effort += 8 + (end - shift) / 12.0;
    return offset - rounded;
}

/* Copies the distribution so far to `base` and returns how many bins it uses. */
static int begin_term(Sum *sum, double keep) {
    for (int k = 0; k < sum->used + LANES; k += LANES) {
        AT(sum->base + k) = AT(sum->mass + k) * sum->scale;
        AT(sum->mass + k) = AT(sum->base + k) * keep;
    }
    sum->effort += 20 + sum->used / 8.0;
    return sum->used;
}

/* Adds a term that is uniform on 0, step, ..., (count - 1) * step, by repeated doubling. */
static void add_progression(Sum *sum, double count, double step) {
    if (count * step < 0.5) {
        sum->most += (count - 1) * step;
        return;
    }
    int used = begin_term(sum, 1), bit = ilogb(count);
    uint64_t bits = count;
    /* The first values all round to bin 0, and need no work. */
    while (bit > 0 && (double)(bits >> (bit - 1)) * step < 0.5) bit--;
    double taken = bits >> bit, merged = taken, least = 0, most = (taken - 1) * step;
    while (bit-- > 0) {
        double error = add_moved(sum, sum->mass, sum->used, taken * step, 1);
        least += smaller(0, error);
        most += larger(0, error);
        taken *= 2;
        if (bits >> bit & 1) {
            error = add_moved(sum, sum->base, used, taken++ * step, 1 / merged);
            least = smaller(least, error);
            most = larger(most, error);
        }
    }
    sum->scale = merged / count;
    sum->least += least;
    sum->most += most;
}

/* Adds a term that is uniform on the allowed values of a group, measured from the smallest. */
static void add_group(Sum *sum, const double *form, const double *allowed, int size, double unit) {
    double smallest = INFINITY, count = 0, least = 0, most = 0;
    for (int k = 0; k < size; k++)
        if (allowed[k]) {
            smallest = smaller(smallest, unit > 0 ? form[k] : -form[k]);
            count++;
        }
    if (count == 1) return;
    int used = begin_term(sum, 0);
    for (int k = 0; k < size; k++) {
        if (!allowed[k]) continue;
        double offset = ((unit > 0 ? form[k] : -form[k]) - smallest) * fabs(unit);
        double error = add_moved(sum, sum->base, used, offset, 1);
        least = smaller(least, error);
        most = larger(most, error);
    }
    sum->scale = 1 / count;
    sum->least += least;
    sum->most += most;
}

/* The distribution of (form - its least value) * unit, or of (its largest - form) * -unit. */
static Sum convolve(Counter *counter, const Box *box, const double *form, double unit) {
    const Network *net = counter->work.net;
    int64_t room = 16 + 2 * net->axes;
    Sum sum = {counter->bins[0] + LANES, counter->bins[1] + LANES, 1, 1};
    sum.limit = (BINS + (room < BINS ? room : BINS)) / 8 * 8;
    for (int k = 0; k < 2; k++)
        memset(counter->bins[k], 0, (sum.limit + 3 * LANES) * sizeof(double));
    sum.mass[0] = 1;
    for (int64_t axis = 0; axis < net->axes; axis++) {
        if (counter->population->role[axis] != COUNTED) continue;
        int64_t i = net->axis_start[axis];
        double width = box->high[i] - box->low[i], step = fabs(form[i] * unit);
        if (net->axis_kind[axis] == GROUP) {
            add_group(&sum, form + i, box->high + i, net->axis_start[axis + 1] - i, unit);
        } else if (width > 0 && net->axis_kind[axis] == WHOLE) {
            add_progression(&sum, width + 1, step);
        } else if (width > 0) {
            add_progression(&sum, CELLS, step * width / CELLS);
            sum.most += smaller(step * width / CELLS, 2 * BINS);
        }
    }
    counter->work.effort += 100 + sum.effort;
    return sum;
}

static double total_to(const Sum *sum, double last_bin) {
    double total = 0;
    for (int k = 0; k < sum->used && k <= last_bin; k++) total += sum->mass[k];
    return total * sum->scale;
}

/* A lower bound on the share of the box's individuals with linear(v) < level. The form must be
 * zero outside the COUNTED axes. */
double share_below(Counter *counter, const Box *box, const Linear *linear, double level) {
    const Network *net = counter->work.net;
    double least = linear->constant - level, most = least;
    double size = fabs(linear->constant) + fabs(level);
    for (int64_t axis = 0; axis < net->axes; axis++) {
        double ends[2];
        size += axis_range(net, box, linear->form, axis, ends);
        least += ends[0];
        most += ends[1];
    }
    double error = net->rounding * size + FLOOR;
    least += error;
    most += error;
    if (!isfinite(most - least) || least >= 0) return 0;
    if (most < 0) return 1;
    double fine = 1e-9 * (most - least) + error;
    if (-least < most) {
        if (-least < fine) return 0;
        Sum sum = convolve(counter, box, linear->form, BINS / -least);
        return total_to(&sum, BINS - sum.most - 1e-3) * (1 - 1e-9);
    }
    Sum sum = convolve(counter, box, linear->form, -BINS / larger(most, fine));
    double last_bin = BINS - sum.least + 1e-3;
    return last_bin < sum.limit - 1 ? larger(0, 1 - 1e-9 - total_to(&sum, last_bin)) : 0;
}
