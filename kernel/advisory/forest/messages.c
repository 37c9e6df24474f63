/* Choosing a node's weights and messages. */
#include "advice.h"

Advice *new_advice(Brancher *b) {
    const Factored *problem = b->problem;
    Arena *arena = &b->arena;
    Advice *advice = take(arena, 1, sizeof(Advice));
    int64_t graphs = problem->graph_count, cells = cell_count(problem), widest = 0;
    int64_t *firsts = take(arena, 2 * (graphs + 1), sizeof(int64_t));
    if (arena->failed) return NULL;
    advice->random = b->job->seed;
    advice->record = -1;
    advice->first_literal = firsts, advice->first_class = firsts + graphs + 1;
    for (int g = 0; g < graphs; g++) {
        const Section *n = ends(b, problem->graphs + g);
        advice->first_literal[g + 1] = advice->first_literal[g] + n->literal;
        advice->first_class[g + 1] = advice->first_class[g] + n->class;
    }
    for (int v = 0; v < problem->variables; v++)
        widest = most(widest, problem->starts[v + 1] - problem->starts[v]);
    advice->likely = take(arena, cells + 1, sizeof(double));
    for (int k = 0; k < 3; k++) advice->by_atom[k] = take(arena, cells + 1, sizeof(double));
    advice->table = take(arena, widest * (64 - __builtin_clzll(widest)), sizeof(int64_t));
    advice->literal_gain = take(arena, advice->first_literal[graphs], sizeof(double));
    advice->marginal = take(arena, advice->first_class[graphs], sizeof(double));
    advice->class_mass = take(arena, advice->first_class[graphs], sizeof(double));
    advice->hard_marginal = take(arena, advice->first_class[graphs], sizeof(int64_t));
    advice->sums = take(arena, graphs, sizeof(double));
    advice->pull = take(arena, graphs, sizeof(double));
    advice->point = take(arena, problem->variables, sizeof(int64_t));
    advice->best_point = take(arena, problem->variables, sizeof(int64_t));
    advice->allowed = take(arena, cells, 1);
    advice->by_row = take(arena, graphs * widest, sizeof(double));
    return advice;
}

/* Constraints are small, so they are always looked at. */
bool wants_graph(const Brancher *b, int g) {
    return b->frame->shares[g] > 0 || g >= b->problem->first_sum;
}

double weighted_unit(const Brancher *b) {
    double sum = 0;
    for (int g = LAWS + 1; g < b->problem->graph_count; g++)
        sum += b->weight[g] / b->problem->unit[g];
    return sum ? 1 / sum : 1;
}

static void set_weights(Brancher *b) {
    const Factored *problem = b->problem;
    float *shares = b->frame->shares;
    double sum = 0, weighted = 0;
    for (int g = LAWS + 1; g < problem->graph_count; g++) {
        if (!b->frame->graphs[g] || b->need[g] <= NO_NEED) shares[g] = 0;
        sum += shares[g], weighted += shares[g] * problem->unit[g];
    }
    b->weight[LAWS] = ALL_WEIGHT;
    for (int g = LAWS + 1; g < problem->graph_count; g++) {
        b->weight[g] = shares[g] > 0 ? ALL_WEIGHT * (shares[g] * problem->unit[g] / weighted) : 0;
        shares[g] = b->weight[g] ? shares[g] / sum : 0;
    }
    activate_graphs(b);
}

/* Moves weight to the rows that the relaxation's optimum meets worst. */
static void move_shares(Brancher *b, double excess) {
    float *shares = b->frame->shares;
    double *slack = b->advice->sums, mean = 0;
    if (b->active_count < 3) return;
    const int64_t *corner = weakest_corner(b, b->need);
    EACH_ACTIVE(graph, b) {
        double sum = graph->constant - corner[ACTIVE];
        for (int l = 0; l < graph->leaf_count; l++) sum += graph->mass[l] * graph->leaves[l].value;
        mean += shares[ACTIVE] * (slack[ACTIVE] = sum * b->problem->unit[ACTIVE]);
    }
    excess *= weighted_unit(b);
    for (int *g = b->active + 1; g < b->active + b->active_count; g++) {
        shares[*g] *= exp(SHARE_STEP * clamp((mean - slack[*g]) / excess, -1, 1));
        if (shares[*g] < LEAST_SHARE && slack[*g] > mean) shares[*g] = 0;
    }
}

/* One step of max-sum (MPLP): every factor gets an equal share of the variable's marginals. */
static void share_out(Brancher *b, int v) {
    int from = first_atom(b, v), size = first_atom(b, v + 1) - from, edges = edge_count(b, v);
    int64_t *table = b->advice->table, *steps = b->total;
    if (!edges) return;
    memset(steps + from, 0, (size + 1) * sizeof *steps);
    EACH_ACTIVE(graph, b)
        add_marginals(b, graph, v, b->advice->hard_marginal + b->advice->first_class[ACTIVE],
                      steps);
    int best = 0;
    for (int64_t a = 0, sum = 0; a < size; a++) {
        table[a] = (sum += steps[from + a]) * (1.0 / edges);
        best = table[a] > table[best] ? a : best;
    }
    for (int64_t span = 1, *row = table; 2 * span <= size; span *= 2, row += size)
        for (int a = 0; a + 2 * span <= size; a++) row[size + a] = most(row[a], row[a + span]);
    EACH_ACTIVE(graph, b) {
        const int64_t *marginal = b->advice->hard_marginal + b->advice->first_class[ACTIVE];
        int64_t *message = graph->message, *offset = b->by_class;
        EACH(k, class, graph, v) message[k] = INT64_MAX;
        EACH(i, run, graph, v) {
            Run r = graph->runs[i];
            int low = b->rank[r.low] - from, high = b->rank[r.high] - from;
            int level = 31 - __builtin_clz(high - low);
            int64_t share =
                most(table[level * size + low], table[level * size + high - (1 << level)]);
            message[r.class] = least(message[r.class], marginal[r.class] - share);
            if (low <= best && best < high)
                offset[graph->class_edge[r.class]] = marginal[r.class] - table[best];
        }
        /* A constant on an edge changes nothing, and zeros take no room in a certificate. */
        EACH(k, class, graph, v) message[k] -= offset[graph->class_edge[k]];
        reprice(b, graph, v);
        b->effort += 4 * (graph->sections[v + 1].run - graph->sections[v].run);
    }
    b->effort += 6 * size;
}

static int64_t harden(Brancher *b, bool smoothed) {
    double largest = 0;
    EACH_ACTIVE(graph, b) {
        for (int k = 0; k < ends(b, graph)->class; k++) {
            double message = smoothed ? (double)graph->belief[k] * b->weight[ACTIVE] : 0;
            graph->message[k] = clamp(message, -0x1p38, 0x1p38);
            largest = larger(largest, fabs(message));
        }
        if (smoothed) start_scores(b, graph, b->weight[ACTIVE]);
    }
    for (int sweep = 0; smoothed && sweep < HARD_SWEEPS; sweep++)
        for (int v = 0; v < b->problem->variables; v++) share_out(b, v);
    b->shift = clamp(floor(log2(b->advice->heat / STEPS_IN_A_HEAT)), 0, MOST_SHIFT);
    return dual_bound(b);
}

/* Sets the weights and the messages, and returns what `dual_bound` last made of them. */
int64_t choose_messages(Brancher *b, int64_t inherited) {
    double excess = inherited, spread = 0;
    for (int round = 0;; round++) {
        if (!round || b->active_count > 2) set_weights(b);
        double need = weighted_need(b, b->need), plain = -need, factors = 1;
        EACH_ACTIVE(graph, b) factors += graph->factors;
        if (!round) {
            EACH_ACTIVE(graph, b) plain += b->weight[ACTIVE] * best_leaves(graph);
            excess = smaller(excess, spread = plain);
            if (plain < 0) return harden(b, false);
        }
        double least_excess = LEAST_EXCESS * spread;
        b->advice->heat = 1 + SMOOTHING * (excess + least_excess) / factors;
        smooth_messages(b, SWEEPS);
        int64_t bound = harden(b, true);
        move_shares(b, excess + least_excess);
        if (bound < need || round + 1 >= ROUNDS ||
            excess - (bound - need) < WORTH_A_ROUND * (bound - need))
            return bound;
        excess = bound - need;
    }
}
