/* The inner loop of `grouped.pyx`: a few curves are added to several sums at once, so that each sum is loaded once.
 *
 *     sums[k][j] += sum_c factors[k * FACE_CURVES + c] (curves[c][j] - shift[j]),  where NaN counts as 0.
 */
#ifndef FACE_GROUPED_H
#define FACE_GROUPED_H

#include <stddef.h>

#include "isa.h"

enum { FACE_CURVES = 4 };

typedef struct {
    const char *curves[FACE_CURVES];
    ptrdiff_t step, n_points, n_sums; /* the step between a curve's values is in bytes */
    int single;                       /* float32, not float64 */
    const double *shift, *factors;
    double *const *sums;
} face_curves;

FACE_DECLARE(void, face_add_curves, face_curves)

#endif
