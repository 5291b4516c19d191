/* The dense steps of refill.pyx; see refill.h. */
#include "refill.h"

#include "simd.h"

enum { STEPS = 4 / LANES, ROWS_AT_ONCE = 128 }; /* vectors in four columns; and rows that stay in cache */

/* Adds to four rows and columns of `out`. Two sets of totals hide the latency. */
INLINE void add_square(const double *left, const double *right, ptrdiff_t n, ptrdiff_t width, double *out) {
    for (int step = 0; step < STEPS; step++, right += LANES, out += LANES) {
        vec even[4], odd[4];
        for (int e = 0; e < 4; e++) even[e] = VEC(out + e * width), odd[e] = splat(0);
        ptrdiff_t i = 0;
        for (; i + 2 <= n; i += 2) {
            const vec first = VEC(right + i * width), second = VEC(right + (i + 1) * width);
            for (int e = 0; e < 4; e++)
                even[e] += left[i * width + e] * first, odd[e] += left[(i + 1) * width + e] * second;
        }
        for (int e = 0; i < n && e < 4; e++) even[e] += left[i * width + e] * VEC(right + i * width);
        for (int e = 0; e < 4; e++) VEC(out + e * width) = even[e] + odd[e];
    }
}

void FACE_LOOP(face_lower_product)(const double *left, const double *right, ptrdiff_t n, ptrdiff_t width, double *out) {
    for (ptrdiff_t k = 0; k < width * width; k++) out[k] = 0;
    for (ptrdiff_t top = 0; top < n; top += ROWS_AT_ONCE)
        for (ptrdiff_t k = 0; k < width; k += 4)
            for (ptrdiff_t l = 0; l <= k; l += 4)
                add_square(left + top * width + k, right + top * width + l, least(ROWS_AT_ONCE, n - top), width,
                           out + k * width + l);
}

void FACE_LOOP(face_subtract_outer)(double *matrix, ptrdiff_t n, ptrdiff_t width, const double *factors,
                                    const double *row) {
    for (ptrdiff_t l = 0; l < width; l += LANES) {
        const vec entries = VEC(row + l);
        for (ptrdiff_t k = 0; k < n; k++) VEC(matrix + k * width + l) -= factors[k] * entries;
    }
}
