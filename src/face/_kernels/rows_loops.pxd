from .runtime cimport avx2  # no-cython-lint


cdef extern from "rows.h" nogil:
    enum:
        PADDING "FACE_GRAM_PADDING"

    ctypedef struct Rows "face_rows":
        double *values
        Py_ssize_t count, length, stride

    void add_gram "FACE_CHOSEN(face_gram)"(Rows X, const double *weights, Rows totals)
    void add_crossproduct "FACE_CHOSEN(face_crossproduct)"(Rows X, Rows totals)
    void write_combined "FACE_CHOSEN(face_combine)"(Rows mixing, Rows X, Rows out)
    void write_overlaps "FACE_CHOSEN(face_overlaps)"(
        Rows X, Rows others, const double *weights, double *sizes, double *products
    )
    void write_column_squares "FACE_CHOSEN(face_column_squares)"(
        Rows X, const double *weights, double *squares, double *weighted
    )
    void solve "FACE_CHOSEN(face_solve)"(Rows factor, Rows X)

cdef enum:
    LINE_VALUES = 8  # in a cache line


cdef inline double *aligned(double *values) noexcept nogil:
    """The first value that starts a cache line, since a vector that straddles two is slow."""
    return values + (LINE_VALUES - <size_t>values // 8 % LINE_VALUES)


cdef inline Rows rows_of(const double[:, :] X) noexcept nogil:
    """The values of each row must be adjacent. The rows may lie apart, as those of a thin product do."""
    cdef double *values = <double *>&X[0, 0] if X.shape[0] and X.shape[1] else NULL
    return Rows(values, X.shape[0], X.shape[1], X.strides[0] // <Py_ssize_t>sizeof(double))


cdef inline Rows some_rows(Rows X, Py_ssize_t top, Py_ssize_t bottom) noexcept nogil:
    return Rows(X.values + top * X.stride, min(bottom, X.count) - top, X.length, X.stride)


cdef inline Rows some_columns(Rows X, Py_ssize_t left, Py_ssize_t right) noexcept nogil:
    return Rows(X.values + left, X.count, min(right, X.length) - left, X.stride)


cdef inline void write_symmetric(const double[:, :, ::1] parts, double[:, ::1] out) noexcept nogil:
    """Add up the lower triangles that the threads have filled, and write the sum into both triangles."""
    cdef Py_ssize_t a, b, part
    cdef double entry
    for a in range(out.shape[0]):
        for b in range(a + 1):
            entry = parts[0, a, b]
            for part in range(1, parts.shape[0]):
                entry += parts[part, a, b]
            out[a, b] = out[b, a] = entry
