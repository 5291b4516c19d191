/* A banded triangular solve for a group of curves side by side. Compilers do not vectorise this themselves. */
#ifndef FACE_ELIMINATE_H
#define FACE_ELIMINATE_H

#include "simd.h"

enum { FACE_GROUP = 16 };

/* One row: x_0 = (x_0 - sum_k u_k x_k) u_0, where u_0 is the inverse of the pivot. */
INLINE void face_eliminate(double *x, ptrdiff_t x_step, const double *u, ptrdiff_t u_step, ptrdiff_t width) {
    vec rest[FACE_GROUP / LANES];
    for (int i = 0; i < FACE_GROUP / LANES; i++) rest[i] = VEC(x + i * LANES);
    for (ptrdiff_t k = width - 1; k > 0; k--)
        for (int i = 0; i < FACE_GROUP / LANES; i++) rest[i] -= u[k * u_step] * VEC(x + k * x_step + i * LANES);
    const double inverse = u[0];
    for (int i = 0; i < FACE_GROUP / LANES; i++) VEC(x + i * LANES) = rest[i] * inverse;
}

#endif
