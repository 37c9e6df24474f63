/* What the advisory parts of the forests' prover share. */
#ifndef FAIRTWIN_FOREST_ADVICE_H
#define FAIRTWIN_FOREST_ADVICE_H

#include "advisory/forest/tuning.h"
#include "trusted/forest/forest.h"

struct Advice {
    uint64_t random;
    double heat; /* of the smoothing, in weighted values */
    double *likely; /* [atoms]: the smoothed relaxation's distribution of each variable */
    double *by_atom[3]; /* scratch */
    int64_t *table; /* [levels][atoms of a variable]: maxima over ranges */
    /* For each graph, where its own part of the next three starts. */
    int64_t *first_literal, *first_class;
    double *literal_gain; /* by how much the messages multiply a leaf's mass */
    double *marginal, *class_mass;
    int64_t *hard_marginal;
    double *sums; /* [graphs] */
    int side; /* the likelier one of the last split */
    int64_t *point, *best_point; /* [variables]: cells */
    uint8_t *allowed; /* [cells] */
    double *by_row; /* [graphs][atoms of a variable] */
    double *pull, needed; /* [graphs]: the weights, and their need, on the common scale */
    double searched; /* the effort spent on searches */
    double record; /* the most room by which a point has met its goal */
};

static inline double uniform(Advice *advice) {
    advice->random = advice->random * 6364136223846793005u + 1442695040888963407u;
    return ((advice->random >> 11) + 0.5) / 0x1p53;
}

static inline double from_bits(uint64_t bits) {
    return (union {
               uint64_t u;
               double d;
           }){bits}
        .d;
}
static inline uint64_t to_bits(double x) {
    return (union {
               double d;
               uint64_t u;
           }){x}
        .u;
}

/* These two are right to about five digits, and unlike the library's they are vectorised. */
static inline double rough_log2(double x) {
    double exponent = from_bits(to_bits(x) >> 52 | to_bits(0x1p52)) - 0x1p52 - 1023;
    double m = from_bits((to_bits(x) << 12 >> 12) | to_bits(1));
    double t = (m - M_SQRT2) / (m + M_SQRT2), square = t * t;
    return exponent + 0.5 + 2 / M_LN2 * t * (1 + square * (1 / 3.0 + square / 5));
}

static inline double rough_exp2(double x) {
    double shifted = x + (0x1.8p52 + 1023), t = (x - (shifted - (0x1.8p52 + 1023))) * M_LN2;
    double series = 1 + t * (1 + t * (1 / 2.0 + t * (1 / 6.0 + t * (1 / 24.0 + t / 120))));
    return from_bits(to_bits(shifted) << 52) * series;
}

static inline int64_t box_count(const Brancher *b) {
    return b->frame->header->last - b->frame->header->first;
}

static inline int edge_count(const Brancher *b, int v) {
    int count = 0;
    EACH_ACTIVE(graph, b) count += graph->sections[v + 1].edge - graph->sections[v].edge;
    return count;
}

/* What 1 of the weighted sum is worth, on the rows' common scale. */
double weighted_unit(const Brancher *b);
/* smoothing.c */
void smooth_messages(Brancher *b, int sweeps);

#endif
