/* Branch and bound for forests. docs/reference/forest-proofs.md gives the argument.
 *
 * Each *variable* takes one of its *cells*. A *factor* is a list of *leaves*, each with a value and
 * a set of cells for every variable; at a point it takes the best value among the leaves that hold
 * the point. A *graph* is a sum of factors. Graph 0 holds the laws, whose leaves are all worth 0.
 * Each other graph is a row of some goals, and a point meets it if the sum is at least its *need*.
 *
 * An *edge* joins a factor to a variable that it depends on. Its *literals* are the distinct sets
 * that the leaves allow, and its *classes* are the sets of cells that no literal tells apart. Each
 * class has a *message*, which the factor pays and the variable receives. Whatever the messages,
 *
 *     sum over factors of   max over leaves of (weight * value - its literals' cheapest messages)
 *   + sum over variables of max over cells of (the messages of the classes that hold the cell)
 *
 * is at least the weighted sum of the graphs at any point. It is computed in integers that cannot
 * overflow: a graph's sum is under 2^28 in size, the weights add up to at most 2^11, a message is
 * under 2^38, and the caller allows at most 2^22 classes.
 */
#ifndef FAIRTWIN_FOREST_H
#define FAIRTWIN_FOREST_H

#include "kernel.h"

enum { LAWS = 0, ALL_WEIGHT = 1 << 10, MOST_SHIFT = 23, MOST_MESSAGE = INT16_MAX };
/* A need that every point meets. A goal has it for the graphs that are not its rows. */
#define NO_NEED (-((int64_t)1 << 29))
#define LOWEST (INT64_MIN / 2)

/* Where one variable's part of each of a graph's lists starts. */
typedef struct {
    int32_t edge, literal, class, entry, pair, run;
} Section;

typedef struct {
    int32_t factor, value;
    int32_t kind; /* the same for equal exact values; -1 if the factor's leaves leave out points */
} Leaf;

typedef struct {
    int32_t leaf, literal; /* one for each edge and each leaf of its factor */
} Entry;

typedef struct {
    int32_t literal, class; /* the literal holds the class */
} Member;

typedef struct {
    int32_t class, low, high; /* the class holds the cells from low up to high */
} Run;

typedef struct {
    int64_t factors, leaf_count;
    int64_t constant; /* the sum of the factors that have been taken out */
    Section *sections; /* [variables + 1] */
    Leaf *leaves;
    int32_t *edge_factor, *literal_edge, *class_edge;
    int32_t *class_slot; /* the class's number in the whole graph, as certificates have it */
    Entry *entries;
    Member *pairs;
    Run *runs;
    /* The rest is NULL in the whole graphs, which Python makes. */
    int64_t *message; /* [classes] */
    float *belief; /* [classes]: advice on the messages, for a weight of 1 */
    int64_t *price; /* [literals]: the cheapest message */
    int64_t *score, *top; /* [leaves]: the value less the prices; [factors]: the best score */
    bool *dropped; /* [leaves] */
    double *mass; /* [leaves]: advice on how likely each is */
} Graph;

typedef struct {
    int64_t variables, graph_count;
    const int64_t *starts; /* [variables + 1]: of each variable's cells */
    const int64_t *traits; /* [variables] */
    const Graph *graphs;
    const double *unit; /* [graphs]: what 1 is worth, on a scale that the rows have in common */
    int64_t first_sum; /* the graphs from here on are constraints */
    /* Twin a lies within the ranges of some box, but for `changes` of the first `features`. */
    int64_t box_count, features, changes;
    const int32_t *boxes; /* [box_count][features][low, high] */
} Factored;

enum { ORDERED = 1, PROTECTED = 2 };

/* What becomes of a node. Python decides the last two, and VARIABLE + v splits v's cells. */
enum { REFUTED, NARROWED, HALVED, TIE, CONSTANT, VARIABLE };

typedef struct {
    int64_t goal, first, last; /* its boxes are those from first up to last */
    int64_t ties; /* how many close calls exact arithmetic has not refuted */
    int64_t id, link; /* the link is twice the parent's id, plus the side */
    int64_t rung; /* the lowest at which it, or an ancestor, is refuted */
    int64_t pending; /* a bit for each side that is still to be visited */
    int64_t excess; /* of its bound over the weighted needs */
    /* Its words: from step, as in a certificate; from state up to end, the advice and the cells. */
    int64_t step, state, end;
} Header;

typedef struct {
    Header *header;
    int64_t action;
    uint8_t *cells; /* 0 for a dropped cell, or else 1 + its side in the split */
    Graph **graphs; /* NULL until they are needed */
    float *shares; /* [graphs]: advice on the weights */
} Frame;

typedef struct {
    double budget; /* of effort */
    int64_t seed, first_id;
    /* [1 + rung_count][goals][1 + corners][graphs]: at the limit, and then at each rung. The sums
     * of a point in a goal reach the needs, and also some average of the corners that follow. */
    const int64_t *needs;
    const int64_t *rungs; /* the numbers of some higher limits */
    const double *facets; /* [goals][facet_count][graphs + 1]: advice, as weights and a bound */
    int64_t goals, corners, facet_count, rung_count;
    int64_t park; /* nodes that are refuted at this rung are left open for later */
    Header *headers; /* first the given nodes, then those visited */
    int64_t given, count, most_headers;
    uint32_t *words;
    int64_t used, most_words;
    int64_t *found; /* [most_found][variables + 1]: points that meet a goal, and their boxes */
    int64_t found_count, most_found;
} Expansion;

typedef struct Advice Advice;

typedef struct {
    const Factored *problem;
    Expansion *job;
    Arena arena;
    bool failed; /* to get memory */
    double effort; /* roughly the nanoseconds spent, counted so that runs repeat exactly */
    Frame *frames, *frame; /* from a given node down to the one in hand */
    const int64_t *need; /* [1 + corners][graphs] */
    int64_t *weight, shift; /* messages are multiples of 2^shift */
    int *active, active_count; /* the graphs with a weight */
    /* An *atom* is a range of cells within which no active graph tells the live ones apart. */
    int32_t *rank; /* [cells + 1]: how many atoms start before each cell */
    int64_t *total; /* [atoms + 1] */
    int64_t *received; /* [variables]: the most that any cell receives */
    int64_t *by_literal, *by_class;
    int32_t *numbers; /* scratch */
    Advice *advice;
} Brancher;

/* graph.c */
Graph *graph_of(Brancher *b, int g);
int64_t best_leaves(Graph *graph);
void activate_graphs(Brancher *b);
bool confine(Brancher *b);
int misses(Brancher *b, int64_t box);
void count_cells(Brancher *b);

/* bound.c */
void reprice(Brancher *b, Graph *graph, int v);
void start_scores(Brancher *b, Graph *graph, int64_t weight);
void add_marginals(Brancher *b, Graph *graph, int v, int64_t *by_class, int64_t *steps);
int64_t dual_bound(Brancher *b);
const int64_t *weakest_corner(const Brancher *b, const int64_t *need);
int64_t weighted_need(const Brancher *b, const int64_t *need);
bool drop(Brancher *b, int64_t excess);

/* records.c */
int64_t longest_record(const Factored *problem);
void write_node(Brancher *b);
void write_state(Brancher *b);
void read_node(Brancher *b);

/* advisory/forest */
Advice *new_advice(Brancher *b);
bool wants_graph(const Brancher *b, int g);
int64_t choose_messages(Brancher *b, int64_t inherited);
int64_t choose_action(Brancher *b);
void search_node(Brancher *b);
int64_t any_action(Brancher *b);
int likelier_side(const Brancher *b);

static inline const Section *ends(const Brancher *b, const Graph *graph) {
    return graph->sections + b->problem->variables;
}

static inline int64_t cell_count(const Factored *problem) {
    return problem->starts[problem->variables];
}

static inline int first_atom(const Brancher *b, int v) { return b->rank[b->problem->starts[v]]; }

static inline int64_t most(int64_t x, int64_t y) { return x > y ? x : y; }
static inline int64_t least(int64_t x, int64_t y) { return x < y ? x : y; }

/* The indices of one of a graph's lists that belong to variable v. */
#define EACH(i, list, graph, v)                                                                    \
    for (int i = (graph)->sections[v].list, end_ = (graph)->sections[(v) + 1].list; i < end_; i++)

#define EACH_ACTIVE(graph, b)                                                                      \
    for (int *at_ = (b)->active; at_ < (b)->active + (b)->active_count; at_++)                     \
        for (Graph *graph = (b)->frame->graphs[*at_]; graph; graph = NULL)
/* Within EACH_ACTIVE, the graph's number. */
#define ACTIVE (*at_)

#endif
