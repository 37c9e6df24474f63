/* The relaxed LP of one node, as a dense tableau.
 *
 * It maximises the level t, subject to t <= a first mix of the decisive rows,
 * t <= each of them, the constraints, the box, and the
 * pairs' facets. Each column is the slack of one inequality that is tight at the current vertex,
 * and each row gives one quantity in terms of those slacks. Column 0 holds the values.
 */
#ifndef FAIRTWIN_TABLEAU_H
#define FAIRTWIN_TABLEAU_H

#include "trusted/prover/prover.h"

typedef enum { AT_LOW, AT_HIGH, GOAL_ROW, FIRST_MIX, FACET } Kind;

typedef struct {
    Kind kind;
    int index; /* of the variable, the row or the pair */
    int facet;
} Inequality;

/* An inequality's slack, as a constant plus multiples of four rows. */
typedef struct {
    Inequality inequality;
    const double *rows[4];
    double factors[4], constant;
} Slack;

/* Rows: the level, the goal's rows, the variables, then z_a, z_b, h_a, h_b of each pair. */
struct Tableau {
    double *cells;
    int rows, columns, stride;
    int goal_rows, variable_rows; /* where they start */
    Inequality *tight; /* by column */
    int *members, member_count; /* the pairs in the LP */
    double *row_scale; /* by goal row: what counts as a large violation */
    double *entering; /* by column: the slack of a violated inequality */
    double *ease; /* by column: how cheaply its slack may grow */
    double *haste; /* by column: how soon its weight reaches zero as the entering one's grows */
    Slack *violated;
    int *changed; /* the rows that a pivot changes */
    vec *z[2], *h[2]; /* a block of columns on its way through one layer */
    int *used[2], *wanted;
    int *slack_of; /* [pair][2]: the column of each tight facet, or -1 */
};

enum { LEVEL };

static inline double *row_of(const Tableau *tableau, int row) {
    return tableau->cells + (int64_t)row * tableau->stride;
}

#endif
