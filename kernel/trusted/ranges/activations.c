/* Activations, and lines that enclose them. _model/activations.py states the facts used here. */
#include "kernel.h"

#define BEND 1.25
#define LIBRARY_ERROR 0x1p-40
#define PIECES 6

static double softplus(double z) { return larger(z, 0) + log1p(exp(-fabs(z))); }

double activate(int64_t activation, double z) {
    switch (activation) {
    case RELU: return larger(z, 0);
    case TANH: return tanh(z);
    case ELU: return z > 0 ? z : expm1(z);
    case GELU: return z * (1 + erf(z * 0.7071067811865476)) / 2;
    case GELU_TANH: return z * (1 + tanh(0.7978845608028654 * (z + 0.044715 * z * z * z))) / 2;
    case SILU: return z * (1 + tanh(z / 2)) / 2;
    case SOFTPLUS: return softplus(z);
    case MISH: return z * tanh(softplus(z));
    default: return z;
    }
}

/* A stretch on one side of zero, where the second derivative is at most `bend` in size. */
typedef struct {
    double z[2], h[2], bend, error;
} Piece;

/* Covers [least, most] with pieces that are shortest near zero, and returns how many. */
static int cut_up(int64_t activation, double least, double most, Piece *pieces) {
    int count = 0;
    for (int side = 0; side < 2; side++) {
        if (side ? most < 0 : least >= 0) continue;
        double first = side ? larger(least, 0) : least, last = side ? most : smaller(most, 0);
        double from = first / (2 + fabs(first)), to = last / (2 + fabs(last));
        double z = first, h = activate(activation, z);
        for (int k = 1; k <= PIECES; k++) {
            double warped = from + (to - from) * k / PIECES;
            double next = k == PIECES ? last : clamp(2 * warped / (1 - fabs(warped)), z, last);
            Piece piece = {{z, next}, {h, activate(activation, next)}, 0, 0};
            piece.bend = BEND * exp(-smaller(fabs(z), fabs(next)) / 2);
            piece.error = LIBRARY_ERROR * (1 + larger(fabs(z), fabs(next)));
            pieces[count++] = piece;
            z = next;
            h = piece.h[1];
        }
    }
    return count;
}

static Lines relax_smooth(int64_t activation, double least, double most) {
    Piece pieces[2 * PIECES];
    int count = cut_up(activation, least, most, pieces);
    double rise = activate(activation, most + 1e-4) - activate(activation, least - 1e-4);
    double slope = clamp(rise / (most - least + 2e-4), -1.25, 1.25);
    Lines lines = {{slope, slope}, {INFINITY, -INFINITY}};
    for (Piece *piece = pieces; piece < pieces + count; piece++) {
        double length = piece->z[1] - piece->z[0];
        double sag = piece->bend * smaller(length * length / 8, 8) + piece->error;
        for (int end = 0; end < 2; end++) {
            double offset = piece->h[end] - slope * piece->z[end];
            lines.offset[0] = smaller(lines.offset[0], offset - sag);
            lines.offset[1] = larger(lines.offset[1], offset + sag);
        }
    }
    return lines;
}

/* Guarantees lower line <= activation(z) <= upper line on [least, most], up to rounding. */
Lines relax(int64_t activation, double least, double most) {
    if (activation > RELU) return relax_smooth(activation, least, most);
    if (activation == IDENTITY || least >= 0) return (Lines){{1, 1}, {0, 0}};
    if (most <= 0) return (Lines){{0, 0}, {0, 0}};
    double chord = most / (most - least);
    /* The usual 0-or-1 rule made continuous, so that a checker's rounding cannot flip it. */
    return (Lines){{clamp(8 * chord - 3.5, 0, 1), chord}, {0, -chord * least}};
}

/* Encloses the slope of a smooth activation on [least, most]. */
static void slope_range(int64_t activation, double least, double most, double range[2]) {
    Piece pieces[2 * PIECES];
    int count = cut_up(activation, least - 1e-3, most + 1e-3, pieces);
    double overshoot = activation == TANH || activation == ELU || activation == SOFTPLUS ? 0 : 0.13;
    range[0] = 1 + overshoot;
    range[1] = -overshoot;
    for (Piece *piece = pieces; piece < pieces + count; piece++) {
        double length = piece->z[1] - piece->z[0];
        double secant = (piece->h[1] - piece->h[0]) / length;
        double doubt = piece->bend * smaller(length, 2) + 4 * piece->error / length;
        range[0] = smaller(range[0], larger(-overshoot, secant - doubt));
        range[1] = larger(range[1], smaller(1 + overshoot, secant + doubt));
    }
}

/* Lines in the difference z_a - z_b that enclose activation(z_a) - activation(z_b). */
Lines relax_diff(int64_t activation, const Box *box, int64_t j) {
    /* Each side is the difference times a slope from a range: [side][least or most]. */
    double slopes[2][2] = {{1, 1}, {1, 1}};
    if (activation == RELU) {
        for (int side = 0; side < 2; side++) {
            int twin = side ? TWIN_A : TWIN_B;
            slopes[side][0] = box->least[twin][j] >= 0;
            slopes[side][1] = box->least[twin][j] >= 0 || box->most[twin][j] > 0;
        }
    } else if (activation > RELU) {
        slope_range(activation, smaller(box->least[TWIN_A][j], box->least[TWIN_B][j]),
                    larger(box->most[TWIN_A][j], box->most[TWIN_B][j]), slopes[0]);
        memcpy(slopes[1], slopes[0], sizeof slopes[0]);
    }
    double least = box->least[DIFF][j], most = box->most[DIFF][j];
    double positive = least >= 0 ? 1 : most <= 0 ? 0 : most / (most - least);
    double lift = positive * larger(-least, 0);
    Lines lines;
    for (int side = 0; side < 2; side++) {
        double left = slopes[side][!side], right = slopes[side][side];
        lines.slope[side] = left + (right - left) * positive;
        lines.offset[side] = (right - left) * lift;
    }
    return lines;
}
