/* Dual simplex steps on a node's tableau.
 *
 * A node's LP is tiny, changes in every coefficient from its parent's, and needs only be solved
 * until the level drops below zero. A general solver would spend far longer on taking it in.
 */
#include "tableau.h"

typedef struct {
    Inequality inequality;
    double size;
} Violation;

/* Writes the inequality's slack in terms of the columns. */
static void express(Prover *prover, const Box *box, Inequality inequality, double *out) {
    const Tableau *tableau = prover->tableau;
    int rows[4] = {0}, index = inequality.index;
    double factors[4] = {0}, constant = 0;
    if (inequality.kind == FACET) {
        const Pair *pair = prover->pairs + index;
        for (int term = 0; term < ONE; term++) {
            rows[term] = pair->row + term;
            factors[term] = pair->facets[term][inequality.facet];
        }
        constant = pair->facets[ONE][inequality.facet];
    } else if (inequality.kind == GOAL_ROW) {
        rows[0] = tableau->goal_rows + index;
        factors[0] = 1;
        rows[1] = LEVEL;
        factors[1] = -(index < prover->goals->decisive);
    } else {
        rows[0] = tableau->variable_rows + index;
        factors[0] = (inequality.kind == AT_LOW ? 1 : -1) / (box->high[index] - box->low[index]);
        constant = -factors[0] * (inequality.kind == AT_LOW ? box->low : box->high)[index];
    }
    for (int column = 0; column < tableau->stride; column += LANES) {
        vec sum = {0};
        for (int k = 0; k < 4; k++) sum += factors[k] * AT(row_of(tableau, rows[k]) + column);
        AT(out + column) = sum;
    }
    out[0] += constant;
}

/* Ranks a violated inequality by steepest edge: about how far the level falls if it enters. */
static void consider(Prover *prover, const Box *box, Violation *worst, Inequality inequality) {
    Tableau *tableau = prover->tableau;
    express(prover, box, inequality, tableau->entering);
    vec sum = {0};
    for (int column = 0; column < tableau->stride; column += LANES) {
        vec help =
            larger_lanes(AT(tableau->entering + column) * AT(tableau->ease + column), (vec){0});
        sum += help * help;
    }
    double norm = FLOOR;
    for (int lane = 0; lane < LANES; lane++) norm += sum[lane];
    double size = tableau->entering[0] * tableau->entering[0] / norm;
    if (size > worst->size) *worst = (Violation){inequality, size};
    prover->work.effort += 12 + tableau->stride / 4;
}

/* The pair's most violated facet, or -1. */
static int violated_facet(const Tableau *tableau, const Pair *pair) {
    double short_by[FACETS], most = 0;
    vec top = {0};
    for (int facet = 0; facet < FACETS; facet += LANES) {
        vec sum = -AT(pair->facets[ONE] + facet);
        for (int term = 0; term < ONE; term++)
            sum -= row_of(tableau, pair->row + term)[0] * AT(pair->facets[term] + facet);
        AT(short_by + facet) = sum;
        top = larger_lanes(top, sum);
    }
    for (int lane = 0; lane < LANES; lane++) most = larger(most, top[lane]);
    double range = pair->most[0] - pair->least[0] + pair->most[1] - pair->least[1];
    for (int facet = 0; most > FEASIBLE * range && facet < FACETS; facet++)
        if (short_by[facet] == most) return facet;
    return -1;
}

/* Its size is 0 if the vertex is feasible, and so optimal. */
static Violation worst_violation(Prover *prover, const Box *box) {
    const Tableau *tableau = prover->tableau;
    double mean = FLOOR, *level = row_of(tableau, LEVEL);
    for (int column = 1; column < tableau->columns; column++)
        mean += fabs(level[column]) / tableau->columns;
    for (int column = 1; column < tableau->stride; column++)
        tableau->ease[column] = 1 / (mean + fabs(level[column]));

    Violation worst = {0};
    for (int row = 0; row < prover->goals->rows; row++) {
        double value = row_of(tableau, tableau->goal_rows + row)[0];
        if (row < prover->goals->decisive) value -= level[0];
        if (value < -FEASIBLE * tableau->row_scale[row])
            consider(prover, box, &worst, (Inequality){GOAL_ROW, row, 0});
    }
    for (int i = 0; i < prover->work.net->layers->inputs; i++) {
        double value = row_of(tableau, tableau->variable_rows + i)[0];
        double noise = FEASIBLE * (box->high[i] - box->low[i]);
        if (noise > 0 && (value < box->low[i] - noise || value > box->high[i] + noise))
            consider(prover, box, &worst,
                     (Inequality){value < box->low[i] ? AT_LOW : AT_HIGH, i, 0});
    }
    for (int n = 0; n < tableau->member_count; n++) {
        int index = tableau->members[n], facet = violated_facet(tableau, prover->pairs + index);
        if (facet >= 0) consider(prover, box, &worst, (Inequality){FACET, index, facet});
    }
    return worst;
}

/* The column whose weight first reaches zero as the entering inequality's grows, or 0. */
static int first_to_leave(const Tableau *tableau, double noise) {
    const double *level = row_of(tableau, LEVEL), *entering = tableau->entering;
    double ratio = INFINITY;
    int leaving = 0;
    for (int column = 1; column < tableau->columns; column++) {
        /* The noise breaks ties in favour of large pivots, and rules out tiny ones. */
        double weight = larger(0, -level[column]) + noise;
        if (entering[column] > 0 && weight < ratio * entering[column]) {
            ratio = weight / entering[column];
            leaving = column;
        }
    }
    return leaving;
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
    int changed = 0;
    for (int row = 0; row < tableau->rows; row++) {
        double *cells = row_of(tableau, row), factor = cells[column] * inverse;
        if (factor == 0) continue;
        for (int k = 0; k < tableau->stride; k += LANES) AT(cells + k) -= factor * AT(entering + k);
        cells[column] = factor;
        changed++;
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
    Violation worst = {0};
    double step = 0;
    for (int turn = 0; turn < SPARE_STEPS + STEPS_A_COLUMN * tableau->columns && level[0] > target;
         turn++) {
        worst = worst_violation(prover, &node->box);
        if (!(worst.size > 0)) break;
        express(prover, &node->box, worst.inequality, entering);
        /* A variable that would cross its whole range is flipped, which needs no pivot. */
        int column = first_to_leave(tableau, noise);
        double passed = 0;
        while (column && tableau->tight[column].kind <= AT_HIGH &&
               entering[0] + entering[column] < 0) {
            passed = -level[column] / entering[column];
            flip(tableau, column);
            column = first_to_leave(tableau, noise);
        }
        double enough = larger(passed, (level[0] - target) / -entering[0]);
        if (!column || enough * entering[column] < -level[column]) {
            step = enough;
            break;
        }
        pivot(prover, column);
        tableau->tight[column] = worst.inequality;
    }
    read_off(prover, node, worst.inequality, step);
}
