/* A vector of doubles as wide as the instruction set being compiled for, and what moves data across lanes.
 *
 * In standard C a vector is one double, so the loops that use it are the same source.
 */
#ifndef FACE_SIMD_H
#define FACE_SIMD_H

#include <stddef.h>
#include <stdint.h>

#include "isa.h"

INLINE ptrdiff_t least(ptrdiff_t a, ptrdiff_t b) { return a < b ? a : b; }

INLINE ptrdiff_t most(ptrdiff_t a, ptrdiff_t b) { return a > b ? a : b; }

INLINE double load_one(const char *at, int single) { return single ? *(const float *)at : *(const double *)at; }

#if FACE_GNU

#ifdef __SSE2__
#include <immintrin.h>
#endif

#ifdef FACE_AVX2
#define LANES 4
#else
#define LANES 2
#endif

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef int64_t mask __attribute__((vector_size(8 * LANES)));
typedef vec loose_vec __attribute__((aligned(8), may_alias));

#define VEC(at) (*(loose_vec *)(at))
#define LANE(x, lane) (x)[lane]

INLINE vec keep(vec x, mask lanes) { return (vec)((mask)x & lanes); }

INLINE vec unless_nan(vec x) { return keep(x, x == x); }

INLINE mask nan_lanes(vec x) { return x != x; }

INLINE mask is_less(vec a, vec b) { return a < b; }

INLINE vec choose(mask lanes, vec there, vec elsewhere) {
    return (vec)(((mask)there & lanes) | ((mask)elsewhere & ~lanes));
}

/* Makes the compiler load x once, where it would read memory again for every use. */
INLINE vec in_register(vec x) {
#ifdef __x86_64__
    __asm__("" : "+x"(x));
#endif
    return x;
}

/* The address may lie outside the array, harmlessly. */
INLINE void prefetch(const char *at, ptrdiff_t ahead) { __builtin_prefetch((const void *)((uintptr_t)at + ahead)); }

/* The same, but to L2, so that L1 keeps what is in use. */
INLINE void prefetch_far(const char *at, ptrdiff_t ahead) {
    __builtin_prefetch((const void *)((uintptr_t)at + ahead), 0, 2);
}

#else

#define LANES 1

typedef double vec;
typedef int mask;

#define VEC(at) (*(at))
#define LANE(x, lane) (x)

INLINE vec keep(vec x, mask lanes) { return lanes ? x : 0; }

INLINE vec unless_nan(vec x) { return x == x ? x : 0; }

INLINE mask nan_lanes(vec x) { return -(x != x); }

INLINE mask is_less(vec a, vec b) { return -(a < b); }

INLINE vec choose(mask lanes, vec there, vec elsewhere) { return lanes ? there : elsewhere; }

INLINE vec in_register(vec x) { return x; }

INLINE void prefetch(const char *at, ptrdiff_t ahead) { (void)at, (void)ahead; }

INLINE void prefetch_far(const char *at, ptrdiff_t ahead) { (void)at, (void)ahead; }

#endif

#if LANES == 4

INLINE vec splat(double x) { return (vec){x, x, x, x}; }

INLINE vec load(const char *at, ptrdiff_t step, int single) {
    if (single && step == sizeof(float)) return _mm256_cvtps_pd(_mm_loadu_ps((const float *)at));
    return (vec){load_one(at, single), load_one(at + step, single), load_one(at + 2 * step, single),
                 load_one(at + 3 * step, single)};
}

INLINE mask first_lanes(ptrdiff_t n) { return (mask){0, 1, 2, 3} < (int64_t)n; }

INLINE double sum(vec x) { return (x[0] + x[2]) + (x[1] + x[3]); }

/* One bit for each lane. */
INLINE unsigned lane_bits(mask lanes) { return _mm256_movemask_pd((vec)lanes); }

/* out[k] += sum(z[k]) for k < 4. */
INLINE void add_sums(double *out, const vec *z) {
    const vec a = _mm256_unpacklo_pd(z[0], z[1]) + _mm256_unpackhi_pd(z[0], z[1]);
    const vec b = _mm256_unpacklo_pd(z[2], z[3]) + _mm256_unpackhi_pd(z[2], z[3]);
    VEC(out) += _mm256_blend_pd(a, b, 0xC) + _mm256_permute2f128_pd(a, b, 0x21);
}

/* The running sums of the lanes, on top of what is `held` in each of them; that then moves on by their sum. */
INLINE vec running_sums(vec x, vec *held) {
    const vec pairs = x + _mm256_unpacklo_pd(splat(0), x), halves = _mm256_permute_pd(pairs, 0xF);
    const vec swapped = _mm256_permute2f128_pd(halves, halves, 1);
    const vec sums = *held + pairs + _mm256_blend_pd(splat(0), swapped, 0xC);
    *held += halves + swapped;
    return sums;
}

/* Swaps z[k][lane] and z[lane][k]. */
INLINE void transpose(vec *z) {
    const vec a = _mm256_unpacklo_pd(z[0], z[1]), b = _mm256_unpackhi_pd(z[0], z[1]);
    const vec c = _mm256_unpacklo_pd(z[2], z[3]), d = _mm256_unpackhi_pd(z[2], z[3]);
    z[0] = _mm256_permute2f128_pd(a, c, 0x20);
    z[1] = _mm256_permute2f128_pd(b, d, 0x20);
    z[2] = _mm256_permute2f128_pd(a, c, 0x31);
    z[3] = _mm256_permute2f128_pd(b, d, 0x31);
}

#else

#if LANES == 2
INLINE vec splat(double x) { return (vec){x, x}; }

INLINE vec load(const char *at, ptrdiff_t step, int single) {
    return (vec){load_one(at, single), load_one(at + step, single)};
}

INLINE mask first_lanes(ptrdiff_t n) { return (mask){0, 1} < (int64_t)n; }

INLINE double sum(vec x) { return x[0] + x[1]; }

#ifdef __SSE2__
INLINE unsigned lane_bits(mask lanes) { return _mm_movemask_pd((vec)lanes); }
#else
INLINE unsigned lane_bits(mask lanes) { return (lanes[0] & 1) | (lanes[1] & 2); }
#endif
#else
INLINE vec splat(double x) { return x; }

INLINE vec load(const char *at, ptrdiff_t step, int single) { return (void)step, load_one(at, single); }

INLINE mask first_lanes(ptrdiff_t n) { return -(n > 0); }

INLINE double sum(vec x) { return x; }

INLINE unsigned lane_bits(mask lanes) { return lanes & 1; }
#endif

INLINE void add_sums(double *out, const vec *z) {
    for (int k = 0; k < 4; k++) out[k] += sum(z[k]);
}

INLINE vec running_sums(vec x, vec *held) {
    for (int lane = 1; lane < LANES; lane++) LANE(x, lane) += LANE(x, lane - 1);
    x += *held;
    *held = splat(LANE(x, LANES - 1));
    return x;
}

INLINE void transpose(vec *z) {
#if LANES == 2
    const vec first = {z[0][0], z[1][0]}, second = {z[0][1], z[1][1]};
    z[0] = first;
    z[1] = second;
#endif
    (void)z;
}

#endif

/* Entry j of a row for each lane. */
INLINE vec load_lanes(const double *const *rows, ptrdiff_t j) {
    vec x = splat(rows[0][j]);
    for (int lane = 1; lane < LANES; lane++) LANE(x, lane) = rows[lane][j];
    return x;
}

INLINE void store_lanes(double *const *rows, ptrdiff_t j, vec x) {
    for (int lane = 0; lane < LANES; lane++) rows[lane][j] = LANE(x, lane);
}

/* out[lane * stride + k] += z[k][lane] for k < 4. */
INLINE void add_transposed(double *out, ptrdiff_t stride, const vec *z) {
    for (int k = 0; k < 4; k += LANES) {
        vec square[LANES];
        for (int lane = 0; lane < LANES; lane++) square[lane] = z[k + lane];
        transpose(square);
        for (int lane = 0; lane < LANES; lane++) VEC(out + lane * stride + k) += square[lane];
    }
}

#endif
