/* The numbers that steer the prover for forests. None of them can make a result wrong. */
#ifndef FAIRTWIN_FOREST_TUNING_H
#define FAIRTWIN_FOREST_TUNING_H

/* Messages. Smoothing raises a bound by about the heat for each factor, so all factors together
 * get this share of what the bound exceeds its need by. */
#define SMOOTHING 0.17
/* That excess counts as at least this share of the one with no messages, or sweeps would stall. */
#define LEAST_EXCESS 0.08
/* A round has this many smoothed sweeps over the variables, and then this many of max-sum. */
#define SWEEPS 4
#define HARD_SWEEPS 2
/* Another round follows if the last gained this many times the excess that is left. */
#define ROUNDS 6
#define WORTH_A_ROUND 0.5
/* Messages are rounded to this fraction of the heat, which keeps certificates small. */
#define STEPS_IN_A_HEAT 4

/* Weights. A share changes by at most this in its logarithm in a round. */
#define SHARE_STEP 0.4
/* A graph that stood in a search's way gets this share. Under the second it is let go again. */
#define FIRST_SHARE 0.08
#define LEAST_SHARE 0.02

/* Splits. A protected feature with at most this many cells is split before all others. */
#define FEW_PROTECTED 8

/* Taking an open node up again means restricting the whole graphs. So none is left for later until
 * this many times that effort has gone into the node that the dive began with. */
#define LEAST_DIVE 10

/* Searches take this share of the effort, and each makes this many sweeps. */
#define SEARCH_SHARE 0.15
#define SEARCH_SWEEPS 12
/* Annealing starts at this share of the node's excess, or up to this many times colder. */
#define SEARCH_HEAT 0.1
#define SEARCH_HEAT_VARIETY 30

#endif
