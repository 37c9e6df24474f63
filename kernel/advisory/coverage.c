/* Which rows lie in another row's neighbourhood. It describes a proof, and is no part of one.
 *
 * The rows go into a tree of boxes. A box is passed over if more features than may change are out
 * of reach of all of it.
 */
#include "kernel.h"

typedef struct {
    int64_t rows, features, changes;
    const double *points; /* [rows][features] */
    const double *reach; /* by feature */
    double budget; /* of effort */
    int64_t *asked; /* [count]: rows; afterwards, the first `done` are 1 if covered, or else 0 */
    int64_t count, done;
} Coverage;
MIRRORED(Coverage, &s.rows, &s.features, &s.changes, &s.points, &s.reach, &s.budget, &s.asked,
         &s.count, &s.done)

typedef struct {
    int64_t start, stop; /* within the order of the rows */
    int64_t child; /* the first of two, or 0 for a leaf */
    int64_t axis;
    double cut;
} Cell;

typedef struct {
    Coverage *job;
    Cell *cells;
    double *ends; /* [cell][low, high][feature] */
    int64_t *order, *stack, count;
} Tree;

static const double *point_at(const Tree *tree, int64_t place) {
    return tree->job->points + tree->order[place] * tree->job->features;
}

/* Finds the cell's box, and the feature whose mean parts the most rows from each other. */
static void describe(Tree *tree, int64_t index) {
    Cell *cell = tree->cells + index;
    int64_t features = tree->job->features, count = cell->stop - cell->start;
    double *low = tree->ends + 2 * index * features, *high = low + features, best = 0;
    for (int64_t f = 0; f < features; f++) {
        double mean = 0, far = 0;
        low[f] = INFINITY;
        high[f] = -INFINITY;
        for (int64_t k = cell->start; k < cell->stop; k++) {
            low[f] = smaller(low[f], point_at(tree, k)[f]);
            high[f] = larger(high[f], point_at(tree, k)[f]);
            mean += point_at(tree, k)[f] / count;
        }
        double above = 0;
        for (int64_t k = cell->start; k < cell->stop; k++) {
            far += fabs(point_at(tree, k)[f] - mean) > tree->job->reach[f];
            above += point_at(tree, k)[f] > mean;
        }
        double worth = (far + 1) * above * (count - above);
        if (worth > best) {
            best = worth;
            cell->axis = f;
            cell->cut = mean;
        }
    }
    if (best == 0) cell->axis = -1;
}

static void grow(Tree *tree, int64_t capacity) {
    for (int64_t index = 0; index < tree->count; index++) {
        describe(tree, index);
        Cell *cell = tree->cells + index;
        if (cell->stop - cell->start <= ROWS_IN_A_LEAF || cell->axis < 0 ||
            tree->count + 2 > capacity)
            continue;
        int64_t middle = cell->start;
        for (int64_t k = cell->start; k < cell->stop; k++) {
            if (point_at(tree, k)[cell->axis] > cell->cut) continue;
            int64_t row = tree->order[k];
            tree->order[k] = tree->order[middle];
            tree->order[middle++] = row;
        }
        cell->child = tree->count;
        tree->cells[tree->count++] = (Cell){.start = cell->start, .stop = middle};
        tree->cells[tree->count++] = (Cell){.start = middle, .stop = cell->stop};
    }
}

static bool within_reach(Coverage *job, const double *own, const double *low, const double *high) {
    int64_t beyond = 0;
    for (int64_t f = 0; f < job->features; f++)
        beyond += (low[f] - own[f] > job->reach[f]) | (own[f] - high[f] > job->reach[f]);
    job->budget -= 8 + job->features / 2.0;
    return beyond <= job->changes;
}

static bool covered(Tree *tree, int64_t row) {
    Coverage *job = tree->job;
    const double *own = job->points + row * job->features;
    int64_t open = 1;
    for (tree->stack[0] = 0; open;) {
        int64_t index = tree->stack[--open];
        const Cell *cell = tree->cells + index;
        const double *low = tree->ends + 2 * index * job->features;
        if (!within_reach(job, own, low, low + job->features)) continue;
        if (cell->child) {
            int side = own[cell->axis] > cell->cut;
            tree->stack[open++] = cell->child + !side;
            tree->stack[open++] = cell->child + side;
            continue;
        }
        for (int64_t k = cell->start; k < cell->stop; k++)
            if (tree->order[k] != row && within_reach(job, own, point_at(tree, k), point_at(tree, k)))
                return true;
    }
    return false;
}

EXPORT bool cover(Coverage *job) {
    Work work = {0};
    int64_t capacity = 8 * job->rows / ROWS_IN_A_LEAF + 1;
    Tree tree = {job,
                 take(&work.arena, capacity, sizeof(Cell)),
                 take(&work.arena, 2 * capacity * job->features + 1, sizeof(double)),
                 take(&work.arena, job->rows, sizeof(int64_t)),
                 take(&work.arena, capacity + 1, sizeof(int64_t)),
                 1};
    bool ready = !work.arena.failed;
    if (ready) {
        for (int64_t row = 0; row < job->rows; row++) tree.order[row] = row;
        tree.cells[0].stop = job->rows;
        grow(&tree, capacity);
    }
    for (; ready && job->done < job->count && job->budget > 0; job->done++)
        job->asked[job->done] = covered(&tree, job->asked[job->done]);
    close_work(&work);
    return ready;
}
