/* See whittaker.h. For each place, `work` has 1 / d and the rest of its row of U; two solutions follow those. */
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

INLINE void add_traces(const face_whittaker *p, line l, int lane, int width) {
    vec z[FACE_MAX_WIDTH][FACE_MAX_WIDTH], weighted = splat(0), dof = splat(0); /* a window of A^-1 */
    for (int a = 0; a < width; a++)
        for (int b = 0; b < width; b++) z[a][b] = splat(0);
    for (ptrdiff_t j = l.n - 1; j >= 0; j--) {
        for (int a = width - 1; a > 0; a--)
            for (int b = width - 1; b > 0; b--) z[a][b] = z[a - 1][b - 1];
        z[0][0] = AT(p->work, j, width, 0);
        for (int b = width - 1; b > 0; b--) {
            vec total = splat(0);
            for (int a = width - 1; a > 0; a--) total -= AT(p->work, j, width, a) * z[a][b];
            z[0][b] = z[b][0] = total;
            z[0][0] -= AT(p->work, j, width, b) * total;
        }
        weighted += z[0][0] * l.weights[j];
        dof += z[0][0] * l.precision[j];
        if (p->fits) p->variances[l.start + j] += sum(z[0][0] * VEC(p->shares + lane));
    }
    VEC(p->traces + lane) += weighted;
    VEC(p->traces + FACE_LAMBDAS + lane) += dof;
}

INLINE ptrdiff_t source(line l, ptrdiff_t j) { return most(l.points[j], ~l.points[j]); }

INLINE vec value(const double *const *rows, ptrdiff_t j, int by_lane) {
    vec y = splat(rows[0][j]);
    for (int lane = 1; by_lane && lane < LANES; lane++) LANE(y, lane) = rows[lane][j];
    return y;
}

/* One row in each lane, or two rows in all lanes, so that their recursions overlap. */
INLINE void solve(const face_whittaker *p, line l, ptrdiff_t first, int lane, int by_lane, int width) {
    const int count = by_lane ? 1 : 2;
    const double *rows[FACE_LAMBDAS];
    for (int c = 0; c < (by_lane ? LANES : count); c++) rows[c] = p->rows[least(first + c, p->n_rows - 1)];
    double *solutions = p->work + l.n * width * LANES;
    vec near[2][FACE_MAX_WIDTH], sums[2][FACE_N_SUMS];
    for (int c = 0; c < count; c++)
        for (int a = 0; a < width; a++) near[c][a] = splat(0);
    for (ptrdiff_t j = 0; j < l.n; j++)
        for (int c = 0; c < count; c++) {
            const vec z = near[c][0] + l.precision[j] * value(rows + c, source(l, j), by_lane);
            AT(solutions, j, count, c) = z * AT(p->work, j, width, 0);
            for (int a = 1; a < width; a++)
                near[c][a - 1] = (a + 1 < width ? near[c][a] : splat(0)) - AT(p->work, j, width, a) * z;
        }

    for (int c = 0; c < count; c++) {
        for (int a = 0; a < width; a++) near[c][a] = splat(0);
        for (int s = 0; s < FACE_N_SUMS; s++) sums[c][s] = splat(0);
    }
    for (ptrdiff_t j = l.n - 1; j >= 0; j--)
        for (int c = 0; c < count; c++) {
            vec f = AT(solutions, j, count, c);
            for (int a = width - 1; a > 0; a--) {
                f -= AT(p->work, j, width, a) * near[c][a - 1];
                near[c][a] = near[c][a - 1];
            }
            near[c][0] = f;
            if (by_lane) {
                for (int k = 0; l.points[j] >= 0 && k < LANES; k++) p->fits[first + k][l.points[j]] = LANE(f, k);
                continue;
            }
            const vec left = rows[c][source(l, j)] - f, weighted = f * l.weights[j];
            sums[c][FACE_MISFIT] += left * l.weights[j] * left;
            sums[c][FACE_OVERLAP] += weighted * left;
            sums[c][FACE_SIZE] += weighted * f;
        }
    for (int c = 0; !by_lane && c < least(count, p->n_rows - first); c++)
        for (int s = 0; s < FACE_N_SUMS; s++) VEC(p->sums[first + c] + s * FACE_LAMBDAS + lane) += sums[c][s];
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
            if (!are_alike(l, last, width)) factorise(p, l, VEC(p->lambdas + lane), width);
            last = l;
            add_traces(p, l, lane, width);
            if (p->fits)
                solve(p, l, lane, lane, 1, width);
            else
                for (ptrdiff_t first = 0; first < p->n_rows; first += 2) solve(p, l, first, lane, 0, width);
        }
    }
}

void FACE_LOOP(face_smooth)(face_whittaker p) {
    if (p.width == 3) /* a constant keeps the windows of second differences in registers */
        smooth(&p, 3);
    else
        smooth(&p, (int)p.width);
}
