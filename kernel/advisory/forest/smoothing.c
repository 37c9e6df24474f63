/* Block coordinate descent on the dual, with every maximum smoothed to a log-sum-exp.
 *
 * Plain max-sum stalls at the kinks of the dual, and smoothing removes them. In exponentials a
 * sweep needs only sums and products: a leaf's mass is 2^(score / heat), and a message becomes a
 * gain. The masses also say where the relaxation's optimum lies.
 */
#include "advice.h"

/* Powers of 2 that keep products within the range of doubles, and sums of ranges positive. */
#define WIDEST_GAIN 200
#define LEAST_LEAF -300
#define LEAST_ATOM -40
#define LEAST_MASS 0x1p-300

static void start_masses(Brancher *b, Graph *graph, int g) {
    Advice *advice = b->advice;
    const Section n = *ends(b, graph);
    double *gain = advice->literal_gain + advice->first_literal[g], *mass = graph->mass;
    double *own = advice->marginal + advice->first_class[g], *logs = (double *)b->by_literal;
    double *top = (double *)b->by_class, scale = b->weight[g] / advice->heat;
    for (int k = 0; k < n.class; k++)
        own[k] = rough_exp2(clamp(-graph->belief[k] * scale, -WIDEST_GAIN, WIDEST_GAIN));
    memset(gain, 0, n.literal * sizeof *gain);
    for (int i = 0; i < n.pair; i++) gain[graph->pairs[i].literal] += own[graph->pairs[i].class];
    for (int k = 0; k < n.literal; k++) logs[k] = rough_log2(gain[k]);
    for (int l = 0; l < graph->leaf_count; l++) mass[l] = graph->leaves[l].value * scale;
    for (int i = 0; i < n.entry; i++)
        mass[graph->entries[i].leaf] += logs[graph->entries[i].literal];
    for (int f = 0; f < graph->factors; f++) top[f] = -INFINITY;
    for (int l = 0; l < graph->leaf_count; l++)
        top[graph->leaves[l].factor] = larger(top[graph->leaves[l].factor], mass[l]);
    for (int l = 0; l < graph->leaf_count; l++)
        mass[l] = rough_exp2(larger(LEAST_LEAF, mass[l] - top[graph->leaves[l].factor]));
    b->effort += n.entry + n.pair + 2 * n.class + 2 * n.literal + 5 * graph->leaf_count;
}

/* Adds the logarithm of each factor's mass in each class to the atoms, as steps between them. */
static void collect(Brancher *b, const Graph *graph, int g, int v, double *steps) {
    Advice *advice = b->advice;
    const double *gain = advice->literal_gain + advice->first_literal[g], *mass = graph->mass;
    double *marginal = advice->marginal + advice->first_class[g];
    double *sum = (double *)b->by_literal, *logs = (double *)b->by_class;
    EACH(k, literal, graph, v) sum[k] = 0;
    EACH(i, entry, graph, v) sum[graph->entries[i].literal] += mass[graph->entries[i].leaf];
    EACH(k, literal, graph, v) sum[k] /= gain[k];
    EACH(k, class, graph, v) marginal[k] = LEAST_MASS;
    EACH(i, pair, graph, v) marginal[graph->pairs[i].class] += sum[graph->pairs[i].literal];
    EACH(k, class, graph, v) logs[k] = rough_log2(marginal[k]);
    EACH(i, run, graph, v) {
        Run r = graph->runs[i];
        steps[b->rank[r.low]] += logs[r.class];
        steps[b->rank[r.high]] -= logs[r.class];
    }
}

/* Scales each factor's leaves so that its classes have the variable's own distribution. */
static void distribute(Brancher *b, Graph *graph, int g, int v, const double *below) {
    Advice *advice = b->advice;
    double *gain = advice->literal_gain + advice->first_literal[g], *mass = graph->mass;
    double *marginal = advice->marginal + advice->first_class[g];
    double *own = advice->class_mass + advice->first_class[g], *fresh = (double *)b->by_literal;
    EACH(k, class, graph, v) own[k] = 0;
    EACH(i, run, graph, v) {
        Run r = graph->runs[i];
        own[r.class] += below[b->rank[r.high]] - below[b->rank[r.low]];
    }
    EACH(k, class, graph, v) marginal[k] = own[k] / marginal[k];
    EACH(k, literal, graph, v) fresh[k] = 0;
    EACH(i, pair, graph, v) fresh[graph->pairs[i].literal] += marginal[graph->pairs[i].class];
    EACH(k, literal, graph, v) {
        double next = fresh[k];
        fresh[k] = next / gain[k], gain[k] = next;
    }
    EACH(i, entry, graph, v) mass[graph->entries[i].leaf] *= fresh[graph->entries[i].literal];
    const Section *s = graph->sections + v;
    b->effort += 50 + 1.5 * (s[1].entry - s->entry + s[1].pair - s->pair) + 6 * (s[1].run - s->run);
}

static void update(Brancher *b, int v) {
    int from = first_atom(b, v), to = first_atom(b, v + 1), edges = edge_count(b, v);
    double *steps = b->advice->by_atom[0], *likely = b->advice->likely, top = -INFINITY, sum = 0;
    if (!edges) return;
    memset(steps + from, 0, (to - from + 1) * sizeof *steps);
    EACH_ACTIVE(graph, b) collect(b, graph, ACTIVE, v, steps);
    for (int a = from; a < to; a++) top = larger(top, likely[a] = sum += steps[a]);
    for (int a = from; a < to; a++)
        likely[a] = rough_exp2(larger(LEAST_ATOM, (likely[a] - top) / edges));
    sum = 0;
    for (int a = from; a < to; a++) sum += likely[a];
    steps[from] = 0;
    for (int a = from; a < to; a++) steps[a + 1] = steps[a] + (likely[a] /= sum);
    EACH_ACTIVE(graph, b) distribute(b, graph, ACTIVE, v, steps);
    b->effort += 6 * (to - from);
}

/* Improves the beliefs at the present heat. Each edge's likeliest class gets the belief 0. */
void smooth_messages(Brancher *b, int sweeps) {
    Advice *advice = b->advice;
    EACH_ACTIVE(graph, b) start_masses(b, graph, ACTIVE);
    for (int sweep = 0; sweep < sweeps; sweep++)
        for (int v = 0; v < b->problem->variables; v++) update(b, v);
    EACH_ACTIVE(graph, b) {
        const Section n = *ends(b, graph);
        const double *gain = advice->marginal + advice->first_class[ACTIVE];
        const double *own = advice->class_mass + advice->first_class[ACTIVE];
        int32_t *likeliest = b->numbers;
        double scale = advice->heat / b->weight[ACTIVE], *logs = (double *)b->by_class;
        for (int k = 0; k < n.class; k++) logs[k] = rough_log2(gain[k]);
        for (int k = 0; k < n.class; k++) likeliest[graph->class_edge[k]] = k;
        for (int k = 0; k < n.class; k++) {
            int32_t *best = likeliest + graph->class_edge[k];
            *best = own[k] > own[*best] ? k : *best;
        }
        for (int k = 0; k < n.class; k++)
            graph->belief[k] = scale * (logs[likeliest[graph->class_edge[k]]] - logs[k]);
        b->effort += 6 * n.class;
    }
}
