/* Which of up to 64 values are NaN, as the bits of a word. Compilers do not vectorise this themselves. */
#ifndef FACE_BITS_H
#define FACE_BITS_H

#include <stddef.h>
#include <stdint.h>
#ifdef __SSE2__
#include <emmintrin.h>
#endif

static inline uint64_t face_nan_bits(const char *at, ptrdiff_t step, ptrdiff_t n, int single) {
    uint64_t word = 0;
    ptrdiff_t j = 0;
#ifdef __SSE2__
    for (; step == (single ? 4 : 8) && j + 4 <= n; j += 4) {
        const void *p = at + j * step;
        /* Rounding to single precision keeps NaN, and makes none. */
        const __m128 x = single ? _mm_loadu_ps(p)
                                : _mm_movelh_ps(_mm_cvtpd_ps(_mm_loadu_pd(p)),
                                                _mm_cvtpd_ps(_mm_loadu_pd((const double *)p + 2)));
        word |= (uint64_t)_mm_movemask_ps(_mm_cmpunord_ps(x, x)) << j;
    }
#endif
    for (; j < n; j++) {
        const double x = single ? *(const float *)(at + j * step) : *(const double *)(at + j * step);
        word |= (uint64_t)(x != x) << j;
    }
    return word;
}

#endif
