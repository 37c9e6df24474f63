/* Proved bounds on the share of individuals whose label depends on the protected features.
 * Structures are mirrored in _engines/shares/. */
#ifndef FAIRTWIN_SHARES_H
#define FAIRTWIN_SHARES_H

#include "kernel.h"

/* What an axis is. Individuals are the points of the COUNTED axes. Each may take any value of the
 * PROTECTED ones and any SHIFT, and a LOOSE axis is known only to lie within its range. */
enum { COUNTED, PROTECTED, SHIFT, LOOSE };

/* Lower bounds on how many individuals of a box are: not discriminated against (or invalid),
 * discriminated against, valid, and invalid. */
enum { CLEAR, HARMED, VALID, INVALID, MASSES };

typedef struct {
    int64_t classes;
    double cut, margin, pad; /* the threshold's logit and the margin, each within `pad` */
    const int64_t *role; /* by axis */
    const double *unit; /* by axis: the weight of one value, or of one unit of length */
    const double *inner; /* [2][variables]: floats that lie within the true ranges */
    int64_t constraints;
    const double *breaches; /* [constraint][variables + 1]: forms that are < 0 where it holds */
    int64_t can_convict; /* whether a twin with no shift can be expressed */
    double grain; /* the weight of one individual where counts are exact, or 0 */
} Population;

/* form . v + constant */
typedef struct {
    double *form, constant;
} Linear;

enum { BINS = 256, MOST_CELLS = 32 };

typedef struct {
    Work work;
    const Population *population;
    /* [cell][class][rival]: upper bounds on the rival's logit minus the class's */
    Linear *leads;
    Linear *envelopes, *spare; /* by class */
    double *corners; /* [class][variables]: protected values at which the class does best */
    double *score; /* by axis */
    double *bins[2];
    Tails tails;
    double *risks; /* [cell][neuron][side]: what narrowing that end would be worth */
    double *ranges; /* [2][neuron]: a cell's, while they are narrowed */
} Counter;

/* counting.c */
double share_below(Counter *counter, const Box *box, const Linear *linear, double level);

/* judging.c */
void judge(Counter *counter, Box *cells, int count, double shares[MASSES]);

#endif
