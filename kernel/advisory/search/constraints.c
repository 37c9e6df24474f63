/* Bringing tries back within the constraints.
 *
 * Where rules tie features together, as a degree fixes its code, no single move leads from one
 * valid pair to another. So each broken row is corrected by an axis that has not moved yet.
 */
#include "search.h"

/* A corrected row may break an earlier one. Chains of rules are seldom longer than this. */
enum { CORRECTING_PASSES = 4 };

static bool has_moved(const LocalSearch *local, int lane, int64_t axis) {
    const int64_t *ends = local->work.net->axis_start + axis;
    for (int64_t i = ends[0]; i < ends[1]; i++)
        if (local->tries[i][lane] != local->origin[i][lane]) return true;
    return false;
}

/* Changes the axis just enough to make up for the lack, if it can. */
static bool make_up(LocalSearch *local, int lane, int64_t axis, const double *weights,
                    double lack) {
    const Network *net = local->work.net;
    const double *low = local->search->box, *high = low + net->variables;
    int64_t start = net->axis_start[axis], end = net->axis_start[axis + 1], best = -1;
    if (net->axis_kind[axis] != GROUP) {
        double step = lack / weights[start], old = local->tries[start][lane];
        if (old + step < low[start] || old + step > high[start]) return false;
        /* A real number goes a hair further, since the row may be strict. */
        step = net->axis_kind[axis] == WHOLE ? copysign(ceil(fabs(step)), step) : step * (1 + 1e-9);
        set_value(local, lane, axis, old + step);
        return true;
    }
    double ties = 0;
    for (int64_t i = start; i < end; i++) lack += weights[i] * local->tries[i][lane];
    for (int64_t i = start; i < end; i++) {
        if (!high[i] || weights[i] < lack || (best >= 0 && weights[i] > weights[best])) continue;
        ties = best >= 0 && weights[i] == weights[best] ? ties + 1 : 1;
        if (uniform(local) * ties < 1) best = i;
    }
    for (int64_t i = start; best >= 0 && i < end; i++) local->tries[i][lane] = i == best;
    return best >= 0;
}

/* Corrects the tries with axes that are still as in `origin`. Returns a bit for each lane changed.
 */
unsigned enforce_constraints(LocalSearch *local, int64_t goal) {
    const Network *net = local->work.net;
    const Goals *goals = local->goals;
    unsigned changed = 0, lately = 1;
    for (int pass = 0; pass < CORRECTING_PASSES && lately; pass++, changed |= lately) {
        lately = 0;
        for (int64_t row = goals->decisive; row < goals->rows; row++) {
            const double *weights = goals->variable_weights + row * net->variables;
            const int *ties = local->ties + row * (net->axes + 1);
            vec lack = lack_of(local, goal, row);
            for (int lane = 0; lane < LANES; lane++) {
                if (!(lack[lane] > 0)) continue;
                int count = 0;
                while (ties[count] >= 0) count++;
                for (int k = 0, first = uniform(local) * count; k < count; k++) {
                    int64_t axis = ties[(first + k) % count];
                    if (has_moved(local, lane, axis) ||
                        !make_up(local, lane, axis, weights, lack[lane]))
                        continue;
                    lately |= 1u << lane;
                    break;
                }
                local->work.effort += 30 * count;
            }
        }
    }
    return changed;
}
