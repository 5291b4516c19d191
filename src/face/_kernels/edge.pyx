"""The top of the spectrum of E'E, where E has independent entries of variance a_i b_j.

The spectrum ends at the least of m x y, where Σ a / (x - a) = Σ b / (y - b) = m. For even noise that is
Marchenko and Pastur's (√I + √J)². Here a v in a divisor is taken at its largest, which gives x and y in
closed form from three numbers each, and errs on the high side.
"""

from libc.math cimport INFINITY, cbrt, sqrt

cdef double MARGIN = 1.3  # in the scale of Tracy and Widom's law; white noise passes it once in 200 data sets
cdef double STEP = 0.95  # between the values of m that are tried


def profile(const double[::1] variances):
    """Their sum and their sum of squares, in units of the largest; and the largest."""
    cdef double top = 1e-300, total = 0, squares = 0, share
    cdef Py_ssize_t j
    for j in range(variances.shape[0]):
        top = max(top, variances[j])
    for j in range(variances.shape[0]):
        share = variances[j] * (1 / top)
        total += share
        squares += share * share
    return total, squares, top


def noise_edge(curves, points):
    """What the top eigenvalue seldom exceeds, given the profiles of a and of b."""
    cdef double a, a_squares, a_top, b, b_squares, b_top
    a, a_squares, a_top = curves
    b, b_squares, b_top = points
    cdef double rows = sqrt(max(a, 1)), columns = sqrt(max(b, 1)), m = rows * columns, edge = INFINITY, lower
    while (lower := m * solve(a, a_squares, m) * solve(b, b_squares, m)) < edge * (1 - 1e-6):
        edge = lower
        m *= STEP
    return a_top * b_top * (sqrt(edge) + MARGIN * cbrt(1 / rows + 1 / columns)) ** 2


cdef inline double solve(double total, double squares, double m) noexcept:
    """The x > 1 at which total / x + squares / (x (x - 1)) = m."""
    cdef double middle = (total / m + 1) / 2
    return middle + sqrt(max(middle * middle - (total - squares) / m, 0))
