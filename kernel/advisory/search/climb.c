/* Annealing towards the pair with the largest margin. It only proposes; it proves nothing.
 *
 * A pair's margin is the smaller of the twins' leads: their mean, less half their imbalance. That
 * makes a sharp ridge along the decision boundary, on which single moves stall. So a climb first
 * pays little for imbalance and seeks a large mean, and pays more as it ages; and many moves
 * come with a second one that is expected to restore the balance. Each lane tries one move.
 */
#include "trusted/prover/prover.h"

typedef struct {
    double budget; /* of effort, for all climbs */
    uint64_t random;
    const double *box; /* [2][variables] */
    double *climbs; /* [count][1 + variables]: a goal and a start; afterwards the best point */
    int64_t count, done, pairs;
} Search;
MIRRORED(Search, &s.budget, &s.random, &s.box, &s.climbs, &s.count, &s.done, &s.pairs)

typedef struct {
    Work work;
    const Goals *goals;
    Search *search;
    vec *tries; /* by variable */
    double *here;
    double *lean; /* by axis: how the imbalance last answered a step */
} Climber;

/* Below any pair of twins, and graded so that a climb can find its way to them. */
#define INVALID -1e200

static double uniform(Climber *climber) {
    climber->search->random += 0x9e3779b97f4a7c15;
    uint64_t x = climber->search->random;
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
    x = (x ^ x >> 27) * 0x94d049bb133111eb;
    return ((x ^ x >> 31) >> 11) * 0x1p-53;
}

static bool any_lane(vec x) {
    int64_t bits = 0;
    for (int lane = 0; lane < LANES; lane++) bits |= ((vec_bits)x)[lane];
    return bits;
}

/* Runs one twin on all tries, and returns where the logits are. */
static const vec *forward(Climber *climber, int twin) {
    Work *work = &climber->work;
    const Network *net = work->net;
    vec *z = work->coefficients, *h = work->spare;
    int count = 0;
    for (int i = 0; i < net->layers->inputs; i++) {
        work->picked[count] = i;
        h[count] = climber->tries[i];
        count += any_lane(h[count]);
    }
    for (const Layer *layer = net->layers;; layer++) {
        combine_lanes(work, layer->weights[twin], layer->stride, work->picked, h, count, NULL,
                      layer->size, z);
        count = 0;
        for (int j = 0; j < layer->size; j++) {
            int64_t activation = net->activation[layer->start + j];
            z[j] += layer->bias[twin][j];
            h[count] = activation == RELU ? larger_lanes(z[j], (vec){0}) : z[j];
            for (int lane = 0; activation > RELU && lane < LANES; lane++) {
                h[count][lane] = activate(activation, z[j][lane]);
                work->effort += 20;
            }
            work->picked[count] = j;
            count += any_lane(h[count]);
        }
        work->effort += 3 * layer->size;
        if (layer == net->layers + net->depth) return z;
    }
}

/* Sets by how much each twin of each try meets the goal, and how far the try is from valid. */
static vec judge_tries(Climber *climber, int64_t goal, vec leads[2]) {
    const Network *net = climber->work.net;
    const Goals *goals = climber->goals;
    int64_t outputs = net->layers[net->depth].size, half = goals->decisive / 2;
    for (int twin = 0; twin < 2; twin++) {
        const vec *logits = forward(climber, twin);
        leads[twin] = (vec){0} + INFINITY;
        for (int64_t row = twin * half; row < (twin + 1) * half; row++) {
            int64_t at = goal * goals->rows + row;
            vec room = (vec){0} - goals->bound[at];
            for (int64_t k = 0; k < outputs; k++)
                room += goals->logit_weights[(2 * at + twin) * outputs + k] * logits[k];
            leads[twin] = -larger_lanes(-room, -leads[twin]);
        }
    }
    vec breach = {0}, apart = {0};
    for (int64_t row = goals->decisive; row < goals->rows; row++) {
        vec lack = (vec){0} + goals->bound[goal * goals->rows + row];
        for (int64_t i = 0; i < net->layers->inputs; i++)
            lack -= goals->variable_weights[row * net->variables + i] * climber->tries[i];
        breach += larger_lanes(lack, (vec){0});
    }
    for (const int64_t *pair = goals->counterparts; pair < goals->counterparts + 2 * goals->pairs;
         pair += 2)
        apart += magnitude(climber->tries[pair[0]] - climber->tries[pair[1]]);
    for (int lane = 0; lane < LANES; lane++) breach[lane] += apart[lane] == 0;
    climber->search->pairs += LANES;
    return breach;
}

static void set_value(Climber *climber, int lane, int64_t axis, double value) {
    const Network *net = climber->work.net;
    const double *low = climber->search->box, *high = low + net->variables;
    int64_t i = net->axis_start[axis];
    climber->tries[i][lane] =
        clamp(net->axis_kind[axis] == WHOLE ? rint(value) : value, low[i], high[i]);
}

/* Changes a random axis of one try, and returns it. */
static int64_t move(Climber *climber, int lane) {
    const Network *net = climber->work.net;
    int64_t axis = uniform(climber) * net->axes, i = net->axis_start[axis];
    double low = climber->search->box[i], span = climber->search->box[net->variables + i] - low;
    double kind = uniform(climber), size = uniform(climber), old = climber->tries[i][lane];
    if (net->axis_kind[axis] == GROUP) {
        int64_t end = net->axis_start[axis + 1], chosen = i + (int64_t)(size * (end - i));
        for (; i < end; i++) climber->tries[i][lane] = i == chosen;
        return axis;
    }
    /* Steps of every order of size are alike likely. Extreme margins favour the range's ends. */
    double finest = net->axis_kind[axis] == WHOLE ? 0.7 : span * 1e-4;
    int octaves = span > finest ? ilogb(span / finest) + 1 : 0;
    double step = kind < 0.15 ? span : ldexp(finest * (1 + kind), size * (octaves + 1));
    bool down = old >= low + span || (old > low && uniform(climber) < 0.5);
    set_value(climber, lane, axis, down ? old - step : old + step);
    return axis;
}

/* Moves one more axis, by as much as should cancel the try's expected imbalance. */
static void rebalance(Climber *climber, int lane, double imbalance) {
    const Network *net = climber->work.net;
    for (int64_t axis = 0; axis < net->axes; axis++) {
        int64_t i = net->axis_start[axis];
        imbalance += climber->lean[axis] * (climber->tries[i][lane] - climber->here[i]);
    }
    for (int attempt = 0; attempt < 4; attempt++) {
        int64_t axis = uniform(climber) * net->axes, i = net->axis_start[axis];
        if (climber->lean[axis] == 0 || climber->tries[i][lane] != climber->here[i]) continue;
        set_value(climber, lane, axis, climber->here[i] - imbalance / climber->lean[axis]);
        if (climber->tries[i][lane] != climber->here[i]) return;
    }
}

/* Fills the lanes with moves from here. Notes the axis of each that changes only one. */
static void propose(Climber *climber, double imbalance, int64_t alone[LANES]) {
    const Network *net = climber->work.net;
    for (int64_t i = 0; i < net->layers->inputs; i++)
        climber->tries[i] = (vec){0} + climber->here[i];
    for (int lane = 0; lane < LANES; lane++) {
        alone[lane] = move(climber, lane);
        if (uniform(climber) < 0.25) {
            move(climber, lane);
            alone[lane] = -1;
        }
        if (uniform(climber) < 0.6) {
            rebalance(climber, lane, imbalance);
            alone[lane] = -1;
        }
    }
    climber->work.effort += 40 * LANES + 2 * net->variables;
}

static double worth(double a, double b, double breach, double price) {
    double value = a + b - price * fabs(a - b);
    return breach > 0 || !(value > INVALID) ? INVALID * (1 + breach) : value;
}

/* One climb from `best`, which it replaces by the valid point with the largest margin seen. */
static void climb_once(Climber *climber, int64_t goal, double *best) {
    const Network *net = climber->work.net;
    double life = 96.0 * (net->axes + 4) / LANES, born = climber->work.effort;
    double leniency = pow(50, uniform(climber)), heat = 0.6 * pow(0.01, uniform(climber));
    double a = 0, b = 0, breach = INFINITY, record = -INFINITY;
    memcpy(climber->here, best, net->variables * sizeof(double));
    memset(climber->lean, 0, net->axes * sizeof(double));
    for (double step = 0, age = 0; age < 1; step++) {
        age = larger(step / life, (climber->work.effort - born) / (8 * climber->search->budget));
        int64_t alone[LANES];
        propose(climber, a - b, alone);
        for (int64_t i = 0; step == 0 && i < net->layers->inputs; i++)
            climber->tries[i][0] = best[i];
        vec leads[2], breaches = judge_tries(climber, goal, leads);
        double price = pow(leniency, smaller(age / 0.8 - 1, 0)), top = -INFINITY;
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
                for (int64_t i = 0; i < net->layers->inputs; i++) best[i] = climber->tries[i][lane];
            }
            if (alone[lane] < 0 || step == 0 || net->axis_kind[alone[lane]] == GROUP) continue;
            int64_t i = net->axis_start[alone[lane]];
            double lean = (first - second - (a - b)) / (climber->tries[i][lane] - climber->here[i]);
            if (isfinite(lean)) climber->lean[alone[lane]] = lean;
        }
        double leeway = heat * larger(0, 1 - age / 0.9) * fabs(a + b) * uniform(climber);
        if (top + leeway < worth(a, b, breach, price)) continue;
        a = leads[0][chosen];
        b = leads[1][chosen];
        breach = breaches[chosen];
        for (int64_t i = 0; i < net->layers->inputs; i++)
            climber->here[i] = climber->tries[i][chosen];
    }
}

/* Makes the climbs in order until the budget is used up. The goals' margin must be 0. */
EXPORT bool climb(const Network *net, const Goals *goals, Search *search) {
    Climber climber = {.goals = goals, .search = search};
    open_work(&climber.work, net, 0);
    climber.tries = take(&climber.work.arena, net->variables, sizeof(vec));
    climber.here = take(&climber.work.arena, net->variables, sizeof(double));
    climber.lean = take(&climber.work.arena, net->axes, sizeof(double));
    bool ready = !climber.work.arena.failed;
    for (; ready && search->done < search->count && climber.work.effort < search->budget;
         search->done++) {
        double *row = search->climbs + search->done * (1 + net->variables);
        climb_once(&climber, row[0], row + 1);
    }
    close_work(&climber.work);
    return ready;
}
