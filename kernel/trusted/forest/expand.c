/* The depth-first loop of branch and bound on a forest. */
#include "forest.h"
#include "advisory/forest/tuning.h"

MIRRORED(Factored, &s.variables, &s.graph_count, &s.starts, &s.traits, &s.graphs, &s.unit,
         &s.first_sum, &s.box_count, &s.features, &s.changes, &s.boxes)
MIRRORED(Header, &s.goal, &s.first, &s.last, &s.ties, &s.id, &s.link, &s.rung, &s.pending,
         &s.excess, &s.step, &s.state, &s.end)
MIRRORED(Expansion, &s.budget, &s.seed, &s.first_id, &s.needs, &s.rungs, &s.facets, &s.goals,
         &s.corners, &s.facet_count, &s.rung_count, &s.park, &s.headers, &s.given, &s.count,
         &s.most_headers, &s.words, &s.used, &s.most_words, &s.found, &s.found_count, &s.most_found)

/* Deeper nodes are left open, and start another dive. */
enum { MOST_FRAMES = 64 };

static bool open_brancher(Brancher *b, const Factored *problem, Expansion *job) {
    *b = (Brancher){problem, job};
    int64_t cells = cell_count(problem), graphs = problem->graph_count, items = cells;
    for (const Graph *graph = problem->graphs; graph < problem->graphs + graphs; graph++) {
        const Section *n = ends(b, graph);
        items = most(items, n->class + 2 * n->literal + 2 * n->edge + graph->leaf_count +
                                3 * graph->factors);
    }
    b->frames = take(&b->arena, MOST_FRAMES, sizeof(Frame));
    b->weight = take(&b->arena, graphs, sizeof(int64_t));
    b->active = take(&b->arena, graphs, sizeof(int));
    b->rank = take(&b->arena, cells + 1, sizeof(int32_t));
    b->total = take(&b->arena, cells + 1, sizeof(int64_t));
    b->received = take(&b->arena, problem->variables, sizeof(int64_t));
    b->by_literal = take(&b->arena, items, sizeof(int64_t));
    b->by_class = take(&b->arena, items, sizeof(int64_t));
    b->numbers = take(&b->arena, cells + 1 + items, sizeof(int32_t));
    uint8_t *sets = take(&b->arena, MOST_FRAMES, cells);
    Graph **lists = take(&b->arena, MOST_FRAMES * graphs, sizeof(Graph *));
    float *shares = take(&b->arena, MOST_FRAMES * graphs, sizeof(float));
    b->advice = new_advice(b);
    for (int k = 0; k < MOST_FRAMES && !b->arena.failed; k++)
        b->frames[k] = (Frame){NULL, 0, sets + k * cells, lists + k * graphs, shares + k * graphs};
    return !b->arena.failed;
}

static void forget_graphs(Brancher *b) {
    for (int g = 0; g < b->problem->graph_count; g++)
        free(b->frame->graphs[g]), b->frame->graphs[g] = NULL;
}

/* Writes a step that needs no messages: graph g's best leaves fall short, or it has none. */
static int64_t refute_by(Brancher *b, int g) {
    uint32_t step[] = {0, 1, g, 1, 0};
    memcpy(b->job->words + (b->frame->header->step = b->job->used), step, sizeof step);
    b->job->used += sizeof step / sizeof *step;
    return REFUTED;
}

static bool falls_short(Brancher *b, int g) {
    Graph *graph = graph_of(b, g);
    return !graph || best_leaves(graph) < b->need[g];
}

/* Counts the constant rows that may owe it to rounding that they reach their needs. */
static int64_t close_calls(const Brancher *b) {
    int64_t count = 0;
    for (int g = LAWS + 1; g < b->problem->graph_count; g++) {
        const Graph *graph = b->frame->graphs[g];
        count += graph && !graph->factors &&
                 graph->constant - b->problem->graphs[g].factors < b->need[g];
    }
    return count;
}

static void lower_rung(Brancher *b, int64_t bound) {
    const Expansion *job = b->job;
    for (int64_t k = job->rung_count; k > 0; k--)
        if (bound < weighted_need(b, b->need + k * job->goals * (1 + job->corners) *
                                                   b->problem->graph_count))
            b->frame->header->rung = least(b->frame->header->rung, job->rungs[k - 1]);
}

/* Decides what becomes of the node, and narrows it. `thorough` looks at all the goal's rows. */
static int64_t visit(Brancher *b, bool thorough) {
    Header *header = b->frame->header;
    int64_t inherited = header->excess, graphs = b->problem->graph_count;
    if (!confine(b) || !graph_of(b, LAWS)) return refute_by(b, LAWS);
    for (int g = LAWS + 1; g < graphs; g++)
        if (b->need[g] > NO_NEED && (thorough || wants_graph(b, g)) && falls_short(b, g))
            return refute_by(b, g);
    int64_t bound = choose_messages(b, inherited);
    write_node(b);
    header->excess = bound - weighted_need(b, b->need);
    if (header->excess < 0 || !drop(b, header->excess)) return REFUTED;
    lower_rung(b, bound);
    if (close_calls(b) > header->ties) return header->ties = close_calls(b), TIE;
    int64_t action = choose_action(b);
    search_node(b);
    if (action != CONSTANT) return action;
    /* The rows with weights give no lead. The child sees what is left after the drops. */
    return thorough ? any_action(b) : NARROWED;
}

static void descend(Brancher *b, int side) {
    const Factored *problem = b->problem;
    Frame *parent = b->frame++, *child = b->frame;
    Header *header = child->header = b->job->headers + b->job->count;
    parent->header->pending &= ~(1 << side);
    *header = *parent->header;
    header->id = b->job->first_id + b->job->count++;
    header->link = 2 * parent->header->id + side;
    memcpy(child->shares, parent->shares, problem->graph_count * sizeof(float));
    for (int64_t c = 0; c < cell_count(problem); c++) child->cells[c] = parent->cells[c] != 0;
    int64_t v = parent->action - VARIABLE;
    if (v >= 0)
        for (int64_t c = problem->starts[v]; c < problem->starts[v + 1]; c++)
            child->cells[c] = parent->cells[c] == 1 + side;
    if (parent->action == HALVED)
        *(side ? &header->first : &header->last) = (header->first + header->last) / 2;
    child->action = visit(b, parent->action == NARROWED);
    write_state(b);
    header->pending = child->action == NARROWED ? 1 : child->action == REFUTED ? 0 : 3;
}

/* Visits the given nodes' descendants until all are refuted or parked, or a limit is met. The
 * headers then say which sides are pending. Returns false if memory ran out. */
EXPORT bool expand(const Factored *problem, Expansion *job) {
    Brancher b;
    bool ready = open_brancher(&b, problem, job);
    int64_t room = job->most_words - longest_record(problem);
    job->count = job->given;
    for (int64_t next = 0; ready && next < job->given && b.effort < job->budget; next++) {
        b.frame = b.frames;
        b.frame->header = job->headers + next;
        b.need = job->needs + b.frame->header->goal * (1 + job->corners) * problem->graph_count;
        double start = b.effort;
        read_node(&b);
        double parking = b.effort + LEAST_DIVE * (b.effort - start);
        for (;;) {
            const Frame *frame = b.frame;
            int64_t pending = frame->header->pending;
            bool stopped = b.failed || job->count == job->most_headers || job->used > room ||
                           (b.effort >= job->budget && job->count > job->given);
            bool low = frame->header->rung <= job->park && b.effort >= parking;
            bool parked =
                frame > b.frames && (low || frame->action == TIE || frame->action == CONSTANT);
            if (pending && !stopped && !parked && frame < b.frames + MOST_FRAMES - 1) {
                descend(&b, pending == 3 ? likelier_side(&b) : pending == 2);
                continue;
            }
            forget_graphs(&b);
            if (b.frame == b.frames) break;
            b.frame--;
        }
    }
    close_work(&(Work){.arena = b.arena});
    return ready && !b.failed;
}
