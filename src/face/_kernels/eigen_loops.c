/* See eigen.h. */
#include <math.h>

#include "dot.h"
#include "eigen.h"

enum { DEPTH = 4, GROUP = DEPTH * LANES }; /* so many divisions are under way at once */
enum { HALVINGS = 58 };                    /* six for the exponent, and one for each bit of the fraction */

static const double NEGLIGIBLE = 1e-60;            /* keeps a division from zero, and no product with it underflows */
static const double RANGE = 1.8446744073709552e19; /* 2^64, the ratio of the ends at which bisection starts */

/* Reflecting A gives A - v w' - w v'. That update waits for the pass that forms A u for the next reflector u. */
void FACE_LOOP(face_reduce)(face_symmetric p) {
    const ptrdiff_t n = p.size;
    double *w = p.work, *product = p.work + p.stride;
    const double *v = p.work + 2 * p.stride;
    for (ptrdiff_t k = 0; k < n; k++) {
        double *u = p.rows + k * p.stride;
        const ptrdiff_t left = k / LANES * LANES;
        p.diagonal[k] = u[k] - 2 * v[k] * w[k];
        for (ptrdiff_t j = left; j < n; j += LANES)
            VEC(u + j) = keep(VEC(u + j) - v[k] * VEC(w + j) - w[k] * VEC(v + j), ~first_lanes(k + 1 - j));
        const double next = k + 1 < n ? u[k + 1] : 0, norm = sqrt(face_dot(u + left, u + left, n - left));
        const double scale = norm > NEGLIGIBLE ? 1 / sqrt(norm * (norm + fabs(next))) : 0;
        p.off_diagonal[k] = -copysign(norm, next);
        for (ptrdiff_t j = left; j < n; j += LANES) VEC(u + j) *= scale, VEC(product + j) = splat(0);
        if (k + 1 < n) u[k + 1] = (next - p.off_diagonal[k]) * scale;

        for (ptrdiff_t i = k + 1; i < n; i += 2) {
            double *first = p.rows + i * p.stride, *second = first + p.stride;
            const ptrdiff_t below = least(i + 1, n - 1);
            const double is_row = i + 1 < n;
            const double v1 = v[i], w1 = w[i], u1 = u[i];
            const double v2 = v[below] * is_row, w2 = w[below] * is_row, u2 = u[below];
            for (ptrdiff_t j = left; j < n; j += LANES) {
                const vec vj = VEC(v + j), wj = VEC(w + j);
                const vec a = VEC(first + j) - v1 * wj - w1 * vj, b = VEC(second + j) - v2 * wj - w2 * vj;
                VEC(first + j) = a, VEC(second + j) = b;
                VEC(product + j) = VEC(product + j) + a * u1 + b * u2;
            }
        }
        const double half = face_dot(product + left, u + left, n - left) / 2;
        for (ptrdiff_t j = left; j < n; j += LANES) VEC(w + j) = VEC(product + j) - half * VEC(u + j);
        v = u;
    }
}

/* T - x has as many negative pivots as T has eigenvalues below x. The intervals are halved in the logarithm. */
void FACE_LOOP(face_eigenvalues)(face_symmetric p, ptrdiff_t count, double *values) {
    const double least_value = 2.0 * p.size / RANGE;
    for (ptrdiff_t first = 0; first < count; first += GROUP) {
        vec lower[DEPTH], n_below[DEPTH];
        for (ptrdiff_t k = first; k < first + GROUP; k++) values[k] = p.size - k;
        for (int c = 0; c < DEPTH; c++) lower[c] = splat(least_value), n_below[c] = VEC(values + first + c * LANES);
        double factor = RANGE;
        for (int halving = 0; halving < HALVINGS; halving++) {
            vec trial[DEPTH], pivot[DEPTH], negatives[DEPTH];
            double square = 0;
            factor = sqrt(factor);
            for (int c = 0; c < DEPTH; c++) trial[c] = lower[c] * factor, pivot[c] = splat(1), negatives[c] = splat(0);
            for (ptrdiff_t i = 0; i < p.size; i++) {
                for (int c = 0; c < DEPTH; c++) {
                    pivot[c] = (p.diagonal[i] - trial[c]) - square / pivot[c];
                    negatives[c] += keep(splat(1), is_less(pivot[c], splat(0)));
                }
                square = p.off_diagonal[i] * p.off_diagonal[i] + NEGLIGIBLE;
            }
            for (int c = 0; c < DEPTH; c++) lower[c] = choose(is_less(negatives[c], n_below[c]), trial[c], lower[c]);
        }
        for (int c = 0; c < DEPTH; c++)
            VEC(values + first + c * LANES) = keep(lower[c], is_less(splat(least_value), lower[c]));
    }
}

/* T - x is factorised from the top and from the bottom. The vector is 1 where the two meet with the least pivot, and
 * each factor carries it outwards from there. */
static void twist(const face_symmetric *p, vec value, double *z, ptrdiff_t width) {
    const ptrdiff_t n = p->size;
    const double *d = p->diagonal, *e = p->off_diagonal;
    double *upwards = p->work, *downwards = p->work + n * LANES;
    vec top = d[0] - value, bottom = d[n - 1] - value;
    VEC(upwards + (n - 1) * LANES) = VEC(downwards) = splat(0);
    for (ptrdiff_t i = 0, j = n - 1; j > 0; i++, j--) {
        const vec up = -e[i] / (top + NEGLIGIBLE), down = -e[j - 1] / (bottom + NEGLIGIBLE);
        VEC(upwards + i * LANES) = up, VEC(downwards + j * LANES) = down;
        top = (d[i + 1] - value) + up * e[i], bottom = (d[j - 1] - value) + down * e[j - 1];
    }
    vec least_square = splat(INFINITY), meeting = splat(0);
    for (ptrdiff_t i = 0; i < n; i++) {
        vec pivot = d[i] - value;
        if (i > 0) pivot += VEC(upwards + (i - 1) * LANES) * e[i - 1];
        if (i < n - 1) pivot += VEC(downwards + (i + 1) * LANES) * e[i];
        const mask is_least = is_less(pivot * pivot, least_square);
        least_square = choose(is_least, pivot * pivot, least_square), meeting = choose(is_least, splat(i), meeting);
    }
    vec entry = splat(1);
    for (ptrdiff_t i = n - 1; i >= 0; i--)
        VEC(z + i * width) = entry = choose(is_less(splat(i), meeting), VEC(upwards + i * LANES) * entry, splat(1));
    for (ptrdiff_t i = 0; i < n; i++) {
        entry = choose(is_less(meeting, splat(i)), VEC(downwards + i * LANES) * entry, VEC(z + i * width));
        VEC(z + i * width) = entry;
    }
}

/* Multiplies GROUP columns of z by I - u u', where u is zero above the row `top`. */
INLINE void subtract_along(const double *u, double *z, ptrdiff_t width, ptrdiff_t top, ptrdiff_t n) {
    vec products[DEPTH];
    for (int c = 0; c < DEPTH; c++) products[c] = splat(0);
    for (ptrdiff_t i = top; i < n; i++)
        for (int c = 0; c < DEPTH; c++) products[c] += VEC(z + i * width + c * LANES) * u[i];
    for (ptrdiff_t i = top; i < n; i++) {
        const double entry = u[i];
        for (int c = 0; c < DEPTH; c++) VEC(z + i * width + c * LANES) -= products[c] * entry;
    }
}

static double squared_norm(const double *column, ptrdiff_t width, ptrdiff_t n) {
    double total = 0;
    for (ptrdiff_t i = 0; i < n; i++) total += column[i * width] * column[i * width];
    return total;
}

int FACE_LOOP(face_eigenvectors)(face_symmetric p, ptrdiff_t count, const double *values, double *vectors,
                                 ptrdiff_t width) {
    const ptrdiff_t n = p.size;
    for (ptrdiff_t k = 0; k < count; k += LANES) twist(&p, VEC(values + k), vectors + k, width);

    /* Vectors of close values are not quite orthogonal, so Gram and Schmidt's method follows. No entry of a twisted
     * vector is much over 1, and one is 1, so little is left of it only if it repeats the earlier ones. */
    double *unit = p.work;
    for (ptrdiff_t k = 0; k < count; k++) {
        const double left = squared_norm(vectors + k, width, n), scale = 1 / sqrt(left);
        if (!(values[k] > 0 && left > 0.5 && left < 4.0 * n)) return 0;
        for (ptrdiff_t i = 0; i < n; i++) unit[i] = vectors[i * width + k] * scale;
        for (ptrdiff_t first = k / GROUP * GROUP; first < count; first += GROUP)
            subtract_along(unit, vectors + first, width, 0, n);
        for (ptrdiff_t i = 0; i < n; i++) vectors[i * width + k] = unit[i];
    }

    for (ptrdiff_t first = 0; first < count; first += GROUP)
        for (ptrdiff_t k = n - 2; k >= 0; k--) subtract_along(p.rows + k * p.stride, vectors + first, width, k + 1, n);
    return 1;
}
