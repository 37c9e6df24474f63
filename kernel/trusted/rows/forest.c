/* The sums of a forest's leaves for many rows, and bounds on them for boxes. The caller bounds
 * their error.
 *
 * Each lane of a vector holds the node that one row has reached. Visiting the nodes from the root
 * down, and moving on all rows that stand at each, is several times as fast as following one row.
 */
#include "kernel.h"

/* A row goes to `inside` if start <= cell < start + length. A leaf's number is negative. */
typedef struct {
    int32_t column, start, length, inside, outside;
} Fork;

typedef struct {
    int64_t rows, features, sets, trees, outputs;
    const Fork *forks;
    const int64_t *firsts; /* each tree's first fork, which is its root, and the end */
    const int64_t *depths; /* of each tree that has one split for each level, and else 0 */
    const double *values; /* [~leaf][output] */
    const int64_t *starts; /* of each feature's edges, and the end */
    const double *edges;
    /* A split that is no range of cells has a column of its own, after those of the features. */
    const int64_t *set_features, *set_starts;
    const uint8_t *members;
    const double *points; /* [row][feature] */
    double *sums; /* [row][output], which are added to */
    double *advice; /* for boxes, in the shape of the points: each feature's vote, then its edge */
} ForestRows;
MIRRORED(ForestRows, &s.rows, &s.features, &s.sets, &s.trees, &s.outputs, &s.forks, &s.firsts,
         &s.depths, &s.values, &s.starts, &s.edges, &s.set_features, &s.set_starts, &s.members,
         &s.points, &s.sums, &s.advice)

typedef uint32_t Lanes __attribute__((vector_size(8 * LANES), aligned(4), may_alias));

/* A block's nodes fill half of the vector registers. */
enum { VECTORS = 8, BLOCK = VECTORS * 2 * LANES };
/* In a tree with more forks, most get no row of a block, and it pays to find out which. */
enum { SMALL_TREE = 8 * BLOCK };

/* What a point holds for a missing number, as in _model/feature.py. */
static const double BLANK = 1e120;

static void locate(const ForestRows *job, const double *points, int rows, uint32_t *cells) {
    for (int64_t f = 0; f < job->features; f++, cells += BLOCK) {
        const double *edges = job->edges + job->starts[f], *x = points + f;
        int64_t count = job->starts[f + 1] - job->starts[f];
        memset(cells, 0, BLOCK * sizeof *cells);
        for (int64_t left = count; left > 0; left /= 2)
            for (int r = 0; r < rows; r++) {
                uint32_t beyond = edges[cells[r] + (left - 1) / 2] <= x[r * job->features];
                cells[r] += -beyond & (left + 1) / 2;
            }
        for (int r = 0; r < rows; r++)
            if (isnan(x[r * job->features]) || x[r * job->features] == BLANK) cells[r] = count + 1;
    }
}

static void look_up_sets(const ForestRows *job, uint32_t *cells) {
    for (int64_t s = 0; s < job->sets; s++) {
        const uint32_t *own = cells + job->set_features[s] * BLOCK;
        const uint8_t *members = job->members + job->set_starts[s];
        for (int r = 0; r < BLOCK; r++) cells[(job->features + s) * BLOCK + r] = members[own[r]];
    }
}

/* Move on the rows that stand at this fork, and tell whether there were any. */
static inline bool pass(const Fork *forks, uint32_t number, const uint32_t *cells, Lanes *at) {
    Fork fork = forks[number];
    const Lanes *column = (const Lanes *)(cells + (int64_t)fork.column * BLOCK);
    uint32_t out = number ^ fork.outside, in = fork.outside ^ fork.inside;
    Lanes any = {0};
    for (int v = 0; v < VECTORS; v++) {
        Lanes here = (Lanes)(at[v] == number);
        Lanes within = (Lanes)(column[v] - (uint32_t)fork.start < (uint32_t)fork.length);
        at[v] ^= here & (out ^ (within & in));
        any |= here;
    }
    return any_lane((vec)any);
}

static void descend(const Fork *forks, int32_t number, const uint32_t *cells, Lanes *at) {
    for (; number >= 0 && pass(forks, number, cells, at); number = forks[number].outside)
        descend(forks, forks[number].inside, cells, at);
}

/* In such a tree, as CatBoost's are, each level gives one bit of the leaf's position. */
static void take_levels(const Fork *forks, int64_t depth, const uint32_t *cells, Lanes *leaves) {
    Lanes at[VECTORS] = {0};
    Fork fork = forks[0];
    for (int64_t level = 0; level < depth; level++) {
        fork = forks[(1 << level) - 1];
        const Lanes *column = (const Lanes *)(cells + (int64_t)fork.column * BLOCK);
        uint32_t right = (fork.inside > fork.outside) == (fork.inside >= 0);
        for (int v = 0; v < VECTORS; v++) {
            Lanes beyond = (Lanes)(column[v] - (uint32_t)fork.start >= (uint32_t)fork.length);
            at[v] = 2 * at[v] + ((beyond & 1) ^ right);
        }
    }
    uint32_t first = fork.inside > fork.outside ? fork.inside : fork.outside;
    for (int v = 0; v < VECTORS; v++) leaves[v] = first - at[v];
}

static void find_leaves(const ForestRows *job, int64_t t, const uint32_t *cells, Lanes *leaves) {
    uint32_t root = job->firsts[t], end = job->firsts[t + 1];
    if (job->depths[t]) {
        take_levels(job->forks + root, job->depths[t], cells, leaves);
        return;
    }
    Lanes at[VECTORS];
    for (int v = 0; v < VECTORS; v++) leaves[v] = at[v] = (Lanes){0} + root;
    if (end - root > SMALL_TREE) {
        descend(job->forks, root, cells, leaves);
        return;
    }
    for (uint32_t number = root; number < end; number++) pass(job->forks, number, cells, at);
    for (int v = 0; v < VECTORS; v++) leaves[v] = at[v];
}

/* Where a fork cuts a box: a feature, and the first of its cells that goes the other way. */
typedef struct {
    int64_t feature, cell;
} Cut;

/* Widen [least, most] to the leaves below a node that the cells from `low` to `high` may reach.
 * Return the topmost cut, whose feature is negative if there is none. */
static Cut widen(const ForestRows *job, int32_t number, const uint32_t *low, const uint32_t *high,
                 double *least, double *most) {
    Cut top = {-1, 0};
    while (number >= 0) {
        Fork fork = job->forks[number];
        int64_t set = fork.column - job->features;
        int64_t feature = set < 0 ? fork.column : job->set_features[set];
        int64_t first = low[feature * BLOCK], last = high[feature * BLOCK];
        int64_t stop = (int64_t)fork.start + fork.length;
        bool inside = first >= fork.start && first < stop;
        int64_t turn = inside ? stop : first < fork.start ? fork.start : last + 1;
        if (set >= 0) {
            const uint8_t *members = job->members + job->set_starts[set];
            inside = members[first];
            for (turn = first; turn <= last && members[turn] == inside;) turn++;
        }
        if (turn <= last) {
            widen(job, inside ? fork.outside : fork.inside, low, high, least, most);
            if (top.feature < 0) top = (Cut){feature, turn};
        }
        number = inside ? fork.inside : fork.outside;
    }
    for (int64_t k = 0; k < job->outputs; k++) {
        least[k] = smaller(least[k], job->values[~number * job->outputs + k]);
        most[k] = larger(most[k], job->values[~number * job->outputs + k]);
    }
    return top;
}

/* Each two rows are the corners of a box. Their sums get each tree's least and greatest leaf.
 * A tree votes for its topmost cut, with the distance between those leaves. */
EXPORT bool bound_forest(const ForestRows *job) {
    int64_t outputs = job->outputs, features = job->features;
    uint32_t *cells = malloc(features * BLOCK * sizeof *cells);
    double *ends = malloc(2 * outputs * sizeof *ends);
    bool allocated = cells && ends;
    for (int64_t row = 0; allocated && row < job->rows; row += 2) {
        double *votes = job->advice + row * features, *edges = votes + features;
        locate(job, job->points + row * features, 2, cells);
        for (int64_t t = 0; t < job->trees; t++) {
            for (int64_t k = 0; k < outputs; k++) ends[outputs + k] = -(ends[k] = INFINITY);
            Cut cut = widen(job, job->firsts[t], cells, cells + 1, ends, ends + outputs);
            double vote = 0;
            for (int64_t k = 0; k < outputs; k++) vote += ends[outputs + k] - ends[k];
            for (int64_t k = 0; k < 2 * outputs; k++) job->sums[row * outputs + k] += ends[k];
            if (vote == 0) continue;
            /* The edge is that of the last tree that outweighed half of the earlier votes. */
            int64_t edge = job->starts[cut.feature] + cut.cell - 1;
            if (2 * vote > votes[cut.feature])
                edges[cut.feature] = edge < job->starts[cut.feature + 1] ? job->edges[edge] : BLANK;
            votes[cut.feature] += vote;
        }
    }
    free(cells);
    free(ends);
    return allocated;
}

EXPORT bool score_forest(const ForestRows *job) {
    uint32_t *cells = malloc((job->features + job->sets) * BLOCK * sizeof *cells), leaves[BLOCK];
    int64_t outputs = job->outputs;
    if (!cells) return false;
    for (int64_t first = 0; first < job->rows; first += BLOCK) {
        int rows = job->rows - first < BLOCK ? job->rows - first : BLOCK;
        double *restrict sums = job->sums + first * outputs;
        locate(job, job->points + first * job->features, rows, cells);
        look_up_sets(job, cells);
        for (int64_t t = 0; t < job->trees; t++) {
            find_leaves(job, t, cells, (Lanes *)leaves);
            for (int64_t k = 0; k < outputs; k++)
                for (int r = 0; r < rows; r++)
                    sums[r * outputs + k] += job->values[~leaves[r] * outputs + k];
        }
    }
    free(cells);
    return true;
}
