/* Looking for witnesses where the relaxation says they would be. */
#include "trusted/prover/prover.h"

/* Runs the true network on both twins. */
static void evaluate(Prover *prover, double *v) {
    const Network *net = prover->work.net;
    double *inputs[2] = {v, v};
    for (const Layer *layer = net->layers; layer <= net->layers + net->depth; layer++) {
        double *z[2] = {prover->z[0] + layer->start, prover->z[1] + layer->start};
        combine(&prover->work, z, layer->transposed, layer->padded, inputs, layer->inputs);
        for (int twin = 0; twin < 2; twin++) {
            inputs[twin] = prover->h[twin] + layer->start;
            for (int64_t j = 0; j < layer->size; j++) {
                z[twin][j] += layer->bias[twin][j];
                inputs[twin][j] = activate(net->activation[layer->start + j], z[twin][j]);
            }
        }
    }
}

/* Moves prover->optimum to the nearest point of the box, and returns by how much that meets the
 * node's goal: minus infinity if it breaks a constraint. */
double try_optimum(Prover *prover, const Node *node) {
    const Network *net = prover->work.net;
    const Goals *goals = prover->goals;
    const Layer *last = net->layers + net->depth;
    double *v = prover->optimum, least = INFINITY;
    for (int64_t axis = 0; axis < net->axes; axis++) {
        int64_t start = net->axis_start[axis], end = net->axis_start[axis + 1], best = start;
        for (int64_t i = start; i < end; i++) {
            v[i] = clamp(v[i], node->box.low[i], node->box.high[i]);
            if (v[i] > v[best]) best = i;
        }
        if (net->axis_kind[axis] == WHOLE) v[start] = rint(v[start]);
        for (int64_t i = start; net->axis_kind[axis] == GROUP && i < end; i++) v[i] = i == best;
    }
    for (int64_t formula = 0; formula < goals->formulas; formula++) {
        double range[2];
        int64_t i = enclose_formula(prover, &(Box){.low = v, .high = v}, formula, -1, range);
        v[i] = (range[0] + range[1]) / 2;
        const Step *store = goals->steps + goals->first_steps[formula + 1] - 1;
        if (!(v[i] >= store->low && v[i] <= store->high)) return -INFINITY;
    }
    evaluate(prover, v);
    bool apart = false;
    for (int64_t k = 0; k < goals->pairs; k++)
        apart |= v[goals->counterparts[2 * k]] != v[goals->counterparts[2 * k + 1]];
    for (int64_t row = 0; row < goals->rows; row++) {
        int64_t at = (int64_t)node->header[GOAL] * goals->rows + row;
        double room = -goals->bound[at];
        for (int twin = 0; twin < 2; twin++)
            for (int64_t k = 0; k < last->size; k++)
                room += goals->logit_weights[(2 * at + twin) * last->size + k] *
                        prover->z[twin][last->start + k];
        for (int64_t i = 0; i < net->variables; i++)
            room += goals->variable_weights[row * net->variables + i] * v[i];
        if (row < goals->decisive) least = smaller(least, room);
        else if (room < -LIKELY_WITNESS) return -INFINITY;
    }
    return apart ? least : -INFINITY;
}
