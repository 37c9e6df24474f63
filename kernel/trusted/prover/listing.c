/* Closing a small box of whole numbers by going through it cell by cell.
 *
 * On a deep network a node's bound stays loose down to boxes of a few thousand points, and a cell
 * costs a thousandth of a node. A cell is closed once either twin misses the goal in all of it.
 * Otherwise it is halved, down to single points. Nothing is taken from the node but its box.
 */
#include "cells.h"

/* Room for a depth-first walk, a block at a time. The error bounds assume the limit on neurons. */
enum { MOST_WAITING = 4 * BLOCK * MOST_AXES, MOST_NEURONS = 1 << 14 };

static Listing *new_listing(Prover *prover) {
    const Network *net = prover->work.net;
    Arena *arena = &prover->work.arena;
    Listing *list = take(arena, 1, sizeof(Listing));
    Stage *stages = take(arena, 2 * (net->depth + 2), sizeof(Stage));
    if (arena->failed) return NULL;
    *list = (Listing){net, .stages = {stages, stages + net->depth + 2}, .points = FIRST_CELL};
    int rows = prover->goals->own;
    int64_t total = 0;
    for (int k = 0; k < 2 * (net->depth + 2); k++) {
        int depth = k % (net->depth + 2);
        const Layer *layer = net->layers + depth;
        stages[k] = depth <= net->depth
                        ? (Stage){layer->inputs, layer->size, layer->size + WIDE, layer->start}
                        : (Stage){layer[-1].size, rows, rows + WIDE, net->neurons};
        list->tallest = larger(list->tallest, larger(stages[k].inputs, stages[k].size) + WIDE);
        total += (2 * (stages[k].inputs + WIDE) + 3) * stages[k].stride;
    }
    /* An odd number of blocks keeps the forms from falling on the same lines of the cache. */
    list->tallest |= 1;
    float *next = take(arena, total, sizeof(float));
    for (Stage *stage = stages; next && stage < stages + 2 * (net->depth + 2); stage++) {
        float **parts[] = {&stage->weights, &stage->absolute, &stage->bias, &stage->slack,
                           &stage->floor};
        for (int k = 0; k < 5; k++) {
            *parts[k] = next;
            next += (k < 2 ? stage->inputs + WIDE : 1) * stage->stride;
        }
    }
    list->variable = take(arena, net->variables, sizeof(int));
    list->slope = take(arena, net->neurons + rows, sizeof(Block));
    list->loose = take(arena, net->neurons + rows, sizeof(Block));
    for (int k = 0; k < 2; k++) {
        list->forms[k] = take(arena, (2 + MOST_AXES) * list->tallest, sizeof(Block));
        list->waiting[k] = take(arena, MOST_WAITING, sizeof(Cell));
    }
    return arena->failed ? NULL : list;
}

/* How many points the box has: infinitely many if a real range is not a single float. */
static double count_points(const Network *net, const Box *box) {
    double count = 1;
    for (int64_t axis = 0; axis < net->axes; axis++) {
        int64_t i = net->axis_start[axis];
        if (net->axis_kind[axis] == REAL && box->low[i] < box->high[i]) return INFINITY;
        count *= values_left(net, box, axis);
    }
    return count;
}

/* Notes the box's free axes, and returns it as one cell. */
static Cell whole_box(Listing *list, const Box *box) {
    const Network *net = list->net;
    const Layer *layer = net->layers;
    Cell cell = {.points = 1};
    list->axes = 0;
    for (int64_t axis = 0; axis < net->axes; axis++) {
        int values = values_left(net, box, axis), k = list->axes;
        if (values < 2) continue;
        list->axis[list->axes++] = axis;
        list->values[k] = values;
        cell.last[k] = values - 1;
        cell.points *= values;
        list->input_of[k + 1] = list->input_of[k];
        for (int64_t i = net->axis_start[axis]; i < net->axis_start[axis + 1]; i++)
            if (box->low[i] < box->high[i]) list->variable[list->input_of[k + 1]++] = i;
        double pull = 0;
        for (int64_t j = 0; j < layer->size; j++)
            pull += layer->absolute[net->axis_start[axis] * layer->padded + j];
        list->pull[k] = net->axis_kind[axis] == GROUP ? INFINITY : clamp(pull, 1e-30, 1e30);
    }
    return cell;
}

/* The axis that moves the first layer most within the cell, or -1 for a single point. */
static int widest_axis(const Listing *list, const Cell *cell) {
    int best = -1;
    float most = 0;
    for (int k = 0; k < list->axes; k++) {
        int steps = cell->last[k] - cell->first[k];
        float reach = steps ? list->pull[k] * (steps + (float)LAST_STEP_BONUS) : 0;
        best = reach > most ? k : best;
        most = reach > most ? reach : most;
    }
    return best;
}

/* Leaves the upper half in `cell`, and puts the lower one in `lower`. */
static void halve(Cell *cell, int k, Cell *lower) {
    int values = cell->last[k] - cell->first[k] + 1;
    cell->second_try = false;
    *lower = *cell;
    cell->first[k] += values / 2;
    lower->last[k] = cell->first[k] - 1;
    lower->points = cell->points / values * (values / 2);
    cell->points -= lower->points;
}

/* Puts the cell's one point into prover->optimum. False if it surely breaks a constraint. */
static bool may_be_valid(Prover *prover, const Node *node, const Cell *cell) {
    const Listing *list = prover->listing;
    const Network *net = list->net;
    const Goals *goals = prover->goals;
    double *v = memcpy(prover->optimum, node->box.low, net->variables * sizeof(double));
    for (int k = 0; k < list->axes; k++) {
        if (isinf(list->pull[k])) v[list->variable[list->input_of[k] + cell->first[k]]] = 1;
        else v[list->variable[list->input_of[k]]] += cell->first[k];
    }
    for (int64_t row = goals->decisive; row < goals->rows; row++) {
        const double *weights = goals->variable_weights + row * net->variables;
        double room = -goals->bound[(int64_t)node->header[GOAL] * goals->rows + row],
               size = fabs(room);
        for (int64_t i = 0; i < net->layers->inputs; i++) {
            room += weights[i] * v[i];
            size += fabs(weights[i] * v[i]);
        }
        prover->work.effort += net->variables;
        /* Doubled, so that a checker's own rounding leaves it broken. */
        if (room < -2 * (net->rounding * size + FLOOR)) return false;
    }
    return true;
}

/* Bounds a block of the cells that wait for the twin. False if the listing must stop. */
static bool try_block(Prover *prover, const Node *node, int twin) {
    Listing *list = prover->listing;
    int count = list->count[twin] < BLOCK ? list->count[twin] : BLOCK;
    Cell cells[BLOCK];
    bool closed[BLOCK], promising[BLOCK];
    list->count[twin] -= count;
    memcpy(cells, list->waiting[twin] + list->count[twin], count * sizeof(Cell));
    if (larger(list->count[0], list->count[1]) + 2 * BLOCK > MOST_WAITING) return false;
    bound_cells(list, twin, cells, count, closed, promising);
    for (int n = 0; n < count; n++) {
        Cell *cell = cells + n;
        bool fresh = 2 * cell->points > list->points;
        if (closed[n]) {
            if (fresh) list->points = smaller(list->points * (1 + CELL_GROWTH), 1 << MOST_AXES);
            list->twin = twin;
        } else if (!cell->second_try && (promising[n] || cell->points == 1)) {
            cell->second_try = true;
            list->waiting[!twin][list->count[!twin]++] = *cell;
        } else if (cell->points > 1) {
            if (fresh) list->points = larger(list->points * (1 - CELL_SHRINKAGE), 1);
            halve(cell, widest_axis(list, cell), list->waiting[twin] + list->count[twin]++);
            list->waiting[twin][list->count[twin]++] = *cell;
        } else if (may_be_valid(prover, node, cell)) {
            return false;
        }
    }
    list->effort += 30 * BLOCK;
    return list->effort < list->most_effort;
}

/* Works until fewer than `enough` cells wait for either twin. */
static bool drain(Prover *prover, const Node *node, int enough) {
    const int *count = prover->listing->count;
    while (count[0] >= enough || count[1] >= enough)
        if (!try_block(prover, node, count[1] > count[0])) return false;
    return true;
}

/* Cuts the cell into pieces of a size that mostly closes, with one value of each group. */
static bool cover(Prover *prover, const Node *node, Cell *cell) {
    Listing *list = prover->listing;
    for (int k = widest_axis(list, cell);
         k >= 0 && (cell->points > list->points || isinf(list->pull[k]));
         k = widest_axis(list, cell)) {
        Cell lower;
        halve(cell, k, &lower);
        if (!cover(prover, node, &lower)) return false;
    }
    list->waiting[list->twin][list->count[list->twin]++] = *cell;
    return drain(prover, node, BLOCK);
}

/* True only if the node's box holds no witness. It gives up at once if the box looks like more
 * work than `effort`; a point that stops it later is left in prover->optimum. */
bool list_points(Prover *prover, const Node *node, double effort) {
    const Network *net = prover->work.net;
    double points = count_points(net, &node->box), weights = 0;
    if (!prover->goals->own) return false;
    if (prover->smooth || net->neurons > MOST_NEURONS || !(points <= 1 << MOST_AXES)) return false;
    for (const Layer *layer = net->layers; layer <= net->layers + net->depth; layer++)
        weights += layer->size * layer->inputs;
    double cells = BLOCK + points / (prover->listing ? prover->listing->points : FIRST_CELL);
    if (cells * weights * CELL_EFFORT > effort || prover->work.arena.failed) return false;
    if (!prover->listing) prover->listing = new_listing(prover);
    Listing *list = prover->listing;
    if (!list) return false;
    Cell cell = whole_box(list, &node->box);
    memset(list->count, 0, sizeof list->count);
    list->effort =
        pack_stages(list, prover->goals, node, 0) + pack_stages(list, prover->goals, node, 1);
    list->most_effort = LISTING_OVERRUN * effort;
    bool closed = cover(prover, node, &cell) && drain(prover, node, 1);
    prover->work.effort += list->effort;
    return closed;
}
