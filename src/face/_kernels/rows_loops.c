/* See rows.h. The points are taken in panels that stay in cache. Where rows do not fill the registers, the last
 * is repeated, and what it gives is not used.
 */
#include "simd.h"
#include "rows.h"

enum { PANEL = 252 };

/* Three rows from a against four from b. */
INLINE void add_products(const face_rows *p, ptrdiff_t a, ptrdiff_t b, ptrdiff_t left, ptrdiff_t right) {
    const double *x[3], *y[4], *weights = p->operand;
    const ptrdiff_t size = p->n_rows + FACE_GRAM_PADDING;
    double *totals = p->totals + a * size + b;
    vec z[3][4];
    for (int e = 0; e < 3; e++) x[e] = p->X + least(a + e, p->n_rows - 1) * p->stride;
    for (int c = 0; c < 4; c++) y[c] = p->X + least(b + c, p->n_rows - 1) * p->stride;
    for (int c = 0; c < 4; c++) z[0][c] = z[1][c] = z[2][c] = splat(0);
    ptrdiff_t j = left;
    for (; j + LANES <= right; j += LANES) {
        vec weighted[3];
        for (int e = 0; e < 3; e++) weighted[e] = VEC(x[e] + j) * VEC(weights + j);
        for (int c = 0; c < 4; c++) {
            const vec value = in_register(VEC(y[c] + j));
            for (int e = 0; e < 3; e++) z[e][c] += weighted[e] * value;
        }
    }
    for (int e = 0; e < 3; e++) add_sums(totals + e * size, z[e]);
    for (; j < right; j++)
        for (int e = 0; e < 3; e++)
            for (int c = 0; c < 4; c++) totals[e * size + c] += x[e][j] * weights[j] * y[c][j];
}

void FACE_LOOP(face_gram)(face_rows p) {
    for (ptrdiff_t left = p.left; left < p.right; left += PANEL)
        for (ptrdiff_t a = 0; a < p.n_rows; a += 3)
            for (ptrdiff_t b = 0; b < least(a + 3, p.n_rows); b += 4)
                add_products(&p, a, b, left, least(left + PANEL, p.right));
}

/* Four rows of Z from k, at `width` points from `left`. */
INLINE void combine(const face_rows *p, ptrdiff_t k, ptrdiff_t left, ptrdiff_t width, double Z[4][PANEL]) {
    const double *factors[4], *X = p->X + left;
    for (int e = 0; e < 4; e++) factors[e] = p->operand + least(k + e, p->n_combinations - 1) * p->n_rows;
    ptrdiff_t j = 0;
    for (; j + 3 * LANES <= width; j += 3 * LANES) {
        vec z[4][3];
        for (int e = 0; e < 4; e++) z[e][0] = z[e][1] = z[e][2] = splat(0);
        ROLLED for (ptrdiff_t a = 0; a < p->n_rows; a++) {
            vec values[3];
            for (int v = 0; v < 3; v++) values[v] = in_register(VEC(X + a * p->stride + j + v * LANES));
            for (int e = 0; e < 4; e++)
                for (int v = 0; v < 3; v++) z[e][v] += values[v] * factors[e][a];
        }
        for (int e = 0; e < 4; e++)
            for (int v = 0; v < 3; v++) VEC(Z[e] + j + v * LANES) = z[e][v];
    }
    for (; j < width; j++) {
        double z[4] = {0};
        for (ptrdiff_t a = 0; a < p->n_rows; a++)
            for (int e = 0; e < 4; e++) z[e] += X[a * p->stride + j] * factors[e][a];
        for (int e = 0; e < 4; e++) Z[e][j] = z[e];
    }
}

void FACE_LOOP(face_squares)(face_rows p) {
    double Z[4][PANEL];
    for (ptrdiff_t start = p.left; start < p.right; start += PANEL - 2) {
        /* The differences need one more point on each side. */
        const ptrdiff_t stop = least(start + PANEL - 2, p.right);
        const ptrdiff_t left = most(start - 1, 0), width = least(stop + 1, p.n_points) - left;
        double *squares = p.totals + left, *bends = squares + p.n_points;
        for (ptrdiff_t k = 0; k < p.n_combinations; k += 4) {
            combine(&p, k, left, width, Z);
            for (int e = 0; e < least(4, p.n_combinations - k); e++) {
                const double *z = Z[e];
                for (ptrdiff_t j = start - left; j < stop - left; j++) squares[j] += z[j] * z[j];
                for (ptrdiff_t j = 1; j < width - 1; j++) {
                    const double bend = z[j - 1] + z[j + 1] - 2 * z[j];
                    bends[j] += bend * bend;
                }
            }
        }
    }
}
