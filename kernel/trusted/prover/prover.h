/* Branch and bound on the dual network. */
#ifndef FAIRTWIN_PROVER_H
#define FAIRTWIN_PROVER_H

#include "kernel.h"

/* A formula is steps in postfix order, then a STORE. From ADD on, operations take two operands. */
enum { FEATURE, NUMBER, SQUARE, SQRT, LOG, LOG1P, ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, LESSER,
       GREATER, STORE };
typedef struct {
    double operation;
    double argument; /* a FEATURE's row in `sources`, a NUMBER, or the variable to STORE in */
    double whole; /* whether that feature is an integer */
    double low, high, rounding; /* that feature's range, and the relative error of its sum */
} Step;

/* A witness meets every row of some goal: logit_weights . (a, b) + variable_weights . v >= bound.
 * The first `decisive` rows concern the logits, and the others are the domain's constraints. */
typedef struct {
    int64_t rows, decisive;
    int64_t own; /* if not 0, the decisive rows are this many of twin a's, then as many of b's */
    const double *logit_weights; /* [goal][row][twin][output] */
    const double *variable_weights; /* [row][variable] */
    const double *bound; /* [goal][row] */
    int64_t pairs;
    const int64_t *counterparts; /* [pair][twin]: the protected variables */
    int64_t formulas;
    const int64_t *first_steps; /* [formula + 1] */
    const Step *steps;
    const double *sources; /* [source][variable]: the weights in its value */
    const int64_t *source_axes; /* [formula][axes + 1]: those that it depends on, then -1 */
} Goals;

/* What becomes of a node. From SPLIT on come the splits: of each variable, then of each neuron
 * of twin a, then of twin b. */
enum { LISTED = -1, CLOSED, HANDED_OVER, TRIMMED, SPLIT };

/* A node is a row of doubles: this header, then the arrays of Node in order. */
enum { LINK, GOAL, BOUND, WEIGHT, STALL, BIAS, HEADER = 8 };
typedef struct {
    double *header;
    Box box;
    double *sign[2]; /* of each twin's neuron, where a split fixed it */
    double *row_weights;
} Node;

/* A facet is an inequality  Z_A * z_a + Z_B * z_b + H_A * h_a + H_B * h_b + ONE >= 0. */
enum { Z_A, Z_B, H_A, H_B, ONE, TERMS };
enum { FACETS = 16 };

/* Both twins' copies of a ReLU that is unstable or split in at least one of them. */
typedef struct {
    double facets[TERMS][FACETS];
    int64_t at;
    double least[TRACKS], most[TRACKS];
    bool loose[2]; /* whether each twin is unstable */
    bool split;
    double guess[2]; /* at the inputs at the LP's optimum, before it is solved */
    double map[2][TERMS]; /* its outputs on the tight facets, from its inputs, their slacks and 1 */
    int tight[2]; /* the two facets that the last backward pass leaned on */
    int row; /* its first row in the tableau, or -1 if it is left out of the LP */
    double p[2], lean[2], constant; /* the LP's weighted sum of its facets: in z, h and 1 */
    double z[2], h[2]; /* at the LP's optimum */
} Pair;

typedef struct Tableau Tableau;
typedef struct Listing Listing;

typedef struct {
    Work work;
    const Goals *goals;
    Pair *pairs;
    int pair_count, *pair_of; /* by neuron: its pair, or -1 */
    Tableau *tableau;
    Listing *listing; /* made when first needed */
    bool smooth; /* whether any activation is */
    double *c[2], *p[2]; /* by twin and neuron: coefficients of outputs, and of inputs */
    double *z[2], *h[2]; /* by twin and neuron: inputs and outputs of a forward pass */
    double *twin_form[2], *form; /* by variable */
    double *vertex; /* where the form is largest */
    double *optimum; /* the variables at the LP's optimum */
    double *row_weights;
    double *score, *promise; /* by axis: its blame, and the gain that splitting it promises */
    double *lift; /* by neuron: its part in those promises */
    double *diff_weight; /* by variable: the size of its weights in the diff between the twins */
    float *multipliers; /* the rows', then [neuron][a + b, b] for the pairs */
    double headroom; /* what the last proved bound leaves for a checker's different rounding */
} Prover;

/* lagrangian.c */
void gather_pairs(Prover *prover, const Node *node);
double smooth_term(const Work *work, const Box *box, int64_t j, double a, double b);
double start_pass(Prover *prover, const Node *node, double *size);
double pass_down(Prover *prover, int64_t depth);
double finish_pass(Prover *prover, const Box *box);
double proved_bound(Prover *prover, const Node *node);
void trim(const Prover *prover, Box *box, double bound);
bool twins_agree(Prover *prover, const Box *box);

/* formulas.c */
int64_t enclose_formula(const Prover *prover, const Box *box, int64_t formula, int64_t pinned,
                        double range[2]);
bool narrow_formulas(const Prover *prover, Box *box);

/* listing.c */
bool list_points(Prover *prover, const Node *node, double effort);

/* facets.c */
void set_facets(Prover *prover, const Node *node);
double lean_on_facets(Pair *pair, const double c[2], double p[2]);

/* tableau.c and simplex.c */
Tableau *new_tableau(Prover *prover);
void build_tableau(Prover *prover, const Node *node, double bound);
void improve(Prover *prover, const Node *node);

/* multipliers.c */
double choose_multipliers(Prover *prover, Node *node);

/* branching.c */
int64_t choose_split(Prover *prover, Node *node, double bound, double *value);
double looseness(const Prover *prover, const Pair *pair);
bool few_kinks(const Prover *prover, const Node *node);
int64_t urgent_axis(const Prover *prover, const Box *box);

/* sources.c */
void blame_sources(Prover *prover, const Box *box);
int64_t broken_formula(const Prover *prover, const Box *box, const double *weights, double least);

/* hints.c */
double try_optimum(Prover *prover, const Node *node);

#endif
