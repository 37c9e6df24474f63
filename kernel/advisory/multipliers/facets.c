/* The relaxation of both twins' copies of a ReLU.
 *
 * Each twin has the usual triangle. The diff z_a - z_b is mostly far narrower than z_a or z_b,
 * which gives three more facets over h_a in terms of h_b, and three the other way round. They
 * stay tight however wide the box is, and with a constant difference they are the convex hull.
 */
#include "trusted/prover/prover.h"

enum { OFF, ON, CHORD, OF_A_TWIN };
enum { JOINT = 2 * OF_A_TWIN, GAP_ENDS = JOINT + 6, SIGN = GAP_ENDS + 2 };

/* Sets a facet by its terms in twin x and in the other twin y. */
static void set(Pair *pair, int facet, int x, double z_x, double z_y, double h_x, double h_y,
                double one) {
    pair->facets[Z_A + x][facet] = z_x;
    pair->facets[Z_A + !x][facet] = z_y;
    pair->facets[H_A + x][facet] = h_x;
    pair->facets[H_A + !x][facet] = h_y;
    pair->facets[ONE][facet] = one;
}

static void set_joint_facets(Pair *pair, int x) {
    /* The range of z_x, and of z_x - z_y. */
    double low = pair->least[x], high = pair->most[x];
    double least = x ? -pair->most[DIFF] : pair->least[DIFF];
    double most = x ? -pair->least[DIFF] : pair->most[DIFF];
    int facet = JOINT + 3 * x;
    double k = least >= 0 ? 1 : most <= 0 ? 0 : most / (most - least);
    set(pair, facet, x, k, -k, -1, 1, k * larger(-least, 0));
    k = most > 0 ? low / (low - most) : high / (high - most);
    set(pair, facet + 1, x, most > 0 ? 1 - k : 0, 0, -1, k, most > 0 ? (k - 1) * low : 0);
    /* The same facet for relu(-z) = h - z. */
    k = least < 0 ? high / (high - least) : low / (low - least);
    set(pair, facet + 2, x, least < 0 ? k : 1, -k, -1, k, least < 0 ? (1 - k) * high : 0);
    set(pair, GAP_ENDS + x, x, -1, 1, 0, 0, most);
}

/* Gives each pair its facets. Those that do not apply stay all zero. */
void set_facets(Prover *prover, const Node *node) {
    /* Below a root, the last optimum that was tried is the parent's or a near relative's. */
    double pull = isfinite(node->header[BOUND]) ? LAST_OPTIMUM_PULL : 0;
    for (Pair *pair = prover->pairs; pair < prover->pairs + prover->pair_count; pair++) {
        const bool *loose = pair->loose;
        for (int x = 0; x < 2; x++) {
            const Lines *lines = prover->work.lines[x] + pair->at;
            if (loose[x] || lines->slope[1] == 0) set(pair, OF_A_TWIN * x + OFF, x, 0, 0, 1, 0, 0);
            if (loose[x] || lines->slope[1] == 1) set(pair, OF_A_TWIN * x + ON, x, -1, 0, 1, 0, 0);
            if (loose[x])
                set(pair, OF_A_TWIN * x + CHORD, x, lines->slope[1], 0, -1, 0, lines->offset[1]);
            if (loose[0] && loose[1]) set_joint_facets(pair, x);
            double least = pair->least[x], most = pair->most[x], centre = (least + most) / 2;
            pair->guess[x] = centre + pull * (clamp(prover->z[x][pair->at], least, most) - centre);
            pair->facets[Z_A + x][SIGN + x] = node->sign[x][pair->at];
        }
    }
    prover->work.effort += 60 * prover->pair_count;
}

/* The facet that cancels the coefficient c of one twin's output. */
static int own_facet(const Pair *pair, int x, double c) {
    if (pair->loose[x] && c > 0) return OF_A_TWIN * x + CHORD;
    return OF_A_TWIN * x + (pair->least[x] >= 0 || pair->guess[x] > 0 ? ON : OFF);
}

static double at_guess(const Pair *pair, int facet) {
    return pair->facets[ONE][facet] + pair->facets[Z_A][facet] * pair->guess[TWIN_A] +
           pair->facets[Z_B][facet] * pair->guess[TWIN_B];
}

/* Picks the two facets that give  c . h <= p . z + result  with least room at the guess. */
double lean_on_facets(Pair *pair, const double c[2], double p[2]) {
    int *tight = pair->tight, x = c[1] > c[0];
    double weight[2], best = 0;
    for (int twin = 0; twin < 2; twin++) {
        tight[twin] = own_facet(pair, twin, c[twin]);
        weight[twin] = -c[twin] * pair->facets[H_A + twin][tight[twin]];
        best += weight[twin] * at_guess(pair, tight[twin]);
    }
    bool opposed = pair->loose[0] && pair->loose[1] && c[x] > 0 && c[!x] < 0;
    for (int joint = JOINT + 3 * x; opposed && joint < JOINT + 3 * x + 3; joint++) {
        double k = pair->facets[H_A + !x][joint], left = k * c[x] + c[!x];
        bool whole = left <= 0;
        double share = whole ? c[x] : -c[!x] / k, rest = whole ? -left : c[x] - share;
        int other = whole ? own_facet(pair, !x, -1) : own_facet(pair, x, 1);
        double value = share * at_guess(pair, joint) + rest * at_guess(pair, other);
        if (value < best) {
            best = value;
            tight[0] = joint;
            tight[1] = other;
            weight[0] = share;
            weight[1] = rest;
        }
    }
#define WEIGHTED(term)                                                                             \
    (weight[0] * pair->facets[term][tight[0]] + weight[1] * pair->facets[term][tight[1]])
    {
        p[0] = WEIGHTED(Z_A);
        p[1] = WEIGHTED(Z_B);
    }
    return WEIGHTED(ONE);
}
