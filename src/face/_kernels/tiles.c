/* Loadings and roughness; see tiles.h. A tile of X is copied to L1, whatever the type and layout of Y, and
 * the sums are taken from there. The totals of a strip of columns stay in cache while its tiles go by.
 */
#include "tiles.h"

#include <stdlib.h>

#include "simd.h"

enum { HEIGHT = 8, WIDTH = 128, NARROW = 32 }; /* of a tile; narrow if Y is stored by column */
enum { MARGIN = 8, STRIDE = WIDTH + 2 * MARGIN + 8 };

INLINE int is_by_column(const face_tiles *p) { return llabs(p->row_stride) < llabs(p->column_stride); }

INLINE void copy_row(const face_tiles *p, ptrdiff_t i, ptrdiff_t left, ptrdiff_t right, double *x, int single,
                     ptrdiff_t step) {
    const char *at = p->Y + i * p->row_stride;
    const ptrdiff_t start = most(left - 1, 0), stop = least(right + 1, p->columns);
    ptrdiff_t j = start;
    for (; j + LANES <= stop; j += LANES) {
        VEC(x + j - left) = load(at + j * step, step, single) - VEC(p->shift + j);
    }
    for (; j < stop; j++) x[j - left] = load_one(at + j * step, single) - p->shift[j];
    for (ptrdiff_t k = 0; p->guess && k < p->rank; k++) {
        const double score = p->scores[i * p->rank + k], *guess = p->guess + k * p->columns;
        for (j = start; j < stop; j++) x[j - left] -= score * guess[j];
    }
}

INLINE void add_tile(const face_tiles *p, ptrdiff_t top, ptrdiff_t left, ptrdiff_t right, const double *tile,
                     const double *weights, const double *factors, int gaps) {
    const ptrdiff_t stride = p->columns + FACE_SPARE_COLUMNS;
    const ptrdiff_t apart = is_by_column(p) ? p->column_stride : p->row_stride;
    const ptrdiff_t ahead = is_by_column(p) ? 4 * HEIGHT * p->row_stride : WIDTH * p->column_stride;
    for (ptrdiff_t j = left; j < right; j += LANES, tile += LANES) {
        /* The tile to come is fetched meanwhile, half its rows at each step. */
        const char *coming = p->Y + top * p->row_stride + j * p->column_stride;
        for (int i = 0; i < HEIGHT; i += 2) prefetch(coming, ahead + (i + (size_t)j / LANES % 2) * apart);
        vec x[HEIGHT], rough[2] = {VEC(p->roughness + j), splat(0)};
        for (int i = 0; i < HEIGHT; i++) {
            x[i] = VEC((double *)tile + i * STRIDE);
            vec d = VEC((double *)tile + i * STRIDE - 1) + VEC((double *)tile + i * STRIDE + 1) - 2 * x[i];
            if (gaps) {
                VEC(p->lost + j) += keep(splat(weights[i]), d != d);
                x[i] = unless_nan(x[i]);
                d = unless_nan(d);
            }
            rough[i % 2] += d * d * weights[i];
        }
        VEC(p->roughness + j) = rough[0] + rough[1];
        for (ptrdiff_t k = 0; k < p->rank; k += 4) {
            vec totals[4];
            for (int e = 0; e < 4; e++) totals[e] = VEC(p->loadings + (k + e) * stride + j);
            for (int i = 0; i < HEIGHT; i++)
                for (int e = 0; e < 4; e++) totals[e] += x[i] * factors[i * FACE_MAX_SCORES + k + e];
            for (int e = 0; e < 4; e++) VEC(p->loadings + (k + e) * stride + j) = totals[e];
        }
    }
}

INLINE void do_tile(const face_tiles *p, ptrdiff_t top, ptrdiff_t left, ptrdiff_t right, double *tile, int single,
                    ptrdiff_t step) {
    double weights[HEIGHT], factors[HEIGHT * FACE_MAX_SCORES];
    for (ptrdiff_t r = 0; r < HEIGHT; r++) { /* rows past the last repeat it, with no weight */
        const ptrdiff_t i = least(top + r, p->rows - 1);
        weights[r] = top + r < p->rows ? p->weights[i] : 0;
        for (ptrdiff_t k = 0; k < p->rank; k++) factors[r * FACE_MAX_SCORES + k] = weights[r] * p->scores[i * p->rank + k];
        copy_row(p, i, left, right, tile + r * STRIDE, single, step);
    }
    if (p->guess)
        add_tile(p, top, left, right, tile, weights, factors, 1);
    else
        add_tile(p, top, left, right, tile, weights, factors, 0);
}

/* Tiles follow one another along the axis on which Y is contiguous. */
INLINE void sweep(const face_tiles *p, int single, ptrdiff_t step) {
    _Alignas(64) double buffer[HEIGHT * STRIDE] = {0};
    const ptrdiff_t strip = is_by_column(p) ? NARROW : p->right - p->left;
    for (ptrdiff_t start = p->left; start < p->right; start += strip)
        for (ptrdiff_t top = 0; top < p->rows; top += HEIGHT)
            for (ptrdiff_t left = start, stop = least(start + strip, p->right); left < stop; left += WIDTH)
                do_tile(p, top, left, least(left + WIDTH, stop), buffer + MARGIN, single, step);
}

void FACE_LOOP(face_regress)(face_tiles p) {
    if (p.column_stride == (ptrdiff_t)(p.single ? sizeof(float) : sizeof(double)))
        p.single ? sweep(&p, 1, sizeof(float)) : sweep(&p, 0, sizeof(double));
    else
        p.single ? sweep(&p, 1, p.column_stride) : sweep(&p, 0, p.column_stride);
}
