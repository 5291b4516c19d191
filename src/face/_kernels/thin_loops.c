/* Thin products; see thin.h. A tile of X is copied to L1 with a margin of one point, whatever the type and layout
 * of Y, and the sums are taken from there a few factors and vectors at a time. Meanwhile the next tile is fetched. The factors
 * and totals of a strip of places stay in L2 while its tiles go by.
 */
#include "simd.h"
#include "thin.h"

enum { HEIGHT = FACE_THIN_UNIT, WIDTH = 10 * FACE_THIN_UNIT, MARGIN = 8, STRIDE = WIDTH + 2 * MARGIN };
enum { STRIP_VALUES = 1 << 15, CACHE_LINE = 64 };

typedef struct {
    double *x;                  /* x[i * STRIDE + j] is line top + i at place left + j */
    ptrdiff_t top, left, height, width; /* the height is padded to 4, and the width to the unit */
} tile;

INLINE void copy_line(const face_thin *p, ptrdiff_t i, ptrdiff_t left, ptrdiff_t start, ptrdiff_t stop, double *x,
                      int single, ptrdiff_t step) {
    const char *at = p->Y + i * p->line_stride;
    const double *shift = p->shift;
    ptrdiff_t j = start;
    if (p->lines_are_points) {
        const double own = shift[i];
        for (; j + LANES <= stop; j += LANES) VEC(x + j - left) = load(at + j * step, step, single) - own;
        for (; j < stop; j++) x[j - left] = load_one(at + j * step, single) - own;
    } else {
        for (; j + LANES <= stop; j += LANES) VEC(x + j - left) = load(at + j * step, step, single) - VEC(shift + j);
        for (; j < stop; j++) x[j - left] = load_one(at + j * step, single) - shift[j];
    }
}

/* Past an end of the grid, the curves go on as straight lines for one point, so that D is zero at the end. Anything
 * further out has no weight, or lands in the padding of the totals. */
INLINE void copy_tile(const face_thin *p, tile t, int single, ptrdiff_t step) {
    const ptrdiff_t height = least(HEIGHT, p->lines - t.top), width = least(t.width, p->places - t.left);
    if (height < t.height || width < t.width)
        for (ptrdiff_t k = -STRIDE; k < (t.height + 1) * STRIDE - MARGIN; k++) t.x[k] = 0;
    if (p->lines_are_points) {
        for (ptrdiff_t i = -(t.top > 0); i < least(HEIGHT + 1, p->lines - t.top); i++)
            copy_line(p, t.top + i, t.left, t.left, t.left + width, t.x + i * STRIDE, single, step);
        double *last = t.x + (height - 1) * STRIDE;
        for (ptrdiff_t j = 0; t.top == 0 && j < width; j++) t.x[j - STRIDE] = 2 * t.x[j] - t.x[j + STRIDE];
        for (ptrdiff_t j = 0; t.top + height == p->lines && j < width; j++)
            last[j + STRIDE] = 2 * last[j] - last[j - STRIDE];
        return;
    }
    for (ptrdiff_t i = 0; i < height; i++) {
        double *x = t.x + i * STRIDE;
        copy_line(p, t.top + i, t.left, t.left, t.left + width, x, single, step);
        const char *at = p->Y + (t.top + i) * p->line_stride;
        const ptrdiff_t before = t.left - 1, after = t.left + width;
        if (before >= 0) x[-1] = load_one(at + before * step, single) - p->shift[before];
        x[width] = after < p->places ? load_one(at + after * step, single) - p->shift[after]
                                     : 2 * x[width - 1] - x[width - 2];
        if (before < 0) x[-1] = 2 * x[0] - x[1];
    }
}

INLINE vec bend(double *x, ptrdiff_t next_point) { return VEC(x - next_point) + VEC(x + next_point) - 2 * VEC(x); }

/* Asks for place j of line i of the next tile, which is `ahead` bytes on. */
INLINE void fetch(const face_thin *p, tile t, ptrdiff_t ahead, ptrdiff_t i, ptrdiff_t j) {
    prefetch_far(p->Y + t.top * p->line_stride + t.left * p->place_stride,
                 ahead + i * p->line_stride + j * p->place_stride);
}

INLINE void sum_lines(const face_thin *p, tile t, ptrdiff_t next_point, ptrdiff_t ahead, int consecutive) {
    const double *weights = p->weights + t.top;
    for (ptrdiff_t j = 0; j < t.width; j += 3 * LANES) {
        double *x = t.x + j, *totals = p->totals + t.left + j;
        const double *factors = p->factors + t.top;
        for (ptrdiff_t k = 0; k < p->rank; k += 4, factors += 4 * p->factor_stride, totals += 4 * p->total_stride) {
            vec z[4][3];
            for (int e = 0; e < 4; e++)
                for (int v = 0; v < 3; v++) z[e][v] = VEC(totals + e * p->total_stride + v * LANES);
            ROLLED for (ptrdiff_t i = 0; i < t.height; i++) {
                vec values[3];
                for (int v = 0; v < 3; v++) values[v] = in_register(VEC(x + i * STRIDE + v * LANES));
                for (int e = 0; e < 4; e++)
                    for (int v = 0; v < 3; v++) z[e][v] += values[v] * factors[e * p->factor_stride + i];
            }
            for (int e = 0; e < 4; e++)
                for (int v = 0; v < 3; v++) VEC(totals + e * p->total_stride + v * LANES) = z[e][v];
        }
        vec squares[3], bends[3];
        for (int v = 0; v < 3; v++) {
            squares[v] = VEC(totals + v * LANES);
            bends[v] = VEC(totals + p->total_stride + v * LANES);
        }
        ROLLED for (ptrdiff_t i = 0; i < t.height; i++) {
            fetch(p, t, ahead, i, j);
            fetch(p, t, ahead, i, j + 3 * LANES / 2);
            for (int v = 0; v < 3; v++) {
                const vec value = VEC(x + i * STRIDE + v * LANES), d = bend(x + i * STRIDE + v * LANES, next_point);
                squares[v] += value * weights[i] * value;
                if (consecutive) bends[v] += d * weights[p->factor_stride + i] * d;
            }
        }
        for (int v = 0; v < 3; v++) {
            VEC(totals + v * LANES) = squares[v];
            VEC(totals + p->total_stride + v * LANES) = bends[v];
        }
    }
}

INLINE void sum_places(const face_thin *p, tile t, ptrdiff_t next_point, ptrdiff_t ahead, int consecutive) {
    for (ptrdiff_t i = 0; i < t.height; i += 4) {
        double *x = t.x + i * STRIDE, *totals = p->totals + t.top + i;
        const double *factors = p->factors + t.left;
        for (ptrdiff_t k = 0; k < p->rank; k += 2, factors += 2 * p->factor_stride, totals += 2 * p->total_stride) {
            vec z[2][4];
            for (int c = 0; c < 4; c++) z[0][c] = z[1][c] = splat(0);
            for (ptrdiff_t j = 0; j < t.width; j += LANES) {
                const vec first = in_register(VEC(factors + j));
                const vec second = in_register(VEC(factors + p->factor_stride + j));
                for (int c = 0; c < 4; c++) {
                    const vec value = in_register(VEC(x + c * STRIDE + j));
                    z[0][c] += value * first;
                    z[1][c] += value * second;
                }
            }
            add_sums(totals, z[0]);
            add_sums(totals + p->total_stride, z[1]);
        }
        vec squares[4], bends[4];
        for (int c = 0; c < 4; c++) squares[c] = bends[c] = splat(0);
        for (ptrdiff_t j = 0; j < t.width; j += LANES) {
            const vec weight = VEC(p->weights + t.left + j);
            const vec bend_weight = VEC(p->weights + p->factor_stride + t.left + j);
            for (int c = 0; c < 2; c++) fetch(p, t, ahead, i + 2 * c + (size_t)j / LANES % 2, j);
            for (int c = 0; c < 4; c++) {
                const vec value = VEC(x + c * STRIDE + j), d = bend(x + c * STRIDE + j, next_point);
                squares[c] += value * weight * value;
                if (consecutive) bends[c] += d * bend_weight * d;
            }
        }
        add_sums(totals, squares);
        add_sums(totals + p->total_stride, bends);
    }
}

/* The stencil's second differences in four lines of a tile. The neighbours may lie outside it, so they come from Y. */
INLINE void sum_stencil(const face_thin *p, tile t, ptrdiff_t i, ptrdiff_t ahead, int single, int sum_lines) {
    const ptrdiff_t size = single ? sizeof(float) : sizeof(double), right = least(t.left + t.width, p->places);
    const double *weights = p->weights + p->factor_stride, *shift = p->shift, *x = t.x + i * STRIDE;
    double *totals = p->totals + (p->rank + 1) * p->total_stride;
    const int32_t *stencil = p->stencil;
    const char *lines[4];
    vec by_line[4], line_weights[4];
    for (int c = 0; c < 4; c++) { /* a line past the last has no weight, or lands in the padding */
        lines[c] = p->Y + least(t.top + i + c, p->lines - 1) * p->line_stride;
        line_weights[c] = splat(sum_lines ? weights[t.top + i + c] : 0);
        by_line[c] = splat(0);
    }
    for (ptrdiff_t j = t.left, stop; j < right; j = stop) {
        const ptrdiff_t before = stencil[j], after = stencil[p->places + j];
        stop = least(j + stencil[2 * p->places + j], right);
        if (!before) continue;
        for (; j + LANES <= stop; j += LANES) {
            const vec shifts = VEC(shift + j + before) + VEC(shift + j + after);
            vec own = sum_lines ? VEC(totals + j) : VEC(weights + j);
            for (int c = 0; c < 4; c++) {
                prefetch_far(lines[c] + (j + ((size_t)j / LANES % 2 ? before : after)) * size, ahead);
                const vec ends = load(lines[c] + (j + before) * size, size, single) +
                                 load(lines[c] + (j + after) * size, size, single);
                const vec d = ends - shifts - 2 * VEC(x + c * STRIDE + j - t.left);
                if (sum_lines)
                    own += d * line_weights[c] * d;
                else
                    by_line[c] += d * own * d;
            }
            if (sum_lines) VEC(totals + j) = own;
        }
        ROLLED for (; j < stop; j++)
            for (int c = 0; c < 4; c++) {
                const double ends = load_one(lines[c] + (j + before) * size, single) +
                                    load_one(lines[c] + (j + after) * size, single);
                const double d = ends - (shift[j + before] + shift[j + after]) - 2 * x[c * STRIDE + j - t.left];
                totals[sum_lines ? j : t.top + i + c] += d * weights[sum_lines ? t.top + i + c : j] * d;
            }
    }
    if (!sum_lines) add_sums(totals + t.top + i, by_line);
}

SEPARATE void copy(const face_thin *box, tile t) {
    const face_thin p = *box; /* no store can alias a copy */
    if (p.place_stride == (ptrdiff_t)(p.single ? sizeof(float) : sizeof(double)))
        p.single ? copy_tile(&p, t, 1, sizeof(float)) : copy_tile(&p, t, 0, sizeof(double));
    else
        p.single ? copy_tile(&p, t, 1, p.place_stride) : copy_tile(&p, t, 0, p.place_stride);
}

SEPARATE void add(const face_thin *box, tile t, ptrdiff_t ahead) {
    const face_thin p = *box;
    const ptrdiff_t next_point = p.lines_are_points ? STRIDE : 1;
    if (p.consecutive)
        p.sum_lines ? sum_lines(&p, t, next_point, ahead, 1) : sum_places(&p, t, next_point, ahead, 1);
    else
        p.sum_lines ? sum_lines(&p, t, next_point, ahead, 0) : sum_places(&p, t, next_point, ahead, 0);
}

SEPARATE void add_stencil(const face_thin *box, tile t, ptrdiff_t ahead) {
    const face_thin p = *box;
    for (ptrdiff_t i = 0; i < t.height; i += 4)
        if (p.single)
            p.sum_lines ? sum_stencil(&p, t, i, ahead, 1, 1) : sum_stencil(&p, t, i, ahead, 1, 0);
        else
            p.sum_lines ? sum_stencil(&p, t, i, ahead, 0, 1) : sum_stencil(&p, t, i, ahead, 0, 0);
}

void FACE_LOOP(face_multiply)(face_thin p) {
    _Alignas(CACHE_LINE) double buffer[(HEIGHT + 2) * STRIDE] = {0};
    const ptrdiff_t strip = most(STRIP_VALUES / (p.rank + 4) / WIDTH, 1) * WIDTH;
    for (ptrdiff_t start = p.left; start < p.right; start += strip) {
        const ptrdiff_t stop = least(start + strip, p.right);
        for (ptrdiff_t top = p.top; top < p.bottom; top += HEIGHT)
            for (ptrdiff_t left = start; left < stop; left += WIDTH) {
                const ptrdiff_t units = (least(WIDTH, stop - left) + FACE_THIN_UNIT - 1) / FACE_THIN_UNIT;
                const ptrdiff_t height = least(HEIGHT, (p.lines - top + 3) / 4 * 4);
                const tile t = {buffer + STRIDE + MARGIN, top, left, height, units * FACE_THIN_UNIT};
                const ptrdiff_t next_lines = HEIGHT * p.line_stride + (start - left) * p.place_stride;
                const ptrdiff_t ahead = left + WIDTH < stop ? WIDTH * p.place_stride : next_lines;
                copy(&p, t);
                add(&p, t, ahead);
                if (p.stencil) add_stencil(&p, t, ahead);
            }
    }
}
