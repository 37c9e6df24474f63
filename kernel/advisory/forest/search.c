/* Looking for a point that meets a node's goal, by Gibbs sampling over whole variables.
 *
 * With a fine as the message of every class but the point's own, a graph's marginals are its sums
 * at all the points that differ in one variable. A broken law costs a fine too.
 */
#include "advice.h"

#define FINE ((int64_t)1 << 30)

static void place(Brancher *b, Graph *graph, int v) {
    int64_t cell = b->advice->point[v];
    EACH(k, class, graph, v) graph->message[k] = FINE;
    EACH(i, run, graph, v) {
        Run r = graph->runs[i];
        graph->message[r.class] *= !(r.low <= cell && cell < r.high);
    }
}

static void start_at_point(Brancher *b) {
    activate_graphs(b);
    EACH_ACTIVE(graph, b) {
        for (int v = 0; v < b->problem->variables; v++) place(b, graph, v);
        start_scores(b, graph, 1);
        double sum = graph->constant;
        for (int f = 0; f < graph->factors; f++) graph->top[f] = LOWEST;
        for (int l = 0; l < graph->leaf_count; l++)
            graph->top[graph->leaves[l].factor] =
                most(graph->top[graph->leaves[l].factor], graph->score[l]);
        for (int f = 0; f < graph->factors; f++) sum += graph->top[f];
        b->advice->sums[ACTIVE] = sum;
    }
}

/* Returns the least room by which the graphs' sums meet the goal's facets, and sets the facet. It
 * stops at one with less than `floor`. A constraint counts only if it is broken. */
static double room_of(const Brancher *b, const double *sums, int stride, double floor,
                      const double **worst) {
    int64_t graphs = b->problem->graph_count, count = b->job->facet_count;
    const double *facet = b->job->facets + b->frame->header->goal * count * (graphs + 1);
    double room = HUGE_VALUE;
    for (; count-- && room >= floor; facet += graphs + 1) {
        double own = -facet[graphs];
        for (int k = 1; k < b->active_count; k++)
            own += facet[b->active[k]] * sums[b->active[k] * stride];
        if (own < room && (own < 0 || !facet[LAWS])) room = own, *worst = facet;
    }
    return room;
}

/* Blends the room that the node's weights see with the true one. Under `floor` it may be inexact.
 */
static double merit(const Brancher *b, const double *sums, int stride, double strictness,
                    double floor) {
    double own = -b->advice->needed, broken = sums[LAWS] * b->problem->unit[LAWS];
    const double *worst;
    for (int k = 1; k < b->active_count; k++)
        own += b->advice->pull[b->active[k]] * sums[b->active[k] * stride];
    own *= 1 - strictness;
    if (strictness)
        own += strictness * room_of(b, sums, stride, (floor - own) / strictness, &worst);
    return broken < 0 ? smaller(own, 0) + broken : own;
}

static void resample(Brancher *b, int v, double heat, double strictness) {
    Advice *advice = b->advice;
    int from = first_atom(b, v), size = first_atom(b, v + 1) - from;
    int now = b->rank[advice->point[v] + 1] - 1 - from, next = now;
    if (size < 2) return;
    EACH_ACTIVE(graph, b) {
        int64_t *total = memset(b->total + from, 0, (size + 1) * sizeof *total);
        add_marginals(b, graph, v, b->by_class, b->total);
        for (int a = 1; a < size; a++) total[a] += total[a - 1];
        for (int a = 0; a < size; a++)
            advice->by_row[ACTIVE * size + a] = advice->sums[ACTIVE] + (total[a] - total[now]);
    }
    double best = -INFINITY;
    for (int a = 0; a < size; a++) {
        double noise = -heat * rough_log2(-rough_log2(uniform(advice)) + 1e-4);
        double own = merit(b, advice->by_row + a, size, strictness, best - noise) + noise;
        if (own > best) best = own, next = a;
    }
    b->effort += 12 * size;
    if (next == now) return;
    for (advice->point[v] = b->problem->starts[v]; b->rank[advice->point[v] + 1] <= from + next;)
        advice->point[v]++;
    EACH_ACTIVE(graph, b) {
        advice->sums[ACTIVE] = advice->by_row[ACTIVE * size + next];
        place(b, graph, v);
        reprice(b, graph, v);
    }
}

/* Keeps the allowed cells within one of the node's boxes. Returns the box, or -1 for none. */
static int64_t enter_box(Brancher *b) {
    const Factored *problem = b->problem;
    const Header *header = b->frame->header;
    int64_t count = header->last - header->first, box = header->first + count * uniform(b->advice);
    if (!problem->box_count) return 0;
    count_cells(b);
    int spare = problem->changes - misses(b, box);
    for (int v = 0; v < problem->features && spare >= 0; v++) {
        const int32_t *range = problem->boxes + 2 * (box * problem->features + v);
        int64_t low = problem->starts[v] + range[0], high = problem->starts[v] + range[1];
        if (b->numbers[high] <= b->numbers[low]) continue;
        if (uniform(b->advice) * (problem->features - v) < spare && spare--) continue;
        memset(b->advice->allowed + problem->starts[v], 0, range[0]);
        memset(b->advice->allowed + high, 0, problem->starts[v + 1] - high);
    }
    return spare >= 0 ? box : -1;
}

static void start_at_likeliest(Brancher *b) {
    Advice *advice = b->advice;
    for (int v = 0; v < b->problem->variables; v++) {
        double best = -INFINITY;
        for (int c = b->problem->starts[v]; c < b->problem->starts[v + 1]; c++) {
            double own = advice->allowed[c] ? larger(0, advice->likely[b->rank[c + 1] - 1]) : best;
            if (own > best) best = own, advice->point[v] = c;
        }
    }
}

/* Anneals on the active graphs within the allowed cells. Ends at the best point that it saw. */
static double anneal(Brancher *b, int sweeps, double heat, bool strict) {
    Advice *advice = b->advice;
    int64_t variables = b->problem->variables;
    uint8_t *cells = b->frame->cells;
    b->frame->cells = advice->allowed;
    start_at_point(b);
    double best = -INFINITY, steps = sweeps * variables;
    for (int step = 0; step <= steps; step++) {
        double own = merit(b, advice->sums, 1, strict, best), age = smaller(1, 1.25 * step / steps);
        if (own > best)
            best = own, memcpy(advice->best_point, advice->point, variables * sizeof(int64_t));
        if (step < steps) resample(b, step % variables, heat * (1 - age), strict * age);
    }
    memcpy(advice->point, advice->best_point, variables * sizeof(int64_t));
    b->frame->cells = cells;
    return best;
}

static void report(Brancher *b, double room, int64_t box) {
    Expansion *job = b->job;
    int64_t variables = b->problem->variables;
    if (room < 0 || room <= b->advice->record) return;
    b->advice->record = room;
    job->found_count = least(job->found_count + 1, job->most_found);
    int64_t *out = job->found + (job->found_count - 1) * (variables + 1);
    for (int v = 0; v < variables; v++) out[v] = b->advice->point[v] - b->problem->starts[v];
    out[variables] = box;
}

/* Looks first for a point that the node's weights cannot refute. If there is one, it looks for one
 * that meets every row, and the children give some weight to the row that stood in the way. */
void search_node(Brancher *b) {
    const Factored *problem = b->problem;
    Advice *advice = b->advice;
    double start = b->effort, unit = weighted_unit(b);
    double heat = SEARCH_HEAT * b->frame->header->excess * unit;
    if (advice->searched > SEARCH_SHARE * b->effort) return;
    heat *= pow(SEARCH_HEAT_VARIETY, -uniform(advice));
    for (int c = 0; c < cell_count(problem); c++) advice->allowed[c] = b->frame->cells[c] != 0;
    int64_t box = enter_box(b);
    if (box < 0) return;
    start_at_likeliest(b);
    advice->needed = weighted_need(b, b->need) * unit;
    for (int g = LAWS + 1; g < problem->graph_count; g++) advice->pull[g] = b->weight[g] * unit;
    double room = anneal(b, SEARCH_SWEEPS / 3, heat, false);
    for (int g = LAWS + 1; g < problem->graph_count && room >= 0; g++)
        if ((b->weight[g] = b->need[g] > NO_NEED) && !graph_of(b, g)) room = -1;
    if (room >= 0) {
        const double *worst = NULL;
        start_at_point(b);
        room_of(b, advice->sums, 1, -INFINITY, &worst);
        room = anneal(b, SEARCH_SWEEPS, heat, true);
        for (int g = LAWS + 1; g < problem->graph_count && worst && box_count(b) <= 1; g++)
            if (worst[g] > 0 && !b->frame->shares[g]) b->frame->shares[g] = FIRST_SHARE;
    }
    report(b, room, box);
    advice->searched += b->effort - start;
}
