"""The kernels of the adaptive fit's eigenproblem, noise and rest, against dense formulas."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from face._kernels import markov, roughness, scatter, sums
from face._splines.basis import Recipe
from face._splines.space import get_space

from ..reference import assert_close, dense_band
from .test_loops import seeds, teams

lengths = st.sampled_from([7, 128, 129, 600])


def splines(n_points, knots=3):
    design = get_space(np.linspace(0, 1, n_points), Recipe(knots)).design
    return design.kernel, design.expand(np.eye(design.basis.size)).T


def bends(X, lag=1):
    return np.pad(X[:, : -2 * lag] - 2 * X[:, lag:-lag] + X[:, 2 * lag :], ((0, 0), (lag, lag)))


@given(seeds, st.sampled_from([1, 5, 131]), lengths, st.sampled_from("fd"), st.sampled_from("CF"), teams)
def test_gram_matrices_under_the_inner_product(seed, n_curves, n_points, dtype, order, n_threads):
    rng = np.random.default_rng(seed)
    Y = np.array(rng.normal(size=(n_curves, n_points)), dtype, order=order)
    centre, roots = rng.normal(size=n_points), rng.random(n_curves)
    noise, quadrature = rng.uniform(0.1, 3, (2, n_points))
    kernel, B = splines(n_points)
    transform = rng.normal(size=(B.shape[1], 4))
    whitening, diagonal = scatter.views(noise, quadrature)
    measured = noise * quadrature
    assert_close(diagonal, n_points**-0.5 + measured / np.linalg.norm(measured))

    X, smoothed = roots[:, None] * (Y - centre), B @ transform @ transform.T @ B.T
    M = (np.diag(diagonal) + smoothed) / np.sqrt(np.outer(noise, noise))
    metric = whitening, diagonal, kernel, transform
    assert_close(scatter.row_gram(Y, centre, roots, *metric, n_threads), X @ M @ X.T)
    assert_close(scatter.times_metric(np.ascontiguousarray(X), *metric, n_threads), X @ M)
    products = scatter.column_gram(Y, centre, roots, n_threads)
    assert_close(products, X.T @ X)
    gram, root = scatter.under_metric(products, whitening, diagonal, smoothed)
    assert_close(root.T @ root, M)
    assert_close(gram, root @ products @ root.T)


@given(seeds, st.sampled_from([9, 300]), lengths, st.integers(0, 3))
def test_the_sums_of_the_residuals_need_no_read(seed, n_curves, n_points, rank):
    rng = np.random.default_rng(seed)
    X, weights = rng.normal(size=(n_curves, n_points)), rng.dirichlet(np.full(n_curves, 9))
    U = np.linalg.qr(rng.normal(size=(n_curves, 3)))[0].T[:rank].copy()
    L, point_weights = U * weights**0.5 @ X, rng.random(n_points)
    given_sums = weights @ np.array([X, bends(X)]) ** 2, bends(X) ** 2 @ point_weights
    settings = None, False, 1e-9, 0, np.ones(n_points)  # the scores are taken to absorb no noise
    left, by_point, by_curve = roughness.without_components(
        U, L, weights, point_weights, *settings, *given_sums
    )
    fitted = (U / weights**0.5).T @ L
    assert_close(left, 1 - (U**2).sum(axis=0))
    assert_close(by_point, weights @ np.array([X - fitted, bends(X - fitted)]) ** 2)
    levels = (bends(X) ** 2 - bends(fitted) ** 2) @ point_weights / left
    assert_close(by_curve * (2 - left) - (1 - left) * (weights @ levels), levels)


def test_factors_of_curves_are_shrunk_by_what_chance_explains():
    rng = np.random.default_rng(0)
    weights = np.full(2000, 1 / 2000)

    def spread(true):
        levels = rng.lognormal(0, np.hypot(true, 0.1), 2000)
        factors = roughness.shrunk_factors(levels, levels, weights, 0.01, 1.5, 5, 0.01, 100)
        assert_close(factors.mean(), 1.0)
        return np.log(factors).std()

    assert spread(0) < 0.01
    assert 0.45 < spread(0.5) < 0.55


@given(seeds, lengths, st.integers(1, 3))
def test_the_mean_roughness_leaves_out_gaps(seed, n_points, lag):
    X = np.random.default_rng(seed).normal(size=(3, n_points))
    X[1, ::5] = np.nan
    assert_close(roughness.mean_roughness(X, lag), np.nanmean(bends(X, lag)[:, lag:-lag] ** 2))


def test_a_slow_process_on_splines_keeps_its_variance_and_its_correlation():
    kernel, B = splines(600, 100)
    variance, loss = np.linspace(1, 3, 600), 0.002
    process = np.array([variance, loss * variance])
    precision, finer = markov.on_splines(kernel, B.sum(axis=0), process, 0.5, 0.01, 6, 0.2, 1e-12, 1e-7, 4)
    C = 0.5 * B @ np.linalg.inv(dense_band(precision)) @ B.T
    assert_close(np.diag(C) + 0.5 * B @ finer, variance, 0.02)
    assert_close(C[200, 400] / np.sqrt(C[200, 200] * C[400, 400]), (1 - loss) ** 200, 0.02)


def test_norms_and_their_ties():
    norms = sums.row_norms(np.array([[0, 1.0], [3, 4], [4, 3], [6, 8]]))
    assert norms.tolist() == [1, 5, 5, 10]
    assert sums.near_ties(norms, 1e-11) == [1]
