/* The Gram matrix of a few long rows X, over the points from `left` to `right`:
 *
 *     totals[a, b] += sum_j X[a, j] weights[j] X[b, j], for b <= a and a few b beyond.
 */
#ifndef FACE_ROWS_H
#define FACE_ROWS_H

#include <stddef.h>

#include "isa.h"

/* The totals of a Gram matrix have this many spare rows and columns. */
enum { FACE_GRAM_PADDING = 3 };

typedef struct {
    const double *X;
    ptrdiff_t n_rows, n_points, stride;
    const double *weights;
    double *totals;
    ptrdiff_t left, right;
} face_rows;

FACE_DECLARE(face_gram, face_rows)

#endif
