/* Thin products; see thin.h. A tile of X is copied to L1 with a margin of one point, whatever the type and layout of
 * Y, and the sums are taken from there a few factors and vectors at a time. The factors and totals of a strip of places
 * stay in L2 while its tiles go by. Every loop over a tile also fetches its share of the next one, so that memory is
 * never idle. With few factors the copy would be a third of the work, so inner tiles of float64 are then read in place.
 */
#include "simd.h"
#include "thin.h"

enum { HEIGHT = FACE_THIN_UNIT, WIDTH = 10 * FACE_THIN_UNIT, MARGIN = 8, STRIDE = WIDTH + 2 * MARGIN };
enum { STRIP_VALUES = 1 << 16, CACHE_LINE = 64, FEW_FACTORS = 8 };
enum { FETCHES = HEIGHT * WIDTH / 8, TABLE = 256, FRACTION_BITS = 8 }; /* FETCHES <= TABLE, a power of two */

typedef struct {
    double *x;                          /* x[i * STRIDE + j] is line top + i at place left + j; NULL if not copied */
    ptrdiff_t top, left, height, width; /* the height is padded to 4, and the width to the unit */
} tile;

INLINE const double *line_of(const face_thin *p, tile t, ptrdiff_t i, int in_place) {
    return in_place ? (const double *)(p->Y + (t.top + i) * p->line_stride) + t.left : t.x + i * STRIDE;
}

/* A vector of X, from place j of the tile's line i. */
INLINE vec values_at(const face_thin *p, tile t, ptrdiff_t i, ptrdiff_t j, int in_place) {
    vec values = VEC(line_of(p, t, i, in_place) + j);
    if (in_place) values -= VEC(p->shift + t.left + j);
    return in_register(values);
}

INLINE vec bends_at(const double *x, ptrdiff_t next_point) {
    return VEC(x - next_point) + VEC(x + next_point) - 2 * VEC(x);
}

/* A walk over the cache lines of the next tile, whose position and pace are fixed-point numbers. */
typedef struct {
    const char *corner;
    const ptrdiff_t *offsets;
    size_t position, pace;
} fetcher;

INLINE void fetch(fetcher *f) {
    prefetch_far(f->corner, f->offsets[(f->position >> FRACTION_BITS) % TABLE]);
    f->position += f->pace;
}

INLINE void copy_line(const face_thin *p, ptrdiff_t i, ptrdiff_t left, ptrdiff_t stop, double *x, int single,
                      ptrdiff_t step, fetcher *f) {
    const char *at = p->Y + i * p->line_stride;
    const double *shift = p->shift;
    ptrdiff_t j = left;
    if (p->lines_are_points) {
        const double own = shift[i];
        for (; j + 3 * LANES <= stop; j += 3 * LANES) {
            fetch(f);
            for (ptrdiff_t v = j; v < j + 3 * LANES; v += LANES) VEC(x + v - left) = load(at + v * step, step, single) - own;
        }
        for (; j < stop; j++) x[j - left] = load_one(at + j * step, single) - own;
    } else {
        for (; j + 3 * LANES <= stop; j += 3 * LANES) {
            fetch(f);
            for (ptrdiff_t v = j; v < j + 3 * LANES; v += LANES)
                VEC(x + v - left) = load(at + v * step, step, single) - VEC(shift + v);
        }
        for (; j < stop; j++) x[j - left] = load_one(at + j * step, single) - shift[j];
    }
}

/* Past an end of the grid, the curves go on as straight lines for one point, so that D is zero at the end. Anything
 * further out has no weight, or lands in the padding of the totals. */
INLINE void copy_tile(const face_thin *p, tile t, int single, ptrdiff_t step, fetcher *f) {
    const ptrdiff_t height = least(HEIGHT, p->lines - t.top), width = least(t.width, p->places - t.left);
    if (height < t.height || width < t.width)
        for (ptrdiff_t i = -1; i <= t.height; i++)
            for (ptrdiff_t j = i < height ? width : 0; j <= t.width; j++) t.x[i * STRIDE + j] = 0;
    if (p->lines_are_points) {
        for (ptrdiff_t i = -(t.top > 0); i < least(HEIGHT + 1, p->lines - t.top); i++)
            copy_line(p, t.top + i, t.left, t.left + width, t.x + i * STRIDE, single, step, f);
        double *last = t.x + (height - 1) * STRIDE;
        for (ptrdiff_t j = 0; t.top == 0 && j < width; j++) t.x[j - STRIDE] = 2 * t.x[j] - t.x[j + STRIDE];
        for (ptrdiff_t j = 0; t.top + height == p->lines && j < width; j++)
            last[j + STRIDE] = 2 * last[j] - last[j - STRIDE];
        return;
    }
    for (ptrdiff_t i = 0; i < height; i++) {
        double *x = t.x + i * STRIDE;
        copy_line(p, t.top + i, t.left, t.left + width, x, single, step, f);
        const char *at = p->Y + (t.top + i) * p->line_stride;
        const ptrdiff_t before = t.left - 1, after = t.left + width;
        if (before >= 0) x[-1] = load_one(at + before * step, single) - p->shift[before];
        x[width] = after < p->places ? load_one(at + after * step, single) - p->shift[after]
                                     : 2 * x[width - 1] - x[width - 2];
        if (before < 0) x[-1] = 2 * x[0] - x[1];
    }
}

INLINE void products_over_lines(const face_thin *p, tile t, int in_place, fetcher *f) {
    for (ptrdiff_t j = 0; j < t.width; j += 3 * LANES) {
        double *totals = p->totals + t.left + j;
        const double *factors = p->factors + t.top;
        for (ptrdiff_t k = 0; k < p->rank; k += 4, factors += 4 * p->factor_stride, totals += 4 * p->total_stride) {
            vec z[4][3];
            for (int e = 0; e < 4; e++)
                for (int v = 0; v < 3; v++) z[e][v] = VEC(totals + e * p->total_stride + v * LANES);
            ROLLED for (ptrdiff_t i = 0; i < t.height; i++) {
                vec values[3];
                fetch(f);
                for (int v = 0; v < 3; v++) values[v] = values_at(p, t, i, j + v * LANES, in_place);
                for (int e = 0; e < 4; e++)
                    for (int v = 0; v < 3; v++) z[e][v] += values[v] * factors[e * p->factor_stride + i];
            }
            for (int e = 0; e < 4; e++)
                for (int v = 0; v < 3; v++) VEC(totals + e * p->total_stride + v * LANES) = z[e][v];
        }
    }
}

INLINE void products_over_places(const face_thin *p, tile t, int in_place, fetcher *f) {
    for (ptrdiff_t i = 0; i < t.height; i += 4) {
        double *totals = p->totals + t.top + i;
        const double *factors = p->factors + t.left;
        for (ptrdiff_t k = 0; k < p->rank; k += 2, factors += 2 * p->factor_stride, totals += 2 * p->total_stride) {
            vec z[2][4];
            for (int c = 0; c < 4; c++) z[0][c] = z[1][c] = splat(0);
            for (ptrdiff_t j = 0; j < t.width; j += LANES) {
                const vec first = in_register(VEC(factors + j));
                const vec second = in_register(VEC(factors + p->factor_stride + j));
                fetch(f);
                for (int c = 0; c < 4; c++) {
                    const vec value = values_at(p, t, i + c, j, in_place);
                    z[0][c] += value * first;
                    z[1][c] += value * second;
                }
            }
            add_sums(totals, z[0]);
            add_sums(totals + p->total_stride, z[1]);
        }
    }
}

/* The weights and totals of the second differences, from the tile's first line and from its first place. */
typedef struct {
    const double *line_weights, *place_weights;
    double *by_line, *by_place;
} bend_sums;

INLINE bend_sums bend_sums_of(const face_thin *p, tile t) {
    double *totals = p->totals + (p->rank + 1) * p->total_stride;
    if (p->sum_lines)
        return (bend_sums){p->weights + t.top, p->cross_weights + t.left, p->cross_totals + t.top, totals + t.left};
    return (bend_sums){p->cross_weights + t.top, p->weights + t.left, totals + t.top, p->cross_totals + t.left};
}

/* The squares of the `values`, or of their `bends`, which are the second differences of consecutive points, or both. */
INLINE void add_squares(const face_thin *p, tile t, int sum_lines, int values, int bends, int in_place, fetcher *f) {
    const ptrdiff_t next_point = !in_place && p->lines_are_points ? STRIDE : 1;
    const double *weights = p->weights + (sum_lines ? t.top : t.left);
    double *totals = p->totals + p->rank * p->total_stride + (sum_lines ? t.left : t.top);
    const bend_sums s = bends ? bend_sums_of(p, t) : (bend_sums){0};
    for (ptrdiff_t i = 0; i < t.height; i += 4) {
        vec line_weights[4], squares_by_line[4], bends_by_line[4];
        for (int c = 0; c < 4; c++) {
            line_weights[c] = splat(sum_lines ? weights[i + c] : bends ? s.line_weights[i + c] : 0);
            squares_by_line[c] = bends_by_line[c] = splat(0);
        }
        ROLLED for (ptrdiff_t j = 0; j < t.width; j += LANES) {
            vec squares = splat(0), bends_here = splat(0), place_weights = splat(0);
            if (values && sum_lines) squares = VEC(totals + j);
            if (bends) bends_here = VEC(s.by_place + j), place_weights = VEC(s.place_weights + j);
            const vec of_shift = in_place && bends ? bends_at(p->shift + t.left + j, 1) : splat(0);
            fetch(f);
            for (int c = 0; c < 4; c++) {
                const vec value = values ? values_at(p, t, i + c, j, in_place) : splat(0);
                if (values && sum_lines) squares += value * line_weights[c] * value;
                if (values && !sum_lines) squares_by_line[c] += value * VEC(weights + j) * value;
                if (!bends) continue;
                vec d = bends_at(line_of(p, t, i + c, in_place) + j, next_point) - of_shift;
                d *= d;
                bends_here += d * line_weights[c];
                bends_by_line[c] += d * place_weights;
            }
            if (values && sum_lines) VEC(totals + j) = squares;
            if (bends) VEC(s.by_place + j) = bends_here;
        }
        if (values && !sum_lines) add_sums(totals + i, squares_by_line);
        if (bends) add_sums(s.by_line + i, bends_by_line);
    }
}

/* The stencil's second differences in four lines of a tile. The neighbours may lie outside it, so they come from Y. */
INLINE void add_stencil_lines(const face_thin *p, tile t, ptrdiff_t i, ptrdiff_t ahead, int single) {
    const ptrdiff_t size = single ? sizeof(float) : sizeof(double), right = least(t.left + t.width, p->places);
    const double *shift = p->shift, *x = t.x + i * STRIDE;
    const bend_sums s = bend_sums_of(p, t);
    const int32_t *stencil = p->stencil;
    const char *lines[4];
    vec by_line[4], line_weights[4];
    for (int c = 0; c < 4; c++) { /* a line past the last has no weight, and lands in the padding */
        lines[c] = p->Y + least(t.top + i + c, p->lines - 1) * p->line_stride;
        line_weights[c] = splat(s.line_weights[i + c]);
        by_line[c] = splat(0);
    }
    for (ptrdiff_t j = t.left, stop; j < right; j = stop) {
        const ptrdiff_t before = stencil[j], after = stencil[p->places + j];
        stop = least(j + stencil[2 * p->places + j], right);
        if (!before) continue;
        for (; j + LANES <= stop; j += LANES) {
            const vec shifts = VEC(shift + j + before) + VEC(shift + j + after);
            const vec place_weights = VEC(s.place_weights + j - t.left);
            vec by_place = VEC(s.by_place + j - t.left);
            for (int c = 0; c < 4; c++) {
                prefetch_far(lines[c] + (j + ((size_t)j / LANES % 2 ? before : after)) * size, ahead);
                const vec ends = load(lines[c] + (j + before) * size, size, single) +
                                 load(lines[c] + (j + after) * size, size, single);
                vec d = ends - shifts - 2 * VEC(x + c * STRIDE + j - t.left);
                d *= d;
                by_place += d * line_weights[c];
                by_line[c] += d * place_weights;
            }
            VEC(s.by_place + j - t.left) = by_place;
        }
        ROLLED for (; j < stop; j++)
            for (int c = 0; c < 4; c++) {
                const double ends = load_one(lines[c] + (j + before) * size, single) +
                                    load_one(lines[c] + (j + after) * size, single);
                const double d = ends - (shift[j + before] + shift[j + after]) - 2 * x[c * STRIDE + j - t.left];
                s.by_place[j - t.left] += d * s.line_weights[i + c] * d;
                s.by_line[i + c] += d * s.place_weights[j - t.left] * d;
            }
    }
    add_sums(s.by_line + i, by_line);
}

/* Each of these works on copies of its arguments, which no store can alias, and returns the fetcher's position. */
SEPARATE size_t copy(const face_thin *box, tile t, const fetcher *next) {
    const face_thin p = *box;
    fetcher f = *next;
    if (p.place_stride == (ptrdiff_t)(p.single ? sizeof(float) : sizeof(double)))
        p.single ? copy_tile(&p, t, 1, sizeof(float), &f) : copy_tile(&p, t, 0, sizeof(double), &f);
    else
        p.single ? copy_tile(&p, t, 1, p.place_stride, &f) : copy_tile(&p, t, 0, p.place_stride, &f);
    return f.position;
}

SEPARATE size_t products(const face_thin *box, tile t, const fetcher *next) {
    const face_thin p = *box;
    fetcher f = *next;
    p.sum_lines ? products_over_lines(&p, t, 0, &f) : products_over_places(&p, t, 0, &f);
    return f.position;
}

SEPARATE size_t products_in_place(const face_thin *box, tile t, const fetcher *next) {
    const face_thin p = *box;
    fetcher f = *next;
    p.sum_lines ? products_over_lines(&p, t, 1, &f) : products_over_places(&p, t, 1, &f);
    return f.position;
}

INLINE void add_wanted_squares(const face_thin *p, tile t, int sum_lines, int in_place, fetcher *f) {
    const int bends = p->cross_weights && !p->stencil;
    if (bends && p->with_squares)
        add_squares(p, t, sum_lines, 1, 1, in_place, f);
    else if (bends)
        add_squares(p, t, sum_lines, 0, 1, in_place, f);
    else if (p->with_squares)
        add_squares(p, t, sum_lines, 1, 0, in_place, f);
}

SEPARATE size_t squares(const face_thin *box, tile t, const fetcher *next) {
    const face_thin p = *box;
    fetcher f = *next;
    if (t.x)
        p.sum_lines ? add_wanted_squares(&p, t, 1, 0, &f) : add_wanted_squares(&p, t, 0, 0, &f);
    else
        p.sum_lines ? add_wanted_squares(&p, t, 1, 1, &f) : add_wanted_squares(&p, t, 0, 1, &f);
    return f.position;
}

SEPARATE void add_stencil(const face_thin *box, tile t, ptrdiff_t ahead) {
    const face_thin p = *box;
    for (ptrdiff_t i = 0; i < t.height; i += 4)
        p.single ? add_stencil_lines(&p, t, i, ahead, 1) : add_stencil_lines(&p, t, i, ahead, 0);
}

/* Whether inner tiles are read where they lie in Y. Products over lines go down the columns of a tile, which is slow
 * unless a copy or the squares have first run along it. */
INLINE int reads_in_place(const face_thin *p) {
    const int has_plain_curves = !p->single && p->place_stride == sizeof(double) && !p->lines_are_points && !p->stencil;
    return has_plain_curves && p->rank <= FEW_FACTORS && (!p->sum_lines || p->weights);
}

/* The pace at which the loops over a whole tile reach the end of the next one. */
INLINE size_t pace_of(const face_thin *p, int in_place) {
    const ptrdiff_t vectors = HEIGHT * WIDTH / LANES;
    const ptrdiff_t in_products = p->sum_lines ? vectors / 3 * p->rank / 4 : vectors / 4 * p->rank / 2;
    const ptrdiff_t in_squares = p->with_squares || (p->cross_weights && !p->stencil) ? vectors / 4 : 0;
    const ptrdiff_t in_copy = in_place ? 0 : vectors / 3;
    return (FETCHES << FRACTION_BITS) / most(in_copy + in_products + in_squares, 1) + 1;
}

void FACE_LOOP(face_multiply)(face_thin p) {
    _Alignas(CACHE_LINE) double buffer[(HEIGHT + 2) * STRIDE] = {0};
    ptrdiff_t offsets[TABLE];
    for (ptrdiff_t k = 0; k < TABLE; k++) {
        const ptrdiff_t own = least(k, FETCHES - 1); /* the lines of the tile take turns */
        offsets[k] = own % HEIGHT * p.line_stride + own / HEIGHT * 8 * p.place_stride;
    }
    const int may_stay = reads_in_place(&p);
    fetcher f = {p.Y, offsets, 0, pace_of(&p, may_stay)};
    const ptrdiff_t strip = most(STRIP_VALUES / (p.rank + 4) / WIDTH, 1) * WIDTH;
    for (ptrdiff_t start = p.left; start < p.right; start += strip) {
        const ptrdiff_t stop = least(start + strip, p.right);
        for (ptrdiff_t top = p.top; top < p.bottom; top += HEIGHT)
            for (ptrdiff_t left = start; left < stop; left += WIDTH) {
                const ptrdiff_t units = (least(WIDTH, stop - left) + FACE_THIN_UNIT - 1) / FACE_THIN_UNIT;
                const ptrdiff_t height = least(HEIGHT, (p.lines - top + 3) / 4 * 4);
                const ptrdiff_t width = units * FACE_THIN_UNIT;
                const int in_place = may_stay && left > 0 && left + width < p.places && top + height <= p.lines;
                const tile t = {in_place ? NULL : buffer + STRIDE + MARGIN, top, left, height, width};
                const ptrdiff_t next_lines = HEIGHT * p.line_stride + (start - left) * p.place_stride;
                const ptrdiff_t ahead = left + WIDTH < stop ? WIDTH * p.place_stride : next_lines;
                f.corner = (const char *)((uintptr_t)p.Y + top * p.line_stride + left * p.place_stride + ahead);
                f.position = 0;
                if (t.x) f.position = copy(&p, t, &f);
                if (p.weights) f.position = squares(&p, t, &f);
                f.position = (t.x ? products : products_in_place)(&p, t, &f);
                if (p.stencil) add_stencil(&p, t, ahead);
            }
    }
}
