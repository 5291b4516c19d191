/* Whittaker's smoother of a row y: f = A^-1 P y, where A = P + lambda D'D and P is a diagonal precision.
 *
 * Row j of D has `width` entries, from column j on. A = U' diag(d) U is found by Givens rotations without square
 * roots (Gentleman 1973), since forming A would round P away once lambda is large. The diagonal of A^-1, which is
 * the posterior variance of f, follows from U by Takahashi's recursion. Each lane of a vector has its own lambda.
 *
 * The recursions run through places on one line, or on many that no row of D joins. Lines are solved one by one, in
 * cache, and one with the P and D of the last keeps its factors. The rows and their fits are by point, and all else by
 * place. A place that only borrows the value of point j has ~j, and its fit is dropped.
 */
#ifndef FACE_WHITTAKER_H
#define FACE_WHITTAKER_H

#include <stddef.h>
#include <stdint.h>

#include "isa.h"

enum { FACE_LAMBDAS = 4, FACE_ROWS_AT_ONCE = 2, FACE_MAX_WIDTH = 9 };
enum { FACE_MISFIT, FACE_OVERLAP, FACE_SIZE, FACE_N_SUMS };

typedef struct {
    ptrdiff_t n_lines, width;
    const int64_t *starts, *points;        /* of each line, and then the number of places; at each place */
    const double *precision, *differences; /* positive values; rows of D, of which a line's last are zero */
    const double *weights;                 /* v, under which the sums are taken */
    const double *lambdas;                 /* FACE_LAMBDAS of them */
    const double *const *rows;
    double *traces; /* is given sum v diag(A^-1), for each lambda; and then tr(A^-1 P) */
    double *work;   /* (width + FACE_ROWS_AT_ONCE) * FACE_LAMBDAS for each place of the longest line */
    /* Either each of n_rows is smoothed with each lambda, which only adds to `sums`: those of
     * v (y - f)^2, v f (y - f) and v f^2. Or, if `fits` is not NULL, row k is smoothed with lambda k into fits[k], and
     * shares[k] diag(A^-1) is added to `variances`. */
    ptrdiff_t n_rows;
    double *const *sums, *const *fits;
    const double *shares;
    double *variances;
} face_whittaker;

FACE_DECLARE(void, face_smooth, face_whittaker)

/* For one line and second differences: all n_rows are smoothed with the first lambda into `fits`, which may be the
 * rows themselves. One factorisation serves them all, and there are no traces or variances. */
FACE_DECLARE(void, face_smooth_alike, face_whittaker)

#endif
