"""The kernels of the adaptive fit's eigenproblem, noise and rest, against dense formulas."""

import numpy as np
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from face._kernels import limits, markov, roughness, scatter, sums, variances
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

    starts = np.unique([0, rng.integers(len(transform)), len(transform)])
    T = scipy.linalg.block_diag(*np.split(transform, starts[1:-1]))
    X, smoothed = roots[:, None] * (Y - centre), B @ T @ T.T @ B.T
    M = (np.diag(diagonal) + smoothed) / np.sqrt(np.outer(noise, noise))
    metric = whitening, diagonal, kernel, transform, starts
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


@given(seeds, lengths)
def test_sums_are_moved_to_the_weighted_mean(seed, n_points):
    rng = np.random.default_rng(seed)
    X, weights, is_inner = (
        rng.normal(size=(9, n_points)),
        rng.dirichlet(np.ones(9)),
        rng.random(n_points) < 0.9,
    )
    squares = weights @ X**2
    point_weights = roughness.weights_of_points(squares, is_inner)
    assert_close(point_weights, is_inner / np.maximum(squares, squares.mean()))

    by_point, by_curve = weights @ np.array([X, bends(X)]) ** 2, bends(X) ** 2 @ point_weights
    roughness.recentre(weights @ X, point_weights, None, by_point, by_curve)
    X -= weights @ X
    assert_close(by_point, weights @ np.array([X, bends(X)]) ** 2)
    assert_close(weights @ by_curve, weights @ bends(X) ** 2 @ point_weights)


def test_sums_of_pure_noise_become_its_variance():
    rng = np.random.default_rng(0)
    weights, factors = rng.dirichlet(np.full(400, 9)), rng.uniform(0.5, 2, 400)
    X = rng.normal(size=(400, 600)) * np.sqrt(3 * factors)[:, None]
    by_point = weights @ np.array([X, bends(X)]) ** 2
    dof = roughness.to_variances(by_point, weights, factors, np.ones(400))
    assert_close(by_point[:, 1:-1].mean(axis=1), np.full(2, 3.0), 0.02)
    assert_close(by_point[0].var(), 2 * 3**2 / dof, 0.25)


def test_the_variances_of_components_are_freed_of_uneven_noise():
    rng = np.random.default_rng(0)
    weights, by_curve = rng.dirichlet(np.full(300, 9)), rng.uniform(0.5, 2, 300)
    by_point, quadrature = rng.uniform(0.5, 2, 2000), rng.random(2000) * (np.arange(2000) > 99)
    scores, loadings = (
        np.linalg.qr(rng.normal(size=(300, 2)))[0].T.copy(),
        rng.normal(size=(2, 2000)) * [[1], [0.5]],
    )
    X = scores.T @ loadings + rng.normal(size=(300, 2000)) * np.sqrt(np.outer(weights * by_curve, by_point))
    squares = (X**2).sum(axis=0)
    curves = weights, by_curve, by_point, quadrature, squares
    found = variances.in_two_measures(scores, scores @ X, *curves, False, squares.sum())
    each = np.array([quadrature, quadrature > 0]) @ loadings.T**2
    np.testing.assert_allclose(found, np.c_[each, each.sum(axis=1)], rtol=0.04)


@given(seeds, st.integers(1, 5))
def test_scores_and_what_they_leave(seed, rank):
    rng = np.random.default_rng(seed)
    X, functions, scores = (
        rng.normal(size=(9, 30)),
        rng.normal(size=(rank + 2, 30)),
        rng.normal(size=(9, rank)),
    )
    rows, (roots, weights) = rng.integers(9, size=5, dtype=np.int64), rng.dirichlet(np.ones(9), 2)
    found = limits.residual_squares(
        (X**2).sum(axis=1), functions @ X.T, functions @ functions.T, scores, rows, 2
    )
    assert_close(found, ((X - scores @ functions[:rank]) ** 2).sum(axis=1)[rows] / 2)
    centred = variances.centred_scores(np.ascontiguousarray(scores.T * roots), roots, weights, True)
    assert_close(centred.T, scores - weights @ scores)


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


def test_the_frequency_of_a_sine_and_an_excess_beyond_chance():
    assert_close(markov.squared_frequency(np.sin(0.1 * np.arange(5000.0))[None]), 0.1**2, 0.01)
    excess = np.array([-1.0, 1, 9])
    markov.beyond_chance(excess, np.full(3, 2.0), 0.5, 0.1, 3)
    assert_close(markov.process(excess, 0.5), np.array([[0.6, 0.6, 24], [0.3, 0.3, 12]]))


def test_a_correlation_and_equality():
    x, y = np.random.default_rng(0).random((2, 50))
    assert_close(sums.squared_correlation(x - x.mean(), x + y), np.corrcoef(x, x + y)[0, 1] ** 2)
    assert [sums.are_equal(np.array(values, float)) for values in ([2], [2, 2, 2], [2, 3, 2])] == [
        True,
        True,
        False,
    ]


def test_norms_and_their_ties():
    norms = sums.row_norms(np.array([[0, 1.0], [3, 4], [4, 3], [6, 8]]))
    assert norms.tolist() == [1, 5, 5, 10]
    assert sums.near_ties(norms, 1e-11) == [1]
