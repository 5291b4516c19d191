/* Every call into the OpenMP run time, with a serial fallback. */
#ifndef FACE_RUNTIME_H
#define FACE_RUNTIME_H

#include "isa.h"

#ifdef _OPENMP
#include <omp.h>
#define FACE_OPENMP 1
static inline int face_max_threads(void) { return omp_get_max_threads(); }
#else
#define FACE_OPENMP 0
static inline int face_max_threads(void) { return 1; }
#endif

/* How many processors the run time has bound its threads to, or 0 if it binds none. */
static inline int face_bound_processors(void) {
    int count = 0;
#if defined(_OPENMP) && _OPENMP >= 201511
    if (omp_get_proc_bind() != omp_proc_bind_false)
        for (int place = 0; place < omp_get_num_places(); place++) count += omp_get_place_num_procs(place);
#endif
    return count;
}

/* GCC's run time ends its workers. LLVM's keeps them; after a hard pause it would abort in a forked child. */
static inline void face_release_threads(void) {
#if defined(_OPENMP) && !defined(_WIN32)
    omp_pause_resource_all(omp_pause_soft);
#endif
}

#endif
