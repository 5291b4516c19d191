"""The kernels that fill gaps, against dense formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from face._kernels import autoregression, banded, limits, refill

from ..reference import assert_close, dense_band

seeds = st.integers(0, 2**32 - 1)


def line_field(rng, n_points):
    """A random field along a line."""
    filters = np.tril(rng.normal(0, 0.4, (5, 5)), -1) + np.eye(5)
    points = np.arange(n_points, dtype=np.int32)
    neighbours = points + np.array([[[-step], [step]] for step in range(1, 5)], np.int32)
    neighbours = np.where((neighbours < 0) | (neighbours >= n_points), points, neighbours)
    return *autoregression.precision(filters, rng.uniform(0.5, 2, n_points), 0), neighbours, True


def lattice_field(rng, n_points):
    """A random field on five rows, which go round."""
    numbers = np.arange(n_points, dtype=np.int32).reshape(5, -1)
    padded = np.pad(numbers, ((0, 0), (1, 1)), "edge")
    sides = np.roll(numbers, 1, 0), np.roll(numbers, -1, 0), padded[:, :-2], padded[:, 2:]
    neighbours = np.array(sides).reshape(2, 2, -1)
    couplings = -rng.uniform(0, 0.24, (2, n_points)) * (neighbours[:, 1] != numbers.ravel())
    return rng.uniform(0.5, 2, n_points), couplings, neighbours, False


def dense_precision(scales, couplings, neighbours, _):
    upper = np.zeros((len(scales),) * 2)
    for entries, (_, after) in zip(couplings, neighbours, strict=True):
        upper[np.arange(len(scales)), after] += entries
    return (np.eye(len(scales)) + upper + upper.T) / np.outer(scales, scales)


def run(Y, missing, centre, field, L, floors, prior, terms, n_threads=1):
    """The kernel, with a factor of 2 for every curve's field."""
    C = dense_precision(*field)
    bits = np.packbits(np.pad(missing, ((0, 0), (0, -len(C) % 64))), axis=1, bitorder="little").view("<u8")
    weighted = np.pad(field[0][:, None] * C @ L, ((0, 0), (0, 4 - L.shape[1] % 4)))
    starts = np.append(0, missing.sum(axis=1).cumsum())
    curves = np.hstack([(Y - centre) @ C @ L, terms])
    model = weighted, L.T @ C @ L, floors, prior, curves
    return refill.refill(Y, bits, starts, centre, *field, *model, 0.0, 1.0, 2.0, n_threads)


@given(seeds, st.sampled_from([line_field, lattice_field]), st.integers(0, 9), st.integers(1, 3))
def test_gaps_get_their_conditional_means(seed, make_field, rank, n_threads):
    rng = np.random.default_rng(seed)
    field = make_field(rng, 70)
    C = dense_precision(*field)
    Y, centre, L = rng.normal(size=(6, 70)), rng.normal(size=70), rng.normal(size=(70, rank))
    missing = rng.random(Y.shape) < np.c_[[0, 0.05, 0.3, 0.6, 0, 0]]
    missing[4, :30] = missing[5, 60:] = True
    root = np.eye(rank) + 0.1 * rng.normal(size=(rank, rank))
    precision, mean = root @ root.T, rng.normal(size=rank)
    terms = np.column_stack([0.2 * rng.normal(size=(6, 2 * rank + 1)), rng.uniform(1, 1.2, (6, 2))])
    prior = np.vstack([precision, precision @ mean])
    values, results, covariance = run(
        Y, missing, centre, field, L, np.full(rank, 1e-9), prior, terms, n_threads
    )
    assert_close(refill.times_precision(Y, *field), Y @ C)

    tolerance = 1e-7 if field[-1] else 2e-3
    field_covariance, expected_covariance, filled = np.linalg.inv(C), np.zeros((rank, rank)), Y.copy()
    filled[missing] = values
    for i in np.flatnonzero(missing.any(axis=1)):
        x, gaps, seen = Y[i] - centre, missing[i], ~missing[i]
        u, beta, (response, weight) = terms[i, :rank], terms[i, rank:-2], terms[i, -2:]
        response = response if rank else 1
        loadings = L + np.outer(np.column_stack([L, x]) @ beta, u)
        inverse = np.linalg.inv(field_covariance[np.ix_(seen, seen)])
        posterior = np.linalg.inv(precision + loadings[seen].T @ inverse @ loadings[seen] / 2)
        signal = loadings @ posterior @ (prior[-1] + loadings[seen].T @ inverse @ x[seen] * response / 2)
        predicted = signal + field_covariance[:, seen] @ inverse @ (response * x - signal)[seen]
        changes = (predicted - response * x) * gaps
        assert_allclose(filled[i] - Y[i], changes, atol=tolerance * np.abs(changes).max())
        assert_allclose(results[i, :rank], changes @ C @ L, atol=100 * tolerance)
        assert results[i, rank] == pytest.approx(changes @ changes, rel=10 * tolerance)
        expected_covariance += weight * posterior
    assert_allclose(covariance, expected_covariance, atol=tolerance)


def test_information_below_its_floor_counts_as_none():
    rng = np.random.default_rng(0)
    field = line_field(rng, 70)
    missing = np.arange(70)[None] < 30
    L = rng.normal(size=(70, 2)) * np.where(missing.T, [30, 0], [0.1, 30])
    Y, prior, terms = rng.normal(size=(1, 70)), np.eye(3, 2), np.array([[0.0] * 5 + [1, 1]])
    informed, uninformed = (
        run(Y, missing, np.zeros(70), field, L, np.full(2, float(floor)), prior, terms)[2]
        for floor in (1e-9, 10)
    )
    assert informed[0, 0] < 0.95
    assert uninformed[0, 0] == pytest.approx(1, abs=1e-3)
    assert uninformed[1, 1] < 1e-3


@given(seeds, st.integers(1, 30))
def test_the_precision_of_an_autoregression_is_the_mean_of_both_directions(seed, n_points):
    rng = np.random.default_rng(seed)
    filters, variances = np.tril(rng.normal(size=(5, 5)), -1) + np.eye(5), rng.uniform(0.5, 2, n_points)

    def forward(variances):
        innovations = np.zeros((n_points, n_points))
        for j in range(n_points):
            order = min(j, 4)
            middle = j - order + order // 2
            innovations[j, j - order : j + 1] = filters[order, : order + 1] / variances[middle] ** 0.5
        return innovations.T @ innovations

    scales, couplings = autoregression.precision(filters, variances, 0)
    band = np.vstack([np.ones(n_points), couplings]).T[:, :n_points]
    expected = (forward(variances) + forward(variances[::-1])[::-1, ::-1]) / 2
    assert_close(dense_band(band) / np.outer(scales, scales), expected)


@given(seeds, st.booleans())
def test_sums_over_windows(seed, only_whole):
    rng = np.random.default_rng(seed)
    rows = np.where(rng.random((4, 40)) < 0.15, np.nan, rng.normal(size=(4, 40)))
    weights, prediction = rng.random(40), rng.normal(size=5)
    products, squares, counts = np.zeros((5, 5)), np.zeros(40), np.zeros(40)
    for row in rows:
        for points in np.lib.stride_tricks.sliding_window_view(np.flatnonzero(row == row), 5):
            for window in (row[points], row[points[::-1]]) * bool(np.ptp(points) == 4 or not only_whole):
                products += weights[points[2]] * np.outer(window, window) / 2
                squares[points[2]] += (window @ prediction) ** 2 / 2
                counts[points[2]] += 1 / 2
    summed, n_windows = autoregression.lag_products(rows, weights, only_whole)
    assert_close(summed, products)
    assert n_windows == counts.sum()
    assert_close(autoregression.innovations(rows, prediction, only_whole), [squares / counts.clip(1), counts])


@pytest.mark.parametrize("n_bands", [1, 3])
def test_bands_times_rows(n_bands):
    rng = np.random.default_rng(0)
    bands, rows = rng.normal(size=(n_bands, 9, 4)), rng.normal(size=(3, 9))
    matrices = np.broadcast_to([dense_band(band) for band in bands], (3, 9, 9))
    assert_close(banded.times(bands, rows), np.einsum("iab,ib->ia", matrices, rows))


def test_squares_of_observed_residuals():
    rng = np.random.default_rng(0)
    Y = np.where(rng.random((5, 30)) < 0.3, np.nan, rng.normal(size=(5, 30)))
    mean, predicted, weights = rng.normal(size=30), rng.normal(size=Y.shape), rng.normal(size=30).clip(0)
    expected = np.nan_to_num(Y - mean - predicted) ** 2 @ weights, (Y == Y) @ np.sign(weights)
    assert_close(limits.observed_squares(Y, mean, predicted, weights), expected)


@given(seeds)
def test_filters_invert_the_factor_of_the_lag_products(seed):
    windows = np.random.default_rng(seed).normal(size=(20, 5)).cumsum(axis=1)
    inverse = np.linalg.inv(np.linalg.cholesky(windows.T @ windows + 0.1 * np.eye(5)))
    assert_close(autoregression.filters(windows.T @ windows, 0.1), inverse / inverse[-1, -1])
