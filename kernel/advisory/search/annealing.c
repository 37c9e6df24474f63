/* Simulated annealing towards the pair with the largest margin.
 *
 * A pair's margin is the smaller of the twins' leads: their mean, less half their imbalance. That
 * makes a sharp ridge along the decision boundary, on which single moves stall. So a climb first
 * pays little for imbalance and seeks a large mean, and pays more as it ages; and many moves
 * come with a second one that is expected to restore the balance. Each lane tries one move.
 */
#include "search.h"

MIRRORED(Search, &s.budget, &s.random, &s.box, &s.climbs, &s.count, &s.done, &s.pairs, &s.blur,
         &s.link, &s.logarithm, &s.offset)

/* Below any pair of twins, and graded so that a climb can find its way to them. */
#define INVALID -1e200

static int64_t any_axis(LocalSearch *local) {
    return local->axes[(int)(uniform(local) * local->axis_count)];
}

/* Changes a random axis of one try, and returns it. */
static int64_t move(LocalSearch *local, int lane) {
    const Network *net = local->work.net;
    int64_t axis = any_axis(local), i = net->axis_start[axis];
    double low = local->search->box[i], span = local->search->box[net->variables + i] - low;
    double kind = uniform(local), size = uniform(local), old = local->tries[i][lane];
    if (net->axis_kind[axis] == GROUP) {
        draw_value(local, lane, axis);
        return axis;
    }
    /* Steps of every order of size are alike likely. */
    double finest = net->axis_kind[axis] == WHOLE ? 0.7 : span * FINEST_REAL;
    int octaves = span > finest ? ilogb(span / finest) + 1 : 0;
    double step = kind < TO_AN_END ? span : ldexp(finest * (1 + kind), size * (octaves + 1));
    bool down = old >= low + span || (old > low && uniform(local) < 0.5);
    set_value(local, lane, axis, down ? old - step : old + step);
    return axis;
}

/* Moves one more axis, by as much as should cancel the try's expected imbalance. */
static void rebalance(LocalSearch *local, int lane, double imbalance) {
    const Network *net = local->work.net;
    for (int64_t axis = 0; axis < net->axes; axis++) {
        int64_t i = net->axis_start[axis];
        imbalance += local->lean[axis] * (local->tries[i][lane] - local->here[i]);
    }
    for (int attempt = 0; attempt < 4; attempt++) {
        int64_t axis = any_axis(local), i = net->axis_start[axis];
        if (local->lean[axis] == 0 || local->tries[i][lane] != local->here[i]) continue;
        set_value(local, lane, axis, local->here[i] - imbalance / local->lean[axis]);
        if (local->tries[i][lane] != local->here[i]) return;
    }
}

/* Fills the lanes with moves from here. Notes the axis of each that changes only one. */
static void propose(LocalSearch *local, int64_t goal, double imbalance, int64_t alone[LANES]) {
    const Network *net = local->work.net;
    for (int64_t i = 0; i < net->layers->inputs; i++)
        local->origin[i] = local->tries[i] = (vec){0} + local->here[i];
    for (int lane = 0; lane < LANES; lane++) {
        alone[lane] = move(local, lane);
        if (uniform(local) < SECOND_MOVE) {
            move(local, lane);
            alone[lane] = -1;
        }
        if (uniform(local) < REBALANCED) {
            rebalance(local, lane, imbalance);
            alone[lane] = -1;
        }
    }
    unsigned corrected = enforce_constraints(local, goal);
    for (int lane = 0; lane < LANES; lane++)
        if (corrected >> lane & 1) alone[lane] = -1;
    local->work.effort += 40 * LANES + 2 * net->variables;
}

static double worth(double a, double b, double breach, double price) {
    double value = a + b - price * fabs(a - b);
    return breach > 0 || !(value > INVALID) ? INVALID * (1 + breach) : value;
}

/* One climb from `best`, which it replaces by the valid point with the largest margin seen. */
static void climb_once(LocalSearch *local, int64_t goal, double *best) {
    const Network *net = local->work.net;
    double life = TRIES_AN_AXIS * (local->axis_count + 4.0) / LANES, born = local->work.effort;
    double leniency = pow(MOST_LENIENT, uniform(local));
    double heat =
        (local->search->blur ? HEAT_AFTER_ASCENT : HOTTEST) * pow(HEAT_VARIETY, -uniform(local));
    double a = 0, b = 0, breach = INFINITY, record = -INFINITY;
    memcpy(local->here, best, net->variables * sizeof(double));
    memset(local->lean, 0, net->axes * sizeof(double));
    for (double step = 0, age = 0; age < 1; step++) {
        age = larger(step / life,
                     (local->work.effort - born) / (LONGEST_CLIMB * local->search->budget));
        int64_t alone[LANES];
        propose(local, goal, a - b, alone);
        for (int64_t i = 0; step == 0 && i < net->layers->inputs; i++) local->tries[i][0] = best[i];
        vec leads[2], breaches = judge_tries(local, goal, leads);
        double price = pow(leniency, smaller(age / FULL_PRICE_AGE - 1, 0)), top = -INFINITY;
        int chosen = 0;
        for (int lane = 0; lane < LANES; lane++) {
            double first = leads[0][lane], second = leads[1][lane];
            double value = worth(first, second, breaches[lane], price);
            if (value > top) {
                top = value;
                chosen = lane;
            }
            if (breaches[lane] == 0 && smaller(first, second) > record) {
                record = smaller(first, second);
                for (int64_t i = 0; i < net->layers->inputs; i++) best[i] = local->tries[i][lane];
            }
            if (alone[lane] < 0 || step == 0 || net->axis_kind[alone[lane]] == GROUP) continue;
            int64_t i = net->axis_start[alone[lane]];
            double lean = (first - second - (a - b)) / (local->tries[i][lane] - local->here[i]);
            if (isfinite(lean)) local->lean[alone[lane]] = lean;
        }
        double leeway = heat * larger(0, 1 - age / COLD_AGE) * fabs(a + b) * uniform(local);
        if (top + leeway < worth(a, b, breach, price)) continue;
        a = leads[0][chosen];
        b = leads[1][chosen];
        breach = breaches[chosen];
        for (int64_t i = 0; i < net->layers->inputs; i++) local->here[i] = local->tries[i][chosen];
    }
}

static bool open_search(LocalSearch *local, const Network *net) {
    open_work(&local->work, net, 0);
    Arena *arena = &local->work.arena;
    vec **by_variable[] = {&local->tries, local->rise,   local->rise + 1,
                           &local->speed, &local->power, &local->origin};
    for (int k = 0; k < 6; k++) *by_variable[k] = take(arena, net->variables, sizeof(vec));
    for (int twin = 0; twin < 2; twin++)
        local->slopes[twin] = take(arena, net->neurons, sizeof(vec));
    local->offset = take(arena, net->neurons, sizeof(vec));
    local->spread = take(arena, net->neurons, sizeof(double));
    local->here = take(arena, net->variables, sizeof(double));
    local->lean = take(arena, net->axes, sizeof(double));
    local->axes = take(arena, net->axes, sizeof(int));
    local->ties = take(arena, local->goals->rows * (net->axes + 1), sizeof(int));
    if (arena->failed) return false;
    list_ties(local);
    Box box = {(double *)local->search->box, (double *)local->search->box + net->variables};
    for (int64_t axis = 0; axis < net->axes; axis++) {
        int64_t i = net->axis_start[axis];
        /* The finest step on a narrower range would underflow. */
        bool free = net->axis_kind[axis] == REAL ? box.high[i] - box.low[i] > 0x1p-1000
                                                 : values_left(net, &box, axis) > 1;
        if (free) local->axes[local->axis_count++] = axis;
    }
    return true;
}

/* Makes the climbs in order until the budget is used up. The starts must lie in the box, and the
 * goals' margin must be 0. */
EXPORT bool climb(const Network *net, const Goals *goals, Search *search) {
    LocalSearch local = {.goals = goals, .search = search};
    bool ready = open_search(&local, net);
    for (; ready && search->done < search->count && local.work.effort < search->budget;
         search->done++) {
        double *row = search->climbs + search->done * (1 + net->variables);
        if (!local.axis_count) continue;
        if (search->blur && !local.spread[0]) measure_spreads(&local, row + 1);
        if (search->blur) ascend(&local, row[0], row + 1);
        climb_once(&local, row[0], row + 1);
    }
    search->budget -= local.work.effort;
    close_work(&local.work);
    return ready;
}
