/* A thin product with a box of X = Y - shift, summed over the curves or over the points. With `a` the index that
 * is summed, `b` the other one, and D the second differences of X along the points (0 at both ends of the grid):
 *
 *     totals[k, b]        += sum_a factors[k, a] X[a, b]     for k < rank,
 *     totals[rank, b]     += sum_a weights[a] X[a, b]^2      if with_squares,
 *     totals[rank + 1, b] += sum_a weights[a] D[a, b]^2      if there are cross_weights,
 *     cross_totals[a]     += sum_b cross_weights[b] D[a, b]^2    likewise.
 *
 * A `stencil` gives the points other neighbours, in three rows: for each point j, the offsets to the one before and the
 * one after, or 0 if D is 0 there; and how many points from j on share those. Y must then have its points adjacent.
 *
 * Y is seen as lines of places, and the places of a line are close in memory. So the lines are curves in C order,
 * and points in Fortran order. NaN spreads to the totals that it is part of.
 */
#ifndef FACE_THIN_H
#define FACE_THIN_H

#include <stddef.h>
#include <stdint.h>

#include "isa.h"

/* Boxes start at multiples of this. The factors, weights and totals are padded with zeros to one. */
enum { FACE_THIN_UNIT = 12 };

typedef struct {
    const char *Y;
    ptrdiff_t lines, places, line_stride, place_stride; /* of the whole of Y; the strides are in bytes */
    int single;                                         /* float32, not float64 */
    int lines_are_points, sum_lines, with_squares;
    ptrdiff_t rank; /* a multiple of 4 */
    const int32_t *stencil; /* NULL if neighbours are consecutive points */
    const double *shift, *factors, *weights, *cross_weights;
    double *totals, *cross_totals;
    ptrdiff_t factor_stride, total_stride;
    ptrdiff_t top, bottom, left, right; /* the box: lines, then places */
} face_thin;

FACE_DECLARE(void, face_multiply, face_thin)

#endif
