/* Dual simplex steps on a node's tableau.
 *
 * A node's LP is tiny, changes in every coefficient from its parent's, and needs only be solved
 * until the level drops below zero. A general solver would spend far longer on taking it in.
 */
#include "tableau.h"

static void set_facet(const Prover *prover, Slack *slack, int index, int facet) {
    const Pair *pair = prover->pairs + index;
    slack->inequality = (Inequality){FACET, index, facet};
    for (int term = 0; term < ONE; term++) {
        slack->rows[term] = row_of(prover->tableau, pair->row + term);
        slack->factors[term] = pair->facets[term][facet];
    }
    slack->constant = pair->facets[ONE][facet];
}

/* factor * the row + on_level * the level + constant */
static Slack row_slack(const Tableau *tableau, Inequality inequality, int row, double factor,
                       double on_level, double constant) {
    const double *level = row_of(tableau, LEVEL);
    return (Slack){
        inequality, {row_of(tableau, row), level, level, level}, {factor, on_level}, constant};
}

/* The slack's coefficients in a block of columns. */
static inline vec express(const Slack *slack, int column) {
    const double *const *rows = slack->rows, *factors = slack->factors;
    return (factors[0] * AT(rows[0] + column) + factors[1] * AT(rows[1] + column)) +
           (factors[2] * AT(rows[2] + column) + factors[3] * AT(rows[3] + column));
}

/* Puts a number under 16 in the last bits of each lane, so that a maximum says where it is. */
static inline vec tagged(vec x, int first) {
    vec_bits places;
    for (int lane = 0; lane < LANES; lane++) places[lane] = lane;
    return (vec)(((vec_bits)x & ~(int64_t)15) | (places + first));
}

static inline int tag_of(double x) {
    int64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits & 15;
}

/* Lists the inequalities that the vertex violates, with one facet at most for each pair. */
static int list_violated(const Prover *prover, const Box *box, Slack *found) {
    const Tableau *tableau = prover->tableau;
    int count = 0;
    for (int k = 0; k < prover->goals->rows; k++) {
        int row = tableau->goal_rows + k, decisive = k < prover->goals->decisive;
        double value = row_of(tableau, row)[0] - (decisive ? row_of(tableau, LEVEL)[0] : 0);
        if (value < -FEASIBLE * tableau->row_scale[k])
            found[count++] = row_slack(tableau, (Inequality){GOAL_ROW, k}, row, 1, -decisive, 0);
    }
    for (int i = 0; i < prover->work.net->layers->inputs; i++) {
        int row = tableau->variable_rows + i;
        double value = row_of(tableau, row)[0], width = box->high[i] - box->low[i];
        bool low = value < box->low[i] - FEASIBLE * width;
        if (!((low | (value > box->high[i] + FEASIBLE * width)) & (width > 0))) continue;
        double factor = (low ? 1 : -1) / width, end = (low ? box->low : box->high)[i];
        Inequality inequality = {low ? AT_LOW : AT_HIGH, i};
        found[count++] = row_slack(tableau, inequality, row, factor, 0, -factor * end);
    }
    int pairs[MOST_PAIRS], facets[MOST_PAIRS], violated = 0;
    for (int n = 0; n < tableau->member_count; n++) {
        const Pair *pair = prover->pairs + tableau->members[n];
        vec top = {0};
        for (int facet = 0; facet < FACETS; facet += LANES) {
            vec sum = -AT(pair->facets[ONE] + facet);
            for (int term = 0; term < ONE; term++)
                sum -= row_of(tableau, pair->row + term)[0] * AT(pair->facets[term] + facet);
            top = larger_lanes(tagged(sum, facet), top);
        }
        double most = largest_lane(top);
        double range = pair->most[0] - pair->least[0] + pair->most[1] - pair->least[1];
        pairs[violated] = tableau->members[n];
        facets[violated] = tag_of(most);
        violated += most > FEASIBLE * range + FLOOR;
    }
    for (int n = 0; n < violated; n++) set_facet(prover, found + count++, pairs[n], facets[n]);
    return count;
}

/* Picks a violated inequality by steepest edge, which is about how far the level falls if it
 * enters, and writes it into tableau->entering. Returns false if the vertex is optimal. */
static bool choose_entering(Prover *prover, const Box *box, Inequality *chosen) {
    Tableau *tableau = prover->tableau;
    double *level = row_of(tableau, LEVEL), *ease = tableau->ease, most = 0;
    int count = list_violated(prover, box, tableau->violated), best = -1;
    vec total = {0};
    for (int column = 0; column < tableau->stride; column += LANES)
        total += magnitude(AT(level + column));
    double mean = FLOOR + larger(0, sum_of_lanes(total) - fabs(level[0])) / tableau->columns;
    for (int column = 0; column < tableau->stride; column += LANES)
        AT(ease + column) = 1 / (mean + magnitude(AT(level + column)));
    ease[0] = 0;
    for (int n = 0; n < count; n++) {
        const Slack *slack = tableau->violated + n;
        double value = express(slack, 0)[0] + slack->constant;
        vec sum = {0};
        for (int column = 0; column < tableau->stride; column += LANES) {
            vec help = larger_lanes(express(slack, column) * AT(ease + column), (vec){0});
            sum += help * help;
        }
        double size = value * value / (FLOOR + sum_of_lanes(sum));
        best = size > most ? n : best;
        most = larger(most, size);
    }
    prover->work.effort += count * (12 + tableau->stride / 4);
    if (best < 0) return false;
    Slack slack = tableau->violated[best];
    for (int column = 0; column < tableau->stride; column += LANES)
        AT(tableau->entering + column) = express(&slack, column);
    tableau->entering[0] += slack.constant;
    *chosen = slack.inequality;
    return true;
}

/* Notes how soon each column's weight reaches zero as the entering inequality's grows. */
static void set_haste(Tableau *tableau, double noise) {
    const double *level = row_of(tableau, LEVEL);
    /* The noise breaks ties in favour of large pivots, and rules out tiny ones. */
    for (int column = 0; column < tableau->stride; column += LANES)
        AT(tableau->haste + column) =
            AT(tableau->entering + column) / (larger_lanes(-AT(level + column), (vec){0}) + noise);
    tableau->haste[0] = 0;
}

/* The column whose weight reaches zero first, or 0. It is not returned again. */
static int next_to_leave(Tableau *tableau) {
    vec top = {0}, block = {0};
    for (int column = 0; column < tableau->stride; column += LANES) {
        vec haste = AT(tableau->haste + column);
        block = either(haste > top, (vec){0} + column, block);
        top = larger_lanes(haste, top);
    }
    int lane = tag_of(largest_lane(tagged(top, 0))) % LANES;
    int column = top[lane] > 0 ? block[lane] + lane : 0;
    tableau->haste[column] = 0;
    return column;
}

/* Moves a variable to the other end of its range. */
static void flip(Tableau *tableau, int column) {
    for (int row = 0; row <= tableau->rows; row++) {
        double *cells = row < tableau->rows ? row_of(tableau, row) : tableau->entering;
        cells[0] += cells[column];
        cells[column] = -cells[column];
    }
    tableau->tight[column].kind = tableau->tight[column].kind == AT_LOW ? AT_HIGH : AT_LOW;
}

static void pivot(Prover *prover, int column) {
    Tableau *tableau = prover->tableau;
    double *entering = tableau->entering, inverse = 1 / entering[column];
    int changed = 0, stride = tableau->stride, *rows = tableau->changed;
    for (int row = 0; row < tableau->rows; row++) {
        rows[changed] = row;
        changed += row_of(tableau, row)[column] != 0;
    }
    for (int n = 0; n < changed; n++) {
        double *cells = row_of(tableau, rows[n]), factor = cells[column] * inverse;
        for (int k = 0; k < stride; k += LANES) AT(cells + k) -= factor * AT(entering + k);
        cells[column] = factor;
    }
    prover->work.effort += 100 + 4 * tableau->rows + changed * tableau->stride / 12.0;
}

static void add_weight(Prover *prover, const Node *node, Inequality inequality, double weight) {
    if (!(weight > 0)) return;
    if (inequality.kind == GOAL_ROW) prover->row_weights[inequality.index] += weight;
    for (int row = 0; inequality.kind == FIRST_MIX && row < prover->goals->decisive; row++)
        prover->row_weights[row] += weight * node->row_weights[row];
    if (inequality.kind != FACET) return;
    Pair *pair = prover->pairs + inequality.index;
    pair->constant += weight * pair->facets[ONE][inequality.facet];
    for (int twin = 0; twin < 2; twin++) {
        pair->p[twin] += weight * pair->facets[Z_A + twin][inequality.facet];
        pair->lean[twin] += weight * pair->facets[H_A + twin][inequality.facet];
    }
}

/* Reads off the multipliers, with `step` on an inequality that has not entered, and the vertex. */
static void read_off(Prover *prover, const Node *node, Inequality last, double step) {
    const Tableau *tableau = prover->tableau;
    memset(prover->row_weights, 0, prover->goals->rows * sizeof(double));
    add_weight(prover, node, last, step);
    for (int column = 1; column < tableau->columns; column++)
        add_weight(prover, node, tableau->tight[column],
                   -row_of(tableau, LEVEL)[column] - (step ? step * tableau->entering[column] : 0));
    for (int i = 0; i < prover->work.net->layers->inputs; i++)
        prover->optimum[i] = row_of(tableau, tableau->variable_rows + i)[0];
    for (int n = 0; n < tableau->member_count; n++) {
        Pair *pair = prover->pairs + tableau->members[n];
        for (int twin = 0; twin < 2; twin++) {
            pair->z[twin] = row_of(tableau, pair->row + Z_A + twin)[0];
            pair->h[twin] = row_of(tableau, pair->row + H_A + twin)[0];
        }
    }
}

/* Lowers the level until it is clearly negative or optimal, or the steps run out. */
void improve(Prover *prover, const Node *node) {
    Tableau *tableau = prover->tableau;
    double *level = row_of(tableau, LEVEL), *entering = tableau->entering;
    double target = -OVERSHOOT * fabs(level[0]), noise = PIVOT_NOISE * fabs(level[0]) + FLOOR;
    Inequality chosen = {0};
    double step = 0;
    for (int turn = 0; turn < SPARE_STEPS + STEPS_A_COLUMN * tableau->columns && level[0] > target;
         turn++) {
        if (!choose_entering(prover, &node->box, &chosen)) break;
        set_haste(tableau, noise);
        /* A variable that would cross its whole range is flipped, which needs no pivot. */
        int column = next_to_leave(tableau);
        double passed = 0;
        while (column && tableau->tight[column].kind <= AT_HIGH &&
               entering[0] + entering[column] < 0) {
            passed = -level[column] / entering[column];
            flip(tableau, column);
            column = next_to_leave(tableau);
        }
        double enough = larger(passed, (level[0] - target) / -entering[0]);
        if (!column || enough * entering[column] < -level[column]) {
            step = enough;
            break;
        }
        pivot(prover, column);
        tableau->tight[column] = chosen;
    }
    read_off(prover, node, chosen, step);
}
