/* The pass over a box of Y. With X = Y - shift:
 *
 *     Z += X B,    squares[i] += sum_j X[i,j]^2,    sums[j] += sum_i X[i,j].
 */
#ifndef FACE_PROJECTION_H
#define FACE_PROJECTION_H

#include <stddef.h>
#include <stdint.h>

typedef struct {
    const char *Y;
    ptrdiff_t row_stride, column_stride; /* in bytes */
    int single;                          /* float32, not float64 */
    int skip_nan;                        /* count NaN as zero; otherwise it spreads to the totals */
    const double *shift;
    const double *bands; /* B[j, first[j] + k] = bands[k * band_stride + j], for k < width */
    ptrdiff_t band_stride, width;
    const int32_t *first;
    const int32_t *run; /* how many points from j on share first[j] */
    double *Z, *squares, *sums;
    ptrdiff_t z_stride;
    ptrdiff_t top, bottom, left, right; /* the box */
} face_pass;

void face_pass_baseline(face_pass p);

#if defined(__x86_64__)
void face_pass_avx2(face_pass p);
static inline int face_has_avx2(void) { return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"); }
#else
#define face_pass_avx2 face_pass_baseline
static inline int face_has_avx2(void) { return 0; }
#endif

#endif
