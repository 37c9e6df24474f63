/* Choosing how to split a node of a forest's proof. */
#include "advice.h"

int likelier_side(const Brancher *b) { return b->advice->side; }

static int live_cells(const Brancher *b, int v) {
    return b->numbers[b->problem->starts[v + 1]] - b->numbers[b->problem->starts[v]];
}

/* Puts the live cells of v from `low` up to `high` on the second side. */
static int64_t split(Brancher *b, int v, int low, int high) {
    for (int c = low; c < high; c++) b->frame->cells[c] *= 2;
    return VARIABLE + v;
}

/* Splits a variable that some graph depends on. It needs no advice, so every proof can go on. */
int64_t any_action(Brancher *b) {
    int64_t action = box_count(b) > 1 ? HALVED : CONSTANT;
    count_cells(b);
    for (int g = 0; g < b->problem->graph_count && action != HALVED; g++) {
        const Graph *graph = b->frame->graphs[g];
        for (int v = 0; graph && v < b->problem->variables; v++) {
            int count = graph->sections[v + 1].run - graph->sections[v].run;
            for (int i = 0; i < count; i++) {
                Run r = graph->runs[graph->sections[v].run + (i + count / 2) % count];
                int within = b->numbers[r.high] - b->numbers[r.low];
                if (within && within < live_cells(b, v)) return split(b, v, r.low, r.high);
                action = NARROWED;
            }
        }
    }
    return action;
}

/* With changes to spare, a box confines nothing: splits off the cells that need no change. */
static int64_t split_at_box(Brancher *b, const double *scores) {
    const Factored *problem = b->problem;
    int64_t box = b->frame->header->first, best = -1, low = 0, high = 0;
    for (int v = 0; v < problem->features; v++) {
        const int32_t *range = problem->boxes + 2 * (box * problem->features + v);
        int64_t from = problem->starts[v] + range[0], to = problem->starts[v] + range[1];
        int within = b->numbers[to] - b->numbers[from];
        if (within > 0 && within < live_cells(b, v) && (best < 0 || scores[v] > scores[best]))
            best = v, low = from, high = to;
    }
    return best < 0 ? CONSTANT : split(b, best, low, high);
}

/* Sets blame[atom]: how likely it is, times how far the factors' messages there are from their
 * means. Returns the sum: how much the factors gain by disagreeing about the variable. */
static double blame_atoms(Brancher *b, int v, double *blame) {
    const Advice *advice = b->advice;
    int from = first_atom(b, v), to = first_atom(b, v + 1);
    double *mean = (double *)b->by_class, sum = 0, all = 0;
    memset(blame + from, 0, (to - from + 1) * sizeof *blame);
    EACH_ACTIVE(graph, b) {
        const double *own = advice->class_mass + advice->first_class[ACTIVE];
        EACH(e, edge, graph, v) mean[e] = 0;
        EACH(k, class, graph, v) mean[graph->class_edge[k]] += own[k] * graph->belief[k];
        EACH(i, run, graph, v) {
            Run r = graph->runs[i];
            double away =
                b->weight[ACTIVE] * fabs(graph->belief[r.class] - mean[graph->class_edge[r.class]]);
            blame[b->rank[r.low]] += away, blame[b->rank[r.high]] -= away;
        }
        b->effort += 5 * (graph->sections[v + 1].run - graph->sections[v].run);
    }
    for (int a = from; a < to; a++) sum += blame[a], all += blame[a] = sum * advice->likely[a];
    return all;
}

/* Finds the most even split of v's likely atoms. Returns the product of its sides' masses. */
static double even_split(Brancher *b, int v, int *low, int *high) {
    const int64_t *starts = b->problem->starts;
    double *mass = b->advice->by_atom[1], all = 0, below = 0, best = -1;
    int *cell = (int *)b->advice->by_atom[2], count = 0;
    for (int c = starts[v], last = -1; c < starts[v + 1]; c++) {
        int a = b->rank[c + 1] - 1;
        if (b->frame->cells[c] && a != last)
            cell[count] = c, all += mass[count++] = b->advice->likely[last = a];
    }
    cell[count] = starts[v + 1];
    bool ordered = b->problem->traits[v] & ORDERED;
    for (int k = 0; k < count && count > 1; k++) {
        double part = ordered ? below += mass[k] : mass[k], even = part * (all - part);
        if (even > best && (!ordered || k + 1 < count))
            best = even, *low = cell[ordered ? 0 : k], *high = cell[k + 1],
            b->advice->side = 2 * part > all;
    }
    return best;
}

/* Marks the sides of a split in the cells. Returns CONSTANT if the active graphs suggest none. */
int64_t choose_action(Brancher *b) {
    const Factored *problem = b->problem;
    double *blame = b->advice->by_atom[0], *scores = (double *)b->by_literal, best = 0;
    int chosen = -1, low = 0, high = 0;
    count_cells(b);
    /* Twins' trees are mostly leaves for other protected values, until those are fixed. */
    for (int v = 0; v < problem->variables; v++)
        if (problem->traits[v] & PROTECTED && edge_count(b, v) &&
            live_cells(b, v) <= FEW_PROTECTED && even_split(b, v, &low, &high) >= 0)
            return split(b, v, low, high);
    if (box_count(b) > 1) return HALVED;
    for (int v = 0; v < problem->variables; v++) {
        int from, to;
        scores[v] = blame_atoms(b, v, blame);
        if (scores[v] > best && even_split(b, v, &from, &to) >= 0)
            best = scores[v], chosen = v, low = from, high = to;
    }
    int64_t action = problem->changes ? split_at_box(b, scores) : CONSTANT;
    return action != CONSTANT || chosen < 0 ? action : split(b, chosen, low, high);
}
