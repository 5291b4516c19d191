/* Sums over the missing values of some curves. M_i is the diagonal matrix of the bits of curve rows[i]. */
#ifndef FACE_GAPS_H
#define FACE_GAPS_H

#include <stddef.h>
#include <stdint.h>

#include "isa.h"

typedef enum {
    FACE_GRAMS,       /* per_curve[i] += B' M_i diag(per_point) B, as a band of this width */
    FACE_PROJECTIONS, /* per_curve[i] += B' M_i per_point */
    FACE_SPLINES,     /* per_point += sum_i M_i B per_curve[i] */
    FACE_WEIGHTS      /* per_point += sum_i M_i per_curve[i], for one number a curve */
} face_sum;

typedef struct {
    face_sum kind;
    const uint64_t *bits;
    const int64_t *rows;
    ptrdiff_t n_words, top, bottom; /* i runs from top to bottom */
    const double *bands;            /* as in projection.h */
    const int32_t *first, *run;
    ptrdiff_t n_points, order, width;
    double *per_curve, *per_point;
    ptrdiff_t curve_stride;
} face_gaps;

FACE_DECLARE(void, face_sum_gaps, face_gaps)

#endif
