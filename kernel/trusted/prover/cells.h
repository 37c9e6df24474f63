/* A small box of whole numbers, cut into cells of a few dozen points. */
#ifndef FAIRTWIN_CELLS_H
#define FAIRTWIN_CELLS_H

#include "prover.h"

/* A certificate's checker lists no box of more than 2^MOST_AXES points. */
enum { MOST_AXES = 22 };

typedef float floats __attribute__((vector_size(8 * LANES), aligned(4), may_alias));
typedef int32_t flags __attribute__((vector_size(8 * LANES), aligned(4)));

/* A block of cells is DEEP vectors, and WIDE neurons are summed at once: that fills the registers.
 */
enum { DEEP = 2, WIDE = 5, FLOATS = 2 * LANES, BLOCK = DEEP * FLOATS };
typedef floats Block[DEEP];

/* By free axis, the first and last of the box's values that it holds, counted from 0. */
typedef struct {
    int32_t first[MOST_AXES], last[MOST_AXES];
    int32_t points;
    bool second_try; /* whether the other twin has failed on this very cell */
} Cell;

/* One twin's layer in float32. Rounding moves a neuron's input by at most
 * slack * (the largest value in the layer below) + floor. */
typedef struct {
    int inputs, size, stride, start; /* `start` numbers the neurons as the network does */
    float *weights, *absolute; /* [inputs][stride] */
    float *bias, *slack, *floor;
} Stage;

struct Listing {
    const Network *net;
    int axes, axis[MOST_AXES], values[MOST_AXES]; /* those that the box leaves free */
    int input_of[MOST_AXES + 1], *variable; /* each axis's first input; each input's variable */
    float pull[MOST_AXES]; /* how far a step moves the first layer; infinite for a group */
    Stage *stages[2]; /* by twin: the network's layers, then the twin's rows of the goal */
    int tallest; /* bounds any stage's inputs and size, with padding */
    Block
        *forms[2]; /* [centre, error, then one for each axis][tallest], before and after a stage */
    Block *slope, *loose; /* by neuron: see cells.c */
    Cell *waiting[2]; /* by twin: the cells that it is to try */
    int count[2];
    int twin; /* the one that last closed a cell */
    double points; /* how many a fresh cell may hold */
    double effort, most_effort;
};

/* cells.c */
double pack_stages(Listing *list, const Goals *goals, const Node *node, int twin);
void bound_cells(Listing *list, int twin, const Cell *cells, int count, bool closed[BLOCK],
                 bool promising[BLOCK]);

#endif
