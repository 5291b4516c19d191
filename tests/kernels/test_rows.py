"""The kernels that work on a few long rows, against dense formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BSpline

from face._kernels import banded, dense, edge, rows, variances, whittaker, windows
from face._splines.basis import Recipe, basis_along
from face._splines.design import Design
from face._splines.least_squares import LeastSquares
from face._splines.space import get_space

from ..reference import assert_close
from .test_loops import seeds, teams

lengths = st.sampled_from([2, 3, 5, 9, 64, 131])


def smoothing_problem(rng, n_rows, n_points, order):
    """The kernel's first five arguments, and a function that gives the dense A⁻¹ of a λ."""
    starts = np.append(np.arange(0, n_points, rng.choice([n_points, 4, 11])), n_points)
    differences = rng.normal(size=(n_points, order + 1))
    differences[np.arange(n_points) + order >= starts[1:].repeat(np.diff(starts))] = 0
    D = sum(np.eye(n_points, k=k) * differences[:, [k]] for k in range(order + 1))
    precision = rng.uniform(0.1, 3, n_points)
    arguments = rng.normal(size=(n_rows, n_points)), precision, differences, starts, np.arange(n_points)
    return arguments, lambda smoothing: np.linalg.inv(np.diag(precision) + smoothing * D.T @ D)


@given(seeds, st.integers(1, 10), lengths, st.integers(0, 8), teams)
def test_each_row_is_smoothed_by_its_own_lambda(seed, n_rows, n_points, order, n_threads):
    rng = np.random.default_rng(seed)
    (Y, precision, *lines), inverse = smoothing_problem(rng, n_rows, n_points, order)
    lambdas, shares = rng.choice([0, 0.1, 3, 200], n_rows), rng.random(n_rows)
    fits, dof, variance = whittaker.smooth(Y, precision, *lines, lambdas, shares, n_threads)
    inverses = np.array([inverse(smoothing) for smoothing in lambdas])
    assert_close(fits, np.einsum("kij,kj->ki", inverses, Y * precision), 1e-8)
    assert_close(dof, np.einsum("kjj,j->k", inverses, precision), 1e-8)
    assert_close(variance, np.einsum("kjj,k->j", inverses, shares), 1e-8)


@given(seeds, st.integers(1, 7), lengths, st.integers(0, 8), teams)
def test_the_scan_of_lambdas(seed, n_rows, n_points, order, n_threads):
    rng = np.random.default_rng(seed)
    (Y, precision, *lines), inverse = smoothing_problem(rng, n_rows, n_points, order)
    weights, lambdas, limits = rng.random(n_points), np.geomspace(0.01, 100, 12), np.full(n_rows, np.inf)
    sums, traces = whittaker.scan(Y, precision, *lines, weights, lambdas, limits, n_threads)
    for k, smoothing in enumerate(lambdas):
        A = inverse(smoothing)
        F = Y * precision @ A
        assert_close(sums[..., k], np.array([(Y - F) ** 2, F * (Y - F), F**2]) @ weights, 1e-8)
        assert_close(traces[:, k], np.array([weights, precision]) @ np.diag(A), 1e-8)


@given(seeds, st.integers(1, 6), teams)
def test_lines_that_are_alike_and_cross_the_points_in_any_order(seed, n_rows, n_threads):
    """Five lines of seven places, of which the last borrows a point."""
    rng = np.random.default_rng(seed)
    D, precision = np.diff(np.eye(7), 2, axis=0), rng.uniform(0.1, 3, (2, 7))[[0, 0, 1, 1, 0]]
    differences = np.tile(np.outer(np.arange(7) < 5, [1.0, -2, 1]), (5, 1))
    sources = np.column_stack([rng.permutation(30).reshape(5, 6), rng.integers(30, size=5)])
    points = np.where(np.arange(7) < 6, sources, ~sources).ravel()
    Y, lambdas = rng.normal(size=(n_rows, 30)), rng.uniform(0, 9, n_rows)
    lines = precision.ravel(), differences, np.arange(0, 36, 7), points
    fits = whittaker.smooth(Y, *lines, lambdas, lambdas, n_threads)[0]
    for y, fit, smoothing in zip(Y, fits, lambdas, strict=True):
        for own, p in zip(sources, precision, strict=True):
            assert_close(fit[own[:6]], np.linalg.solve(np.diag(p) + smoothing * D.T @ D, p * y[own])[:6])


def test_a_huge_lambda_leaves_the_weighted_line():
    rng = np.random.default_rng(0)
    y, precision, t = rng.normal(size=(1, 2000)), rng.uniform(0.1, 3, 2000), np.arange(2000.0)
    differences = np.outer(t < 1998, [1.0, -2, 1])
    fits, dof, _ = whittaker.smooth(
        y, precision, differences, np.array([0, 2000]), np.arange(2000), np.r_[1e40], np.ones(1), 1
    )
    assert_close(fits[0], np.polyval(np.polyfit(t, y[0], 1, w=precision**0.5), t), 1e-6)
    assert dof[0] == pytest.approx(2, abs=1e-4)


def test_the_least_risk_lies_between_the_candidates():
    """The risks are parabolas in log λ. The last never falls below that of no smoothing, which is 2."""
    lambdas, places = 3.0 ** np.arange(8), np.c_[[3.3, -2, 3]]
    sums = np.zeros((3, 3, 8))
    sums[0] = (np.arange(8) - places) ** 2 / 100 + np.c_[[0, 0, 3]]
    traces = np.array([np.zeros(8), np.full(8, 50.0)])
    assert_close(whittaker.least_risk(sums, traces, lambdas, np.ones(3), False), np.array([3**3.3, 1, 0]))


@given(
    seeds,
    st.sampled_from([1, 2, 7, 40]),
    st.sampled_from([2, 3, 9, 250, 251, 252, 253, 3000]),
    teams,
)
def test_products_of_rows(seed, n_rows, n_points, n_threads):
    rng = np.random.default_rng(seed)
    X, weights = rng.normal(size=(n_rows, n_points + 5))[::-1, 5:], rng.random(n_points)
    others = rng.normal(size=X.shape)
    assert_close(rows.gram(X, weights, n_threads), X * weights @ X.T)
    assert_close(np.array(rows.overlaps(X, others, weights)), np.array([X * X, X * others]) @ weights)
    mixing = rng.normal(size=(n_rows, rng.integers(1, 10))).T
    assert_close(rows.combine(mixing, X, n_threads), mixing @ X)


@given(seeds, lengths)
def test_unknown_values_are_bridged_by_lines(seed, n_points):
    rng = np.random.default_rng(seed)
    values, known = rng.normal(size=n_points), rng.random(n_points) < 0.4
    known[rng.integers(n_points)] = True
    expected = np.interp(np.arange(n_points), np.flatnonzero(known), values[known])
    windows.bridge(values, known)
    assert_close(values, expected)


@given(seeds, lengths, st.integers(0, 140))
def test_a_moving_mean_keeps_its_digits_beside_a_huge_value(seed, n_points, reach):
    values = np.append(1e30, np.random.default_rng(seed).random(n_points - 1))
    expected = [values[max(j - reach, 0) : j + reach + 1].mean() for j in range(n_points)]
    np.testing.assert_allclose(windows.moving_mean(values, reach), expected, rtol=1e-12)


def test_variances_are_pooled_unless_they_differ():
    def pool(variances):
        means = windows.moving_mean(variances, 5)
        return windows.pool(variances, 50, means, 550, means, 0)

    variances = np.random.default_rng(0).chisquare(50, 3000) / 50
    assert_close(pool(variances), np.full(3000, variances.mean()))
    true = np.where(np.arange(3000) == 100, 30, np.linspace(1, 9, 3000))
    errors = np.log(pool(variances * true) / true)
    assert np.median(np.abs(errors)) < 0.06
    assert abs(errors[100]) < 0.7


@pytest.mark.parametrize("n_threads", [1, 3])
def test_local_shrinkage_restores_a_peak_and_quiets_the_rest(n_threads):
    true = 50.0 * (np.arange(4000) == 2000)
    raw, ones = true + np.random.default_rng(0).normal(size=(2, 4000)), np.ones(2)
    smooth = np.array([windows.moving_mean(row, 5) for row in raw])
    before = np.mean(smooth[:, :1500] ** 2)
    windows.localise(raw, smooth, np.ones(4000), ones, 4000 / 11 * ones, n_threads)
    assert (smooth[:, 2000] > 42).all()
    assert np.mean(smooth[:, :1500] ** 2) < before / 2


@pytest.mark.parametrize("spread", [0, 0.5])
@pytest.mark.parametrize("shape", [(30, 900), (300, 300), (900, 30)])
def test_the_edge_lies_just_above_the_spectrum_of_noise(shape, spread):
    rng = np.random.default_rng(0)
    by_curve, by_point = (np.exp(np.linspace(-spread, spread, n)) for n in shape)
    deviations = np.sqrt(np.outer(by_curve, by_point))
    top = np.median([np.linalg.norm(rng.normal(0, deviations), 2) ** 2 for _ in range(9)])
    assert 1 < edge.noise_limits(by_curve, by_point, 1, 1.3, 1)[0] / top < 1.2


def test_even_noise_has_the_edge_of_marchenko_and_pastur():
    limits = edge.noise_limits(np.full(100, 2.0), np.full(900, 3.0), 4, 0, 1)
    assert_close(limits, 6 * (np.sqrt(100 - np.arange(4)) + 30) ** 2, 1e-6)


def test_smooth_loadings_are_scaled_to_the_variances_without_noise():
    rng = np.random.default_rng(0)
    true, ratios, precision = np.array([50.0, 4]), np.array([3.0, 0.5]), rng.uniform(0.1, 3, 21)
    directions = np.linalg.qr(rng.normal(size=(21, 4)))[0].T / precision**0.5
    raw = np.sqrt(2 * (1 + true) * (1 + ratios / true))[:, None] * directions[:2] + directions[2:]
    smooth = np.ascontiguousarray(0.7 * directions[:2])
    scales = variances.true_scales(smooth, np.ascontiguousarray(raw), precision, 2, ratios, 0.01)
    assert_close((0.7 * scales) ** 2, 2 * true)


def test_a_spike_is_freed_of_the_noise():
    true, ratios = np.array([50.0, 4, 1.1]), np.array([3.0, 0.5, 1])
    assert_close(variances.without_noise((1 + true) * (1 + ratios / true), ratios, 0.01), true)


@given(seeds, st.integers(1, 11), lengths, st.integers(1, 9), teams)
def test_banded_systems_of_many_rows(seed, n_rows, size, width, n_threads):
    rng = np.random.default_rng(seed)
    factor = rng.uniform(-0.1, 0.1, (size, width)) * (np.arange(size)[:, None] + np.arange(width) < size)
    factor[:, 0] = rng.uniform(0.5, 2, size)
    U = np.eye(size) + sum(np.eye(size, k=k) * factor[:, [k]] for k in range(1, width))
    X = rng.normal(size=(n_rows, size))
    Z = X @ (U.T / factor[:, 0] @ U)
    banded.solve_rows(factor, Z, n_threads)
    assert_close(Z, X)


@pytest.mark.parametrize("period", [None, 1.0])
@pytest.mark.parametrize("knots", [4, 9, 40])
def test_the_nearest_splines(knots, period):
    rng = np.random.default_rng(0)
    design = get_space((np.arange(200) + rng.random(200)) / 200, Recipe(knots, period=period)).design
    basis, Y = design.basis, rng.normal(size=(3, 200))
    B = design.expand(np.eye(basis.n_free)[:, np.arange(basis.size) % basis.n_free].copy())
    assert_close(design.expand(LeastSquares(design).coefficients(Y)), Y @ np.linalg.pinv(B) @ B, 1e-7)


@given(seeds, st.integers(5, 40), st.booleans(), st.integers(0, 3))
def test_products_with_a_knot_at_every_point(seed, n_points, falls, n_repeats):
    rng = np.random.default_rng(seed)
    grid = (np.arange(n_points) + rng.random(n_points) / 2) / n_points
    basis = basis_along(grid, n_points, 3, None)
    t = np.sort(np.append(grid, rng.choice(grid, n_repeats)))[:: -1 if falls else 1].copy()
    B = BSpline.design_matrix(basis.position(t), basis.knots, 3).toarray()
    design, Y, X = Design(basis, t), rng.normal(size=(2, len(t))), rng.normal(size=(2, basis.size))
    assert_close(design.project_rows(Y), Y @ B)
    assert_close(design.expand(X), X @ B.T)
    cut = rng.integers(len(t))
    parts = design.project_ragged(Y[0], np.array([0, cut, len(t)]))
    assert_close(parts, np.array([Y[0, :cut] @ B[:cut], Y[0, cut:] @ B[cut:]]))


@given(seeds, teams, lengths, st.integers(1, 9))
def test_smoothing_many_rows_alike_in_place(seed, n_threads, n_points, n_rows):
    rng = np.random.default_rng(seed)
    values, precision = rng.normal(size=(n_rows, n_points)), rng.uniform(0.1, 3, n_points)
    differences = np.tile([1.0, -2, 1], (n_points, 1))
    differences[-2:] = 0
    D = np.diff(np.eye(n_points), 2, axis=0)
    expected = np.linalg.solve(np.diag(precision) + 7 * D.T @ D, (values * precision).T).T
    line = np.array([0, n_points]), np.arange(n_points)
    whittaker.smooth_alike(values, precision, differences, *line, 7.0, min(n_threads, n_rows))
    assert_close(values, expected)


@pytest.mark.parametrize("n_threads", [1, 2, 3])
@pytest.mark.parametrize("shape", [(3, 1), (513, 7), (1500, 38)])
def test_products_of_tall_matrices(shape, n_threads):
    rng = np.random.default_rng(0)
    A, B, out = rng.normal(size=shape), rng.normal(size=(shape[1], 3)), np.empty(shape)
    assert_close(dense.tall_gram(A, n_threads), A.T @ A)
    assert_close(dense.tall_product(A, B, n_threads), A @ B)
    assert_close(rows.combine(A, B, n_threads), A @ B)
    rows.subtract(np.asfortranarray(A), A[0], out, n_threads)
    assert_close(out, A - A[0], 0)
