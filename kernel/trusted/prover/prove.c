/* The depth-first loop of branch and bound. */
#include "prover.h"

typedef struct {
    double budget; /* of effort */
    double first_id; /* the nth node visited has the id first_id + n */
    double *stack; /* [capacity][width]: open nodes, before and after */
    int64_t open, capacity, width;
    int64_t visited, most_visits;
    double *log; /* [most_visits][link, action, value], or NULL */
    float *multipliers; /* [most_visits][rows + 2 * neurons], beside the log */
    int64_t handed_over; /* whether the last node visited was, and still tops the stack */
    double *hint; /* the most promising variables seen */
    double hint_room; /* by how much they meet their goal */
} Dive;
MIRRORED(Dive, &s.budget, &s.first_id, &s.stack, &s.open, &s.capacity, &s.width, &s.visited,
         &s.most_visits, &s.log, &s.multipliers, &s.handed_over, &s.hint, &s.hint_room)
MIRRORED(Goals, &s.rows, &s.decisive, &s.own, &s.logit_weights, &s.variable_weights, &s.bound,
         &s.pairs, &s.counterparts, &s.formulas, &s.first_steps, &s.steps, &s.sources,
         &s.source_axes)

static Node view(const Network *net, double *row) {
    double *low = row + HEADER, *known = low + 2 * net->variables;
    int64_t n = net->neurons;
    Box box = {low,
               low + net->variables,
               {known, known + n, known + 2 * n},
               {known + 3 * n, known + 4 * n, known + 5 * n}};
    return (Node){row, box, {known + 6 * n, known + 7 * n}, known + 8 * n};
}

static bool open_prover(Prover *prover, const Network *net, const Goals *goals) {
    *prover = (Prover){.goals = goals};
    open_work(&prover->work, net, TRACKS);
    Arena *arena = &prover->work.arena;
    for (int twin = 0; twin < 2; twin++) {
        double **by_neuron[] = {prover->c, prover->p, prover->z, prover->h};
        for (int k = 0; k < 4; k++) by_neuron[k][twin] = take(arena, net->neurons, sizeof(double));
    }
    double **by_variable[] = {prover->twin_form,    prover->twin_form + 1, &prover->form,
                              &prover->vertex,      &prover->optimum,      &prover->score,
                              &prover->diff_weight, &prover->promise};
    for (int k = 0; k < 8; k++) *by_variable[k] = take(arena, net->variables, sizeof(double));
    prover->lift = take(arena, net->neurons, sizeof(double));
    prover->row_weights = take(arena, goals->rows, sizeof(double));
    prover->tableau = new_tableau(prover);
    prover->pairs = take(arena, net->neurons, sizeof(Pair));
    prover->pair_of = take(arena, net->neurons, sizeof(int));
    prover->multipliers = take(arena, goals->rows + 2 * net->neurons, sizeof(float));
    if (arena->failed) return false;
    const Layer *first = net->layers;
    for (int64_t j = 0; j < net->neurons; j++) {
        prover->pair_of[j] = -1;
        prover->smooth |= net->activation[j] > RELU;
    }
    for (int64_t i = 0; i < first->inputs; i++)
        for (int64_t j = 0; j < first->size; j++)
            prover->diff_weight[i] += fabs(first->transposed[DIFF][i * first->padded + j]);
    return true;
}

/* Decides what becomes of the node, and trims its box. Sets `bounded` if multipliers were used. */
static int64_t visit(Prover *prover, Node *node, Dive *dive, double *value, bool *bounded) {
    const Network *net = prover->work.net;
    double born = prover->work.effort;
    if (!narrow_formulas(prover, &node->box)) return CLOSED;
    Finding finding = propagate(&prover->work, &node->box);
    if (finding == OVERFLOWED) return HANDED_OVER;
    if (finding == EMPTY || twins_agree(prover, &node->box)) return CLOSED;
    int64_t axis = urgent_axis(prover, &node->box);
    if (axis >= 0) return SPLIT + middle_of(net, &node->box, axis, value);
    gather_pairs(prover, node);
    double bound = choose_multipliers(prover, node);
    if (!isfinite(bound)) return HANDED_OVER;
    *bounded = true;
    if (bound < 0) return CLOSED;
    bool slow = bound > SLOW_PROGRESS * node->header[BOUND];
    node->header[BOUND] = smaller(node->header[BOUND], bound);
    trim(prover, &node->box, bound);
    settle_groups(net, &node->box);
    int64_t action = choose_split(prover, node, bound, value);
    double worth =
        LISTING_NODES * larger(0, net->depth - LISTING_DEPTH) * (prover->work.effort - born);
    if (slow && list_points(prover, node, worth)) return LISTED;
    double room = try_optimum(prover, node);
    if (room > dive->hint_room) {
        dive->hint_room = room;
        memcpy(dive->hint, prover->optimum, net->variables * sizeof(double));
    }
    return action;
}

/* Keeps the lower (side 0) or upper (side 1) part of the node. */
static void keep_side(const Network *net, Node *node, int64_t action, double value, int side) {
    int64_t i = action - SPLIT;
    if (i < net->variables) {
        keep_half(net, &node->box, i, value, side);
    } else {
        int64_t twin = (i - net->variables) / net->neurons, j = (i - net->variables) % net->neurons;
        (side ? node->box.least : node->box.most)[twin][j] = 0;
        node->sign[twin][j] = side ? 1 : -1;
    }
}

/* The side that holds the relaxed optimum, which is the likelier to hold a witness. */
static int promising_side(const Prover *prover, int64_t action, double value) {
    const Network *net = prover->work.net;
    int64_t i = action - SPLIT;
    if (i < net->variables) return prover->optimum[i] > value;
    i -= net->variables;
    return prover->z[i / net->neurons][i % net->neurons] > 0;
}

static void record(const Prover *prover, Dive *dive, const double entry[3], bool bounded) {
    int64_t rows = prover->goals->rows, length = rows + 2 * prover->work.net->neurons;
    float *out = dive->multipliers + dive->visited * length;
    memcpy(dive->log + 3 * dive->visited, entry, 3 * sizeof(double));
    for (int64_t k = 0; k < length; k++) {
        bool used = bounded && (k < rows || prover->pair_of[(k - rows) / 2] >= 0);
        out[k] = used ? prover->multipliers[k] : k < rows ? 0 : NAN;
    }
}

/* Works on the stack until it is empty, a limit is met, a node needs exact arithmetic, or a
 * likely witness turns up. Returns false if memory ran out before anything was done. */
EXPORT bool prove(const Network *net, const Goals *goals, Dive *dive) {
    Prover prover;
    bool ready = open_prover(&prover, net, goals);
    while (ready && dive->open > 0 && dive->open < dive->capacity && !dive->handed_over &&
           dive->visited < dive->most_visits && prover.work.effort < dive->budget &&
           !(dive->hint_room > LIKELY_WITNESS)) {
        double *row = dive->stack + (dive->open - 1) * dive->width, value = 0;
        Node node = view(net, row);
        bool bounded = false;
        int64_t action = visit(&prover, &node, dive, &value, &bounded);
        if (dive->log) record(&prover, dive, (double[]){row[LINK], action, value}, bounded);
        /* A child's link is twice its parent's id, plus its side. */
        row[LINK] = 2 * (dive->first_id + dive->visited++);
        if (action <= CLOSED) dive->open--;
        if (action == HANDED_OVER) dive->handed_over = true;
        if (action >= SPLIT) {
            row[WEIGHT] /= 2;
            Node next = view(net, memcpy(row + dive->width, row, dive->width * sizeof(double)));
            int side = promising_side(&prover, action, value);
            keep_side(net, &node, action, value, !side);
            keep_side(net, &next, action, value, side);
            node.header[LINK] += !side;
            next.header[LINK] += side;
            dive->open++;
        }
        prover.work.effort += 100 + dive->width / 8.0;
    }
    dive->budget -= prover.work.effort;
    close_work(&prover.work);
    return ready;
}
