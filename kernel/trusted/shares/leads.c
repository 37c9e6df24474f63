/* Linear bounds on how far one class leads another, within a cell. */
#include "shares.h"

/* Bounds every rival's lead over every class in the cell, and scores the axes by their blame. */
bool bound_leads(Counter *counter, Box *box, int cell) {
    Work *work = &counter->work;
    const Network *net = work->net;
    const Population *population = counter->population;
    int64_t classes = population->classes, next = 0;
    bool single = net->layers[net->depth].size == 1;
    if (propagate(work, box) != BOUNDED) return false;
    memset(work->pull, 0, net->neurons * sizeof(vec));
    while (next < classes * classes) {
        int plus[LANES] = NO_NEURONS, minus[LANES] = NO_NEURONS, lanes = 0;
        int64_t rows[LANES];
        for (; next < classes * classes && lanes < LANES; next++) {
            if (next / classes == next % classes) continue;
            /* With one output, class 0's logit is the threshold and class 1's is output 0. */
            minus[lanes] = next / classes - single;
            plus[lanes] = next % classes - single;
            rows[lanes++] = next;
        }
        if (!lanes) break;
        vec constant = substitute(work, TWIN_A, net->depth, plus, minus);
        for (int lane = 0; lane < lanes; lane++) {
            Linear *lead = lead_of(counter, cell, 0, rows[lane]);
            lead->constant = constant[lane] + population->pad;
            if (single) lead->constant += plus[lane] < 0 ? population->cut : -population->cut;
            for (int64_t i = 0; i < net->layers->inputs; i++) lead->form[i] = work->form[i][lane];
            if (!isfinite(lead->constant)) return false;
        }
        maximise(work, box, work->form);
        for (int64_t axis = 0; axis < net->axes; axis++)
            counter->score[axis] += COUNTING_BLAME * work->spread[axis][0];
    }
    for (int64_t j = 0; j < net->layers[net->depth].start; j++) {
        double height = work->lines[TWIN_A][j].offset[1] - work->lines[TWIN_A][j].offset[0];
        double *risk = counter->risks + 2 * (cell * net->neurons + j);
        memset(risk, 0, 2 * sizeof(double));
        work->blame[j] = 0;
        if (!(height > 0)) continue;
        double pull = 0;
        for (int lane = 0; lane < LANES; lane++) pull += work->pull[j][lane];
        if (j < net->layers->size) pull *= FIRST_LAYER_BLAME;
        double chord = net->activation[j] == RELU ? work->lines[TWIN_A][j].slope[1] : 0.5;
        double worth = pull * (box->most[TWIN_A][j] - box->least[TWIN_A][j]);
        risk[0] = worth * chord * chord;
        risk[1] = worth * (1 - chord) * (1 - chord);
        work->blame[j] = pull * height;
    }
    blame_axes(work, work->blame, counter->score);
    return true;
}

/* Bounds the leads again, giving up on about the share `budget` of the individuals. */
bool bound_most(Counter *counter, Box *cells, int count, double budget) {
    const Network *net = counter->work.net;
    Tails *tails = &counter->tails;
    tails->count = 0;
    tails->spent = 0;
    for (int64_t axis = 0; axis < net->axes; axis++) {
        int64_t i = net->axis_start[axis], whole = net->axis_kind[axis] == WHOLE;
        if (counter->population->role[axis] != COUNTED || net->axis_kind[axis] == GROUP) continue;
        if (cells->low[i] == cells->high[i]) continue;
        tails->widths[tails->count] = cells->high[i] - cells->low[i] + whole;
        tails->steps[tails->count] = whole;
        tails->variables[tails->count++] = i;
    }
    double total = 0;
    for (int64_t k = 0; k < 2 * count * net->neurons; k++) total += counter->risks[k];
    bool bounded = tails->count > 2 && total > 0 && isfinite(total);
    counter->work.tails = tails;
    for (int cell = 0; bounded && cell < count; cell++) {
        tails->risk = counter->risks + 2 * cell * net->neurons;
        for (int64_t k = 0; k < 2 * net->neurons; k++) tails->risk[k] *= budget / total;
        /* Smaller boxes inherit a cell's ranges, and there the share left out could be large. */
        Box copy = {
            cells[cell].low, cells[cell].high, {counter->ranges}, {counter->ranges + net->neurons}};
        memcpy(copy.least[TWIN_A], cells[cell].least[TWIN_A], net->neurons * sizeof(double));
        memcpy(copy.most[TWIN_A], cells[cell].most[TWIN_A], net->neurons * sizeof(double));
        bounded = bound_leads(counter, &copy, cell);
    }
    counter->work.tails = NULL;
    return bounded;
}
