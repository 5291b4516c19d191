/* Products of a few long rows X, over the points from `left` to `right`:
 *
 *     face_gram      totals[a, b] += sum_j X[a, j] operand[j] X[b, j], for b <= a and a few b beyond;
 *     face_squares   totals[0, j] += sum_k Z[k, j]^2 for Z = operand X, and totals[1, j] the same for Z's second
 *                    differences, but not at the ends of the grid.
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
    const double *operand;
    ptrdiff_t n_combinations; /* the rows of Z */
    double *totals;
    ptrdiff_t left, right;
} face_rows;

FACE_DECLARE(face_gram, face_rows)
FACE_DECLARE(face_squares, face_rows)

#endif
