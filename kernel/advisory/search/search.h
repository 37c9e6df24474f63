/* Looking for the pair with the largest strength. Each lane holds one try. */
#ifndef FAIRTWIN_SEARCH_H
#define FAIRTWIN_SEARCH_H

#include "trusted/prover/prover.h"

enum { IDENTITY_LINK = 1, LOGISTIC_LINK, EXP_LINK, SOFTPLUS_LINK };

typedef struct {
    double budget; /* of effort, for all climbs; afterwards, what is left */
    uint64_t random;
    const double *box; /* [2][variables] */
    double *climbs; /* [count][1 + variables]: a goal and a start; afterwards the best point */
    int64_t count, done, pairs;
    double blur; /* if not 0, each climb begins with gradient ascent, from about this blur */
    /* If `link` is not 0, climbs name a class, and seek the largest difference of its levels. */
    int64_t link, logarithm;
    double offset; /* added before the logarithm */
} Search;

typedef struct {
    Work work;
    const Goals *goals;
    Search *search;
    int *axes, axis_count; /* those that the box leaves free */
    vec *tries; /* by variable */
    vec *origin; /* by variable: the tries before their moves */
    int *ties; /* [rows][axes + 1]: the axes that each constraint weighs */
    double *here;
    double *lean; /* by axis: how the imbalance last answered a step */
    /* The rest is for gradient ascent. */
    const vec *blur; /* if set, each ReLU's kink is rounded off over this many of its spreads */
    double *spread; /* by neuron: the standard deviation of its input in the box */
    vec *offset; /* by neuron: how far its kink is moved, for each unit of blur */
    vec *slopes[2]; /* by twin and neuron, while blurred; a logit's is its weight in the lead */
    vec *rise[2], *speed, *power; /* by variable: gradients, and their running means */
} LocalSearch;

static inline double uniform(LocalSearch *local) {
    local->search->random += 0x9e3779b97f4a7c15;
    uint64_t x = local->search->random;
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
    x = (x ^ x >> 27) * 0x94d049bb133111eb;
    return ((x ^ x >> 31) >> 11) * 0x1p-53;
}

/* tries.c */
void list_ties(LocalSearch *local);
vec lack_of(LocalSearch *local, int64_t goal, int64_t row);
vec judge_tries(LocalSearch *local, int64_t goal, vec leads[2]);
void find_rise(LocalSearch *local, int twin);
void measure_spreads(LocalSearch *local, const double *start);
void set_value(LocalSearch *local, int lane, int64_t axis, double value);
void draw_value(LocalSearch *local, int lane, int64_t axis);

/* levels.c */
vec signed_level(LocalSearch *local, int twin, int64_t class, const vec *logits);

/* constraints.c */
unsigned enforce_constraints(LocalSearch *local, int64_t goal);

/* gradient_ascent.c */
void ascend(LocalSearch *local, int64_t goal, double *start);

#endif
