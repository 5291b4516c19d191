"""The formulas written out with J x J matrices and SciPy's splines. Nothing here comes from the package."""

import numpy as np
from scipy.interpolate import BSpline, make_smoothing_spline
from scipy.optimize import minimize_scalar


def default_grid(n_points):
    return (np.arange(n_points) + 0.5) / n_points


def basis(t, knots, degree=3, period=None):
    """B for a number of equal intervals, or for breakpoints continued at their end spacings."""
    if np.ndim(knots) == 0:
        knots = np.linspace(t.min(), t.min() + period if period else t.max(), knots + 1)
    steps = np.arange(1, degree + 1)
    before, after = (
        knots[0] - (knots[1] - knots[0]) * steps[::-1],
        knots[-1] + (knots[-1] - knots[-2]) * steps,
    )
    B = BSpline.design_matrix(t, np.concatenate([before, knots, after]), degree, extrapolate=True).toarray()
    if period:
        B[:, :degree] += B[:, len(knots) - 1 :]
        return B[:, : len(knots) - 1]
    return B


def smoother(t, smoothing, knots, degree=3, penalty_order=2, period=None):
    B = basis(t, knots, degree, period)
    D = np.diff(np.eye(B.shape[1]), penalty_order, axis=0)
    if period:
        D = np.linalg.matrix_power(np.eye(B.shape[1]) - np.roll(np.eye(B.shape[1]), 1, 1), penalty_order)
    return B @ np.linalg.pinv(np.vstack([B, smoothing**0.5 * D]))[:, : len(t)]


def best_smoothing(Y, t, knots, alpha=1.0):
    def criterion(exponent):
        S = smoother(t, 10.0**exponent, knots)
        return np.sum((Y - Y @ S) ** 2) / max(len(t) - alpha * S.trace(), 1e-9) ** 2

    coarse = min(np.arange(-6, 9, 0.25), key=criterion)
    return 10 ** minimize_scalar(criterion, bounds=(coarse - 0.25, coarse + 0.25), options={"xatol": 1e-8}).x


def eigenpairs(K, t):
    """Under the cells' widths; beside a hole, a cell is as wide as the typical one."""
    widths = np.abs(np.gradient(t))
    is_even = np.mean(np.isclose(widths, np.median(widths))) > 0.9
    root = (
        np.where(widths > 10 * np.median(widths), np.median(widths), widths) if is_even else widths
    ) ** 0.5
    values, vectors = np.linalg.eigh(K * np.outer(root, root))
    return values[::-1], vectors.T[::-1] / root


def posterior_scores(y, loadings, variances, noise):
    """E[scores | the observed entries of y], for y = scores @ loadings + noise."""
    seen = ~np.isnan(y)
    L = loadings[:, seen]
    return variances * (L @ np.linalg.solve(L.T * variances @ L + noise * np.eye(seen.sum()), y[seen]))


def assert_same_functions(found, expected, tolerance):
    """Equal rows, but for their signs."""
    signs = np.sign(np.sum(found * expected, axis=1, keepdims=True))
    assert_close(found * signs, expected, tolerance)


def assert_close(found, expected, tolerance=1e-9):
    """Equal shapes, and equal values to a share of the largest."""
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(
        found, expected, rtol=0, atol=tolerance * np.abs(np.asarray(expected)).max(initial=0)
    )


def assert_same_model(found, expected, tolerance=1e-9, *, scores=True):
    """`scores=False` is for a stream, which has none."""
    for name in "eigenvalues", "eigenfunctions", "mean", "noise_variance":
        assert_close(getattr(found, name), getattr(expected, name), tolerance)
    assert (found.scores is not None) == scores
    if scores:
        assert_close(found.scores, expected.scores, tolerance)


def rms(x):
    return np.sqrt(np.nanmean(np.square(x)))


def spline_matrix(t, smoothing):
    """SciPy's cubic smoothing spline, as a matrix."""
    return np.column_stack([make_smoothing_spline(t, e, lam=smoothing)(t) for e in np.eye(len(t))])


def dense_band(band):
    upper = sum(np.diag(band[: len(band) - k, k], k) for k in range(min(band.shape)))
    return upper + np.triu(upper, 1).T


def prior_root(prior):
    """A root of the covariance that a prior's loadings and banded precision stand for."""
    if prior.precision is None:
        return prior.loadings
    rest = np.linalg.inv(np.linalg.cholesky(dense_band(prior.precision))).T
    return np.hstack([prior.loadings, prior.noise**0.5 * rest])


def sample_eigenvalues(signal, weights):
    return np.linalg.svd((signal - signal.mean(axis=0)) * weights**0.5, compute_uv=False) ** 2 / len(signal)


def pca_prediction(Y, rank):
    U, s, V = np.linalg.svd(Y - Y.mean(axis=0), full_matrices=False)
    return Y.mean(axis=0) + U[:, :rank] * s[:rank] @ V[:rank]


def coverage(band, truth):
    return np.mean((band[0] < truth) & (truth < band[1]))
