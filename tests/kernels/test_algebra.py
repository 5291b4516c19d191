"""The kernels that work on the summary, against dense formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import face
from face._kernels import banded, dense, detail, lanczos, limits, scan, sums, whittle
from face._linalg.covariance import Dense, Rooted, Spanned
from face._linalg.decompose import decompose
from face._linalg.mirror import QuadraticForms, solve_pencil
from face._splines.band import to_band
from face._splines.basis import Recipe
from face._splines.space import get_space

from ..reference import assert_close

seeds, teams = st.integers(0, 2**32 - 1), st.integers(1, 4)


def test_whittle_recovers_a_spectrum_of_its_own_family():
    frequencies = np.linspace(0.01, 3, 60)[:, None]
    responses = np.sin(frequencies / 2) ** (2 * np.arange(4)) * np.cos(frequencies / 2) ** (
        6 - 2 * np.arange(4)
    )
    theta = np.array([0.001, 0.1, 0.5, 0.2])
    np.testing.assert_allclose(
        whittle.fit(responses, 1 + 1 / (responses @ theta), np.ones(60)), theta, rtol=0.02
    )


@given(seeds, st.integers(3, 60), st.sampled_from([1.0, 1.4, 3.0]), st.integers(-8, 8), teams)
def test_scan_finds_the_minimum(seed, size, alpha, exponent, n_threads):
    rng, n_points = np.random.default_rng(seed), 2 * size + 5
    s = 10.0**exponent * np.maximum(np.arange(size) - 1.0, 0) ** 4
    energy = rng.chisquare(5, (6, size)) * (1 + 1e3 / np.arange(1, size + 1) ** rng.uniform(1, 5))
    outside = rng.chisquare(5 * (n_points - size), 6)

    def criterion(smoothing, i):
        kept = 1 / (1 + np.outer(smoothing, s))
        slack = np.maximum(n_points - alpha * kept.sum(axis=1), 1e-9)
        return (outside[i] + (1 - kept) ** 2 @ energy[i]) / slack**2

    for i, chosen in enumerate(scan.Scan(s).choose(energy, outside, n_points, alpha, n_threads)):
        assert (
            criterion(chosen, i) <= criterion(np.geomspace(1e-5 / s[-1], 1e5 / s[2], 2000), i).min() * 1.0001
        )


@given(seeds, st.integers(1, 50), st.integers(1, 200), st.integers(1, 200), teams)
def test_dense_products(seed, depth, rows, columns, n_threads):
    rng = np.random.default_rng(seed)
    A, B = rng.normal(size=(depth, rows)), rng.normal(size=(depth, columns))
    assert_close(dense.crossproduct(A, B, False, n_threads), A.T @ B)
    assert_close(dense.crossproduct(A, A, True, n_threads), A.T @ A)


@given(seeds, st.integers(1, 40), st.sampled_from([1, 7, 256, 600]), teams)
def test_quadratic_forms(seed, size, columns, n_threads):
    rng = np.random.default_rng(seed)
    S, X = rng.normal(size=(size, size)), rng.normal(size=(size, columns))
    S += S.T
    assert_close(dense.quadratic_forms(S, X, n_threads), np.diag(X.T @ S @ X))


@pytest.mark.parametrize("size", [9, 256, 257])
@pytest.mark.parametrize("signs", [[1], [-1], [0], [1, -1, 0]])
def test_quadratic_forms_in_even_and_odd_columns(size, signs):
    rng = np.random.default_rng(0)
    S, X = rng.normal(size=(size, size)), rng.normal(size=(size, 12))
    S += S.T
    X = X + rng.choice(signs, 12) * X[::-1]
    assert_close(QuadraticForms(X).of(S), np.diag(X.T @ S @ X))


def test_moments_that_stay_in_projections_are_the_same_moments():
    rng = np.random.default_rng(0)
    space = get_space(np.sort(rng.random(200)), Recipe(20))
    Z, columns = rng.normal(size=(30, 23)), rng.normal(size=(23, 4))
    coordinates = Z @ space.transform
    expected = coordinates.T @ coordinates
    scale, square = rng.uniform(0.5, 2, 23), rng.normal(size=(23, 23))
    spanned = Spanned(Z.T @ Z, space.transform, space.forms.of(Z.T @ Z), coordinates)
    for form in Dense(expected), Rooted(coordinates), spanned:
        for own, matrix in (form, expected), (form.scaled(scale), expected * np.outer(scale, scale)):
            assert_close(own.matrix, matrix)
            assert_close(own.diagonal, matrix.diagonal())
            assert_close(own.within(columns), columns.T @ matrix @ columns)
            assert_close(own.transformed(square).matrix, square.T @ matrix @ square)
            left, right = own.factors(square)
            assert_close(left @ right.T, square @ matrix @ square.T)
            values, vectors, total, _ = decompose(own, 23)
            assert_close(matrix @ vectors(5), vectors(5) * values[:5])
            assert_close(values, np.linalg.eigvalsh(matrix)[::-1])
            assert total == pytest.approx(matrix.trace())
    assert np.vdot(Z.T @ Z, space.inverse_gram) == pytest.approx(expected.trace())


@given(seeds, st.integers(2, 3000))
def test_detail_keeps_all_without_noise_and_nothing_under_it(seed, n_points):
    x = np.random.default_rng(seed).normal(size=n_points)
    assert detail.significant(x, 10.0) is None
    coarsest = x
    for step in 2 ** np.arange((n_points - 1).bit_length()):
        padded = np.pad(coarsest, step, mode="symmetric")
        coarsest = (padded[: -2 * step] + 2 * coarsest + padded[2 * step :]) / 4
    left = x - detail.significant(x, 0.0)
    assert left == pytest.approx(coarsest, abs=1e-12)
    assert left.mean() == pytest.approx(x.mean(), abs=1e-9)


@given(seeds, st.integers(1, 40), st.booleans())
def test_eigensolvers(seed, size, mirrored):
    A, B = (M @ M.T + np.eye(size) for M in np.random.default_rng(seed).normal(size=(2, size, size)))
    if mirrored:
        A, B = A + A[::-1, ::-1], B + B[::-1, ::-1]
    values, vectors = solve_pencil(A, B)
    assert (np.diff(values) >= 0).all()
    assert_close(vectors.T @ A @ vectors, np.diag(values))
    assert_close(vectors.T @ B @ vectors, np.eye(size))
    system = decompose(Dense(A), size)
    assert_close(system.values, np.linalg.eigvalsh(A)[::-1])
    for count in size // 4, size:
        assert_close(A @ system.vectors(count), system.vectors(count) * system.values[:count])


def with_spectrum(rng, values, size):
    """A root whose moments have these eigenvalues, and the vectors as rows."""
    vectors = np.linalg.qr(rng.normal(size=(size, len(values))))[0].T
    mixing = np.linalg.qr(rng.normal(size=(len(values), len(values))))[0]
    return mixing * np.sqrt(values) @ vectors, vectors


@given(seeds, st.integers(1, 70), st.integers(0, 60), st.booleans(), st.sampled_from([-250, 0, 250]))
def test_lanczos_finds_the_leading_pairs(seed, rank, spare, is_root, exponent):
    rng = np.random.default_rng(seed)
    values = 10.0**exponent * 0.4 ** np.arange(rank)
    root, vectors = with_spectrum(rng, values, rank + spare)
    found = lanczos.leading_pairs(root if is_root else root.T @ root, is_root, 0.95, 0)
    count = np.searchsorted(values.cumsum(), 0.95 * values.sum()) + 1
    np.testing.assert_allclose(found[0], values[:count], rtol=1e-12)
    assert_close(np.abs(found[1] @ vectors.T), np.eye(count, rank), 1e-11)
    assert found[2] == pytest.approx(values.sum(), rel=1e-12, abs=0)


@given(
    seeds,
    st.lists(st.sampled_from([0, 1e-12, 0.01, 0.5, 1, 1, 1 + 1e-9, 3]), min_size=1, max_size=90),
    st.integers(0, 6),
    st.booleans(),
)
def test_lanczos_is_right_or_declines(seed, values, count, on_the_axes):
    """Ties hide from a single start vector, and a rank may be too low for the count."""
    values = np.array(values, float)
    root = with_spectrum(np.random.default_rng(seed), values, len(values))[0]
    matrix = np.diag(values) if on_the_axes else root.T @ root
    found = lanczos.leading_pairs(matrix, False, 0.873, count)
    if found is not None:
        falling = np.sort(values)[::-1]
        count = count or np.searchsorted(falling.cumsum(), 0.873 * values.sum()) + 1
        assert_close(found[0], falling[:count], 1e-12)
        assert_close(found[1] @ matrix, found[1] * falling[:count, None], 1e-11)
        assert_close(found[1] @ found[1].T, np.eye(count), 1e-12)


@given(seeds, st.integers(1, 40), st.integers(1, 7), st.integers(1, 40))
def test_banded_solves(seed, size, width, n):
    rng = np.random.default_rng(seed)
    U = np.triu(np.tril(rng.normal(0, 0.3, (size, size)), width - 1)) + 2 * np.eye(size)
    G, Z, variances = U.T @ U, rng.normal(size=(n, size)), rng.uniform(0.5, 2, n)
    X = np.linalg.solve(G, Z.T)
    assert_close(banded.solution_moments(to_band(U, width), Z, 3.0), to_band(X @ X.T / 3, width))
    assert_close(
        banded.ridge_map(Z, to_band(G, width), variances, 0.7),
        Z.T @ np.linalg.inv(Z @ G @ Z.T + np.diag(0.7 / variances)),
    )


@given(seeds, st.integers(30, 1500), st.integers(1, 5), st.booleans(), st.booleans())
def test_one_curve_is_smoothed_at_the_minimum_of_gcv(seed, n_points, degree, weighted, leaves_out):
    rng = np.random.default_rng(seed)
    t = np.linspace(0, 1, n_points)
    precision = rng.uniform(0.5, 2, n_points) if weighted else np.ones(n_points)
    space = get_space(t, Recipe(12, degree))
    space = space.weighted(precision) if weighted else space
    left_out = rng.normal(size=n_points) * leaves_out
    y = 100 + np.sin(9 * t) + rng.normal(0, 0.3, n_points)
    B, D = space.design.expand(np.eye(12 + degree)).T, np.diff(np.eye(12 + degree), 2, axis=0)
    gram = B.T * precision @ B

    def gcv_and_fit(smoothing):
        inverse = np.linalg.inv(gram + smoothing * D.T @ D)
        fit = B @ (inverse @ (B.T @ (precision * y)))
        return precision @ (y - fit) ** 2 / (n_points - np.sum(inverse * gram)) ** 2, fit

    expected = min(map(gcv_and_fit, np.geomspace(1e-7, 1e3, 400)), key=lambda pair: pair[0])[1]
    coefficients, residual = space.smooth_curve(y + left_out, left_out if leaves_out else None)
    np.testing.assert_allclose(B @ coefficients, expected, atol=0.01)
    assert_close(residual, y + left_out - B @ coefficients)


@given(seeds, st.integers(1, 9), st.sampled_from([0, 1, 7, 40, 2500]), st.booleans())
def test_small_sums(seed, n, length, weighted):
    rng = np.random.default_rng(seed)
    X, step = rng.normal(size=(n, length)), rng.normal(size=length)
    assert sums.add_all(step) == pytest.approx(step.sum(), abs=1e-10)
    np.testing.assert_allclose(sums.column_squares(X), np.sum(X**2, axis=0))

    weights = np.append(2.0, rng.choice([0, 0.01, 1, 2], n - 1)) if weighted else np.ones(n)
    shares = np.minimum(weights, 1)[:, None] * X**2 / (weights @ X**2)
    share, row, column = sums.largest_share(X, weights if weighted else None)
    assert share == pytest.approx(shares.max(initial=0))
    assert not length or share == pytest.approx(shares[row, column])


@given(st.integers(0, 99), st.integers(1, 40), st.integers(0, 5), st.booleans())
def test_sums_of_squares_inside_the_splines_are_those_of_least_squares(seed, n_curves, degree, has_hole):
    rng = np.random.default_rng(seed)
    t = np.delete(np.arange(200.0), np.s_[60:140] if has_hole else [])
    B = face.Smoother(t, knots=20, degree=degree).design_matrix().toarray()
    Y, mean, fitted = (
        rng.normal(size=(n_curves, len(t))),
        rng.normal(size=len(t)),
        rng.normal(size=(n_curves, B.shape[1])),
    )
    inside = B @ np.linalg.lstsq(B, (Y - mean - fitted @ B.T).T, rcond=None)[0]
    counts = np.full(n_curves, float(len(t)))
    found = limits.stand_in_squares(
        to_band(B.T @ B, max(degree + 1, 4)), Y @ B, -mean @ B, fitted, counts, len(t), 50, 0
    )
    assert_close(found, (inside**2).sum(axis=0), 0.05 if has_hole else 1e-5)
