/* Bringing tries back within the constraints.
 *
 * Where rules tie features together, as a degree fixes its code, no single move leads from one
 * valid pair to another. So each broken row is mended by an axis that has not moved yet.
 */
#include "search.h"

/* A mended row may break an earlier one. Chains of rules are seldom longer than this. */
enum { MENDING_PASSES = 4 };

static bool has_moved(const Climber *climber, int lane, int64_t axis) {
    const int64_t *ends = climber->work.net->axis_start + axis;
    for (int64_t i = ends[0]; i < ends[1]; i++)
        if (climber->tries[i][lane] != climber->origin[i][lane]) return true;
    return false;
}

/* Changes the axis just enough to make up for the lack, if it can. */
static bool make_up(Climber *climber, int lane, int64_t axis, const double *weights, double lack) {
    const Network *net = climber->work.net;
    const double *low = climber->search->box, *high = low + net->variables;
    int64_t start = net->axis_start[axis], end = net->axis_start[axis + 1], best = -1;
    if (net->axis_kind[axis] != GROUP) {
        double step = lack / weights[start], old = climber->tries[start][lane];
        if (old + step < low[start] || old + step > high[start]) return false;
        /* A real number goes a hair further, since the row may be strict. */
        step = net->axis_kind[axis] == WHOLE ? copysign(ceil(fabs(step)), step) : step * (1 + 1e-9);
        set_value(climber, lane, axis, old + step);
        return true;
    }
    double ties = 0;
    for (int64_t i = start; i < end; i++) lack += weights[i] * climber->tries[i][lane];
    for (int64_t i = start; i < end; i++) {
        if (!high[i] || weights[i] < lack || (best >= 0 && weights[i] > weights[best])) continue;
        ties = best >= 0 && weights[i] == weights[best] ? ties + 1 : 1;
        if (uniform(climber) * ties < 1) best = i;
    }
    for (int64_t i = start; best >= 0 && i < end; i++) climber->tries[i][lane] = i == best;
    return best >= 0;
}

/* Mends the tries with axes that are still as in `origin`. Returns a bit for each lane changed. */
unsigned mend(Climber *climber, int64_t goal) {
    const Network *net = climber->work.net;
    const Goals *goals = climber->goals;
    unsigned changed = 0, lately = 1;
    for (int pass = 0; pass < MENDING_PASSES && lately; pass++, changed |= lately) {
        lately = 0;
        for (int64_t row = goals->decisive; row < goals->rows; row++) {
            const double *weights = goals->variable_weights + row * net->variables;
            const int *ties = climber->ties + row * (net->axes + 1);
            vec lack = lack_of(climber, goal, row);
            for (int lane = 0; lane < LANES; lane++) {
                if (!(lack[lane] > 0)) continue;
                int count = 0;
                while (ties[count] >= 0) count++;
                for (int k = 0, first = uniform(climber) * count; k < count; k++) {
                    int64_t axis = ties[(first + k) % count];
                    if (has_moved(climber, lane, axis) ||
                        !make_up(climber, lane, axis, weights, lack[lane]))
                        continue;
                    lately |= 1u << lane;
                    break;
                }
                climber->work.effort += 30 * count;
            }
        }
    }
    return changed;
}
