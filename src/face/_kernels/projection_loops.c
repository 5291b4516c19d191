/* Z += (Y - shift) B with its sums and squares, compiled once per instruction set; see projection.h.
 *
 * Within a knot interval a curve touches four columns of Z (for degrees above 3, four at a time), so
 * their running totals stay in registers. Two vectors of Y share every load of B. Vectors lie along the
 * axis on which Y is contiguous:
 *   along curves   two curves at a time. A tile of a few curves reuses B from L1, and the tiles in a strip
 *                  of points reuse it from L2.
 *   across curves  2 * LANES curves at a time. A tile is a few points of every curve in a strip of curves,
 *                  whose totals wait in L2 until the interval ends.
 * Both prefetch the tile to come, since they read too many streams for the hardware to follow.
 *
 * Intervals of a few points do not fill a vector. Then LANES curves slide along the grid together, with a window of
 * four columns of Z.
 */
#include <stdlib.h>

#include "projection.h"
#include "simd.h"

enum { ALONG_CURVES = 4, ALONG_POINTS = 128, ALONG_STRIP = 4096 };
enum { SHORT_STRIP = 16384 }; /* In a strip of at most so many bytes, each tile prefetches the one below it. */
enum { ACROSS_POINTS = 12, ACROSS_AHEAD = 32, ACROSS_STRIP = 2048 };
enum { SHORT_INTERVAL = 12 }; /* points */

/* Passed as constants, so that each combination gets a loop of its own. */
typedef struct {
    int single, gaps, weighted;
    ptrdiff_t step; /* bytes between the lanes of a vector */
} layout;

INLINE const char *address(const face_pass *p, ptrdiff_t i, ptrdiff_t j) {
    return p->Y + i * p->row_stride + j * p->column_stride;
}

/* Marks the values of curve i from point j on. The next word is touched only if it has a bit to set: it may
 * be another thread's, or lie beyond the array. */
INLINE void set_gaps(const face_pass *p, ptrdiff_t i, ptrdiff_t j, uint64_t bits) {
    const size_t place = p->gap_offset + j;
    uint64_t *words = p->gaps + i * p->n_words + place / 64;
    const uint64_t carried = bits >> 1 >> (63 - place % 64);
    words[0] |= bits << place % 64;
    if (carried) words[1] |= carried;
}

/* The formula itself, for the edges that no vector fits. */
INLINE void add_plain(const face_pass *p, ptrdiff_t top, ptrdiff_t bottom, ptrdiff_t left, ptrdiff_t right) {
    for (ptrdiff_t i = top; i < bottom; i++)
        for (ptrdiff_t j = left; j < right; j++) {
            const double x = load_one(address(p, i, j), p->single) - p->shift[j];
            if (p->gaps && x != x) {
                set_gaps(p, i, j, 1);
                continue;
            }
            const double weighted = p->weights ? x * p->weights[i] : x;
            const double precise = p->weights ? x * p->precision[j] : x;
            p->sums[j] += weighted;
            p->squares[j] += weighted * x;
            if (p->weights) p->row_squares[i] += precise * x;
            for (ptrdiff_t k = 0; k < p->width; k++)
                p->Z[i * p->z_stride + p->first[j] + k] += precise * p->bands[k * p->band_stride + j];
        }
}

/* The chosen lanes of the vector at point j, for n curves from i and the four bands from `band` on. Its gaps
 * are shifted into the top of `bits`. */
INLINE void along_vector(const face_pass *p, layout f, ptrdiff_t i, int n, ptrdiff_t j, mask lanes,
                         ptrdiff_t band, vec z[2][4], vec row_squares[2], uint64_t bits[2]) {
    const char *at = p->Y + i * p->row_stride + j * f.step;
    const vec shift = in_register(VEC(p->shift + j));
    vec x[2], precise[2];
    for (int c = 0; c < n; c++) {
        x[c] = keep(load(at + c * p->row_stride, f.step, f.single) - shift, lanes);
        if (f.gaps) {
            const mask missing = nan_lanes(x[c]);
            bits[c] = bits[c] >> LANES | (uint64_t)lane_bits(missing) << (64 - LANES);
            x[c] = keep(x[c], ~missing);
        }
        precise[c] = f.weighted ? x[c] * VEC(p->precision + j) : x[c];
    }
    for (int k = 0; k < 4; k++) {
        const vec b = in_register(VEC(p->bands + (band + k) * p->band_stride + j));
        for (int c = 0; c < n; c++) z[c][k] += precise[c] * b;
    }
    if (band > 0) return;
    vec sums = VEC(p->sums + j), squares = VEC(p->squares + j);
    for (int c = 0; c < n; c++) {
        const vec weighted = f.weighted ? x[c] * p->weights[i + c] : x[c];
        sums += weighted;
        squares += weighted * x[c];
        if (f.weighted) row_squares[c] += precise[c] * x[c];
    }
    VEC(p->sums + j) = sums;
    VEC(p->squares + j) = squares;
}

INLINE void along_interval(const face_pass *p, layout f, ptrdiff_t i, int n, ptrdiff_t start, ptrdiff_t stop,
                           ptrdiff_t band, vec row_squares[2], ptrdiff_t ahead) {
    const char *Y = address(p, i, 0);
    const mask all = first_lanes(LANES);
    vec z[2][4];
    for (int k = 0; k < 4; k++) z[0][k] = z[1][k] = splat(0);
    for (ptrdiff_t j = start; j < stop;) {
        const ptrdiff_t left = j, right = f.gaps ? least(left + 64, stop) : stop; /* the bits fill one word */
        uint64_t bits[2] = {0, 0};
        for (; j + LANES <= right; j += LANES) {
            for (int c = 0; c < n; c++) prefetch_far(Y + c * p->row_stride + j * f.step, ahead);
            along_vector(p, f, i, n, j, all, band, z, row_squares, bits);
        }
        if (j < right) {
            along_vector(p, f, i, n, j, first_lanes(right - j), band, z, row_squares, bits);
            j += LANES;
        }
        for (int c = 0; f.gaps && c < n; c++) set_gaps(p, i + c, left, bits[c] >> (64 - (j - left)));
    }
    for (int c = 0; c < n; c++) add_sums(p->Z + (i + c) * p->z_stride + p->first[start] + band, z[c]);
}

INLINE void along_tile(const face_pass *p, layout f, ptrdiff_t i, int n, ptrdiff_t left, ptrdiff_t right,
                       ptrdiff_t ahead) {
    vec row_squares[2] = {splat(0), splat(0)};
    for (ptrdiff_t start = left, stop; start < right; start = stop) {
        stop = least(start + p->run[start], right);
        along_interval(p, f, i, n, start, stop, 0, row_squares, ahead);
        for (ptrdiff_t band = 4; band < p->width; band += 4)
            along_interval(p, f, i, n, start, stop, band, row_squares, ahead);
    }
    for (int c = 0; f.weighted && c < n; c++) p->row_squares[i + c] += sum(row_squares[c]);
}

/* Where a knot interval ends, if one does nearby: each cut inside an interval costs a horizontal sum. */
INLINE ptrdiff_t tile_end(const face_pass *p, ptrdiff_t left, ptrdiff_t limit) {
    const ptrdiff_t middle = least(left + ALONG_POINTS / 2, limit - 1), run = p->run[middle];
    return least(run <= ALONG_POINTS ? middle + run : left + ALONG_POINTS, limit);
}

INLINE void along_curves(const face_pass *p, layout f) {
    /* A masked vector must end inside the box: what lies beyond is another thread's, or nobody's. */
    const ptrdiff_t end = p->right - least(p->right - p->left, LANES - 1);
    for (ptrdiff_t strip = p->left; strip < end; strip += ALONG_STRIP) {
        const ptrdiff_t strip_end = least(strip + ALONG_STRIP, end);
        for (ptrdiff_t top = p->top; top < p->bottom; top += ALONG_CURVES) {
            const ptrdiff_t bottom = least(top + ALONG_CURVES, p->bottom);
            for (ptrdiff_t left = strip, right; left < strip_end; left = right) {
                right = tile_end(p, left, strip_end);
                ptrdiff_t ahead = ALONG_CURVES * p->row_stride;
                if ((strip_end - strip) * f.step > SHORT_STRIP)
                    ahead = right < strip_end ? ALONG_POINTS * f.step : ahead + (strip - left) * f.step;
                ptrdiff_t i = top;
                for (; i + 2 <= bottom; i += 2) along_tile(p, f, i, 2, left, right, ahead);
                if (i < bottom) along_tile(p, f, i, 1, left, right, ahead);
            }
            if (strip_end == end) add_plain(p, top, bottom, end, p->right);
        }
    }
    if (end == p->left) add_plain(p, p->top, p->bottom, end, p->right);
}

/* Marks the gaps of LANES curves from i on. */
INLINE void mark_across(const face_pass *p, layout f, ptrdiff_t i, ptrdiff_t start, ptrdiff_t stop) {
    mask bits = first_lanes(0);
    for (ptrdiff_t j = stop - 1; j >= start; j--)
        bits = bits + bits - nan_lanes(load(address(p, i, j), f.step, f.single));
    for (int lane = 0; lane < LANES; lane++) set_gaps(p, i + lane, start, LANE(bits, lane));
}

/* Points start to stop, for curves top to bottom and the four bands from `band` on. */
INLINE void across_tile(const face_pass *p, layout f, ptrdiff_t top, ptrdiff_t bottom, ptrdiff_t start,
                        ptrdiff_t stop, ptrdiff_t band, vec (*held)[4], int resume, int finish) {
    struct { vec b[4], shift, precision, sum, square; } points[ACROSS_POINTS];
    const ptrdiff_t n = stop - start;
    const vec zero = splat(0);
    for (ptrdiff_t j = 0; j < n; j++) {
        const double precision = f.weighted ? p->precision[start + j] : 1;
        for (int k = 0; k < 4; k++)
            points[j].b[k] = splat(precision * p->bands[(band + k) * p->band_stride + start + j]);
        points[j].shift = splat(p->shift[start + j]);
        points[j].precision = splat(precision);
        points[j].sum = points[j].square = zero;
    }
    for (ptrdiff_t i = top; i < bottom; i += 2 * LANES, held += 2) {
        const ptrdiff_t wrap = i + ACROSS_AHEAD < bottom ? 0 : n * p->column_stride - (bottom - top) * f.step;
        const char *at = address(p, i, start);
        vec z[2][4], row_squares[2] = {zero, zero}, x[2], weighted[2];
        for (int c = 0; c < 2; c++)
            for (int k = 0; k < 4; k++) z[c][k] = resume ? held[c][k] : zero;
        for (ptrdiff_t j = 0; j < n; j++, at += p->column_stride) {
            prefetch(at, ACROSS_AHEAD * f.step + wrap);
            const vec shift = in_register(points[j].shift);
            for (int c = 0; c < 2; c++) {
                x[c] = load(at + c * LANES * f.step, f.step, f.single) - shift;
                if (f.gaps) x[c] = unless_nan(x[c]);
                weighted[c] = f.weighted ? x[c] * VEC(p->weights + i + c * LANES) : x[c];
                if (f.weighted) row_squares[c] += x[c] * x[c] * points[j].precision;
            }
            for (int k = 0; k < 4; k++) {
                const vec b = in_register(points[j].b[k]);
                for (int c = 0; c < 2; c++) z[c][k] += x[c] * b;
            }
            points[j].sum += weighted[0] + weighted[1];
            points[j].square = points[j].square + weighted[0] * x[0] + weighted[1] * x[1];
        }
        for (int c = 0; c < 2; c++) {
            if (finish)
                add_transposed(p->Z + (i + c * LANES) * p->z_stride + p->first[start] + band, p->z_stride, z[c]);
            else
                for (int k = 0; k < 4; k++) held[c][k] = z[c][k];
            if (f.weighted && band == 0) VEC(p->row_squares + i + c * LANES) += row_squares[c];
            if (f.gaps) mark_across(p, f, i + c * LANES, start, stop);
        }
    }
    for (ptrdiff_t j = 0; band == 0 && j < n; j++) {
        p->sums[start + j] += sum(points[j].sum);
        p->squares[start + j] += sum(points[j].square);
    }
}

INLINE void across_curves(const face_pass *p, layout f) {
    vec held[ACROSS_STRIP / LANES][4]; /* the strip's totals, between the tiles of one interval */
    for (ptrdiff_t top = p->top; top < p->bottom; top += ACROSS_STRIP) {
        const ptrdiff_t bottom = least(top + ACROSS_STRIP, p->bottom);
        for (ptrdiff_t start = p->left, stop; start < p->right; start = stop) {
            stop = least(start + p->run[start], p->right);
            for (ptrdiff_t band = 0; band < p->width; band += 4)
                for (ptrdiff_t j = start; j < stop; j += ACROSS_POINTS)
                    across_tile(p, f, top, bottom, j, least(j + ACROSS_POINTS, stop), band, held, j > start,
                                j + ACROSS_POINTS >= stop);
        }
    }
}

/* Adds the first `count` columns of the window to Z, from `column` on, and moves the others up. */
INLINE void empty_window(const face_pass *p, double *const *Z, vec z[4], ptrdiff_t column, int count) {
    for (int k = 0; k < count; k++) {
        if (column + k < p->z_stride)
            store_lanes(Z, column + k, load_lanes((const double *const *)Z, column + k) + z[0]);
        z[0] = z[1], z[1] = z[2], z[2] = z[3], z[3] = splat(0);
    }
}

/* The four bands from `band` on, for the curves from i on. If those do not fill the lanes, the last is repeated. */
INLINE void slide(const face_pass *p, ptrdiff_t i, ptrdiff_t band, int single, int shifted) {
    const char *Y[LANES];
    double *Z[LANES];
    for (int lane = 0; lane < LANES; lane++) {
        Y[lane] = address(p, least(i + lane, p->bottom - 1), 0);
        Z[lane] = p->Z + least(i + lane, p->bottom - 1) * p->z_stride;
    }
    const ptrdiff_t step = p->first[p->left] <= p->first[p->right - 1] ? 1 : -1;
    ptrdiff_t j = step > 0 ? p->left : p->right - 1, first = p->first[j];
    vec z[4] = {splat(0), splat(0), splat(0), splat(0)};
    for (ptrdiff_t count = p->right - p->left; count > 0; count--, j += step) {
        if (p->first[j] == first + 1)
            empty_window(p, Z, z, band + first, 1);
        else if (p->first[j] != first)
            empty_window(p, Z, z, band + first, 4);
        first = p->first[j];
        vec x = splat(load_one(Y[0] + j * p->column_stride, single));
        for (int lane = 1; lane < LANES; lane++) LANE(x, lane) = load_one(Y[lane] + j * p->column_stride, single);
        if (shifted) x -= p->shift[j];
        if (!shifted && p->precision) x *= p->precision[j];
        for (int k = 0; k < 4; k++) z[k] += x * p->bands[(band + k) * p->band_stride + j];
    }
    empty_window(p, Z, z, band + first, 4);
}

INLINE void add_columns(const face_pass *p, ptrdiff_t top, ptrdiff_t bottom, int single) {
    const ptrdiff_t step = single ? sizeof(float) : sizeof(double);
    ptrdiff_t j = p->left;
    for (; j + LANES <= p->right; j += LANES) {
        vec sums = VEC(p->sums + j), squares = VEC(p->squares + j);
        for (ptrdiff_t i = top; i < bottom; i++) {
            const char *at = p->Y + i * p->row_stride + j * step;
            const vec x = load(at, step, single) - VEC(p->shift + j);
            prefetch_far(at, LANES * p->row_stride);
            sums += x, squares += x * x;
        }
        VEC(p->sums + j) = sums, VEC(p->squares + j) = squares;
    }
    for (; j < p->right; j++)
        ROLLED for (ptrdiff_t i = top; i < bottom; i++) {
            const double x = load_one(address(p, i, j), single) - p->shift[j];
            p->sums[j] += x, p->squares[j] += x * x;
        }
}

INLINE void slide_curves(const face_pass *p, int single, int shifted) {
    for (ptrdiff_t i = p->top; i < p->bottom && p->left < p->right; i += LANES) {
        if (shifted) add_columns(p, i, least(i + LANES, p->bottom), single);
        for (ptrdiff_t band = 0; band < p->width; band += 4) slide(p, i, band, single, shifted);
    }
}

SEPARATE void slide_lean(const face_pass *box) {
    const face_pass p = *box;
    p.single ? slide_curves(&p, 1, 1) : slide_curves(&p, 0, 1);
}

void FACE_LOOP(face_project_rows)(face_pass p) {
    p.column_stride = sizeof(double);
    slide_curves(&p, 0, 0);
}

/* A function along and one across the curves for each layout. The step of the `strided` ones is not constant. */
#define SWEEPS(name, ...)                                                                 \
    SEPARATE void along_##name(const face_pass *box, ptrdiff_t step) {                    \
        const face_pass p = *box; /* no store can alias a copy */                         \
        (void)step, along_curves(&p, (layout){__VA_ARGS__});                              \
    }                                                                                     \
    SEPARATE void across_##name(const face_pass *box, ptrdiff_t step) {                   \
        const face_pass p = *box;                                                         \
        (void)step, across_curves(&p, (layout){__VA_ARGS__});                             \
    }

SWEEPS(lean, .step = sizeof(double))
SWEEPS(gaps, .step = sizeof(double), .gaps = 1)
SWEEPS(weighted, .step = sizeof(double), .gaps = 1, .weighted = 1)
SWEEPS(strided, .step = step, .gaps = p.gaps != NULL, .weighted = p.weights != NULL)
SWEEPS(single_lean, .single = 1, .step = sizeof(float))
SWEEPS(single_gaps, .single = 1, .step = sizeof(float), .gaps = 1)
SWEEPS(single_weighted, .single = 1, .step = sizeof(float), .gaps = 1, .weighted = 1)
SWEEPS(single_strided, .single = 1, .step = step, .gaps = p.gaps != NULL, .weighted = p.weights != NULL)

static void sweep(const face_pass *p, int across) {
    const ptrdiff_t step = across ? p->row_stride : p->column_stride;
#define SWEEP(name) \
    (across ? (p->single ? across_single_##name : across_##name) : (p->single ? along_single_##name : along_##name))
    if (step != (ptrdiff_t)(p->single ? sizeof(float) : sizeof(double)))
        SWEEP(strided)(p, step);
    else if (p->weights)
        SWEEP(weighted)(p, step);
    else if (p->gaps)
        SWEEP(gaps)(p, step);
    else if (!across && p->left < p->right &&
             p->right - p->left < SHORT_INTERVAL * llabs(p->first[p->right - 1] - p->first[p->left]))
        slide_lean(p);
    else
        SWEEP(lean)(p, step);
}

void FACE_LOOP(face_project)(face_pass box) {
    face_pass p = box;
    if (llabs(p.row_stride) < llabs(p.column_stride)) {
        p.bottom -= (p.bottom - p.top) % (2 * LANES);
        sweep(&p, 1);
        p.top = p.bottom; /* the few curves left over */
        p.bottom = box.bottom;
    }
    if (p.top < p.bottom) sweep(&p, 0);
}
