/* Keeping the variable of a feature with a formula within what its sources allow.
 *
 * _model/formula.py says why the corners of a box enclose a formula. A certificate's checker
 * repeats these steps, so a change here changes the certificate format.
 */
#include "prover.h"

enum { MOST_STEPS = 256 };
#define LIBRARY_ERROR 0x1p-48

static double apply(int operation, double x, double y) {
    switch (operation) {
    case SQUARE: return x * x;
    case SQRT: return sqrt(x);
    case LOG: return log(x);
    case LOG1P: return log1p(x);
    case ADD: return x + y;
    case SUBTRACT: return x - y;
    case MULTIPLY: return x * y;
    case DIVIDE: return x / y;
    case POWER: return pow(x, y);
    case LESSER: return smaller(x, y);
    default: return larger(x, y);
    }
}

/* Replaces x by the range of the operation. Returns false if that may be undefined. */
static bool operate(int operation, double x[2], const double y[2]) {
    if (operation == DIVIDE && y[0] <= 0 && y[1] >= 0) return false;
    if (operation == POWER && x[0] < 0 && (y[0] < y[1] || (x[1] >= 0 && y[0] < 0))) return false;
    double low = INFINITY, high = -INFINITY;
    for (int corner = 0; corner < (operation >= ADD ? 4 : 2); corner++) {
        double value = apply(operation, x[corner & 1], y[corner >> 1]);
        if (!isfinite(value)) return false;
        low = smaller(low, value);
        high = larger(high, value);
    }
    if ((operation == SQUARE || operation == POWER) && x[0] < 0 && x[1] > 0) low = smaller(low, 0);
    double error = operation == LOG || operation == LOG1P || operation == POWER ? LIBRARY_ERROR : 0;
    x[0] = low - error * fabs(low);
    x[1] = high + error * fabs(high);
    return true;
}

/* The range of a source in valid twins. The axis `pinned` counts as lying in its middle. */
static void load(const Network *net, const Box *box, const double *form, const Step *step,
                 int64_t pinned, double range[2]) {
    double size = 0, ends[2];
    range[0] = range[1] = 0;
    for (int64_t axis = 0; axis < net->axes; axis++) {
        axis_range(net, box, form, axis, ends);
        if (axis == pinned) ends[0] = ends[1] = (ends[0] + ends[1]) / 2;
        size += larger(fabs(ends[0]), fabs(ends[1]));
        for (int side = 0; side < 2; side++) range[side] += ends[side];
    }
    for (int side = 0; side < 2; side++) {
        double end = range[side] + (2 * side - 1) * step->rounding * size;
        range[side] = clamp(step->whole ? rint(end) : end, step->low, step->high);
    }
}

/* Encloses a formula in a box. Returns its variable. */
int64_t enclose_formula(const Prover *prover, const Box *box, int64_t formula, int64_t pinned,
                        double range[2]) {
    const Network *net = prover->work.net;
    const Goals *goals = prover->goals;
    double stack[MOST_STEPS][2];
    int top = -1;
    bool defined = true;
    const Step *step = goals->steps + goals->first_steps[formula];
    for (; step->operation != STORE; step++) {
        if (step->operation == FEATURE) {
            const double *form = goals->sources + (int64_t)step->argument * net->variables;
            load(net, box, form, step, pinned, stack[++top]);
        } else if (step->operation == NUMBER) {
            top++;
            stack[top][0] = stack[top][1] = step->argument;
        } else {
            const double *last = stack[top];
            top -= step->operation >= ADD;
            defined &= operate(step->operation, stack[top], last);
        }
    }
    /* The value is the shortest decimal of its float, which may lie on either side of that. */
    for (int side = 0; side < 2; side++) {
        double outward = side ? INFINITY : -INFINITY, end = defined ? stack[0][side] : outward;
        range[side] = step->whole ? rint(end) : nextafter(end, outward);
    }
    return step->argument;
}

/* Returns false if the box holds no point that keeps the formulas. */
bool narrow_formulas(const Prover *prover, Box *box) {
    for (int64_t formula = 0; formula < prover->goals->formulas; formula++) {
        double range[2];
        int64_t i = enclose_formula(prover, box, formula, -1, range);
        if (range[0] > box->high[i] || range[1] < box->low[i]) return false;
        box->low[i] = larger(box->low[i], range[0]);
        box->high[i] = smaller(box->high[i], range[1]);
    }
    return true;
}
