/* Restricting graphs and neighbourhoods to a node's cells. Deep nodes keep a small part. */
#include "forest.h"

MIRRORED(Graph, &s.factors, &s.leaf_count, &s.constant, &s.sections, &s.leaves, &s.edge_factor,
         &s.literal_edge, &s.class_edge, &s.class_slot, &s.entries, &s.pairs, &s.runs, &s.message,
         &s.belief, &s.price, &s.score, &s.top, &s.dropped, &s.mass)

/* A graph from further up is first restricted halfway, where the nodes nearby can share it. */
enum { FAR_ANCESTOR = 3 };

/* For each item of a graph: first whether it stays, and then its new number or -1. */
typedef struct {
    int32_t *class, *literal, *leaf, *edge, *factor;
} Kept;

/* Sets numbers[c] to the count of live cells before c. */
void count_cells(Brancher *b) {
    int32_t count = 0, cells = cell_count(b->problem);
    for (int c = 0; c < cells; c++) b->numbers[c] = count, count += b->frame->cells[c] != 0;
    b->numbers[cells] = count;
    b->effort += cells / 2;
}

static int32_t renumber(int32_t *kept, int from, int to, int32_t count) {
    for (int i = from; i < to; i++) {
        int32_t stays = kept[i] != 0;
        kept[i] = stays ? count : -1;
        count += stays;
    }
    return count;
}

/* Marks what stays. A factor that is constant goes into `constant`. Returns false if one has no
 * leaf left. */
static bool mark(Brancher *b, const Graph *old, Kept kept, int32_t *spare, int64_t *constant) {
    const Section n = *ends(b, old);
    const int32_t *before = b->numbers;
    int32_t *held = spare, *classes = held + n.literal, *kind = classes + n.edge;
    int32_t *best = kind + old->factors;
    for (const Run *r = old->runs; r < old->runs + n.run; r++)
        kept.class[r->class] |= before[r->high] > before[r->low];
    for (int k = 0; k < n.class; k++) classes[old->class_edge[k]] += kept.class[k];
    for (const Member *p = old->pairs; p < old->pairs + n.pair; p++)
        held[p->literal] += kept.class[p->class];
    for (int l = 0; l < old->leaf_count; l++) kept.leaf[l] = !(old->dropped && old->dropped[l]);
    for (const Entry *e = old->entries; e < old->entries + n.entry; e++)
        kept.leaf[e->leaf] &= held[e->literal] != 0;
    enum { UNSEEN = -2, MIXED = -1 };
    for (int f = 0; f < old->factors; f++) kind[f] = UNSEEN, best[f] = INT32_MIN;
    for (int l = 0; l < old->leaf_count; l++) {
        Leaf leaf = old->leaves[l];
        int32_t seen = kind[leaf.factor], top = best[leaf.factor];
        kind[leaf.factor] = !kept.leaf[l]                         ? seen
                            : seen == UNSEEN || seen == leaf.kind ? leaf.kind
                                                                  : MIXED;
        best[leaf.factor] = kept.leaf[l] && leaf.value > top ? leaf.value : top;
    }
    for (const Entry *e = old->entries; e < old->entries + n.entry; e++)
        kept.literal[e->literal] |= kept.leaf[e->leaf];
    for (int k = 0; k < n.literal; k++) {
        int e = old->literal_edge[k];
        kept.edge[e] |= kept.literal[k] & (held[k] < classes[e]);
    }
    for (int e = 0; e < n.edge; e++) {
        kept.edge[e] &= kind[old->edge_factor[e]] == MIXED;
        kept.factor[old->edge_factor[e]] |= kept.edge[e];
    }
    for (int f = 0; f < old->factors; f++) {
        if (kind[f] == UNSEEN) return false;
        *constant += kept.factor[f] ? 0 : best[f];
    }
    for (int l = 0; l < old->leaf_count; l++) kept.leaf[l] &= kept.factor[old->leaves[l].factor];
    for (int k = 0; k < n.literal; k++) kept.literal[k] &= kept.edge[old->literal_edge[k]];
    for (int k = 0; k < n.class; k++) kept.class[k] &= kept.edge[old->class_edge[k]];
    return true;
}

/* One block holds the graph and its lists. Each list has a spare place, for the copy's sake. */
static Graph *allocate(int64_t variables, Section n, int64_t factors, int64_t leaves) {
    Graph sized = {.factors = factors, .leaf_count = leaves}, *graph = NULL;
    for (int pass = 0; pass < 2; pass++) {
        size_t at = sizeof(Graph);
#define PLACE(list, count)                                                                         \
    sized.list = graph ? (void *)((char *)graph + at) : NULL;                                      \
    at += (((count) + 1) * sizeof *sized.list + 7) & ~(size_t)7
        PLACE(sections, variables);
        PLACE(leaves, leaves);
        PLACE(edge_factor, n.edge);
        PLACE(literal_edge, n.literal);
        PLACE(class_edge, n.class);
        PLACE(class_slot, n.class);
        PLACE(entries, n.entry);
        PLACE(pairs, n.pair);
        PLACE(runs, n.run);
        PLACE(message, n.class);
        PLACE(belief, n.class);
        PLACE(price, n.literal);
        PLACE(score, leaves);
        PLACE(top, factors);
        PLACE(dropped, leaves);
        PLACE(mass, leaves);
        if (!graph && !(graph = malloc(at))) return NULL;
    }
    *graph = sized;
    memset(graph->dropped, 0, leaves);
    return graph;
}

/* Every item is written, and the place moves on only if it stays, which needs no branch. */
static void copy(const Brancher *b, const Graph *old, Kept kept, Graph *new) {
    const int32_t *before = b->numbers;
    Section at = {0};
    for (int l = 0, count = 0; l < old->leaf_count; l++) {
        new->leaves[count] = old->leaves[l];
        new->leaves[count].factor = kept.factor[old->leaves[l].factor];
        count += kept.leaf[l] >= 0;
    }
    for (int v = 0; v < b->problem->variables; v++) {
        new->sections[v] = at;
        EACH(e, edge, old, v) {
            new->edge_factor[at.edge] = kept.factor[old->edge_factor[e]];
            at.edge += kept.edge[e] >= 0;
        }
        if (at.edge == new->sections[v].edge) continue;
        EACH(k, literal, old, v) {
            new->literal_edge[at.literal] = kept.edge[old->literal_edge[k]];
            at.literal += kept.literal[k] >= 0;
        }
        EACH(k, class, old, v) {
            new->class_edge[at.class] = kept.edge[old->class_edge[k]];
            new->class_slot[at.class] = old->class_slot[k];
            new->belief[at.class] = old->belief ? old->belief[k] : 0;
            at.class += kept.class[k] >= 0;
        }
        EACH(i, entry, old, v) {
            Entry e = {kept.leaf[old->entries[i].leaf], kept.literal[old->entries[i].literal]};
            new->entries[at.entry] = e;
            at.entry += (e.leaf | e.literal) >= 0;
        }
        EACH(i, pair, old, v) {
            Member p = {kept.literal[old->pairs[i].literal], kept.class[old->pairs[i].class]};
            new->pairs[at.pair] = p;
            at.pair += (p.literal | p.class) >= 0;
        }
        EACH(i, run, old, v) {
            Run r = {kept.class[old->runs[i].class], old->runs[i].low, old->runs[i].high};
            new->runs[at.run] = r;
            at.run += (r.class >= 0) & (before[r.high] > before[r.low]);
        }
    }
    new->sections[b->problem->variables] = at;
}

/* Returns graph g within the node's cells. NULL means that no point is left, or no memory. */
Graph *graph_of(Brancher *b, int g) {
    if (b->frame->graphs[g]) return b->frame->graphs[g];
    Frame *own = b->frame, *source = own;
    while (source > b->frames && !source->graphs[g]) source--;
    if (own - source > FAR_ANCESTOR) {
        b->frame = source += (own - source) / 2;
        bool some = graph_of(b, g);
        b->frame = own;
        return some ? graph_of(b, g) : NULL;
    }
    const Graph *old = source->graphs[g] ? source->graphs[g] : b->problem->graphs + g;
    Section n = *ends(b, old);
    count_cells(b);
    Kept kept = {b->numbers + cell_count(b->problem) + 1};
    kept.literal = kept.class + n.class, kept.leaf = kept.literal + n.literal;
    kept.edge = kept.leaf + old->leaf_count, kept.factor = kept.edge + n.edge;
    int32_t *spare = kept.factor + old->factors;
    memset(kept.class, 0, (spare + n.literal + n.edge - kept.class) * sizeof *spare);
    int64_t constant = old->constant;
    b->effort += 200 + 3.0 * (n.entry + n.pair + n.run + n.class + n.literal + old->leaf_count);
    if (!mark(b, old, kept, spare, &constant)) return NULL;
    n.class = renumber(kept.class, 0, n.class, 0);
    n.literal = renumber(kept.literal, 0, n.literal, 0);
    n.edge = renumber(kept.edge, 0, n.edge, 0);
    int64_t factors = renumber(kept.factor, 0, old->factors, 0);
    int64_t leaves = renumber(kept.leaf, 0, old->leaf_count, 0);
    Graph *new = allocate(b->problem->variables, n, factors, leaves);
    if (!new) return b->failed = true, NULL;
    new->constant = constant;
    copy(b, old, kept, new);
    return b->frame->graphs[g] = new;
}

/* Returns the sum of each factor's best value: the bound with no messages. */
int64_t best_leaves(Graph *graph) {
    int64_t sum = graph->constant;
    for (int f = 0; f < graph->factors; f++) graph->top[f] = LOWEST;
    for (const Leaf *leaf = graph->leaves; leaf < graph->leaves + graph->leaf_count; leaf++)
        graph->top[leaf->factor] = most(graph->top[leaf->factor], leaf->value);
    for (int f = 0; f < graph->factors; f++) sum += graph->top[f];
    return sum;
}

/* Lists the graphs that have a weight, which must have been restricted, and finds their atoms. */
void activate_graphs(Brancher *b) {
    const Factored *problem = b->problem;
    int32_t *starts = b->numbers, cells = cell_count(problem), count = 0;
    b->active_count = 0;
    for (int g = 0; g < problem->graph_count; g++)
        if (b->weight[g]) b->active[b->active_count++] = g;
    memset(starts, 0, cells * sizeof *starts);
    for (int v = 0; v < problem->variables; v++) starts[problem->starts[v]] = 1;
    EACH_ACTIVE(graph, b)
        for (int i = 0; i < ends(b, graph)->run; i++) starts[graph->runs[i].low] = 1;
    for (int c = 0, due = 0; c < cells; c++) {
        int live = b->frame->cells[c] != 0;
        b->rank[c] = count;
        due |= starts[c];
        count += due & live;
        due &= !live;
    }
    b->rank[cells] = count;
    b->effort += 1.5 * cells;
}

/* Counts the features in which a box has no live cell. `count_cells` must have been called. */
int misses(Brancher *b, int64_t box) {
    const Factored *problem = b->problem;
    const int32_t *range = problem->boxes + 2 * box * problem->features;
    int count = 0;
    for (int v = 0; v < problem->features; v++) {
        const int32_t *before = b->numbers + problem->starts[v];
        count += before[range[2 * v + 1]] <= before[range[2 * v]];
    }
    return count;
}

/* Drops the cells that are in none of the node's boxes. Returns whether any point is left. */
bool confine(Brancher *b) {
    const Factored *problem = b->problem;
    const Header *header = b->frame->header;
    if (!problem->box_count) return true;
    count_cells(b);
    int64_t *steps = memset(b->total, 0, (cell_count(problem) + 1) * sizeof *steps);
    b->effort += 4.0 * (header->last - header->first) * problem->features;
    bool nonempty = false;
    for (int64_t box = header->first; box < header->last; box++) {
        int spare = problem->changes - misses(b, box);
        if (spare > 0) return true;
        if (spare < 0) continue;
        nonempty = true;
        for (int v = 0; v < problem->features; v++) {
            const int32_t *range = problem->boxes + 2 * (box * problem->features + v);
            int64_t low = problem->starts[v] + range[0], high = problem->starts[v] + range[1];
            bool changed = b->numbers[high] <= b->numbers[low];
            steps[changed ? problem->starts[v] : low]++;
            steps[changed ? problem->starts[v + 1] : high]--;
        }
    }
    for (int64_t c = 0, covers = 0; c < problem->starts[problem->features]; c++)
        if (!(covers += steps[c])) b->frame->cells[c] = 0;
    return nonempty;
}
