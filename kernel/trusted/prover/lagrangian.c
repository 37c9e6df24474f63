/* The bound that closes nodes. It is valid for any multipliers, however they were chosen.
 *
 * Weigh the goal's rows with numbers >= 0: their sum is >= 0 at a witness. Add p * (weights . h +
 * bias - z), which is zero, for each neuron. The sum falls apart into a linear form in the
 * variables and one small term for each neuron, and each is maximised on its own.
 */
#include "prover.h"

/* The checker's sums run in another order. This many error bounds are left over for it. */
#define HEADROOM 64

/* Lists the node's pairs, with their ranges. */
void gather_pairs(Prover *prover, const Node *node) {
    const Network *net = prover->work.net;
    const Box *box = &node->box;
    prover->pair_count = 0;
    for (int64_t j = 0; j < net->layers[net->depth].start; j++) {
        bool loose[2] = {unstable(box, TWIN_A, j), unstable(box, TWIN_B, j)};
        bool split = node->sign[TWIN_A][j] || node->sign[TWIN_B][j];
        prover->pair_of[j] = -1;
        if (net->activation[j] != RELU || !(loose[0] || loose[1] || split)) continue;
        prover->pair_of[j] = prover->pair_count++;
        Pair *pair = prover->pairs + prover->pair_of[j];
        *pair = (Pair){.at = j, .loose = {loose[0], loose[1]}, .split = split, .row = -1};
        for (int track = 0; track < TRACKS; track++) {
            pair->least[track] = box->least[track][j];
            pair->most[track] = box->most[track][j];
        }
    }
}

/* The largest a * z_a + b * z_b with z_a, z_b and z_a - z_b within their bounds. */
static double hexagon(const double least[TRACKS], const double most[TRACKS], double a, double b) {
#define LARGEST(track, factor) larger((factor) * least[track], (factor) * most[track])
    double apart = LARGEST(TWIN_A, a) + LARGEST(TWIN_B, b);
    double via_b = LARGEST(DIFF, a) + LARGEST(TWIN_B, a + b);
    double via_a = LARGEST(DIFF, -b) + LARGEST(TWIN_A, a + b);
    return smaller(apart, smaller(via_a, via_b));
}

/* The largest c . relu(z) - p . z over both twins, taken one quadrant at a time. */
static double relu_term(const Pair *pair, const double c[2], const double p[2], double error) {
    double top = -INFINITY;
    for (int quadrant = 0; quadrant < 4; quadrant++) {
        double least[TRACKS], most[TRACKS], factor[2];
        bool nonempty = true;
        for (int twin = 0; twin < 2; twin++) {
            bool active = quadrant >> twin & 1;
            least[twin] = active ? larger(pair->least[twin], 0) : pair->least[twin];
            most[twin] = active ? pair->most[twin] : smaller(pair->most[twin], 0);
            factor[twin] = (active ? c[twin] : 0) - p[twin];
            nonempty &= least[twin] <= most[twin];
        }
        least[DIFF] = pair->least[DIFF];
        most[DIFF] = pair->most[DIFF];
        if (nonempty && least[TWIN_A] - most[TWIN_B] <= most[DIFF] + error &&
            most[TWIN_A] - least[TWIN_B] >= least[DIFF] - error)
            top = larger(top, hexagon(least, most, factor[0], factor[1]));
    }
    return top;
}

/* The largest a * e_a + b * e_b, where e = activation(z) - slope * z for each twin. */
double smooth_term(const Work *work, const Box *box, int64_t j, double a, double b) {
    const Lines *first = work->lines[TWIN_A] + j, *second = work->lines[TWIN_B] + j;
    const Lines *diff = work->lines[DIFF] + j;
    double ends[2][TRACKS], drift = second->slope[0] - first->slope[0];
    for (int side = 0; side < 2; side++) {
        /* e_a - e_b = (h_a - h_b) - slope_a * diff + (slope_b - slope_a) * z_b */
        double sign = side ? 1 : -1, tilt = sign * (diff->slope[side] - first->slope[0]);
        double farthest =
            larger(tilt * box->least[DIFF][j], tilt * box->most[DIFF][j]) +
            larger(sign * drift * box->least[TWIN_B][j], sign * drift * box->most[TWIN_B][j]);
        ends[side][TWIN_A] = first->offset[side];
        ends[side][TWIN_B] = second->offset[side];
        ends[side][DIFF] = diff->offset[side] + sign * farthest;
    }
    return hexagon(ends[0], ends[1], a, b);
}

/* Sums the goal's rows into the logits' multipliers and the form. Returns the constant. */
double start_pass(Prover *prover, const Node *node, double *size) {
    const Network *net = prover->work.net;
    const Goals *goals = prover->goals;
    const Layer *last = net->layers + net->depth;
    double constant = 0;
    memset(prover->form, 0, net->variables * sizeof(double));
    for (int twin = 0; twin < 2; twin++)
        memset(prover->p[twin] + last->start, 0, last->size * sizeof(double));
    for (int64_t row = 0; row < goals->rows; row++) {
        int64_t at = (int64_t)node->header[GOAL] * goals->rows + row;
        double weight = prover->row_weights[row], reach = fabs(goals->bound[at]) + FLOOR;
        if (weight == 0) continue;
        constant -= weight * goals->bound[at];
        for (int twin = 0; twin < 2; twin++)
            for (int64_t k = 0; k < last->size; k++) {
                double factor = goals->logit_weights[(2 * at + twin) * last->size + k];
                prover->p[twin][last->start + k] += weight * factor;
                reach += 4 * fabs(factor) * prover->work.size[last->start + k];
            }
        for (int64_t i = 0; row >= goals->decisive && i < net->variables; i++) {
            double factor = goals->variable_weights[row * net->variables + i];
            prover->form[i] += weight * factor;
            reach += fabs(factor) * larger(fabs(node->box.low[i]), fabs(node->box.high[i]));
        }
        *size += weight * reach;
    }
    return constant;
}

/* Turns the layer's multipliers into coefficients of its inputs. Returns the biases' part. */
double pass_down(Prover *prover, int64_t depth) {
    const Layer *layer = prover->work.net->layers + depth;
    double *p[2] = {prover->p[0] + layer->start, prover->p[1] + layer->start};
    double *c[2] = {prover->c[0] + layer->from, prover->c[1] + layer->from};
    combine(&prover->work, depth ? c : prover->twin_form, layer->weights, layer->stride, p,
            layer->size);
    vec sums = {0};
    for (int64_t j = 0; j < layer->padded; j += LANES)
        sums += AT(p[0] + j) * AT(layer->bias[0] + j) + AT(p[1] + j) * AT(layer->bias[1] + j);
    return sum_of_lanes(sums);
}

/* Completes the form, finds the vertex where it is largest, and returns its value there. */
double finish_pass(Prover *prover, const Box *box) {
    const Network *net = prover->work.net;
    double *form = prover->form, *vertex = prover->vertex, top = 0;
    for (int64_t i = 0; i < net->layers->inputs; i++) {
        form[i] += prover->twin_form[0][i] + prover->twin_form[1][i];
        vertex[i] = form[i] > 0 ? box->high[i] : box->low[i];
    }
    for (int64_t axis = 0; axis < net->axes; axis++) {
        if (net->axis_kind[axis] != GROUP) continue;
        int64_t best = -1;
        for (int64_t i = net->axis_start[axis]; i < net->axis_start[axis + 1]; i++) {
            vertex[i] = 0;
            if (box->high[i] != 0 && (best < 0 || form[i] > form[best])) best = i;
        }
        vertex[best] = 1;
    }
    for (int64_t i = 0; i < net->layers->inputs; i++) top += form[i] * vertex[i];
    return top;
}

/* Guarantees, for prover->multipliers: at a witness v in the node,
 *     0 <= result - (form . vertex - form . v).
 * So a negative result closes the node. After an overflow the result is infinite. */
double proved_bound(Prover *prover, const Node *node) {
    Work *work = &prover->work;
    const Network *net = work->net;
    int64_t rows = prover->goals->rows;
    for (int64_t row = 0; row < rows; row++)
        prover->row_weights[row] = larger(0, prover->multipliers[row]);
    double size = 0, bound = start_pass(prover, node, &size);
    for (int64_t depth = net->depth; depth > 0; depth--) {
        bound += pass_down(prover, depth);
        const Layer *layer = net->layers + depth - 1;
        for (int64_t j = layer->start; j < layer->start + layer->size; j++) {
            double c[2] = {prover->c[0][j], prover->c[1][j]};
            double p[2] = {c[0] * work->lines[0][j].slope[0], c[1] * work->lines[1][j].slope[0]};
            if (prover->pair_of[j] >= 0) {
                Pair *pair = prover->pairs + prover->pair_of[j];
                p[1] = prover->multipliers[rows + 2 * j + 1];
                p[0] = prover->multipliers[rows + 2 * j] - p[1];
                bound += relu_term(pair, c, p, net->rounding * work->size[j]);
                work->effort += 30;
            } else if (net->activation[j] > RELU) {
                bound += smooth_term(work, &node->box, j, c[0], c[1]);
            }
            for (int twin = 0; twin < 2; twin++) prover->p[twin][j] = p[twin];
            size += (fabs(c[0]) + fabs(c[1]) + fabs(p[0]) + fabs(p[1])) * work->reach[j];
        }
    }
    bound += pass_down(prover, 0);
    bound += finish_pass(prover, &node->box);
    prover->headroom = HEADROOM * (net->rounding * size + FLOOR);
    bound += prover->headroom;
    return isfinite(bound) ? bound : INFINITY;
}

/* Drops the parts of the box where the form is more than `bound` below its top. */
void trim(const Prover *prover, Box *box, double bound) {
    const Network *net = prover->work.net;
    const double *form = prover->form;
    for (int64_t axis = 0; axis < net->axes; axis++) {
        int64_t i = net->axis_start[axis], end = net->axis_start[axis + 1];
        double width = box->high[i] - box->low[i];
        if (net->axis_kind[axis] == GROUP) {
            double top = 0;
            for (int64_t k = i; k < end; k++) top += form[k] * prover->vertex[k];
            for (int64_t k = i; k < end; k++)
                if (top - form[k] > bound) box->high[k] = 0;
        } else if (fabs(form[i]) * width > bound && width > FLOOR) {
            /* Ends move to a coarse binary grid, so that a checker finds the same ones. */
            double edge = prover->vertex[i] - bound / form[i], step = ldexp(1, ilogb(width) - 6);
            if (net->axis_kind[axis] == WHOLE) {
                edge = form[i] > 0 ? ceil(edge) : floor(edge);
                step = larger(1, step / 16);
            }
            if (form[i] > 0) box->low[i] = larger(box->low[i], floor(edge / step) * step);
            else box->high[i] = smaller(box->high[i], ceil(edge / step) * step);
        }
    }
}

/* Whether no protected value can differ, or no difference can reach the logits. It follows only
 * which weights are zero and which neurons are off, so it is exact. */
bool twins_agree(Prover *prover, const Box *box) {
    const Network *net = prover->work.net;
    double *differs = prover->work.scratch[0];
    for (int64_t i = 0; i < net->layers->inputs; i++) differs[i] = box->low[i] || box->high[i];
    bool apart = false;
    for (int64_t pair = 0; pair < prover->goals->pairs; pair++) {
        int64_t a = prover->goals->counterparts[2 * pair];
        int64_t b = prover->goals->counterparts[2 * pair + 1];
        bool same = box->low[a] == box->high[b] && box->low[b] == box->high[a] &&
                    box->low[a] == box->low[b];
        differs[a] *= !same;
        differs[b] *= !same;
        apart |= !same;
    }
    int *used = prover->work.picked, count = 0;
    for (int i = 0; apart && i < net->layers->inputs; i++) {
        used[count] = i;
        count += differs[i] && prover->diff_weight[i];
    }
    for (const Layer *layer = net->layers; count && layer <= net->layers + net->depth; layer++) {
        for (int64_t j = 0; j < layer->size; j++) {
            const double *weights = layer->weights[DIFF] + j * layer->stride;
            int64_t at = layer->start + j;
            int n = 0;
            while (n < count && !weights[used[n]]) n++;
            differs[j] = (n < count) & !((net->activation[at] == RELU) & (box->most[0][at] <= 0) &
                                         (box->most[1][at] <= 0));
        }
        count = 0;
        for (int j = 0; j < layer->size; j++) {
            used[count] = j;
            count += differs[j] != 0;
        }
    }
    return !count;
}
