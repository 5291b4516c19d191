/* Dense steps of refill.pyx on small matrices, whose rows have a `width` that is a multiple of four. BLAS takes a lock
 * for each call, and at these sizes two threads would wait for it longer than they work.
 */
#ifndef FACE_REFILL_H
#define FACE_REFILL_H

#include <stddef.h>

#include "isa.h"

/* The lower triangle of out = left' right, for n rows of those. Some entries above it are written too. */
FACE_DECLARE(void, face_lower_product, const double *left, const double *right, ptrdiff_t n, ptrdiff_t width,
             double *out)

/* Row k of the matrix loses factors[k] times the row, for k < n. The row must not be part of the matrix. */
FACE_DECLARE(void, face_subtract_outer, double *matrix, ptrdiff_t n, ptrdiff_t width, const double *factors,
             const double *row)

#endif
