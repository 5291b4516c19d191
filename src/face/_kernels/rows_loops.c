/* See rows.h. Where rows do not fill the registers, the last is repeated, and what it gives is not used. */
#include "rows.h"
#include "simd.h"

enum { PANEL = 252 };   /* points, which stay in cache */
enum { MAX_WIDTH = 32 }; /* of a factor: the splines of the highest degree, on a circle */

INLINE double *row_of(face_rows X, ptrdiff_t a) { return X.values + least(a, X.count - 1) * X.stride; }

/* Three rows from a against four from b. */
INLINE void add_products(face_rows X, const double *weights, ptrdiff_t a, ptrdiff_t b, ptrdiff_t left,
                         face_rows totals) {
    const ptrdiff_t right = least(left + PANEL, X.length);
    const double *x[3], *y[4];
    double *corner = totals.values + a * totals.stride + b;
    vec z[3][4];
    for (int e = 0; e < 3; e++) x[e] = row_of(X, a + e);
    for (int c = 0; c < 4; c++) y[c] = row_of(X, b + c);
    for (int c = 0; c < 4; c++) z[0][c] = z[1][c] = z[2][c] = splat(0);
    ptrdiff_t j = left;
    for (; j + LANES <= right; j += LANES) {
        vec weighted[3];
        for (int e = 0; e < 3; e++) weighted[e] = in_register(VEC(x[e] + j));
        for (int e = 0; weights && e < 3; e++) weighted[e] *= VEC(weights + j);
        for (int c = 0; c < 4; c++) {
            const vec value = in_register(VEC(y[c] + j));
            for (int e = 0; e < 3; e++) z[e][c] += weighted[e] * value;
        }
    }
    for (int e = 0; e < 3; e++) add_sums(corner + e * totals.stride, z[e]);
    ROLLED for (; j < right; j++)
        for (int e = 0; e < 3; e++)
            for (int c = 0; c < 4; c++) corner[e * totals.stride + c] += x[e][j] * (weights ? weights[j] : 1) * y[c][j];
}

void FACE_LOOP(face_gram)(face_rows X, const double *weights, face_rows totals) {
    for (ptrdiff_t left = 0; left < X.length; left += PANEL)
        for (ptrdiff_t a = 0; a < X.count; a += 3)
            for (ptrdiff_t b = 0; b < least(a + 3, X.count); b += 4)
                weights ? add_products(X, weights, a, b, left, totals) : add_products(X, NULL, a, b, left, totals);
}

/* Four rows of a product, from a, and `width` vectors of them, from j. Row e mixes X by factors[e][k * step]. */
INLINE void mix_tile(const double *const *factors, ptrdiff_t step, face_rows X, face_rows out, ptrdiff_t a, ptrdiff_t j,
                     int width, int adds) {
    vec z[4][3];
    for (int e = 0; e < 4; e++)
        for (int v = 0; v < width; v++) {
            z[e][v] = splat(0);
            if (adds) z[e][v] = VEC(row_of(out, a + e) + j + v * LANES);
        }
    const double *x = X.values + j;
    ROLLED for (ptrdiff_t k = 0; k < X.count; k++, x += X.stride) {
        vec values[3];
        if (!adds) prefetch((const char *)x, 192 + (a & 4) * 16);
        for (int v = 0; v < width; v++) values[v] = in_register(VEC(x + v * LANES));
        for (int e = 0; e < 4; e++)
            for (int v = 0; v < width; v++) z[e][v] += values[v] * factors[e][k * step];
    }
    for (int e = 0; e < 4; e++)
        for (int v = 0; v < width; v++) VEC(row_of(out, a + e) + j + v * LANES) = z[e][v];
}

/* The rows of `out` from `top` on, in `width` vectors from j, or in that one column if the width is 0. */
INLINE void mix_columns(face_rows mixing, ptrdiff_t step, face_rows X, face_rows out, ptrdiff_t top, ptrdiff_t j,
                        int width, int adds) {
    for (ptrdiff_t a = top; a < out.count; a += 4) {
        const double *factors[4];
        for (int e = 0; e < 4; e++) factors[e] = row_of(mixing, a + e);
        if (width) {
            mix_tile(factors, step, X, out, a, j, width, adds);
            continue;
        }
        double totals[4];
        for (int e = 0; e < 4; e++) totals[e] = adds ? row_of(out, a + e)[j] : 0;
        ROLLED for (ptrdiff_t k = 0; k < X.count; k++)
            for (int e = 0; e < 4; e++) totals[e] += factors[e][k * step] * X.values[k * X.stride + j];
        for (int e = 0; e < 4; e++) row_of(out, a + e)[j] = totals[e];
    }
}

INLINE void mix(face_rows mixing, ptrdiff_t step, face_rows X, face_rows out, int adds_triangle) {
    ptrdiff_t j = 0;
    for (; j + 3 * LANES <= X.length; j += 3 * LANES)
        mix_columns(mixing, step, X, out, adds_triangle * j, j, 3, adds_triangle);
    for (; j + LANES <= X.length; j += LANES) mix_columns(mixing, step, X, out, adds_triangle * j, j, 1, adds_triangle);
    for (; j < X.length; j++) mix_columns(mixing, step, X, out, adds_triangle * j, j, 0, adds_triangle);
}

void FACE_LOOP(face_crossproduct)(face_rows X, face_rows totals) {
    mix((face_rows){X.values, X.length, X.count, 1}, X.stride, X, totals, 1);
}

void FACE_LOOP(face_combine)(face_rows mixing, face_rows X, face_rows out) { mix(mixing, 1, X, out, 0); }

void FACE_LOOP(face_overlaps)(face_rows X, face_rows others, const double *weights, double *sizes, double *products) {
    for (ptrdiff_t a = 0; a < X.count; a++) {
        const double *x = row_of(X, a), *y = row_of(others, a);
        vec size[2] = {splat(0), splat(0)}, product[2] = {splat(0), splat(0)};
        ptrdiff_t j = 0;
        for (; j + 2 * LANES <= X.length; j += 2 * LANES)
            for (int v = 0; v < 2; v++) {
                const vec value = VEC(x + j + v * LANES), weighted = value * VEC(weights + j + v * LANES);
                size[v] += weighted * value, product[v] += weighted * VEC(y + j + v * LANES);
            }
        double own = sum(size[0] + size[1]), shared = sum(product[0] + product[1]);
        ROLLED for (; j < X.length; j++) own += x[j] * weights[j] * x[j], shared += x[j] * weights[j] * y[j];
        sizes[a] = own, products[a] = shared;
    }
}

void FACE_LOOP(face_column_squares)(face_rows X, const double *weights, double *squares, double *weighted) {
    ptrdiff_t j = 0;
    for (; j + 2 * LANES <= X.length; j += 2 * LANES) {
        vec plain[2] = {splat(0), splat(0)}, scaled[2] = {splat(0), splat(0)};
        for (ptrdiff_t a = 0; a < X.count; a++)
            for (int v = 0; v < 2; v++) {
                const vec value = VEC(X.values + a * X.stride + j + v * LANES), square = value * value;
                plain[v] += square, scaled[v] += square * weights[a];
            }
        for (int v = 0; v < 2; v++) VEC(squares + j + v * LANES) = plain[v], VEC(weighted + j + v * LANES) = scaled[v];
    }
    for (; j < X.length; j++) {
        squares[j] = weighted[j] = 0;
        ROLLED for (ptrdiff_t a = 0; a < X.count; a++) {
            const double value = X.values[a * X.stride + j];
            squares[j] += value * value, weighted[j] += value * value * weights[a];
        }
    }
}

/* Each lane solves a row, so that their recursions overlap. */
INLINE void solve(const double *U, double *const *x, ptrdiff_t size, int width) {
    vec near[MAX_WIDTH];
    for (int k = 0; k < width; k++) near[k] = splat(0);
    for (ptrdiff_t j = 0; j < size; j++) {
        const vec z = load_lanes((const double *const *)x, j) - near[0];
        store_lanes(x, j, z * U[j * width]);
        for (int k = 1; k < width; k++) near[k - 1] = near[k] + z * U[j * width + k];
    }
    for (int k = 0; k < width; k++) near[k] = splat(0);
    for (ptrdiff_t j = size - 1; j >= 0; j--) {
        vec z = load_lanes((const double *const *)x, j);
        for (int k = width - 1; k > 0; k--) z -= near[k - 1] * U[j * width + k], near[k] = near[k - 1];
        store_lanes(x, j, near[0] = z);
    }
}

void FACE_LOOP(face_solve)(face_rows factor, face_rows X) {
    for (ptrdiff_t a = 0; a < X.count; a += LANES) {
        double *x[LANES];
        for (int lane = 0; lane < LANES; lane++) x[lane] = row_of(X, a + lane);
        if (factor.length == 4) /* a constant keeps the window of cubic splines in registers */
            solve(factor.values, x, X.length, 4);
        else
            solve(factor.values, x, X.length, (int)factor.length);
    }
}
