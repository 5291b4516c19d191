/* Words of 64 bits, one for each value of a curve. */
#ifndef FACE_BITS_H
#define FACE_BITS_H

#include <stddef.h>
#include <stdint.h>

#include "isa.h"

#if FACE_GNU && defined(__SSE2__)
#include <emmintrin.h>
#endif

/* How many bits are set: sums over pairs, then nibbles, then bytes. */
static inline int face_count_bits(uint64_t word) {
    word -= (word >> 1) & 0x5555555555555555u;
    word = (word & 0x3333333333333333u) + ((word >> 2) & 0x3333333333333333u);
    word = (word + (word >> 4)) & 0x0F0F0F0F0F0F0F0Fu;
    return (int)((word * 0x0101010101010101u) >> 56);
}

/* The place of the lowest set bit, or 64 if there is none. */
static inline int face_lowest_bit(uint64_t word) {
#if FACE_GNU
    return word ? __builtin_ctzll(word) : 64;
#else
    return face_count_bits(~word & (word - 1));
#endif
}

/* Which of up to 64 values are NaN. Compilers do not vectorise this themselves. */
static inline uint64_t face_nan_bits(const char *at, ptrdiff_t step, ptrdiff_t n, int single) {
    uint64_t word = 0;
    ptrdiff_t j = 0;
#if FACE_GNU && defined(__SSE2__)
    for (; step == (single ? 4 : 8) && j + 4 <= n; j += 4) {
        const char *four = at + j * step;
        __builtin_prefetch((const void *)((uintptr_t)four + 2048));
        __m128 flags;
        if (single) {
            const __m128 x = _mm_loadu_ps((const float *)four);
            flags = _mm_cmpunord_ps(x, x);
        } else { /* half of each 64-bit flag is enough */
            const __m128d x = _mm_loadu_pd((const double *)four), y = _mm_loadu_pd((const double *)four + 2);
            flags = _mm_shuffle_ps(_mm_castpd_ps(_mm_cmpunord_pd(x, x)), _mm_castpd_ps(_mm_cmpunord_pd(y, y)), 0x88);
        }
        word |= (uint64_t)_mm_movemask_ps(flags) << j;
    }
#endif
    for (; j < n; j++) {
        const double x = single ? *(const float *)(at + j * step) : *(const double *)(at + j * step);
        word |= (uint64_t)(x != x) << j;
    }
    return word;
}

#endif
