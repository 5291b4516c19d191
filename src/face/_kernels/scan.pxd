from cython cimport final


@final
cdef class Scan:
    cdef const double[::1] s
    cdef double[:, ::1] table
    cdef double[::1] removed  # Σ u_k at each step
    cdef double low  # the first log λ

    cdef double minimise(
        self, const double *energy, double residual, double n_points, double alpha
    ) noexcept nogil
