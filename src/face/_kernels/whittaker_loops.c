/* See whittaker.h. For each place, `work` has 1 / d and the rest of its row of U; the solutions follow those. */
#include <string.h>

#include "simd.h"
#include "whittaker.h"

#define AT(array, j, count, k) VEC((array) + ((j) * (count) + (k)) * LANES)

typedef struct {
    ptrdiff_t start, n;
    const int64_t *points;
    const double *precision, *differences, *weights;
} line;

/* Each row of D is rotated into a window of U, whose newest row starts as that point's precision. */
INLINE void factorise(const face_whittaker *p, line l, vec lambda, int width) {
    vec u[FACE_MAX_WIDTH][FACE_MAX_WIDTH], x[FACE_MAX_WIDTH]; /* d is on the diagonal */
    for (int a = 0; a < width; a++)
        for (int b = a; b < width; b++) u[a][b] = splat(a == b ? l.precision[least(a, l.n - 1)] : 0);
    for (ptrdiff_t j = 0; j < l.n; j++) {
        vec weight = lambda;
        for (int a = 0; a < width; a++) x[a] = splat(l.differences[j * width + a]);
        for (int a = 0; a < width; a++) {
            const vec d = u[a][a] + weight * x[a] * x[a], inverse = 1 / d;
            const vec kept = u[a][a] * inverse, added = weight * x[a] * inverse;
            for (int b = a + 1; b < width; b++) {
                const vec rest = x[b] - x[a] * u[a][b];
                u[a][b] = kept * u[a][b] + added * x[b];
                x[b] = rest;
            }
            weight *= kept;
            u[a][a] = d;
            if (a == 0) AT(p->work, j, width, 0) = inverse;
        }
        for (int b = 1; b < width; b++) AT(p->work, j, width, b) = u[0][b];
        for (int a = 0; a < width; a++)
            for (int b = a; b < width; b++) u[a][b] = b + 1 < width ? u[a + 1][b + 1] : splat(0);
        u[width - 1][width - 1] = splat(l.precision[least(j + width, l.n - 1)]);
    }
}

/* The same rotations for second differences, over common denominators, so that no division waits for another. */
INLINE void factorise_second(const face_whittaker *p, line l, vec lambda) {
    vec first = splat(l.precision[0]), between = splat(0), second = splat(l.precision[least(1, l.n - 1)]);
    for (ptrdiff_t j = 0; j < l.n; j++) {
        const double *x = l.differences + 3 * j;
        const vec added = lambda * x[0], pivot = first + added * x[0], inverse = 1 / pivot;
        AT(p->work, j, 3, 0) = inverse;
        AT(p->work, j, 3, 1) = (first * between + added * x[1]) * inverse;
        AT(p->work, j, 3, 2) = added * x[2] * inverse;
        const vec rest = x[1] - x[0] * between, weight = lambda * first;
        const vec both_pivots = second * pivot + weight * rest * rest, both_inverse = 1 / both_pivots;
        between = weight * x[2] * rest * both_inverse;
        second = l.precision[least(j + 2, l.n - 1)] + weight * x[2] * x[2] * second * both_inverse;
        first = both_pivots * inverse;
    }
}

/* A window of A^-1, which moves backwards along a line, and the traces so far. */
typedef struct {
    vec z[FACE_MAX_WIDTH][FACE_MAX_WIDTH], weighted, dof;
} inverse_window;

INLINE void move_window(const face_whittaker *p, line l, ptrdiff_t j, inverse_window *w, int width) {
    for (int a = width - 1; a > 0; a--)
        for (int b = width - 1; b > 0; b--) w->z[a][b] = w->z[a - 1][b - 1];
    w->z[0][0] = AT(p->work, j, width, 0);
    for (int b = width - 1; b > 0; b--) {
        vec total = -AT(p->work, j, width, width - 1) * w->z[width - 1][b];
        for (int a = width - 2; a > 0; a--) total -= AT(p->work, j, width, a) * w->z[a][b];
        w->z[0][b] = w->z[b][0] = total;
        w->z[0][0] -= AT(p->work, j, width, b) * total;
    }
    w->weighted += w->z[0][0] * l.weights[j];
    w->dof += w->z[0][0] * l.precision[j];
}

INLINE ptrdiff_t source(line l, ptrdiff_t j) { return most(l.points[j], ~l.points[j]); }

/* Either one row in each lane, or `count` rows in all lanes, so that their recursions overlap. The first rows of a
 * line also find the traces on their way back. */
INLINE void solve(const face_whittaker *p, line l, ptrdiff_t first, int lane, int by_lane, int count, int with_traces,
                  int width) {
    const double *rows[FACE_LAMBDAS];
    double *fits[LANES], *solutions = p->work + l.n * width * LANES;
    for (int c = 0; c < (by_lane ? LANES : count); c++) rows[c] = p->rows[least(first + c, p->n_rows - 1)];
    for (int c = 0; by_lane && c < LANES; c++) fits[c] = p->fits[least(first + c, p->n_rows - 1)];
    vec near[FACE_ROWS_AT_ONCE][FACE_MAX_WIDTH], sums[FACE_ROWS_AT_ONCE][FACE_N_SUMS];
    for (int c = 0; c < count; c++)
        for (int a = 0; a < width; a++) near[c][a] = splat(0);
    for (ptrdiff_t j = 0; j < l.n; j++) {
        const ptrdiff_t point = source(l, j);
        for (int c = 0; c < count; c++) {
            const vec z = near[c][0] + l.precision[j] * (by_lane ? load_lanes(rows, point) : splat(rows[c][point]));
            AT(solutions, j, count, c) = z * AT(p->work, j, width, 0);
            for (int a = 1; a < width; a++) near[c][a - 1] = near[c][a] - AT(p->work, j, width, a) * z;
        }
    }

    inverse_window w;
    w.weighted = w.dof = splat(0);
    for (int a = 0; a < width; a++) {
        for (int b = 0; b < width; b++) w.z[a][b] = splat(0);
        for (int c = 0; c < count; c++) near[c][a] = splat(0);
    }
    for (int c = 0; c < count; c++)
        for (int s = 0; s < FACE_N_SUMS; s++) sums[c][s] = splat(0);
    for (ptrdiff_t j = l.n - 1; j >= 0; j--) {
        const ptrdiff_t point = source(l, j);
        if (with_traces) move_window(p, l, j, &w, width);
        for (int c = 0; c < count; c++) {
            vec f = AT(solutions, j, count, c);
            for (int a = width - 1; a > 0; a--) {
                f -= AT(p->work, j, width, a) * near[c][a - 1];
                near[c][a] = near[c][a - 1];
            }
            near[c][0] = f;
            if (by_lane) {
                if (with_traces) p->variances[l.start + j] += sum(w.z[0][0] * VEC(p->shares + lane));
                if (l.points[j] >= 0) store_lanes(fits, point, f);
                continue;
            }
            const vec left = rows[c][point] - f, weighted = f * l.weights[j];
            sums[c][FACE_MISFIT] += left * l.weights[j] * left;
            sums[c][FACE_OVERLAP] += weighted * left;
            sums[c][FACE_SIZE] += weighted * f;
        }
    }
    for (int c = 0; !by_lane && c < least(count, p->n_rows - first); c++)
        for (int s = 0; s < FACE_N_SUMS; s++) VEC(p->sums[first + c] + s * FACE_LAMBDAS + lane) += sums[c][s];
    if (!with_traces) return;
    VEC(p->traces + lane) += w.weighted;
    VEC(p->traces + FACE_LAMBDAS + lane) += w.dof;
}

INLINE int are_alike(line a, line b, int width) {
    return a.n == b.n && !memcmp(a.precision, b.precision, a.n * sizeof(double)) &&
           !memcmp(a.differences, b.differences, a.n * width * sizeof(double));
}

INLINE void smooth(const face_whittaker *p, int width) {
    for (int lane = 0; lane < FACE_LAMBDAS; lane += LANES) {
        line last = {0};
        for (ptrdiff_t k = 0; k < p->n_lines; k++) {
            const ptrdiff_t start = p->starts[k], n = p->starts[k + 1] - start;
            const line l = {start, n, p->points + start, p->precision + start, p->differences + start * width,
                            p->weights + start};
            const vec lambda = VEC(p->lambdas + lane);
            if (!are_alike(l, last, width))
                width == 3 ? factorise_second(p, l, lambda) : factorise(p, l, lambda, width);
            last = l;
            if (p->fits) {
                solve(p, l, lane, lane, 1, 1, 1, width);
                continue;
            }
            solve(p, l, 0, lane, 0, 1, 1, width);
            for (ptrdiff_t first = 1; first < p->n_rows; first += FACE_ROWS_AT_ONCE)
                solve(p, l, first, lane, 0, FACE_ROWS_AT_ONCE, 0, width);
        }
    }
}

void FACE_LOOP(face_smooth_alike)(face_whittaker p) {
    const line l = {0, p.starts[1], p.points, p.precision, p.differences, p.weights};
    factorise_second(&p, l, splat(p.lambdas[0]));
    for (ptrdiff_t first = 0; first < p.n_rows; first += LANES) solve(&p, l, first, 0, 1, 1, 0, 3);
}

/* A constant keeps the windows of second differences in registers. */
SEPARATE void smooth_second(face_whittaker p) { smooth(&p, 3); }

SEPARATE void smooth_any(face_whittaker p) { smooth(&p, (int)p.width); }

void FACE_LOOP(face_smooth)(face_whittaker p) { p.width == 3 ? smooth_second(p) : smooth_any(p); }
