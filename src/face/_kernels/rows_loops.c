/* See rows.h. The points are taken in panels that stay in cache. Where rows do not fill the registers, the last
 * is repeated, and what it gives is not used.
 */
#include "simd.h"
#include "rows.h"

enum { PANEL = 252 };

/* Three rows from a against four from b. */
INLINE void add_products(const face_rows *p, ptrdiff_t a, ptrdiff_t b, ptrdiff_t left, ptrdiff_t right) {
    const double *x[3], *y[4], *weights = p->weights;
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
