/* The loops in the .c files are compiled once for each instruction set, and chosen at run time. */
#ifndef FACE_ISA_H
#define FACE_ISA_H

/* GCC's and Clang's extensions. Without them every kernel has a path in standard C11. */
#if (defined(__GNUC__) || defined(__clang__)) && !defined(_MSC_VER) && !defined(FACE_STANDARD_C)
#define FACE_GNU 1
#define INLINE static inline __attribute__((always_inline))
#define SEPARATE static __attribute__((noinline)) /* in one huge function, compilers spill the inner loops' registers */
#define ROLLED _Pragma("GCC unroll 1")            /* and so they do in some loops that they unroll */
#else
#define FACE_GNU 0
#define INLINE static inline
#define SEPARATE static
#define ROLLED
#endif

/* The name of a loop in the instruction set being compiled. */
#ifdef FACE_AVX2
#define FACE_LOOP(name) name##_avx2
#else
#define FACE_LOOP(name) name##_baseline
#endif

/* FACE_DECLARE states a loop's type, name and parameters. FACE_CHOSEN is the version of it that `runtime.pyx` chose. */
#define FACE_DECLARE(type, name, ...) type name##_baseline(__VA_ARGS__), name##_avx2(__VA_ARGS__);
#ifdef FACE_WITH_AVX2
#define FACE_CHOSEN(name) (face_avx2 ? name##_avx2 : name##_baseline)
static inline int face_has_avx2(void) { return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"); }
#else
#define FACE_CHOSEN(name) name##_baseline
static inline int face_has_avx2(void) { return 0; }
#endif

#endif
