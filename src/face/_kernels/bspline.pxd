from cython cimport final
from libc.stdint cimport int32_t

from .rows_loops cimport Rows


@final
cdef class Bands:
    cdef const double[:, ::1] values
    cdef const int32_t[::1] first, run
    cdef Py_ssize_t n_points, size, diagonal_start, diagonal_stop
    cdef bint is_rising
    cdef int order

    cdef void add_projection(
        self, const double *y, Py_ssize_t start, Py_ssize_t end, double *z
    ) noexcept nogil
    cdef void add_projections(self, Rows Y, const double *weights, Py_ssize_t start, double *Z) noexcept nogil
    cdef void write_variance(self, const double *V, Py_ssize_t width, double *out) noexcept nogil
    cdef void write_spline(self, const double *coefficients, double *out) noexcept nogil
