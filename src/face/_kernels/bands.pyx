"""The half-width of a band about a prediction that lies `offset` from the posterior mean:

    |offset| + s margin(|offset| / s),    s = √(factor variance),

where the margin is interpolated in a table. `_model/bands.py` makes that table.
"""

from cython.parallel cimport prange
from libc.math cimport fabs, sqrt


def widen(
    double[:, :] offsets,  # IN and OUT (n, J): the offsets, and the half-widths
    const double[:, :] variances,  # IN (n, J)
    const double[:] factors,  # IN (n,)
    const double[:, :] margins,  # IN (n, m), at offsets of 0, 1, ... steps; the last holds beyond
    double step,  # in standard deviations
    int n_threads,
):
    """Replace each offset by its half-width."""
    cdef Py_ssize_t last = margins.shape[1] - 1, i, j, k
    cdef double deviation, offset, place
    for i in prange(offsets.shape[0], nogil=True, num_threads=n_threads, schedule="static"):
        for j in range(offsets.shape[1]):
            deviation, offset = sqrt(factors[i] * variances[i, j]), fabs(offsets[i, j])
            place = offset / (step * deviation) if offset < last * step * deviation else last
            k = min(<Py_ssize_t>place, last - 1)
            place = place - k
            offsets[i, j] = offset + deviation * ((1 - place) * margins[i, k] + place * margins[i, k + 1])
