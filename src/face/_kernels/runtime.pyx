"""What the processor and the OpenMP run time offer."""

cdef extern from "runtime.h" nogil:
    bint FACE_OPENMP
    int face_max_threads()
    int face_bound_processors()
    bint face_has_avx2()
    void face_release_threads()

OPENMP = FACE_OPENMP
avx2 = face_has_avx2()


def allow_avx2(bint is_allowed):
    """Let the loops use AVX2 if the processor has it, or hold them to the baseline instructions."""
    global avx2
    avx2 = is_allowed and face_has_avx2()


def uses_avx2():
    """Whether the loops run their AVX2 versions."""
    return avx2


def max_threads():
    """The number of threads that OMP_NUM_THREADS or threadpoolctl asks of the calling thread."""
    return face_max_threads()


def bound_processors():
    """How many processors OMP_PROC_BIND or OMP_PLACES spreads the threads over, or 0 if neither is set."""
    return face_bound_processors()


def release_threads():
    """End the calling thread's idle workers; the next parallel loop starts new ones."""
    with nogil:
        face_release_threads()
