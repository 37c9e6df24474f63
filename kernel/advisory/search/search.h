/* Looking for the pair with the largest margin. Each lane holds one try. */
#ifndef FAIRTWIN_SEARCH_H
#define FAIRTWIN_SEARCH_H

#include "trusted/prover/prover.h"

typedef struct {
    double budget; /* of effort, for all climbs; afterwards, what is left */
    uint64_t random;
    const double *box; /* [2][variables] */
    double *climbs; /* [count][1 + variables]: a goal and a start; afterwards the best point */
    int64_t count, done, pairs;
    double blur; /* if not 0, each climb begins with a slide from about this much blur */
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
    /* The rest is for slides. */
    const vec *blur; /* if set, each ReLU's kink is rounded off over this many of its spreads */
    double *spread; /* by neuron: the standard deviation of its input in the box */
    vec *offset; /* by neuron: how far its kink is moved, for each unit of blur */
    vec *slopes[2]; /* by twin and neuron, while blurred; a logit's is its weight in the lead */
    vec *rise[2], *speed, *power; /* by variable: gradients, and their running means */
} Climber;

static inline double uniform(Climber *climber) {
    climber->search->random += 0x9e3779b97f4a7c15;
    uint64_t x = climber->search->random;
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
    x = (x ^ x >> 27) * 0x94d049bb133111eb;
    return ((x ^ x >> 31) >> 11) * 0x1p-53;
}

/* tries.c */
void list_ties(Climber *climber);
vec lack_of(Climber *climber, int64_t goal, int64_t row);
vec judge_tries(Climber *climber, int64_t goal, vec leads[2]);
void find_rise(Climber *climber, int twin);
void measure_spreads(Climber *climber, const double *start);
void set_value(Climber *climber, int lane, int64_t axis, double value);
void draw_value(Climber *climber, int lane, int64_t axis);

/* mend.c */
unsigned mend(Climber *climber, int64_t goal);

/* slide.c */
void slide(Climber *climber, int64_t goal, double *start);

#endif
