/* Products of a few long rows X. BLAS would first copy them into its own layout, which takes as long as the product. */
#ifndef FACE_ROWS_H
#define FACE_ROWS_H

#include <stddef.h>

#include "isa.h"

/* The totals of a Gram matrix have this many spare rows and columns. */
enum { FACE_GRAM_PADDING = 3 };

/* X[a, j] = values[a * stride + j] */
typedef struct {
    double *values;
    ptrdiff_t count, length, stride;
} face_rows;

/* totals[a, b] += sum_j X[a, j] weights[j] X[b, j], for b <= a and a few b beyond. NULL weights are ones. */
FACE_DECLARE(void, face_gram, face_rows X, const double *weights, face_rows totals)

/* totals[j, m] += sum_a X[a, j] X[a, m], for m <= j and a few m beyond */
FACE_DECLARE(void, face_crossproduct, face_rows X, face_rows totals)

/* out = mixing X */
FACE_DECLARE(void, face_combine, face_rows mixing, face_rows X, face_rows out)

/* sizes[a] = sum_j X[a, j]^2 weights[j], and products[a] = sum_j X[a, j] weights[j] others[a, j] */
FACE_DECLARE(void, face_overlaps, face_rows X, face_rows others, const double *weights, double *sizes, double *products)

/* squares[j] = sum_a X[a, j]^2, and weighted[j] = sum_a weights[a] X[a, j]^2 */
FACE_DECLARE(void, face_column_squares, face_rows X, const double *weights, double *squares, double *weighted)

/* Each row z becomes the x with U'DU x = z. Row j of `factor` is that of U from its diagonal on, with 1 / D there. */
FACE_DECLARE(void, face_solve, face_rows factor, face_rows X)

#endif
