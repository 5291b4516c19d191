/* Squared second differences of X = Y - shift, whose points have neighbours at given offsets. A run is four numbers:
 * for start <= j < stop, D[i, j] = X[i, j + before] + X[i, j + after] - 2 X[i, j]. Runs may overlap. Over all of them,
 *
 *     totals[j] += sum_i weights[i] D[i, j]^2     if sum_rows, and otherwise
 *     totals[i] += sum_j weights[j] D[i, j]^2.
 */
#ifndef FACE_BENDS_H
#define FACE_BENDS_H

#include <stddef.h>
#include <stdint.h>

#include "isa.h"

typedef struct {
    const char *Y; /* the values of a row are adjacent */
    ptrdiff_t row_stride, top, bottom; /* in bytes; and the rows to take */
    int single, sum_rows;
    const int64_t *runs;
    ptrdiff_t n_runs;
    const double *shift, *weights;
    double *totals;
} face_bends;

FACE_DECLARE(face_sum_bends, face_bends)

#endif
