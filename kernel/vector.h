/* Vectors as wide as the processor's, through the extension that GCC and Clang share. */
#ifndef FAIRTWIN_VECTOR_H
#define FAIRTWIN_VECTOR_H

#include <stdbool.h>
#include <stdint.h>

#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX2__)
#define LANES 4
#else
#define LANES 2
#endif

typedef double vec __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef int64_t vec_bits __attribute__((vector_size(8 * LANES), aligned(8)));

#define AT(pointer) (*(vec *)(pointer))

static inline vec magnitude(vec x) { return (vec)((vec_bits)x & INT64_MAX); }

/* x in the lanes where a comparison of vectors holds, and y in the others. */
#define either(holds, x, y)                                                                        \
    ((vec)(((vec_bits)(x) & (vec_bits)(holds)) | ((vec_bits)(y) & ~(vec_bits)(holds))))

static inline vec larger_lanes(vec x, vec y) { return either(x > y, x, y); }

/* NaN becomes `low`. */
static inline vec clamp_lanes(vec x, double low, double high) {
    return -larger_lanes(-larger_lanes(x, (vec){0} + low), (vec){0} - high);
}

static inline vec root_lanes(vec x) {
    for (int lane = 0; lane < LANES; lane++) x[lane] = __builtin_sqrt(x[lane]);
    return x;
}

static inline bool any_lane(vec x) {
    int64_t bits = 0;
    for (int lane = 0; lane < LANES; lane++) bits |= ((vec_bits)x)[lane];
    return bits;
}

/* These return x when y is NaN, so a failed computation never tightens a bound. */
static inline double larger(double x, double y) { return y > x ? y : x; }
static inline double smaller(double x, double y) { return y < x ? y : x; }
static inline double clamp(double x, double low, double high) {
    return smaller(high, larger(low, x));
}

#endif
