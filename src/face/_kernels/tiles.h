/* The second pass of an adaptive fit, over columns `left` to `right` of Y. With X = Y - shift - scores guess:
 *
 *     loadings[k, j] += sum_i weights[i] scores[i, k] X[i, j],
 *     roughness[j]   += sum_i weights[i] (X[i, j - 1] - 2 X[i, j] + X[i, j + 1])^2.
 *
 * With a guess, terms that are NaN are left out, and lost[j] is the weight of those of the roughness. The
 * first and last roughness are meaningless.
 */
#ifndef FACE_TILES_H
#define FACE_TILES_H

#include <stddef.h>

#include "isa.h"

enum { FACE_MAX_SCORES = 16, FACE_SPARE_COLUMNS = 8 };

typedef struct {
    const char *Y;
    ptrdiff_t row_stride, column_stride; /* in bytes */
    int single;                          /* float32, not float64 */
    ptrdiff_t rows, columns, left, right; /* left is a multiple of FACE_SPARE_COLUMNS, as is right unless last */
    ptrdiff_t rank;                       /* a multiple of 4, up to FACE_MAX_SCORES */
    const double *shift, *weights, *scores;
    const double *guess;          /* rank x columns, or NULL for zeros if nothing is missing */
    double *loadings, *roughness, *lost; /* rows of columns + FACE_SPARE_COLUMNS */
} face_tiles;

FACE_DECLARE(face_regress, face_tiles)

#endif
