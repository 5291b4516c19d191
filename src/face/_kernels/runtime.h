/* Every call into the OpenMP run time, with a serial fallback. */
#ifndef FACE_RUNTIME_H
#define FACE_RUNTIME_H

#ifdef _OPENMP
#include <omp.h>
#define FACE_OPENMP 1
static inline int face_max_threads(void) { return omp_get_max_threads(); }
static inline void face_release_threads(void) { omp_pause_resource_all(omp_pause_soft); }
#else
#define FACE_OPENMP 0
static inline int face_max_threads(void) { return 1; }
static inline void face_release_threads(void) {}
#endif

#endif
