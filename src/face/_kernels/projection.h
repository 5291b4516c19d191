/* The pass over a box of Y. With X = Y - shift, a weight w for each curve and a precision p for each point:
 *
 *     Z += X diag(p) B,                   row_squares[i] += sum_j p[j] X[i,j]^2,
 *     sums[j] += sum_i w[i] X[i,j],       squares[j] += sum_i w[i] X[i,j]^2,
 *
 * where NaN counts as zero, and sets its bit in gaps. There are two quicker forms. Without weights, every w
 * and p is 1, and row_squares is left alone. Without gaps too, which is the plain form, NaN spreads to the totals.
 */
#ifndef FACE_PROJECTION_H
#define FACE_PROJECTION_H

#include <stddef.h>
#include <stdint.h>

#include "isa.h"

typedef struct {
    const char *Y;
    ptrdiff_t row_stride, column_stride; /* in bytes */
    int single;                          /* float32, not float64 */
    const double *shift, *weights, *precision;
    const double *bands; /* B[j, first[j] + k] = bands[k * band_stride + j], for k < width */
    ptrdiff_t band_stride, width;
    const int32_t *first;
    const int32_t *run; /* how many points from j on share first[j] */
    double *Z, *row_squares, *sums, *squares;
    ptrdiff_t z_stride;
    uint64_t *gaps;                /* as in gaps.pyx */
    ptrdiff_t n_words, gap_offset; /* in a row of gaps; and the bit of column 0 */
    ptrdiff_t top, bottom, left, right; /* the box */
} face_pass;

FACE_DECLARE(void, face_project, face_pass)

/* Only Z += Y diag(p) B, for float64 with adjacent points; p may be NULL. The rows of Z need no room for the bands
 * that pad B to fours. */
FACE_DECLARE(void, face_project_rows, face_pass)

#endif
