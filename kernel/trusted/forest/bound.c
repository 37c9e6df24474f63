/* The bound that messages give, and what it rules out. The checker computes the same integers. */
#include "forest.h"

/* Stands in for the marginal of a class that no leaf allows. Raising a marginal is always safe. */
#define LEAST_MARGINAL (-((int64_t)1 << 40))

/* Brings the prices and the scores up to date with the messages to variable v. */
void reprice(Brancher *b, Graph *graph, int v) {
    int64_t *change = b->by_literal, *price = graph->price, *score = graph->score;
    const int64_t *message = graph->message;
    EACH(k, literal, graph, v) change[k] = price[k], price[k] = INT64_MAX;
    EACH(i, pair, graph, v) {
        Member p = graph->pairs[i];
        price[p.literal] = least(price[p.literal], message[p.class]);
    }
    EACH(k, literal, graph, v) change[k] -= price[k];
    EACH(i, entry, graph, v) score[graph->entries[i].leaf] += change[graph->entries[i].literal];
    const Section *s = graph->sections + v;
    b->effort += 10 + s[1].entry - s->entry + s[1].pair - s->pair;
}

void start_scores(Brancher *b, Graph *graph, int64_t weight) {
    for (int l = 0; l < graph->leaf_count; l++) graph->score[l] = weight * graph->leaves[l].value;
    memset(graph->price, 0, ends(b, graph)->literal * sizeof *graph->price);
    for (int v = 0; v < b->problem->variables; v++) reprice(b, graph, v);
}

/* Adds a number for each class of variable v to the atoms that it holds, as steps between atoms. */
static void spread(const Brancher *b, const Graph *graph, int v, const int64_t *by_class,
                   int64_t *steps) {
    EACH(i, run, graph, v) {
        Run r = graph->runs[i];
        steps[b->rank[r.low]] += by_class[r.class];
        steps[b->rank[r.high]] -= by_class[r.class];
    }
}

/* Finds each class's *marginal*: its factor's best score if v lies in it, with no price for v. */
void add_marginals(Brancher *b, Graph *graph, int v, int64_t *by_class, int64_t *steps) {
    int64_t *best = b->by_literal;
    const int64_t *score = graph->score;
    EACH(k, literal, graph, v) best[k] = LOWEST;
    EACH(i, entry, graph, v) {
        Entry e = graph->entries[i];
        best[e.literal] = most(best[e.literal], score[e.leaf]);
    }
    EACH(k, literal, graph, v) best[k] += graph->price[k];
    EACH(k, class, graph, v) by_class[k] = LEAST_MARGINAL;
    EACH(i, pair, graph, v) {
        Member p = graph->pairs[i];
        by_class[p.class] = most(by_class[p.class], best[p.literal]);
    }
    spread(b, graph, v, by_class, steps);
    const Section *s = graph->sections + v;
    b->effort += 20 + s[1].entry - s->entry + s[1].pair - s->pair + 2 * (s[1].run - s->run);
}

/* Returns a number that the weighted sum of the active graphs exceeds at no point of the node.
 * Messages are first rounded to what a certificate can hold. */
int64_t dual_bound(Brancher *b) {
    int64_t bound = 0, step = (int64_t)1 << b->shift, variables = b->problem->variables;
    memset(b->total, 0, (first_atom(b, variables) + 1) * sizeof *b->total);
    EACH_ACTIVE(graph, b) {
        for (int k = 0; k < ends(b, graph)->class; k++) {
            int64_t steps = (graph->message[k] + step / 2) >> b->shift;
            graph->message[k] = step * least(MOST_MESSAGE, most(-MOST_MESSAGE, steps));
        }
        start_scores(b, graph, b->weight[ACTIVE]);
        for (int f = 0; f < graph->factors; f++) graph->top[f] = LOWEST;
        for (int l = 0; l < graph->leaf_count; l++) {
            int64_t *top = graph->top + graph->leaves[l].factor;
            *top = most(*top, graph->score[l]);
        }
        bound += b->weight[ACTIVE] * graph->constant;
        for (int f = 0; f < graph->factors; f++) bound += graph->top[f];
        for (int v = 0; v < variables; v++) spread(b, graph, v, graph->message, b->total);
        b->effort += 3 * graph->leaf_count + 3 * ends(b, graph)->run;
    }
    for (int64_t v = 0, sum = 0; v < variables; v++) {
        b->received[v] = LOWEST;
        for (int a = first_atom(b, v); a < first_atom(b, v + 1); a++)
            b->received[v] = most(b->received[v], sum += b->total[a]);
        bound += b->received[v];
    }
    return bound;
}

static int64_t weigh(const Brancher *b, const int64_t *sums) {
    int64_t sum = 0;
    for (int k = 1; k < b->active_count; k++) sum += b->weight[b->active[k]] * sums[b->active[k]];
    return sum;
}

/* Returns the corner with the least weighted sum, or the needs themselves if theirs is greater. */
const int64_t *weakest_corner(const Brancher *b, const int64_t *need) {
    const int64_t *lowest = need;
    for (int64_t k = 1; k <= b->job->corners; k++) {
        const int64_t *corner = need + k * b->problem->graph_count;
        if (k == 1 || weigh(b, corner) < weigh(b, lowest)) lowest = corner;
    }
    return weigh(b, lowest) > weigh(b, need) ? lowest : need;
}

/* Returns a number that the weighted sum of the graphs reaches at every point in the goal. */
int64_t weighted_need(const Brancher *b, const int64_t *need) {
    return weigh(b, weakest_corner(b, need));
}

/* Drops each cell and each leaf that would lower the last bound by more than `excess`. Returns
 * whether every variable keeps a cell. */
bool drop(Brancher *b, int64_t excess) {
    const Factored *problem = b->problem;
    uint8_t *cells = b->frame->cells;
    for (int v = 0; v < problem->variables; v++) {
        int from = first_atom(b, v), to = first_atom(b, v + 1), left = 0;
        int64_t room = excess - b->received[v];
        memset(b->total + from, 0, (to - from + 1) * sizeof *b->total);
        EACH_ACTIVE(graph, b) {
            add_marginals(b, graph, v, b->by_class, b->total);
            EACH(e, edge, graph, v) room -= graph->top[graph->edge_factor[e]];
        }
        for (int a = from; a < to; a++) b->total[a] = room += b->total[a];
        for (int64_t c = problem->starts[v]; c < problem->starts[v + 1]; c++)
            left += cells[c] = cells[c] && b->total[b->rank[c + 1] - 1] >= 0;
        if (!left) return false;
    }
    EACH_ACTIVE(graph, b) {
        Leaf *leaves = graph->leaves;
        int32_t *lost = memset(b->numbers, 0, graph->factors * sizeof *lost);
        for (int l = 0; l < graph->leaf_count; l++) {
            graph->dropped[l] = graph->top[leaves[l].factor] - graph->score[l] > excess;
            lost[leaves[l].factor] |= graph->dropped[l];
        }
        for (int l = 0; l < graph->leaf_count; l++) leaves[l].kind |= -lost[leaves[l].factor];
    }
    return true;
}
