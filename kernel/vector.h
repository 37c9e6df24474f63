/* Vectors as wide as the processor's, through the extension that GCC and Clang share. */
#ifndef FAIRTWIN_VECTOR_H
#define FAIRTWIN_VECTOR_H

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

static inline vec larger_lanes(vec x, vec y) {
    vec_bits first = (vec_bits)(x > y);
    return (vec)(((vec_bits)x & first) | ((vec_bits)y & ~first));
}

/* These return x when y is NaN, so a failed computation never tightens a bound. */
static inline double larger(double x, double y) { return y > x ? y : x; }
static inline double smaller(double x, double y) { return y < x ? y : x; }
static inline double clamp(double x, double low, double high) {
    return smaller(high, larger(low, x));
}

#endif
