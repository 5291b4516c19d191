/* The quick test for spikes, on a block of values that have a neighbour `lag` points away on each side. */
#ifndef FACE_SPIKES_H
#define FACE_SPIKES_H

#include "simd.h"

enum { FACE_SCREEN_BLOCK = 16 };

INLINE double screen_block(const char *at, ptrdiff_t step, ptrdiff_t lag, int single, const double *bounds) {
    vec squares = splat(0), passed = splat(0);
    prefetch(at, 16 * FACE_SCREEN_BLOCK * step);
    prefetch(at, 16 * FACE_SCREEN_BLOCK * step + 64);
    for (ptrdiff_t j = 0; j < FACE_SCREEN_BLOCK; j += LANES, at += LANES * step) {
        const vec x = load(at, step, single);
        const vec d = (load(at - lag * step, step, single) - x) + (load(at + lag * step, step, single) - x);
        squares += d * d;
        passed += keep(splat(1), d * d <= VEC((double *)bounds + j));
    }
    return sum(passed) == FACE_SCREEN_BLOCK ? sum(squares) : -1;
}

/* The sum of the squared second differences if each is within its bound, and otherwise -1. */
static inline double face_screen(const char *at, ptrdiff_t step, ptrdiff_t lag, int single, const double *bounds) {
    return step == sizeof(double) && !single ? screen_block(at, sizeof(double), lag, 0, bounds)
                                             : screen_block(at, step, lag, single, bounds);
}

#endif
