/* Projected gradient ascent on a blurred network that grows ever sharper.
 *
 * The twins' diff depends mostly on which neurons are on, so on a wide domain it is a landscape of
 * plateaus, on which single moves learn nothing. Rounding off the ReLUs turns it into slopes.
 * Each lane moves by itself, along the decision boundary, with whole numbers and groups relaxed.
 * Steps are measured in shares of each variable's range.
 */
#include "search.h"

#define EACH_FREE_VARIABLE(i)                                                                      \
    for (const int *axis = local->axes; axis < local->axes + local->axis_count; axis++)            \
        for (int64_t i = net->axis_start[*axis]; i < net->axis_start[*axis + 1]; i++)

static const vec ZERO = {0};

/* Moves the axis of each try to the nearest point of its range, or of its group's simplex. */
static void project(LocalSearch *local, int64_t axis, double sharpening) {
    const Network *net = local->work.net;
    const double *low = local->search->box, *high = low + net->variables;
    int64_t start = net->axis_start[axis], end = net->axis_start[axis + 1];
    vec *v = local->tries, level = ZERO - HUGE_VALUE, before = ZERO;
    if (net->axis_kind[axis] != GROUP) {
        v[start] = clamp_lanes(v[start], low[start], high[start]);
        return;
    }
    for (int64_t i = start; i < end; i++) v[i] *= sharpening;
    /* Finds the level above which the allowed values sum to 1. Each turn drops some below it. */
    for (int64_t turn = start; turn <= end; turn++) {
        vec sum = ZERO - 1, count = ZERO;
        for (int64_t i = start; i < end; i++) {
            vec above = either(v[i] > level, ZERO + high[i], ZERO);
            sum += above * v[i];
            count += above;
        }
        level = sum / count;
        if (!any_lane(count - before)) break;
        before = count;
    }
    for (int64_t i = start; i < end; i++) v[i] = clamp_lanes(v[i] - level, 0, high[i]);
}

/* Turns the twins' gradients into those of their sum and their imbalance, within the groups. */
static void mix_rises(LocalSearch *local, vec thawed) {
    const Network *net = local->work.net;
    const Goals *goals = local->goals;
    const double *low = local->search->box, *high = low + net->variables;
    vec *const *rise = local->rise;
    EACH_FREE_VARIABLE(i) {
        vec a = rise[0][i] * (high[i] - low[i]), b = rise[1][i] * (high[i] - low[i]);
        rise[0][i] = a + b;
        rise[1][i] = (a - b) * (double)!local->search->link;
    }
    for (int k = 0; k < 2; k++) {
        for (int64_t n = 0; n < 2 * goals->pairs; n++) rise[k][goals->counterparts[n]] *= thawed;
        for (int n = 0; n < local->axis_count; n++) {
            const int64_t *ends = net->axis_start + local->axes[n];
            if (net->axis_kind[local->axes[n]] != GROUP) continue;
            vec mean = ZERO;
            for (int64_t i = ends[0]; i < ends[1]; i++) mean += rise[k][i] * local->tries[i];
            for (int64_t i = ends[0]; i < ends[1]; i++) rise[k][i] -= mean * high[i];
        }
    }
}

/* One step up the sum of the leads that keeps their balance, and a part of one that restores it. */
static void stride(LocalSearch *local, vec imbalance, vec length) {
    const Network *net = local->work.net;
    const double *low = local->search->box, *high = low + net->variables;
    vec *v = local->tries, *up = local->rise[0], *across = local->rise[1];
    vec along = ZERO, steep = ZERO + FLOOR, size = ZERO + FLOOR;
    EACH_FREE_VARIABLE(i) {
        vec inside = either((v[i] > low[i]) & (v[i] < high[i]), across[i], ZERO);
        along += up[i] * inside;
        steep += across[i] * (inside + AT_AN_END * across[i]);
    }
    along /= steep;
    EACH_FREE_VARIABLE(i) {
        up[i] -= along * across[i];
        size += either(((v[i] > low[i]) | (up[i] > 0)) & ((v[i] < high[i]) | (up[i] < 0)),
                       up[i] * up[i], ZERO);
    }
    vec unit = 1 / root_lanes(size), norm = root_lanes(steep);
    vec back = clamp_lanes(RESTORING * imbalance / (norm * length), -1, 1) / norm;
    EACH_FREE_VARIABLE(i) {
        vec push = up[i] * unit;
        local->speed[i] += (1 - MOMENTUM) * (push - local->speed[i]);
        local->power[i] += (1 - POWER_MEMORY) * (push * push - local->power[i]);
        vec step = local->speed[i] / (4 * root_lanes(local->power[i] + LEAST_POWER));
        v[i] += (step - back * across[i]) * length * (high[i] - low[i]);
    }
    local->work.effort += 40 * net->layers->inputs;
}

/* Moves each try straight back onto the constraints that it breaks, one after the other. */
static void obey(LocalSearch *local, int64_t goal) {
    const Network *net = local->work.net;
    const Goals *goals = local->goals;
    const double *low = local->search->box, *high = low + net->variables;
    for (int64_t row = goals->decisive; row < goals->rows; row++) {
        const double *weights = goals->variable_weights + row * net->variables;
        vec lack = larger_lanes(lack_of(local, goal, row), ZERO);
        if (!any_lane(lack)) continue;
        double steep = FLOOR;
        for (int64_t i = 0; i < net->layers->inputs; i++)
            steep += pow(weights[i] * (high[i] - low[i]), 2);
        lack /= steep;
        EACH_FREE_VARIABLE(i) {
            if (weights[i]) local->tries[i] += lack * weights[i] * pow(high[i] - low[i], 2);
        }
        local->work.effort += 3 * net->variables;
    }
}

/* Rounds the tries to points of the box, and copies the most promising to `out`. */
static void settle(LocalSearch *local, int64_t goal, double *out) {
    const Network *net = local->work.net;
    const double *high = local->search->box + net->variables;
    vec *v = local->tries, leads[2];
    for (int k = 0; k < LANES * local->axis_count; k++) {
        int64_t lane = k % LANES, axis = local->axes[k / LANES], top = net->axis_start[axis];
        set_value(local, lane, axis, v[top][lane]);
        if (net->axis_kind[axis] != GROUP) continue;
        for (int64_t i = top; i < net->axis_start[axis + 1]; i++)
            if (v[i][lane] + high[i] > v[top][lane] + high[top]) top = i;
        for (int64_t i = net->axis_start[axis]; i < net->axis_start[axis + 1]; i++)
            v[i][lane] = i == top;
    }
    memcpy(local->origin, v, net->variables * sizeof(vec));
    enforce_constraints(local, goal);
    judge_tries(local, goal, leads);
    vec promise = leads[0] + leads[1] - SETTLING_PRICE * magnitude(leads[0] - leads[1]);
    int best = 0;
    for (int lane = 1; lane < LANES; lane++)
        if (promise[lane] > promise[best]) best = lane;
    for (int64_t i = 0; i < net->layers->inputs; i++) out[i] = v[i][best];
}

/* Ascends from `start`, each lane at a pace of its own, and replaces it by the best end. */
void ascend(LocalSearch *local, int64_t goal, double *start) {
    const Network *net = local->work.net;
    const Search *search = local->search;
    for (int64_t i = 0; i < net->layers->inputs; i++) local->tries[i] = ZERO + start[i];
    memset(local->speed, 0, net->variables * sizeof(vec));
    memset(local->power, 0, net->variables * sizeof(vec));
    vec first_blur = ZERO, first_length = ZERO, thaw = ZERO, blur = ZERO, length = ZERO, leads[2];
    for (int lane = 0; lane < LANES; lane++) {
        first_blur[lane] = search->blur * pow(BLUR_VARIETY, uniform(local) - 0.5);
        first_length[lane] =
            FIRST_STRIDE * sqrt(first_blur[lane]) * pow(STRIDE_VARIETY, uniform(local) - 0.5);
        /* A blurred network has few summits. Moving its kinks at random gives it other ones. */
        double disorder = DISORDER * uniform(local);
        for (int64_t j = 0; j < net->neurons; j++)
            local->offset[j][lane] = disorder * (2 * uniform(local) - 1);
        /* Left free from the start, the protected values would always settle on the same pair. */
        thaw[lane] = uniform(local) < EARLY_THAW ? 0 : 0.5;
    }
    local->blur = &blur;
    double born = local->work.effort;
    for (double step = 1, age = 0; age < 1; step++) {
        for (int lane = 0; lane < LANES; lane++) {
            blur[lane] = first_blur[lane] * pow(LAST_BLUR / first_blur[lane], age);
            length[lane] = first_length[lane] * pow(LAST_STRIDE / first_length[lane], age);
        }
        judge_tries(local, goal, leads);
        for (int twin = 0; twin < 2; twin++) find_rise(local, twin);
        mix_rises(local, either(thaw <= age, ZERO + 1, ZERO));
        stride(local, leads[0] - leads[1], length);
        obey(local, goal);
        for (int n = 0; n < local->axis_count; n++)
            project(local, local->axes[n], 1 + SHARPENING * age * age);
        age = larger(step / ASCENT_STEPS,
                     (local->work.effort - born) / (LONGEST_CLIMB * search->budget));
    }
    local->blur = NULL;
    settle(local, goal, start);
}
