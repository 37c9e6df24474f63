/* Splitting boxes of individuals until each leaves little undecided. */
#include "shares.h"

enum { DEEPEST = 96 };

/* A leaf is a row: the index of its tile, its weight, its MASSES, then its box. */
typedef struct {
    double budget; /* of effort; the tile in hand is finished more coarsely once it is far over */
    double tolerance; /* a box with no more undecided weight than this is not split */
    double few; /* nor is one with at most this many individuals, which are listed instead */
    const double *tiles; /* [count][2][variables] */
    int64_t count, done;
    double *leaves; /* [capacity][2 + MASSES + 2 * variables] */
    int64_t capacity, filled;
} Refinement;
MIRRORED(Refinement, &s.budget, &s.tolerance, &s.few, &s.tiles, &s.count, &s.done, &s.leaves,
         &s.capacity, &s.filled)
MIRRORED(Population, &s.classes, &s.cut, &s.margin, &s.pad, &s.role, &s.unit, &s.inner,
         &s.constraints, &s.breaches, &s.can_convict, &s.grain, &s.stretches, &s.curve)

/* The stack holds nodes of `MOST_CELLS` cells each: a box, and its neurons' ranges. */
typedef struct {
    double *data;
    int cells[DEEPEST + 1];
    int64_t cell_size;
} Stack;

static double *cell_data(const Stack *stack, int depth, int cell) {
    return stack->data + ((int64_t)cell * (DEEPEST + 1) + depth) * stack->cell_size;
}

static void view(const Network *net, const Stack *stack, int depth, Box *cells) {
    for (int cell = 0; cell < stack->cells[depth]; cell++) {
        double *data = cell_data(stack, depth, cell), *ranges = data + 2 * net->variables;
        cells[cell] = (Box){data, data + net->variables, {ranges}, {ranges + net->neurons}};
    }
}

static bool open_counter(Counter *counter, const Network *net, const Population *population) {
    *counter = (Counter){.population = population};
    open_work(&counter->work, net, 1);
    Arena *arena = &counter->work.arena;
    int64_t classes = population->classes, leads = MOST_CELLS * classes * classes;
    int64_t all = leads + classes + 2;
    counter->leads = take(arena, all, sizeof(Linear));
    double *forms = take(arena, all * net->variables, sizeof(double));
    counter->corners = take(arena, classes * net->variables, sizeof(double));
    counter->score = take(arena, net->axes, sizeof(double));
    counter->risks = take(arena, MOST_CELLS * 2 * net->neurons, sizeof(double));
    counter->ranges = take(arena, 2 * net->neurons, sizeof(double));
    counter->tails.variables = take(arena, net->axes, sizeof(int));
    counter->tails.widths = take(arena, net->axes, sizeof(double));
    counter->tails.steps = take(arena, net->axes, sizeof(double));
    counter->work.pull = take(arena, net->neurons, sizeof(vec));
    for (int k = 0; k < 2; k++) counter->bins[k] = take(arena, 2 * BINS + 64, sizeof(double));
    if (arena->failed) return false;
    for (int64_t k = 0; k < all; k++) counter->leads[k].form = forms + k * net->variables;
    counter->envelopes = counter->leads + leads;
    counter->spare = counter->envelopes + classes;
    return true;
}

/* Returns the box's weight, and sets how many individuals it holds. */
static double weigh(const Counter *counter, const Box *box, double *individuals) {
    const Network *net = counter->work.net;
    double weight = 1;
    *individuals = 1;
    for (int64_t axis = 0; axis < net->axes; axis++) {
        if (counter->population->role[axis] != COUNTED) continue;
        int64_t i = net->axis_start[axis];
        double count = values_left(net, box, axis), length = box->high[i] - box->low[i];
        bool real = net->axis_kind[axis] == REAL;
        if (real && !(length > 0)) continue;
        weight *= (real ? length : count) * counter->population->unit[axis];
        *individuals *= real ? INFINITY : count;
    }
    return weight;
}

/* Splits, along the axis, each cell that has values to spare. */
static void split_cells(const Network *net, Stack *stack, int depth, int64_t axis) {
    Box cells[MOST_CELLS];
    for (int cell = stack->cells[depth] - 1; cell >= 0; cell--) {
        view(net, stack, depth, cells);
        if (values_left(net, cells + cell, axis) < 2) continue;
        int added = stack->cells[depth]++;
        memcpy(cell_data(stack, depth, added), cells[cell].low, stack->cell_size * sizeof(double));
        view(net, stack, depth, cells);
        double value;
        int64_t i = middle_of(net, cells + cell, axis, &value);
        keep_half(net, cells + cell, i, value, 1);
        keep_half(net, cells + added, i, value, 0);
    }
}

/* Leaves the lower half of the individuals at `depth`, and puts the upper half above it. */
static void split_individuals(const Network *net, Stack *stack, int depth, int64_t axis) {
    Box cells[MOST_CELLS];
    view(net, stack, depth, cells);
    double value;
    int64_t i = middle_of(net, cells, axis, &value);
    int count = stack->cells[depth];
    stack->cells[depth + 1] = count;
    for (int cell = 0; cell < count; cell++)
        memcpy(cell_data(stack, depth + 1, cell), cells[cell].low,
               stack->cell_size * sizeof(double));
    for (int side = 0; side < 2; side++) {
        view(net, stack, depth + side, cells);
        for (int cell = 0; cell < count; cell++) keep_half(net, cells + cell, i, value, side);
    }
}

/* The axis to split, or -1. */
static int64_t choose_axis(Counter *counter, const Box *cells, int count) {
    const Network *net = counter->work.net;
    for (int64_t axis = 0; axis < net->axes; axis++) {
        int64_t role = counter->population->role[axis];
        bool open = role == COUNTED || (role == PROTECTED && 2 * count <= MOST_CELLS);
        counter->score[axis] = open ? larger(0, counter->score[axis]) : -1;
    }
    int64_t axis = best_axis(net, cells, counter->score);
    return axis >= 0 && counter->score[axis] >= 0 ? axis : -1;
}

static void refine_tile(Counter *counter, Stack *stack, Refinement *job) {
    const Network *net = counter->work.net;
    const double grain = counter->population->grain;
    int64_t width = 2 + MASSES + 2 * net->variables;
    double *data = cell_data(stack, 0, 0), *ranges = data + 2 * net->variables;
    memcpy(data, job->tiles + job->done * 2 * net->variables, 2 * net->variables * sizeof(double));
    for (int64_t j = 0; j < 2 * net->neurons; j++)
        ranges[j] = j < net->neurons ? -INFINITY : INFINITY;
    stack->cells[0] = 1;
    for (int depth = 0; depth >= 0;) {
        Box cells[MOST_CELLS];
        double shares[MASSES], individuals;
        view(net, stack, depth, cells);
        judge(counter, cells, stack->cells[depth], shares);
        double weight = weigh(counter, cells, &individuals);
        double undecided =
            1 - shares[CLEAR] - shares[HARMED] + (1 - shares[VALID] - shares[INVALID]) / 8;
        bool room = depth < DEEPEST && job->filled + depth + 2 <= job->capacity &&
                    counter->work.effort < OVERRUN * job->budget;
        int64_t axis = room && undecided * weight > job->tolerance && individuals > job->few
                           ? choose_axis(counter, cells, stack->cells[depth])
                           : -1;
        if (axis >= 0 && counter->population->role[axis] == PROTECTED) {
            split_cells(net, stack, depth, axis);
        } else if (axis >= 0) {
            split_individuals(net, stack, depth++, axis);
        } else {
            double *leaf = job->leaves + job->filled++ * width;
            leaf[0] = job->done;
            leaf[1] = weight;
            for (int k = 0; k < MASSES; k++) {
                /* A count is whole, so a lower bound on it may be rounded up. */
                double share = shares[k] < 1 ? larger(0, shares[k] - 1e-12) : 1;
                leaf[2 + k] = grain ? ceil(share * individuals) * grain : share * weight;
            }
            memcpy(leaf + 2 + MASSES, cells->low, 2 * net->variables * sizeof(double));
            depth--;
        }
    }
}

/* Refines tiles in order, until the budget or the room for leaves is used up. The leaves of each
 * finished tile cover it; only their COUNTED axes mean anything. */
EXPORT bool refine(const Network *net, const Population *population, Refinement *job) {
    Counter counter;
    Stack stack = {.cell_size = 2 * net->variables + 2 * net->neurons};
    bool ready = open_counter(&counter, net, population);
    stack.data = malloc(MOST_CELLS * (DEEPEST + 1) * stack.cell_size * sizeof(double));
    ready &= stack.data != NULL;
    for (; ready && job->done < job->count && counter.work.effort < job->budget &&
           2 * job->filled < job->capacity;
         job->done++)
        refine_tile(&counter, &stack, job);
    free(stack.data);
    close_work(&counter.work);
    return ready;
}
