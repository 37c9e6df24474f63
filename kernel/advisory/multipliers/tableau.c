/* Setting up the tableau at the vertex that the backward pass chose. */
#include "tableau.h"

Tableau *new_tableau(Prover *prover) {
    const Network *net = prover->work.net;
    Arena *arena = &prover->work.arena;
    Tableau *tableau = take(arena, 1, sizeof(Tableau));
    if (!tableau) return NULL;
    int64_t pairs = net->neurons < MOST_PAIRS ? net->neurons : MOST_PAIRS;
    int64_t columns = 2 + net->variables + 2 * pairs + LANES;
    int64_t longest = net->neurons + net->variables;
    tableau->goal_rows = LEVEL + 1;
    tableau->variable_rows = tableau->goal_rows + prover->goals->rows;
    int64_t rows = tableau->variable_rows + net->variables + 4 * pairs;
    tableau->cells = take(arena, rows * columns, sizeof(double));
    tableau->tight = take(arena, columns, sizeof(Inequality));
    tableau->members = take(arena, net->neurons, sizeof(int));
    tableau->row_scale = take(arena, prover->goals->rows, sizeof(double));
    tableau->entering = take(arena, columns, sizeof(double));
    tableau->ease = take(arena, columns, sizeof(double));
    tableau->haste = take(arena, columns, sizeof(double));
    tableau->violated = take(arena, rows, sizeof(Slack));
    tableau->changed = take(arena, rows, sizeof(int));
    tableau->wanted = take(arena, longest, sizeof(int));
    tableau->slack_of = take(arena, 2 * net->neurons, sizeof(int));
    for (int twin = 0; twin < 2; twin++) {
        tableau->z[twin] = take(arena, longest, sizeof(vec));
        tableau->h[twin] = take(arena, longest, sizeof(vec));
        tableau->used[twin] = take(arena, longest, sizeof(int));
    }
    return tableau;
}

/* Marks the pairs that join the LP, by giving them a row of 0. */
static void choose_members(Prover *prover, const Node *node) {
    double *worth = prover->work.scratch[0];
    int splits = 0;
    for (int k = 0; k < prover->pair_count; k++) {
        const Pair *pair = prover->pairs + k;
        double apart = 0;
        for (int twin = 0; twin < 2; twin++)
            apart += fabs(prover->c[twin][pair->at]) * prover->work.lines[twin][pair->at].offset[1];
        splits += pair->split;
        worth[k] = pair->split ? INFINITY : larger(0, apart * looseness(prover, pair));
    }
    int wanted = splits + (node->header[BIAS] >= ALWAYS ? LARGE_LP : splits ? MEDIUM_LP : SMALL_LP);
    int left = wanted = wanted < MOST_PAIRS ? wanted : MOST_PAIRS;
    for (int k = 0; k < prover->pair_count; k++) {
        int better = 0;
        for (int other = 0; other < prover->pair_count; other++) better += worth[other] > worth[k];
        bool joins = (better < wanted) & (left > 0);
        prover->pairs[k].row = joins ? 0 : -1;
        left -= joins;
    }
}

static int add_column(Tableau *tableau, Kind kind, int index, int facet) {
    tableau->tight[tableau->columns] = (Inequality){kind, index, facet};
    return tableau->columns++;
}

/* Numbers the rows and columns, and fills in the variables' rows. */
static void lay_out(Prover *prover, const Box *box) {
    const Network *net = prover->work.net;
    Tableau *tableau = prover->tableau;
    tableau->columns = 1;
    for (int64_t axis = 0; axis < net->axes; axis++)
        for (int64_t i = net->axis_start[axis]; i < net->axis_start[axis + 1]; i++) {
            bool at_high = prover->vertex[i] == box->high[i];
            if (box->low[i] < box->high[i] && !(at_high && net->axis_kind[axis] == GROUP))
                add_column(tableau, at_high ? AT_HIGH : AT_LOW, i, axis);
        }
    int ranges = tableau->columns;
    tableau->rows = tableau->variable_rows + net->layers->inputs;
    tableau->member_count = 0;
    for (int k = 0; k < prover->pair_count; k++) {
        Pair *pair = prover->pairs + k;
        for (int side = 0; side < 2; side++) {
            /* A stable twin's facet is an equation, which has no slack. */
            bool slack = pair->row == 0 && pair->loose[side];
            tableau->slack_of[2 * k + side] =
                slack ? add_column(tableau, FACET, k, pair->tight[side]) : -1;
        }
        if (pair->row < 0) continue;
        tableau->members[tableau->member_count++] = k;
        pair->row = tableau->rows;
        tableau->rows += 4;
    }
    add_column(tableau, FIRST_MIX, 0, 0);
    tableau->stride = (tableau->columns + LANES - 1) / LANES * LANES;
    memset(tableau->cells, 0, (size_t)tableau->rows * tableau->stride * sizeof(double));

    for (int64_t i = 0; i < net->layers->inputs; i++)
        row_of(tableau, tableau->variable_rows + i)[0] = prover->vertex[i];
    for (int column = 1; column < ranges; column++) {
        /* A range's slack runs from 0 to 1. In a group, the chosen value makes way for it. */
        Inequality *end = tableau->tight + column;
        int64_t i = end->index, axis = end->facet;
        double width = box->high[i] - box->low[i];
        row_of(tableau, tableau->variable_rows + i)[column] = end->kind == AT_LOW ? width : -width;
        for (i = net->axis_start[axis]; i < net->axis_start[axis + 1]; i++)
            if (net->axis_kind[axis] == GROUP && prover->vertex[i] == 1)
                row_of(tableau, tableau->variable_rows + i)[column] = -1;
    }
}

/* Solves the pair's two tight facets for its outputs. The slacks take the outputs' places. */
static void solve_pair(Pair *pair) {
    int first = pair->tight[0], second = pair->tight[1];
    const double *a = pair->facets[H_A], *b = pair->facets[H_B];
    double scale = 1 / (a[first] * b[second] - a[second] * b[first]);
    double inverse[2][2] = {{b[second], -b[first]}, {-a[second], a[first]}};
    for (int twin = 0; twin < 2; twin++) {
        double x = scale * inverse[twin][0], y = scale * inverse[twin][1];
        for (int term = 0; term < TERMS; term++)
            pair->map[twin][term] = -x * pair->facets[term][first] - y * pair->facets[term][second];
        pair->map[twin][H_A] = x;
        pair->map[twin][H_B] = y;
    }
}

/* Sends one block of columns through the pair. */
static void send_pair(Prover *prover, int k, int first, const vec z[2], vec h[2]) {
    const Pair *pair = prover->pairs + k;
    const Tableau *tableau = prover->tableau;
    const int *slack = tableau->slack_of + 2 * k;
    vec columns;
    for (int lane = 0; lane < LANES; lane++) columns[lane] = lane;
    columns += (double)first;
    for (int twin = 0; twin < 2; twin++) {
        const double *map = pair->map[twin];
        vec alone = either(columns == 0, (vec){0} + map[ONE], (vec){0});
        for (int side = 0; side < 2; side++)
            alone = either(columns == (double)slack[side], (vec){0} + map[H_A + side], alone);
        h[twin] = alone + map[Z_A] * z[0] + map[Z_B] * z[1];
    }
    for (int twin = 0; pair->row >= 0 && twin < 2; twin++) {
        AT(row_of(tableau, pair->row + Z_A + twin) + first) = z[twin];
        AT(row_of(tableau, pair->row + H_A + twin) + first) = h[twin];
    }
}

/* Lists the layer's neurons whose inputs the LP needs, and returns how many. */
static int wanted_neurons(const Prover *prover, const Layer *layer, int *wanted) {
    const Network *net = prover->work.net;
    int count = 0;
    for (int j = 0; j < layer->size; j++) {
        int64_t at = layer->start + j;
        wanted[count] = j;
        count += net->activation[at] != RELU || prover->pair_of[at] >= 0 ||
                 prover->work.lines[0][at].slope[1] || prover->work.lines[1][at].slope[1];
    }
    return count;
}

/* Sends a block of columns through the relaxed network. The logits end up in tableau->z. */
static void send_block(Prover *prover, int first) {
    Work *work = &prover->work;
    const Network *net = work->net;
    Tableau *tableau = prover->tableau;
    Inequality leading = tableau->tight[first ? first : 1];
    /* A facet's slack changes nothing before its own neuron. */
    int64_t from = first && leading.kind == FACET ? prover->pairs[leading.index].at : -1;
    int count[2] = {0, 0};
    for (int twin = 0; from < 0 && twin < 2; twin++)
        for (const int *i = work->live; i < work->live + work->live_count; i++) {
            tableau->used[twin][count[twin]] = *i;
            tableau->h[twin][count[twin]++] =
                AT(row_of(tableau, tableau->variable_rows + *i) + first);
        }
    for (const Layer *layer = net->layers;; layer++) {
        if (layer->start + layer->size <= from) continue;
        int size = wanted_neurons(prover, layer, tableau->wanted);
        for (int twin = 0; twin < 2; twin++) {
            combine_lanes(work, layer->weights[twin], layer->stride, tableau->used[twin],
                          tableau->h[twin], count[twin], tableau->wanted, size, tableau->z[twin]);
            for (int n = 0; first == 0 && n < size; n++)
                tableau->z[twin][tableau->wanted[n]][0] += layer->bias[twin][tableau->wanted[n]];
            count[twin] = 0;
        }
        if (layer == net->layers + net->depth) return;
        for (int n = 0; n < size; n++) {
            int j = tableau->wanted[n], k = prover->pair_of[layer->start + j];
            if (layer->start + j < from) continue;
            vec z[2] = {tableau->z[0][j], tableau->z[1][j]}, h[2];
            if (k >= 0) send_pair(prover, k, first, z, h);
            for (int twin = 0; twin < 2; twin++) {
                const Lines *lines = work->lines[twin] + layer->start + j;
                if (k < 0) h[twin] = lines->slope[1] * z[twin];
                if (k < 0 && first == 0) h[twin][0] += (lines->offset[0] + lines->offset[1]) / 2;
                tableau->used[twin][count[twin]] = j;
                tableau->h[twin][count[twin]++] = h[twin];
            }
        }
        work->effort += 12 * size;
    }
}

/* `bound` is the backward pass's, which the level starts from. */
void build_tableau(Prover *prover, const Node *node, double bound) {
    const Network *net = prover->work.net;
    const Goals *goals = prover->goals;
    Tableau *tableau = prover->tableau;
    int64_t outputs = net->layers[net->depth].size, goal = node->header[GOAL];
    choose_members(prover, node);
    lay_out(prover, &node->box);
    for (int k = 0; k < prover->pair_count; k++) solve_pair(prover->pairs + k);
    double *level = row_of(tableau, LEVEL);
    for (int first = 0; first < tableau->columns - 1; first += LANES) {
        send_block(prover, first);
        for (int64_t row = 0; row < goals->rows; row++) {
            const double *weights = goals->logit_weights + (goal * goals->rows + row) * 2 * outputs;
            vec sum = {0};
            if (first == 0) sum[0] = -goals->bound[goal * goals->rows + row];
            for (int64_t k = 0; k < outputs; k++)
                sum += weights[k] * tableau->z[0][k] + weights[outputs + k] * tableau->z[1][k];
            for (int64_t i = 0; row >= goals->decisive && i < net->layers->inputs; i++)
                sum += goals->variable_weights[row * net->variables + i] *
                       AT(row_of(tableau, tableau->variable_rows + i) + first);
            AT(row_of(tableau, tableau->goal_rows + row) + first) = sum;
            AT(level + first) += prover->row_weights[row] * sum;
        }
    }
    level[tableau->columns - 1] = -1;
    /* Smooth neurons stand in the tableau as lines, without the room that they leave. */
    double room = bound - level[0];
    level[0] = bound;
    for (int64_t row = 0; row < goals->rows; row++) {
        double *cells = row_of(tableau, tableau->goal_rows + row), scale = FLOOR;
        if (row < goals->decisive) cells[0] += room;
        for (int column = 1; column < tableau->columns; column++) scale += fabs(cells[column]);
        tableau->row_scale[row] = scale;
    }
}
