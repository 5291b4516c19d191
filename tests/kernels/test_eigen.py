"""Small symmetric eigenproblems, against matrices whose spectrum is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from face._kernels import eigen

from ..reference import assert_close
from .test_loops import seeds

SPECTRA = {
    "even": lambda n: np.linspace(2, 1, n),
    "falling by twelve digits": lambda n: np.geomspace(1, 1e-12, n),
    "close pairs": lambda n: np.repeat(np.arange(n, 0, -1), 2)[:n] - 1e-13 * np.arange(n),
    "equal": np.ones,
    "half zero": lambda n: np.maximum(np.linspace(1, -1, n), 0),
    "indefinite": lambda n: np.linspace(1, -3, n),
}
sizes = st.sampled_from([1, 2, 3, 4, 5, 15, 16, 17, 33, 70])


def with_spectrum(values, rng):
    vectors = np.linalg.qr(rng.normal(size=(len(values), len(values))))[0]
    return vectors * values @ vectors.T


def assert_pairs(matrix, expected, values, vectors):
    unit = np.abs(matrix).max() or 1
    np.testing.assert_allclose(values / unit, expected / unit, rtol=0, atol=1e-12)
    np.testing.assert_allclose(vectors @ vectors.T, np.eye(len(values)), rtol=0, atol=1e-12)
    np.testing.assert_allclose(vectors @ matrix / unit, values[:, None] / unit * vectors, rtol=0, atol=1e-11)


@pytest.mark.parametrize("spectrum", SPECTRA.values(), ids=SPECTRA)
@given(seeds, sizes, st.sampled_from([1e-200, 1, 1e200]), st.sampled_from(["dense", "diagonal", "blocks"]))
def test_all_the_pairs(spectrum, seed, size, scale, form):
    rng, values = np.random.default_rng(seed), scale * spectrum(size)
    matrix = np.diag(rng.permutation(values)) if form == "diagonal" else with_spectrum(values, rng)
    if form == "blocks" and size > 1:
        matrix = block_diag(with_spectrum(values[::2], rng), with_spectrum(values[1::2], rng))
    assert_pairs(matrix, values, *eigen.falling_pairs(matrix))


@pytest.mark.parametrize("size", [30, 400, 401])
@pytest.mark.parametrize(
    ("limits", "floor", "count"), [([0] * 20, 0, 20), ([0, 0, 0.3, 0], 0, 2), ([2], 0, 0), ([0] * 25, 0.1, 4)]
)
def test_the_pairs_above_their_limits(size, limits, floor, count):
    values = 0.5 ** np.arange(size)
    matrix = with_spectrum(values, np.random.default_rng(0))
    assert_pairs(matrix, values[:count], *eigen.falling_pairs(matrix, np.array(limits, float), floor))


def test_small_eigenvalues_of_a_graded_matrix_keep_their_digits():
    """The inverse has large eigenvalues where this matrix has small ones."""
    inner = with_spectrum(np.linspace(2, 1, 12), np.random.default_rng(0))
    scales = np.outer(*2 * [np.geomspace(1, 1e-6, 12)])
    least = 1 / np.linalg.eigvalsh(np.linalg.inv(inner) / scales)[-1]
    assert eigen.falling_pairs(inner * scales)[0][-1] == pytest.approx(least, rel=1e-9, abs=0)


@given(seeds, sizes)
def test_functions_of_a_covariance(seed, size):
    rng = np.random.default_rng(seed)
    matrix, variances = with_spectrum(rng.uniform(0.1, 9, size), rng), rng.uniform(0.1, 9, size)
    root, turn = eigen.symmetric_power(matrix, 0.5, 0), eigen.orthonormaliser(matrix, 1e-12)
    assert_close(root, root.T)
    assert_close(root @ root, matrix)
    assert_close(turn @ matrix @ turn.T, np.eye(size))
    assert_close(eigen.predictor(variances, matrix), np.linalg.inv(matrix + np.diag(1 / variances)))
