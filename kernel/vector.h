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

/* Exchanges lanes that are `distance` apart, which is a power of two. */
static inline vec exchange(vec x, int distance) {
    vec y;
    for (int lane = 0; lane < LANES; lane++) y[lane] = x[lane ^ distance];
    return y;
}

static inline double sum_of_lanes(vec x) {
    for (int distance = LANES / 2; distance; distance /= 2) x += exchange(x, distance);
    return x[0];
}

static inline double largest_lane(vec x) {
    for (int distance = LANES / 2; distance; distance /= 2)
        x = larger_lanes(x, exchange(x, distance));
    return x[0];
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
