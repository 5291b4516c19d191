/* Sums and dot products, in several independent sums, which stay in vector registers. */
#ifndef FACE_DOT_H
#define FACE_DOT_H

#include "simd.h"

static inline double face_dot(const double *a, const double *b, ptrdiff_t n) {
    vec totals[4] = {splat(0), splat(0), splat(0), splat(0)};
    ptrdiff_t j = 0;
    for (; j + 4 * LANES <= n; j += 4 * LANES)
        for (int k = 0; k < 4; k++) totals[k] += VEC(a + j + k * LANES) * VEC(b + j + k * LANES);
    double total = sum((totals[0] + totals[1]) + (totals[2] + totals[3]));
    for (; j < n; j++) total += a[j] * b[j];
    return total;
}

/* Long arrays are halved, so that the rounding error does not grow with n. */
static inline double face_total(const double *a, ptrdiff_t n) {
    if (n > 1024) return face_total(a, n / 2) + face_total(a + n / 2, n - n / 2);
    vec totals[4] = {splat(0), splat(0), splat(0), splat(0)};
    ptrdiff_t j = 0;
    for (; j + 4 * LANES <= n; j += 4 * LANES)
        for (int k = 0; k < 4; k++) totals[k] += VEC(a + j + k * LANES);
    double total = sum((totals[0] + totals[1]) + (totals[2] + totals[3]));
    for (; j < n; j++) total += a[j];
    return total;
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
