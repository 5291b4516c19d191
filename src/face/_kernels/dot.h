/* A dot product in four independent sums, which the compiler may keep in vector registers. */
#ifndef FACE_DOT_H
#define FACE_DOT_H

#include <stddef.h>

static inline double face_dot(const double *a, const double *b, ptrdiff_t n) {
    double lanes[4] = {0};
    ptrdiff_t j = 0;
    for (; j + 4 <= n; j += 4)
        for (int k = 0; k < 4; k++) lanes[k] += a[j + k] * b[j + k];
    for (; j < n; j++) lanes[0] += a[j] * b[j];
    return lanes[0] + lanes[1] + lanes[2] + lanes[3];
}

#endif
