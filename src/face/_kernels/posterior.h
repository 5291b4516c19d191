/* The posterior of a curve's spline coefficients x, whatever points it has, in O(c r^2).
 *
 * With the noise's variance as the unit, the prior is x = mean + L xi + u, where xi is r standard normals
 * and u has the banded precision Q. The curve enters through z = B'y and G = B'B over its own points, which
 * is given as a shared band less the curve's missing Gram D. Then, by Woodbury's identity,
 *
 *     A = Q + G,      W = L - A^-1 G L,      M = I + L'G W,
 *     Cov[x] = C = A^-1 + W M^-1 W',         E[x] = mean + C (z - G mean).
 *
 * M is the posterior precision of xi. Had the curve been complete, its projection would have the expectation
 * z + D E[x] and the covariance D + D C D. Without Q there is no u, and the terms in A^-1 vanish. Bands are stored as
 * in bspline.pyx.
 */
#ifndef FACE_POSTERIOR_H
#define FACE_POSTERIOR_H

#include <stddef.h>

#include "isa.h"

enum { FACE_FIT_GAIN, FACE_DENSITY_GAIN, FACE_LOG_DETERMINANT, FACE_DOF, FACE_N_TERMS };
enum { FACE_ROWS_AT_ONCE = 32 }; /* of the products that give M, so that they stay in cache */

typedef struct {
    ptrdiff_t size, width, rank;                        /* c, the width of the bands, and r */
    const double *shared, *precision, *loadings, *mean; /* precision may be NULL */
    const double *projections, *missing;                /* of each curve */
    ptrdiff_t missing_stride, top, bottom;              /* curves top to bottom are done */
    double *means, *filled;                             /* E[x] and z + D E[x] */
    /* For each curve: y'y less |y - B E[x]|^2; y'y less the quadratic form of y's density; log det M,
     * or NaN if a factorisation failed; and, with the scatter, tr(C G). */
    double *terms;
    const double *weights; /* if not NULL, scatter += weight (D + D C D), in its lower triangle */
    double *scatter;       /* c rows of c + 3 */
    double *covariances;   /* if not NULL, a band of C for each curve */
    ptrdiff_t covariance_width; /* at least width */
    double *scores, *informations; /* if not NULL, E[xi] and M for each curve */
    const double *earlier;         /* if not NULL, each curve's prior precision of xi, in place of I */
    const double *directions;      /* U, c rows of n_directions */
    ptrdiff_t n_directions;
    double *hidden;                /* if not NULL, U'(D + D C D) U for each curve */
    double *work;                  /* face_woodbury_work zeros */
} face_woodbury;

static inline int face_needs_moments(face_woodbury p) { return p.weights || p.covariance_width || p.n_directions; }

static inline ptrdiff_t face_woodbury_work(face_woodbury p) {
    const ptrdiff_t rows = p.size + 2 * (p.width + 4), columns = p.rank + 4, most_lanes = 4, alignment = 8;
    const ptrdiff_t for_moments = 2 * columns + 2 * p.width + p.covariance_width + 16;
    const ptrdiff_t per_row = 2 * p.width + 3 + (face_needs_moments(p) ? for_moments : 0);
    return most_lanes * (rows * per_row + columns * (columns + 5 + 2 * (FACE_ROWS_AT_ONCE + p.width))) + alignment;
}

FACE_DECLARE(void, face_condition, face_woodbury)

#endif
