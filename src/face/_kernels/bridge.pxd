cdef inline void bridge_unknown(double *values, const unsigned char *known, Py_ssize_t n) noexcept nogil:
    """Replace the values that are not known by straight lines, which are level past the ends."""
    cdef Py_ssize_t last = -1, j, k
    for j in range(n):
        if not known[j]:
            continue
        for k in range(last + 1, j):
            values[k] = values[j] + ((values[last] - values[j]) * (j - k) / (j - last) if last >= 0 else 0)
        last = j
    for k in range(last + 1, n if last >= 0 else 0):
        values[k] = values[last]
