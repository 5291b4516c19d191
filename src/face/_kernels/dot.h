/* Dot products in several independent sums, which stay in vector registers. */
#ifndef FACE_DOT_H
#define FACE_DOT_H

#include "simd.h"

static inline double face_dot(const double *a, const double *b, ptrdiff_t n) {
    double lanes[4] = {0};
    ptrdiff_t j = 0;
    for (; j + 4 <= n; j += 4)
        for (int k = 0; k < 4; k++) lanes[k] += a[j + k] * b[j + k];
    for (; j < n; j++) lanes[0] += a[j] * b[j];
    return lanes[0] + lanes[1] + lanes[2] + lanes[3];
}

/* out[k] += A[k * stride:] . b for k < 4 */
static inline void face_four_dots(const double *A, ptrdiff_t stride, const double *b, ptrdiff_t n, double *out) {
    vec totals[4] = {splat(0), splat(0), splat(0), splat(0)};
    ptrdiff_t j = 0;
    for (; j + LANES <= n; j += LANES)
        for (int k = 0; k < 4; k++) totals[k] += VEC(A + k * stride + j) * VEC(b + j);
    add_sums(out, totals);
    for (; j < n; j++)
        for (int k = 0; k < 4; k++) out[k] += A[k * stride + j] * b[j];
}

#endif
