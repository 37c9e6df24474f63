/* The strength of a try, where that is a difference of the twins' levels: a gap or a ratio. */
#include "search.h"

static double level_of(const Search *search, double x) {
    if (search->link == LOGISTIC_LINK) x = 1 / (1 + exp(-x));
    if (search->link == EXP_LINK) x = exp(x);
    if (search->link == SOFTPLUS_LINK) x = larger(x, 0) + log1p(exp(-fabs(x)));
    return search->logarithm ? log(larger(x + search->offset, FLOOR)) : x;
}

/* Returns the twin's level for a class, negated for twin b. While blurred, notes its gradient. */
vec signed_level(LocalSearch *local, int twin, int64_t class, const vec *logits) {
    const Layer *last = local->work.net->layers + local->work.net->depth;
    vec levels = {0}, *slopes = local->slopes[twin] + last->start;
    double sign = twin == TWIN_A ? 1 : -1;
    for (int lane = 0; lane < LANES; lane++) {
        /* With several outputs, the level follows the class's log-odds against all the others. */
        double x = logits[class][lane], top = -INFINITY, sum = 0;
        for (int64_t k = 0; k < last->size; k++)
            if (k != class) top = larger(top, logits[k][lane]);
        for (int64_t k = 0; k < last->size; k++)
            if (k != class) sum += exp(logits[k][lane] - top);
        if (last->size > 1) x -= top + log(sum);
        double level = level_of(local->search, x);
        levels[lane] = sign * level;
        if (!local->blur) continue;
        double slope = sign * (level_of(local->search, x + NUDGE) - level) / NUDGE;
        for (int64_t k = 0; k < last->size; k++)
            slopes[k][lane] = k == class ? slope : -slope * exp(logits[k][lane] - top) / sum;
    }
    local->work.effort += 20 * LANES * last->size;
    return levels;
}
