from libc.stdint cimport int32_t, uint64_t

from .runtime cimport avx2  # no-cython-lint


cdef extern from "projection.h" nogil:
    ctypedef struct face_pass:
        const char *Y
        Py_ssize_t row_stride, column_stride, band_stride, width, z_stride, top, bottom, left, right
        bint single
        const double *shift
        const double *weights
        const double *precision
        const double *bands
        const int32_t *first
        const int32_t *run
        double *Z
        double *row_squares
        double *sums
        double *squares
        uint64_t *gaps
        Py_ssize_t n_words, gap_offset

    void face_project "FACE_CHOSEN(face_project)"(face_pass p)
    void face_project_rows "FACE_CHOSEN(face_project_rows)"(face_pass p)
