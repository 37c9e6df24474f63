/* Proved bounds on the share of individuals whose label depends on the protected features. */
#ifndef FAIRTWIN_SHARES_H
#define FAIRTWIN_SHARES_H

#include "kernel.h"

/* What an axis is. Individuals are the points of the COUNTED axes. Each may take any value of the
 * PROTECTED ones and any SHIFT, and a LOOSE axis is known only to lie within its range. */
enum { COUNTED, PROTECTED, SHIFT, LOOSE };

/* Lower bounds on how many individuals of a box are: not discriminated against (or invalid),
 * discriminated against, valid, and invalid. */
enum { CLEAR, HARMED, VALID, INVALID, MASSES };

/* Over one stretch of a curve, from START to END, two lines with one SLOPE enclose it. */
enum { START, END, SLOPE, UNDER, OVER, STRETCH };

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
    /* For a gap or a ratio. The margin is then a difference of leads that all witnesses pass. */
    int64_t stretches;
    const double *curve; /* [stretches][STRETCH], in order and with no holes */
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

static inline Linear *lead_of(const Counter *counter, int cell, int64_t label, int64_t rival) {
    int64_t classes = counter->population->classes;
    return counter->leads + (cell * classes + label) * classes + rival;
}

/* leads.c */
bool bound_leads(Counter *counter, Box *box, int cell);
bool bound_most(Counter *counter, Box *cells, int count, double budget);

/* forms.c */
double excess(Counter *counter, const Box *box, const Linear *linear, const double *direction,
              const double *corner);
double typical(const Counter *counter, const Box *box, const Linear *linear, int side);
void counted_part(const Counter *counter, const double *form, double *out);
void lowest_corner(const Counter *counter, const Box *box, const double *form, double *out);
double form_range(Counter *counter, const Box *box, const Linear *linear, double range[2]);
void sum_range(Counter *counter, const Box *box, const Linear *first, const Linear *second,
               double range[2]);

/* validity.c */
double share_in_breach(Counter *counter, const Box *box, const double *first, const double *second);
void judge_validity(Counter *counter, Box *cells, int count, double shares[MASSES]);

/* counting.c */
double share_below(Counter *counter, const Box *box, const Linear *linear, double level);

/* spread.c */
void judge_spread(Counter *counter, Box *cells, int count, double lost, double *shares);

/* judging.c */
enum { ALL_RIVALS = -1 };
void envelop(Counter *counter, Box *cells, int count, int64_t label, int64_t only, double *corner,
             Linear *out);
void judge(Counter *counter, Box *cells, int count, double shares[MASSES]);

#endif
