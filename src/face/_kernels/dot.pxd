from scipy.linalg.cython_blas cimport dgemv


cdef extern from "dot.h" nogil:
    double total "face_total"(const double *a, Py_ssize_t n)
    double dot "face_dot"(const double *a, const double *b, Py_ssize_t n)
    void four_dots "face_four_dots"(
        const double *A, Py_ssize_t stride, const double *b, Py_ssize_t n, double *out
    )


cdef inline void times_column(
    const double *A, int rows, int columns, const double *x, double *out
) noexcept nogil:
    """out = A x. BLAS reads by columns, so to it A is the transpose."""
    cdef double one = 1, zero = 0
    cdef int step = 1
    dgemv("T", &columns, &rows, &one, <double *>A, &columns, <double *>x, &step, &zero, out, &step)


cdef inline void row_times(
    const double *x, const double *A, int rows, int columns, double *out
) noexcept nogil:
    """out = x'A."""
    cdef double one = 1, zero = 0
    cdef int step = 1
    dgemv("N", &columns, &rows, &one, <double *>A, &columns, <double *>x, &step, &zero, out, &step)
