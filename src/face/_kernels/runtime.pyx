"""What the OpenMP run time offers."""

cdef extern from "runtime.h" nogil:
    bint FACE_OPENMP
    int face_max_threads()
    void face_release_threads()

OPENMP = FACE_OPENMP


def max_threads():
    """The team size that OMP_NUM_THREADS or threadpoolctl asks of the calling thread."""
    return face_max_threads()


def release_threads():
    """End the calling thread's idle workers; the next parallel loop starts new ones."""
    with nogil:
        face_release_threads()
