"""The sandwich smoother of a given matrix."""

import pickle
import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest

import face

from .. import reference
from ..reference import assert_close, assert_same_functions


@pytest.fixture(scope="module")
def K(data):
    return np.cov(data.Y.T, ddof=0)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"knots": 20, "pve": 1},
        {"period": 1, "gcv_alpha": 2},
        {"degree": 2, "penalty_order": 1, "smoothing": 4.0},
    ],
)
@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.filterwarnings("ignore::face.FaceWarning")
def test_a_sample_covariance_gives_the_fit(data, K, options, power):
    found, expected = (
        face.fit_covariance(K, data.t**power, **options),
        face.fit(data.Y, data.t**power, **options),
    )
    for name in "eigenvalues", "explained_variance_ratio", "smoothing":
        assert_close(getattr(found, name), getattr(expected, name), 1e-8)
    assert_close(found.eigenfunctions[:4], expected.eigenfunctions[:4], 1e-8)
    assert found.noise_variance == pytest.approx(expected.noise_variance * 59 / 60, rel=1e-8)
    assert (found.scores, found.n_curves, found.mean.any()) == (None, 0, False)


@pytest.mark.parametrize("smoothing", [None, 0, 50.0])
def test_an_indefinite_matrix_gives_the_dense_formula(data, K, smoothing):
    difference = K - 2 * np.cov(face.simulate.curves(2, 60, 240, seed=1).Y.T)
    model = face.fit_covariance(difference, data.t, knots=20, smoothing=smoothing, pve=1)
    S = reference.smoother(data.t, model.smoothing, 20)
    values, functions = reference.eigenpairs(S @ difference @ S, data.t)
    assert values[-1] < -0.5
    count = model.n_components
    assert_close(np.pad(model.eigenvalues, (0, 240 - count)), values.clip(0))
    assert_same_functions(model.eigenfunctions[:2], functions[:2], 1e-8)


def test_a_covariance_between_pairs_is_smoothed_though_its_noise_cancels():
    errors = 0
    for seed in range(5):
        data = face.simulate.curves(1, 40, 300, seed=seed)
        twins = data.signal + np.random.default_rng(seed + 100).normal(0, 1.3, data.Y.shape)
        between, truth = (data.Y.T @ twins + twins.T @ data.Y) / 80, data.signal.T @ data.signal / 40
        models = [face.fit_covariance(between, smoothing=own, pve=1) for own in (None, 0)]
        errors += np.array([np.mean((model.covariance() - truth) ** 2) for model in models])
    assert errors[0] < 0.6 * errors[1]


def test_any_source_gives_the_same(monkeypatch, tmp_path, K):
    expected = face.fit_covariance(K)
    monkeypatch.setattr(face._summaries.blocks, "MAPPED_VALUES", 5000)
    np.save(tmp_path / "K.npy", K)
    mapped = np.load(tmp_path / "K.npy", mmap_mode="r")
    for source in mapped, np.asfortranarray(K), da.from_array(K, (50, 70)), pd.DataFrame(K), K.tolist():
        assert_close(face.fit_covariance(source).covariance(), expected.covariance())
    assert_close(face.fit_covariance(K.astype(np.float32)).eigenvalues, expected.eigenvalues, 1e-6)


def test_the_matrix_is_not_copied():
    t = np.linspace(0, 1, 3000)
    brownian = np.minimum.outer(t, t)
    tracemalloc.start()
    try:
        model = face.fit_covariance(brownian, t)
        assert tracemalloc.get_traced_memory()[1] < brownian.nbytes / 5
    finally:
        tracemalloc.stop()
    np.testing.assert_allclose(model.eigenvalues[:3], (np.pi * np.array([0.5, 1.5, 2.5])) ** -2, rtol=2e-3)


def test_the_result_predicts_by_the_smoothed_covariance_and_can_be_saved(tmp_path, K, gappy):
    face.fit_covariance(K, pve=1).save(tmp_path / "model")
    model = pickle.loads(pickle.dumps(face.load(tmp_path / "model")))
    parts = model.eigenfunctions, model.eigenvalues, model.noise_variance
    assert_close(model.transform(gappy[0])[0], reference.posterior_scores(gappy[0], *parts), 1e-7)
    assert "a given covariance" in str(model.summary())
    assert model.diagnose(gappy).outliers.mean() < 0.2


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (np.nan, r"finite: K\[200, 7\] is nan"),
        (-np.inf, r"finite: K\[200, 7\] is -inf"),
        (1e200, "too large"),
        (9.0, r"symmetric, but K\[(200, 7|7, 200)\]"),
    ],
)
def test_a_bad_entry_is_named(K, value, message):
    spoiled = K.copy()
    spoiled[200, 7] = value
    for source in spoiled, da.from_array(spoiled, 100):
        with pytest.raises(ValueError, match=message):
            face.fit_covariance(source)


def test_other_refusals(data, K):
    slightly_skew = K + 1e-4 * np.eye(240, k=239)
    for matrix, message in (
        (data.Y, "square"),
        (K[0], "square"),
        (np.ma.masked_greater(K, 3), "finite"),
        (slightly_skew, "symmetric"),
        (np.triu(K), "symmetric"),
        (K + np.eye(240, k=1) - np.roll(np.eye(240, k=1), 1, axis=1), "symmetric"),
        (-K, "no positive eigenvalue"),
        (0 * K, "no positive eigenvalue"),
    ):
        with pytest.raises(ValueError, match=message):
            face.fit_covariance(matrix)
    with pytest.raises(ValueError, match="length 239"):
        face.fit_covariance(K, data.t[1:])
    with pytest.raises(TypeError, match="K is complex"):
        face.fit_covariance(K + 0j)
