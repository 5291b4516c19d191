/* Sums over gaps, four points at a time and with no branch that depends on them; see gaps.h.
 *
 * The grid is taken in pieces of at most 64 points that lie within one knot interval. A table has a row for
 * each four points of the piece and each of their 16 patterns of gaps. Towards the curves, a row holds the
 * sum of its missing points' terms, and a curve looks its rows up. Towards the points, a curve adds its
 * terms to its rows, and each row is then shared out to its missing points.
 */
#include "gaps.h"

#include <string.h>

#include "simd.h"

enum { MAX_TERMS = 256 };        /* of a point: order x width, for the highest degree */
enum { ROWS = 17 };              /* for each four points; one is spare, or the common rows would share cache sets */
enum { TABLE = ROWS * MAX_TERMS }; /* doubles; the table stays in L1 */
enum { AHEAD = 192 };            /* bytes; the curves are too many streams for the hardware to follow */

typedef struct {
    ptrdiff_t left, length;
    ptrdiff_t nibbles, unrolled; /* the first is rounded up to a multiple of the second, which is a constant */
} piece;

/* A curve's bits in the piece, from bit 0 on. */
INLINE uint64_t bits_in(const face_gaps *p, ptrdiff_t i, piece part) {
    const uint64_t *words = p->bits + p->rows[i] * p->n_words + (size_t)part.left / 64;
    const size_t offset = (size_t)part.left % 64;
    prefetch((const char *)words, 64);
    uint64_t word = words[0] >> offset;
    if (offset + part.length > 64) word |= words[1] << (64 - offset);
    return word & UINT64_MAX >> (64 - part.length);
}

INLINE void add_row(double *restrict out, const double *restrict a, const double *restrict b, ptrdiff_t n) {
    for (ptrdiff_t k = 0; k < n; k++) out[k] = a[k] + b[k];
}

INLINE void tabulate(const face_gaps *p, piece part, ptrdiff_t order, ptrdiff_t width, double *table) {
    const ptrdiff_t n = order * width;
    for (ptrdiff_t m = 0; m < part.nibbles; m++) memset(table + m * ROWS * n, 0, n * sizeof(double));
    for (ptrdiff_t m = 0; m < part.length; m++) {
        const ptrdiff_t j = part.left + m, bit = (ptrdiff_t)1 << m % 4;
        double *rows = table + m / 4 * ROWS * n, *alone = rows + bit * n;
        for (ptrdiff_t a = 0; a < order; a++)
            for (ptrdiff_t k = 0; k < width; k++) {
                const double other = width == 1 ? 1 : a + k < order ? p->bands[(a + k) * p->n_points + j] : 0;
                alone[a * width + k] = p->per_point[j] * p->bands[a * p->n_points + j] * other;
            }
        for (ptrdiff_t lower = 1; lower < bit; lower++) add_row(alone + lower * n, alone, rows + lower * n, n);
    }
}

/* The row for the m-th four points of `word`. */
INLINE double *row_of(double *table, uint64_t word, ptrdiff_t m, ptrdiff_t n) {
    return table + ROWS * m * n + (word >> 4 * m & 15) * n;
}

/* The terms beyond the last whole vector are added one by one. */
INLINE void to_curves(const face_gaps *p, piece part, ptrdiff_t top, ptrdiff_t order, ptrdiff_t width,
                      double *table) {
    const ptrdiff_t n = order * width, vectors = n / LANES;
    double *out = p->per_curve + top * p->curve_stride + p->first[part.left] * width;
    tabulate(p, part, order, width, table);
    for (ptrdiff_t i = top; i < p->bottom; i++, out += p->curve_stride) {
        prefetch((const char *)out, AHEAD);
        uint64_t word = bits_in(p, i, part);
        if (!word) continue;
        vec totals[MAX_TERMS / LANES];
        for (ptrdiff_t k = 0; k < vectors; k++) totals[k] = splat(0);
        for (ptrdiff_t m = 0; m < part.nibbles; m += part.unrolled, word >>= 4 * part.unrolled) {
            double *rows = table + ROWS * m * n;
            for (ptrdiff_t k = 0; k < vectors; k++) {
                vec terms = VEC(row_of(rows, word, 0, n) + k * LANES);
                for (ptrdiff_t u = 1; u < part.unrolled; u++) terms += VEC(row_of(rows, word, u, n) + k * LANES);
                totals[k] += terms;
            }
            for (ptrdiff_t k = vectors * LANES; k < n; k++)
                for (ptrdiff_t u = 0; u < part.unrolled; u++) out[k] += row_of(rows, word, u, n)[k];
        }
        for (ptrdiff_t k = 0; k < vectors; k++) VEC(out + k * LANES) += totals[k];
    }
}

INLINE void to_points(const face_gaps *p, piece part, ptrdiff_t top, ptrdiff_t n, int splines, double *table) {
    const ptrdiff_t vectors = n / LANES;
    const double *x = p->per_curve + top * p->curve_stride + (splines ? p->first[part.left] : 0);
    memset(table, 0, ROWS * part.nibbles * n * sizeof(double));
    for (ptrdiff_t i = top; i < p->bottom; i++, x += p->curve_stride) {
        prefetch((const char *)x, AHEAD);
        uint64_t word = bits_in(p, i, part);
        if (!word) continue;
        vec terms[MAX_TERMS / LANES];
        for (ptrdiff_t k = 0; k < vectors; k++) terms[k] = VEC(x + k * LANES);
        for (ptrdiff_t m = 0; m < part.nibbles; m += part.unrolled, word >>= 4 * part.unrolled)
            for (ptrdiff_t u = 0; u < part.unrolled; u++) {
                double *row = row_of(table + ROWS * m * n, word, u, n);
                for (ptrdiff_t k = 0; k < vectors; k++) VEC(row + k * LANES) += terms[k];
                for (ptrdiff_t k = vectors * LANES; k < n; k++) row[k] += x[k];
            }
    }
    for (ptrdiff_t m = 0; m < part.length; m++) {
        const ptrdiff_t j = part.left + m, bit = (ptrdiff_t)1 << m % 4;
        double totals[MAX_TERMS];
        for (ptrdiff_t k = 0; k < n; k++) totals[k] = 0;
        for (ptrdiff_t pattern = bit; pattern < 16; pattern = (pattern + 1) | bit)
            for (ptrdiff_t k = 0; k < n; k++) totals[k] += table[(m / 4 * ROWS + pattern) * n + k];
        for (ptrdiff_t k = 0; k < n; k++)
            p->per_point[j] += splines ? totals[k] * p->bands[k * p->n_points + j] : totals[k];
    }
}

INLINE void sweep(const face_gaps *p, face_sum kind, ptrdiff_t order, ptrdiff_t width, ptrdiff_t unrolled) {
    _Alignas(64) double table[TABLE];
    const ptrdiff_t longest = least(4 * (TABLE / (ROWS * order * width)), 64);
    for (piece part = {0, 0, 0, unrolled}; part.left < p->n_points; part.left += part.length) {
        part.length = least(kind == FACE_WEIGHTS ? p->n_points - part.left : p->run[part.left], longest);
        part.nibbles = (part.length + 4 * unrolled - 1) / (4 * unrolled) * unrolled;
        ptrdiff_t top = p->top;
        while (top < p->bottom && !bits_in(p, top, part)) top++;
        if (top == p->bottom) continue; /* no table is needed */
        if (kind == FACE_GRAMS || kind == FACE_PROJECTIONS)
            to_curves(p, part, top, order, width, table);
        else
            to_points(p, part, top, order, kind == FACE_SPLINES, table);
    }
}

/* Constants let the compiler unroll the cubic case, whose table has room for a whole word. */
SEPARATE void cubic_grams(face_gaps p) { sweep(&p, FACE_GRAMS, 4, 4, 2); }

SEPARATE void cubic_projections(face_gaps p) { sweep(&p, FACE_PROJECTIONS, 4, 1, 4); }

SEPARATE void cubic_splines(face_gaps p) { sweep(&p, FACE_SPLINES, 4, 1, 4); }

void FACE_LOOP(face_sum_gaps)(face_gaps p) {
    if (p.kind == FACE_WEIGHTS)
        sweep(&p, FACE_WEIGHTS, 1, 1, 4);
    else if (p.order != 4)
        sweep(&p, p.kind, p.order, p.kind == FACE_GRAMS ? p.width : 1, 1);
    else if (p.kind == FACE_GRAMS)
        cubic_grams(p);
    else if (p.kind == FACE_PROJECTIONS)
        cubic_projections(p);
    else
        cubic_splines(p);
}
