/* The posterior of each curve; see posterior.h. Each lane of a vector is another curve, so every step is
 * written as for one. Arrays with a row for each coefficient have rows of zeros before and after them, so
 * that no loop over a band has to test for the ends.
 */
#include "posterior.h"

#include <math.h>

#include "simd.h"

enum { MAX_WIDTH = 16 };

typedef struct {
    ptrdiff_t size, width, rank;
    ptrdiff_t columns;   /* the components, one for the curve itself, and zeros up to a four */
    vec *G, *factor;     /* bands. A = F diag(d) F'; factor holds 1 / d, then a column of F */
    vec *M;              /* M = F diag(d) F' likewise, by rows, with 1 / d on the diagonal */
    vec *Z, *Y;          /* a few rows each; see `sum_information` */
    vec *z, *x, *Gx, *xi, *scaled;
    vec *D, *GL, *W, *block, *product, *C; /* these and the next are there only for second moments */
    vec *DU, *CDU;                         /* four columns each */
} workspace;

INLINE vec *take(vec **next, ptrdiff_t rows, ptrdiff_t margin, ptrdiff_t columns) {
    vec *start = *next + margin * columns;
    *next += (rows + 2 * margin) * columns;
    return start;
}

INLINE workspace lay_out(const face_woodbury *p, ptrdiff_t width, ptrdiff_t columns) {
    vec *next = (vec *)(((uintptr_t)p->work + 63) / 64 * 64);
    const ptrdiff_t c = p->size, margin = width + 4;
    workspace s = {.size = c, .width = width, .rank = p->rank, .columns = columns};
    s.G = take(&next, c, margin, width);
    s.factor = take(&next, c, margin, width);
    s.z = take(&next, c, margin, 1);
    s.x = take(&next, c, margin, 1);
    s.Gx = take(&next, c, margin, 1);
    s.Z = take(&next, FACE_ROWS_AT_ONCE, width, columns);
    s.Y = take(&next, FACE_ROWS_AT_ONCE, 0, columns);
    s.M = take(&next, columns, 0, columns);
    s.scaled = take(&next, columns, 0, 4);
    s.xi = take(&next, columns, 0, 1);
    if (!face_needs_moments(*p)) return s;
    s.D = take(&next, c, margin, width);
    s.GL = take(&next, c, margin, columns);
    s.W = take(&next, c, margin, columns);
    s.block = take(&next, c, margin, 4);
    s.product = take(&next, c, margin, 4);
    s.DU = take(&next, c, margin, 4);
    s.CDU = take(&next, c, margin, 4);
    s.C = take(&next, c, margin, most(width, p->covariance_width));
    return s;
}

/* Row a of L, or the nearest that exists. Bands are zero past their ends, so that then does not count. */
INLINE const double *loadings_at(const face_woodbury *p, ptrdiff_t a) {
    return p->loadings + least(most(a, 0), p->size - 1) * p->rank;
}

/* Row a of G L. */
INLINE void times_loadings(const face_woodbury *p, const workspace *s, ptrdiff_t a, vec *restrict out) {
    const ptrdiff_t w = s->width;
    vec entries[2 * MAX_WIDTH];
    const double *rows[2 * MAX_WIDTH];
    for (ptrdiff_t d = 1 - w; d < w; d++) {
        entries[d + w - 1] = d < 0 ? s->G[(a + d) * w - d] : s->G[a * w + d];
        rows[d + w - 1] = loadings_at(p, a + d);
    }
    for (ptrdiff_t k = 0; k < s->rank; k++) {
        vec total = splat(0);
        for (ptrdiff_t d = 0; d < 2 * w - 1; d++) total += entries[d] * rows[d][k];
        out[k] = total;
    }
}

/* Rows `start` onwards of out = band in, for n columns. */
INLINE void multiply(const workspace *s, const vec *band, const vec *in, vec *out, ptrdiff_t n, ptrdiff_t start) {
    const ptrdiff_t w = s->width;
    for (ptrdiff_t a = start; a < s->size; a++) {
        vec right[MAX_WIDTH], left[MAX_WIDTH];
        right[0] = splat(0); /* compilers cannot see that a band has a diagonal */
        for (ptrdiff_t d = 0; d < w; d++) right[d] = band[a * w + d], left[d] = band[(a - d) * w + d];
        for (ptrdiff_t k = 0; k < n; k++) {
            vec total = right[0] * in[a * n + k];
            for (ptrdiff_t d = 1; d < w; d++)
                total = total + right[d] * in[(a + d) * n + k] + left[d] * in[(a - d) * n + k];
            out[a * n + k] = total;
        }
    }
}

/* Rows `start` onwards of X = A^-1 in, for n columns that are zero before that row. X may be `in`. */
INLINE void solve(const workspace *s, const vec *in, vec *X, ptrdiff_t n, ptrdiff_t start) {
    const ptrdiff_t w = s->width;
    vec F[MAX_WIDTH];
    for (ptrdiff_t a = start; a < s->size; a++) {
        for (ptrdiff_t d = 1; d < w; d++) F[d] = s->factor[(a - d) * w + d];
        for (ptrdiff_t k = 0; k < n; k++) {
            vec x = in[a * n + k];
            for (ptrdiff_t d = w - 1; d > 0; d--) x -= F[d] * X[(a - d) * n + k];
            X[a * n + k] = x;
        }
    }
    for (ptrdiff_t a = s->size - 1; a >= start; a--) {
        for (ptrdiff_t d = 0; d < w; d++) F[d] = s->factor[a * w + d];
        for (ptrdiff_t k = 0; k < n; k++) {
            vec x = X[a * n + k] * F[0];
            for (ptrdiff_t d = w - 1; d > 0; d--) x -= F[d] * X[(a + d) * n + k];
            X[a * n + k] = x;
        }
    }
}

/* out[k] += sum_a x[a * x_step] Y[a * y_step + k], for k < 4. Two sets of totals hide the latency. */
INLINE void add_four_dots(vec *out, const vec *x, ptrdiff_t x_step, const vec *Y, ptrdiff_t y_step, ptrdiff_t n) {
    vec even[4], odd[4];
    for (int k = 0; k < 4; k++) even[k] = out[k], odd[k] = splat(0);
    ptrdiff_t a = 0;
    for (; a + 2 <= n; a += 2)
        for (int k = 0; k < 4; k++) {
            even[k] += x[a * x_step] * Y[a * y_step + k];
            odd[k] += x[(a + 1) * x_step] * Y[(a + 1) * y_step + k];
        }
    for (int k = 0; a < n && k < 4; k++) even[k] += x[a * x_step] * Y[a * y_step + k];
    for (int k = 0; k < 4; k++) out[k] = even[k] + odd[k];
}

INLINE vec dot(const vec *x, const vec *y, ptrdiff_t n) {
    vec totals[4] = {splat(0), splat(0), splat(0), splat(0)};
    ptrdiff_t a = 0;
    for (; a + 4 <= n; a += 4)
        for (int k = 0; k < 4; k++) totals[k] += x[a + k] * y[a + k];
    for (; a < n; a++) totals[0] += x[a] * y[a];
    return (totals[0] + totals[1]) + (totals[2] + totals[3]);
}

/* n values of each of the curves from i on. Lanes past the last curve repeat it. */
INLINE void gather(const face_woodbury *p, const double *values, ptrdiff_t stride, ptrdiff_t i, ptrdiff_t n,
                   vec *restrict out) {
    const double *curves[LANES];
    for (int lane = 0; lane < LANES; lane++) curves[lane] = values + least(i + lane, p->bottom - 1) * stride;
    ptrdiff_t a = 0;
    for (; a + LANES <= n; a += LANES) {
        vec square[LANES];
        for (int lane = 0; lane < LANES; lane++) square[lane] = VEC(curves[lane] + a);
        transpose(square);
        for (int k = 0; k < LANES; k++) out[a + k] = square[k];
    }
    for (; a < n; a++) {
        double lanes[LANES];
        for (int lane = 0; lane < LANES; lane++) lanes[lane] = curves[lane][a];
        out[a] = load((const char *)lanes, sizeof(double), 0);
    }
}

INLINE void put(const face_woodbury *p, double *values, ptrdiff_t stride, ptrdiff_t i, ptrdiff_t a, vec x) {
    for (int lane = 0; lane < LANES && i + lane < p->bottom; lane++) values[(i + lane) * stride + a] = LANE(x, lane);
}

/* The inverse of `gather`, for rows of n values. */
INLINE void spread(const face_woodbury *p, double *values, ptrdiff_t i, ptrdiff_t n, const vec *x) {
    ptrdiff_t a = 0;
    for (; i + LANES <= p->bottom && a + LANES <= n; a += LANES) {
        vec square[LANES];
        for (int k = 0; k < LANES; k++) square[k] = x[a + k];
        transpose(square);
        for (int lane = 0; lane < LANES; lane++) VEC(values + (i + lane) * n + a) = square[lane];
    }
    for (; a < n; a++) put(p, values, n, i, a, x[a]);
}

INLINE void read_curves(const face_woodbury *p, const workspace *s, ptrdiff_t i) {
    vec *D = s->D ? s->D : s->G;
    gather(p, p->missing, p->missing_stride, i, s->size * s->width, D);
    gather(p, p->projections, s->size, i, s->size, s->z);
    for (ptrdiff_t a = 0; a < s->size * s->width; a++) s->G[a] = p->shared[a] - D[a];
}

/* Returns zero, or NaN in the lanes where A is not positive definite. */
INLINE vec factorise_band(const face_woodbury *p, const workspace *s) {
    const ptrdiff_t w = s->width;
    vec failed = splat(0);
    vec taken[MAX_WIDTH][MAX_WIDTH]; /* from the rows to come, by those done; in registers if w is a constant */
    for (ptrdiff_t d = 0; d < w; d++)
        for (ptrdiff_t e = 0; e < w; e++) taken[d][e] = splat(0);
    for (ptrdiff_t a = 0; a < s->size; a++) {
        vec row[MAX_WIDTH];
        row[0] = splat(0);
        for (ptrdiff_t e = 0; e < w; e++) row[e] = s->G[a * w + e] + p->precision[a * w + e] + taken[0][e];
        failed += keep(splat(NAN), row[0] <= 0);
        const vec inverse = s->factor[a * w] = 1 / row[0];
        for (ptrdiff_t d = 1; d < w; d++) {
            const vec multiplier = s->factor[a * w + d] = row[d] * inverse;
            for (ptrdiff_t e = d; e < w; e++) taken[d - 1][e - d] = taken[d][e - d] - multiplier * row[e];
        }
    }
    return failed;
}

/* The lower triangle of M += Z'Y, for n rows of those. Some entries above it change too. */
INLINE void add_products(const workspace *s, ptrdiff_t n) {
    const ptrdiff_t columns = s->columns;
    for (ptrdiff_t k = 0; k <= s->rank; k += 2)
        for (ptrdiff_t l = 0; l < least(k + 2, s->rank); l += 4) {
            vec *out = s->M + k * columns + l, totals[8];
            for (int e = 0; e < 8; e++) totals[e] = out[e / 4 * columns + e % 4];
            for (ptrdiff_t a = 0; a < n; a++) {
                const vec first = s->Z[a * columns + k], second = s->Z[a * columns + k + 1];
                for (int e = 0; e < 4; e++) {
                    const vec y = in_register(s->Y[a * columns + l + e]);
                    totals[e] += first * y, totals[4 + e] += second * y;
                }
            }
            for (int e = 0; e < 8; e++) out[e / 4 * columns + e % 4] = totals[e];
        }
}

/* Adds L'G W to M, and puts W'(z - G mean) in the row below, a few rows at a time and without forming W.
 * With Z = F^-1 [G L, z - G mean] and Y = F'L - diag(1 / d) F^-1 G L, the two are Z'Y. Gx holds z - G mean.
 */
INLINE void sum_information(const face_woodbury *p, const workspace *s) {
    const ptrdiff_t w = s->width, n = s->columns, r = s->rank;
    for (ptrdiff_t k = -w * n; k < 0; k++) s->Z[k] = splat(0);
    for (ptrdiff_t top = 0; top < s->size; top += FACE_ROWS_AT_ONCE) {
        const ptrdiff_t count = least(FACE_ROWS_AT_ONCE, s->size - top);
        for (ptrdiff_t a = top; a < top + count; a++) {
            vec *Z = s->Z + (a - top) * n, *Y = s->Y + (a - top) * n, left[MAX_WIDTH], below[MAX_WIDTH];
            const double *rows[MAX_WIDTH];
            below[0] = splat(0), rows[0] = NULL; /* compilers cannot see that a band has a diagonal */
            for (ptrdiff_t d = 0; d < w; d++)
                left[d] = s->factor[(a - d) * w + d], below[d] = s->factor[a * w + d], rows[d] = loadings_at(p, a + d);
            times_loadings(p, s, a, Z);
            Z[r] = s->Gx[a];
            for (ptrdiff_t d = w - 1; d > 0; d--) Z[r] -= left[d] * Z[r - d * n];
            for (ptrdiff_t k = 0; k < r; k++) {
                vec z = Z[k], y = splat(rows[0][k]);
                for (ptrdiff_t d = w - 1; d > 0; d--) z -= left[d] * Z[k - d * n], y += below[d] * rows[d][k];
                Z[k] = z, Y[k] = y - below[0] * z;
            }
        }
        add_products(s, count);
        for (ptrdiff_t k = -w * n; k < 0; k++) s->Z[k] = s->Z[count * n + k];
    }
}

/* Forms and factorises M, and returns its log determinant. */
INLINE vec factorise_components(const face_woodbury *p, const workspace *s, ptrdiff_t i) {
    const ptrdiff_t n = s->columns;
    vec log_determinant = splat(0), pivots = splat(1), *scaled = s->scaled;
    for (ptrdiff_t k = 0; k < n; k++) {
        for (ptrdiff_t l = 0; l < n; l++) s->M[k * n + l] = splat(l == k);
        if (p->earlier && k < s->rank) gather(p, p->earlier + k * s->rank, s->rank * s->rank, i, s->rank, s->M + k * n);
    }
    if (s->rank) sum_information(p, s);
    for (ptrdiff_t k = 0; k < s->rank; k++) {
        vec *row = s->M + k * n;
        for (ptrdiff_t l = 0; p->informations && l <= k; l++) {
            put(p, p->informations, s->rank * s->rank, i, k * s->rank + l, row[l]);
            put(p, p->informations, s->rank * s->rank, i, l * s->rank + k, row[l]);
        }
        for (ptrdiff_t l = 0; l < k; l++) {
            scaled[l] = row[l] - dot(scaled, s->M + l * n, l);
            row[l] = scaled[l] * s->M[l * n + l];
        }
        const vec pivot = row[k] - dot(scaled, row, k);
        row[k] = 1 / pivot;
        pivots *= pivot;
        pivots += keep(splat(NAN), pivot <= 0);
        if (k % 8 < 7 && k + 1 < s->rank) continue; /* logarithms are slow, and eight pivots cannot overflow */
        for (int lane = 0; lane < LANES; lane++) LANE(log_determinant, lane) += log(LANE(pivots, lane));
        pivots = splat(1);
    }
    return log_determinant;
}

/* x = F^-1 x, with the factor of M. */
INLINE void substitute(const workspace *s, vec *x) {
    for (ptrdiff_t k = 1; k < s->rank; k++) x[k] -= dot(s->M + k * s->columns, x, k);
}

/* Gx = z - G x. */
INLINE void find_residuals(const workspace *s) {
    multiply(s, s->G, s->x, s->Gx, 1, 0);
    for (ptrdiff_t a = 0; a < s->size; a++) s->Gx[a] = s->z[a] - s->Gx[a];
}

INLINE void find_means(const face_woodbury *p, const workspace *s, ptrdiff_t i) {
    const ptrdiff_t c = s->size, n = s->columns, r = s->rank;
    vec *xi = s->xi, log_determinant = p->precision ? factorise_band(p, s) : splat(0), of_mean = splat(0);

    for (ptrdiff_t a = 0; a < c; a++) s->x[a] = splat(p->mean[a]);
    find_residuals(s);
    log_determinant += factorise_components(p, s, i);
    for (ptrdiff_t k = 0; k < r; k++) xi[k] = s->M[r * n + k];
    substitute(s, xi);
    for (ptrdiff_t k = 0; k < r; k++) xi[k] *= s->M[k * n + k];
    for (ptrdiff_t k = r - 1; k > 0; k--)
        for (ptrdiff_t l = 0; l < k; l++) xi[l] -= s->M[k * n + l] * xi[k];

    /* E[x] is the mean and the components, plus what u makes of their residuals. */
    for (ptrdiff_t a = 0; a < c; a++) {
        const double *row = p->loadings + a * r;
        vec even = s->x[a], odd = r % 2 ? xi[r - 1] * row[r - 1] : splat(0);
        for (ptrdiff_t k = 0; k + 2 <= r; k += 2) even += xi[k] * row[k], odd += xi[k + 1] * row[k + 1];
        s->x[a] = even + odd;
    }
    if (p->precision) {
        find_residuals(s);
        solve(s, s->Gx, s->Gx, 1, 0);
        for (ptrdiff_t a = 0; a < c; a++) s->x[a] += s->Gx[a];
    }
    if (p->scores) spread(p, p->scores, i, r, xi);
    spread(p, p->means, i, c, s->x);

    find_residuals(s);
    for (ptrdiff_t a = 0; a < c; a++) of_mean += s->Gx[a] * p->mean[a];
    const vec of_curve = dot(s->x, s->z, c);
    put(p, p->terms, FACE_N_TERMS, i, FACE_FIT_GAIN, of_curve + dot(s->x, s->Gx, c));
    put(p, p->terms, FACE_N_TERMS, i, FACE_DENSITY_GAIN, of_curve + of_mean);
    put(p, p->terms, FACE_N_TERMS, i, FACE_LOG_DETERMINANT, log_determinant);

    /* z + D x is those residuals plus the shared band times x. */
    for (ptrdiff_t a = 0; a < c; a++) {
        vec total = s->Gx[a] + p->shared[a * s->width] * s->x[a];
        for (ptrdiff_t d = 1; d < s->width; d++)
            total += p->shared[a * s->width + d] * s->x[a + d] + p->shared[most(a - d, 0) * s->width + d] * s->x[a - d];
        s->Gx[a] = total;
    }
    spread(p, p->filled, i, c, s->Gx);
}

/* W = L - A^-1 G L. Without Q the factor is zero, and so is that term. */
INLINE void find_unabsorbed(const face_woodbury *p, const workspace *s) {
    const ptrdiff_t n = s->columns;
    for (ptrdiff_t a = 0; a < s->size; a++) times_loadings(p, s, a, s->W + a * n);
    solve(s, s->W, s->W, n, 0);
    for (ptrdiff_t a = 0; a < s->size; a++)
        for (ptrdiff_t k = 0; k < s->rank; k++) s->W[a * n + k] = p->loadings[a * s->rank + k] - s->W[a * n + k];
}

/* W becomes W F^-T, so that W M^-1 W' is W diag(1 / d) W'. Four rows at a time hide the latency. */
INLINE void decorrelate(const workspace *s) {
    const ptrdiff_t n = s->columns;
    for (ptrdiff_t a = 0; a < s->size; a += 4)
        for (ptrdiff_t k = 0; k < s->rank; k++) {
            vec *rows = s->W + a * n, taken[4] = {splat(0), splat(0), splat(0), splat(0)};
            add_four_dots(taken, s->M + k * n, 1, s->scaled, 4, k);
            for (int e = 0; e < 4; e++) s->scaled[4 * k + e] = rows[e * n + k] -= taken[e];
        }
}

/* A band of A^-1, by the recursion of Takahashi, Fagan and Chen (1973). */
INLINE void invert_band(const workspace *s, ptrdiff_t reach) {
    const ptrdiff_t w = s->width;
    vec *restrict C = s->C;
    for (ptrdiff_t a = s->size - 1; a >= 0; a--)
        for (ptrdiff_t e = reach - 1; e >= 0; e--) {
            vec entry = e ? splat(0) : s->factor[a * w];
            for (ptrdiff_t d = w - 1; d > 0; d--)
                entry -= s->factor[a * w + d] * C[(a + least(d, e)) * reach + most(d, e) - least(d, e)];
            C[a * reach + e] = entry;
        }
}

INLINE void put_covariances(const face_woodbury *p, const workspace *s, ptrdiff_t i) {
    const ptrdiff_t c = s->size, n = s->columns, reach = p->covariance_width;
    invert_band(s, reach);
    for (ptrdiff_t a = 0; a < c; a++) {
        for (ptrdiff_t k = 0; k < s->rank; k++) s->scaled[k] = s->W[a * n + k] * s->M[k * n + k];
        for (ptrdiff_t e = 0; e < reach; e++) {
            const vec low_rank = a + e < c ? dot(s->scaled, s->W + (a + e) * n, s->rank) : splat(0);
            put(p, p->covariances, c * reach, i, a * reach + e, s->C[a * reach + e] + low_rank);
        }
    }
}

INLINE vec degrees_of_freedom(const workspace *s) {
    const ptrdiff_t w = s->width, n = s->columns;
    invert_band(s, w);
    vec dof = 2 * dot(s->C, s->G, s->size * w);
    multiply(s, s->G, s->W, s->GL, n, 0);
    for (ptrdiff_t a = 0; a < s->size; a++) {
        vec row = -s->C[a * w] * s->G[a * w];
        for (ptrdiff_t k = 0; k < s->rank; k++) row += s->W[a * n + k] * s->GL[a * n + k] * s->M[k * n + k];
        dof += row;
    }
    return dof;
}

/* Columns j to j + 3 of D, as a dense block from row `start` on. Returns whether any entry is not zero. */
INLINE int unpack_columns(const workspace *s, ptrdiff_t j, ptrdiff_t start) {
    const ptrdiff_t w = s->width;
    vec diagonal = splat(0);
    for (int k = 0; k < 4; k++) diagonal += s->D[(j + k) * w] * s->D[(j + k) * w];
    if (sum(diagonal) == 0) return 0;
    for (ptrdiff_t a = 4 * (start - w); a < 4 * s->size; a++) s->block[a] = splat(0);
    for (ptrdiff_t k = 0; k < 4 && j + k < s->size; k++)
        for (ptrdiff_t d = 0; d < w; d++) {
            s->block[4 * (j + k + d) + k] = s->D[(j + k) * w + d];
            s->block[4 * (j + k - d) + k] = s->D[(j + k - d) * w + d];
        }
    return 1;
}

/* The only step that is quadratic in c. */
INLINE void add_scatter(const face_woodbury *p, const workspace *s, ptrdiff_t i) {
    const ptrdiff_t c = s->size, w = s->width, n = s->columns, stride = c + 3;
    vec weight, *DW = s->GL;
    gather(p, p->weights, 1, i, 1, &weight);
    weight = keep(weight, first_lanes(p->bottom - i));
    multiply(s, s->D, s->W, DW, n, 0);
    for (ptrdiff_t j = 0; j < c; j += 4) {
        const ptrdiff_t start = most(j - w + 1, 0);
        if (!unpack_columns(s, j, start)) continue;
        for (ptrdiff_t a = j; a < least(j + w + 3, c); a++) {
            vec entries[4];
            for (int k = 0; k < 4; k++) entries[k] = weight * s->block[4 * a + k];
            add_sums(p->scatter + a * stride + j, entries);
        }
        if (p->precision) {
            solve(s, s->block, s->block, 4, start);
            multiply(s, s->D, s->block, s->product, 4, j);
        }
        for (ptrdiff_t k = 0; k < s->rank; k++)
            for (int e = 0; e < 4; e++) s->scaled[4 * k + e] = DW[(j + e) * n + k] * s->M[k * n + k];
        for (ptrdiff_t a = j; a < c; a++) {
            vec entries[4];
            for (int k = 0; k < 4; k++) entries[k] = s->product[4 * a + k];
            add_four_dots(entries, DW + a * n, 1, s->scaled, 4, s->rank);
            for (int k = 0; k < 4; k++) entries[k] *= weight;
            add_sums(p->scatter + a * stride + j, entries);
        }
    }
}

/* Four directions at a time. It takes copies, so that the caller's widths stay constants to the compiler. */
SEPARATE void put_hidden(const face_woodbury problem, const workspace space, ptrdiff_t i) {
    const face_woodbury *p = &problem;
    const workspace *s = &space;
    const ptrdiff_t c = s->size, n = s->columns, d = p->n_directions;
    for (ptrdiff_t j = 0; j < d; j += 4) {
        for (ptrdiff_t a = 0; a < c; a++)
            for (int e = 0; e < 4; e++) s->block[4 * a + e] = splat(j + e < d ? p->directions[a * d + j + e] : 0);
        multiply(s, s->D, s->block, s->DU, 4, 0);
        if (p->precision) solve(s, s->DU, s->CDU, 4, 0);
        for (ptrdiff_t k = 0; k < s->rank; k++) {
            vec along[4] = {splat(0), splat(0), splat(0), splat(0)};
            add_four_dots(along, s->W + k, n, s->DU, 4, c);
            for (int e = 0; e < 4; e++) s->scaled[4 * k + e] = along[e] * s->M[k * n + k];
        }
        for (ptrdiff_t a = 0; a < c; a++) {
            for (int e = 0; e < 4; e++) s->block[4 * a + e] += s->CDU[4 * a + e];
            add_four_dots(s->block + 4 * a, s->W + a * n, 1, s->scaled, 4, s->rank);
        }
        multiply(s, s->D, s->block, s->DU, 4, 0);
        for (ptrdiff_t k = j; k < d; k++) {
            vec entries[4] = {splat(0), splat(0), splat(0), splat(0)};
            for (ptrdiff_t a = 0; a < c; a++)
                for (int e = 0; e < 4; e++) entries[e] += p->directions[a * d + k] * s->DU[4 * a + e];
            for (int e = 0; e < 4 && j + e <= k; e++) {
                put(p, p->hidden, d * d, i, k * d + j + e, entries[e]);
                put(p, p->hidden, d * d, i, (j + e) * d + k, entries[e]);
            }
        }
    }
}

INLINE void condition_all(const face_woodbury *p, ptrdiff_t width, ptrdiff_t columns) {
    const workspace s = lay_out(p, width, columns);
    for (ptrdiff_t i = p->top; i < p->bottom; i += LANES) {
        read_curves(p, &s, i);
        find_means(p, &s, i);
        if (!face_needs_moments(*p)) continue;
        find_unabsorbed(p, &s);
        decorrelate(&s);
        if (p->hidden) put_hidden(*p, s, i);
        if (p->covariances) put_covariances(p, &s, i);
        if (!p->weights) continue;
        put(p, p->terms, FACE_N_TERMS, i, FACE_DOF, degrees_of_freedom(&s));
        add_scatter(p, &s, i);
    }
}

/* Constants unroll the cubic case, and those of few components. */
SEPARATE void cubic_with_4_columns(face_woodbury p) { condition_all(&p, 4, 4); }

SEPARATE void cubic_with_8_columns(face_woodbury p) { condition_all(&p, 4, 8); }

SEPARATE void cubic(face_woodbury p, ptrdiff_t columns) { condition_all(&p, 4, columns); }

void FACE_LOOP(face_condition)(face_woodbury p) {
#if FACE_GNU && defined(__SSE2__)
    /* Correlations die out along a long basis, and x86 is very slow on subnormal numbers. */
    const unsigned saved = _MM_GET_FLUSH_ZERO_MODE();
    _MM_SET_FLUSH_ZERO_MODE(_MM_FLUSH_ZERO_ON);
#endif
    const ptrdiff_t columns = p.rank / 4 * 4 + 4;
    if (p.width != 4)
        condition_all(&p, p.width, columns);
    else if (columns == 4)
        cubic_with_4_columns(p);
    else if (columns == 8)
        cubic_with_8_columns(p);
    else
        cubic(p, columns);
#if FACE_GNU && defined(__SSE2__)
    _MM_SET_FLUSH_ZERO_MODE(saved);
#endif
}
