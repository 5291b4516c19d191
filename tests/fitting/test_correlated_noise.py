"""Noise that is correlated along the grid: the fit with correlated_noise=True, and the warning without it."""

import pickle

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter

import face
from asv_benches.against_pca import subspace_error
from benchmarks.correlated import FILTERS, autoregression, curves
from face._model.correlated import noise_in_gaps
from face.sklearn import FACE

from ..reference import assert_close, assert_same_model, coverage, pca_prediction, rms, sample_eigenvalues


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("colour", FILTERS.values(), ids=FILTERS)
def test_the_rank_the_eigenvalues_and_the_bands_are_right(colour, seed):
    X, Y = curves(colour, seed)
    model = face.fit(Y, correlated_noise=True, pve=1)
    assert model.n_components in (3, 4)
    assert model.eigenvalues[:3] == pytest.approx(sample_eigenvalues(X, model.weights)[:3], rel=0.2)
    assert rms(model.predict(Y) - X) < 0.85 * rms(pca_prediction(Y, 3) - X)
    assert coverage(model.bands(Y), X) > 0.9
    assert 0.93 < coverage(model.bands(Y, noise=True), Y) < 0.98
    assert_close(model.transform(Y), model.scores)


def test_the_noise_is_described():
    model = face.fit(curves(FILTERS["autoregression, 0.5"])[1], correlated_noise=True)
    assert model.noise_variance == pytest.approx(1, rel=0.1)
    assert model.noise_correlations[:4] == pytest.approx(0.5 ** np.arange(4), abs=0.07)
    assert "correlat" in str(model.summary())


def test_white_noise_stays_white(data):
    model = face.fit(data.Y, correlated_noise=True)
    assert np.abs(model.noise_correlations[1:]).max(initial=0) < 0.1
    assert rms(model.predict(data.Y) - face.fit(data.Y, adaptive=True).predict(data.Y)) < 0.05
    assert face.fit(data.Y).noise_correlations.tolist() == [1]


@pytest.mark.parametrize("colour", FILTERS.values(), ids=FILTERS)
def test_without_the_option_a_warning_names_it(colour):
    with pytest.warns(face.FaceWarning, match="correlated_noise=True"):
        face.fit(curves(colour)[1], adaptive=True)


@pytest.mark.parametrize("case", range(1, 6))
def test_the_papers_designs_give_no_warning(case, recwarn):
    for seed in range(3):
        face.fit(face.simulate.curves(case, 50, 3000, seed=seed).Y, adaptive=True)
    assert not recwarn


@pytest.mark.parametrize("n_points", [160, 240, 320, 480, 640])
def test_what_components_leave_of_brownian_motion_is_not_taken_for_such_noise(n_points, recwarn):
    """On these grids the longest lag that is tried is a twentieth of the grid."""
    for seed in range(4):
        face.fit(
            np.random.default_rng(seed).normal(size=(200, n_points)).cumsum(axis=1), adaptive=True, pve=1
        )
    assert not recwarn


@pytest.mark.parametrize("seed", range(2))
def test_loadings_are_smoothed_against_it(seed):
    """If only its white part counted as their error, the subspace's error would be 0.04."""
    rng = np.random.default_rng(seed)
    waves = np.sin(np.outer([3, 6, 9], np.linspace(0, 1, 1000)))
    Y = rng.normal(size=(60, 3)) @ waves + lfilter([0.3], [1, -0.9], rng.normal(size=(60, 1000)))
    assert subspace_error(face.fit(Y, correlated_noise=True, n_components=3).eigenfunctions, waves) < 0.024


def test_a_missing_value_is_predicted_from_its_neighbours_noise():
    """Between two observed values, 47% of this noise's deviation is left."""
    _, whole = curves()
    missing = np.random.default_rng(1).random(whole.shape) < 0.05
    Y = np.where(missing, np.nan, whole)
    model = face.fit(Y, correlated_noise=True, pve=1)
    filled, deviations = model.impute(Y, return_std=True)
    assert model.n_components in (3, 4)
    assert rms((filled - whole)[missing]) < 0.55
    assert 0.9 < np.mean(np.abs(filled - whole)[missing] < 1.96 * deviations[missing]) < 0.99


def test_noise_in_gaps_is_its_conditional_mean():
    rng = np.random.default_rng(0)
    C = toeplitz(0.6 ** np.arange(40))
    residuals, missing = rng.normal(size=(3, 40)), rng.random((3, 40)) < 0.3
    found = noise_in_gaps(C[0], residuals, missing, np.ones(40))
    for means, variances, own, gap in zip(*found, residuals, missing, strict=True):
        gains = np.linalg.solve(C[~gap][:, ~gap], C[~gap][:, gap])
        assert_close(means[gap], own[~gap] @ gains, 1e-5)
        assert_close(variances[gap], 1 - (gains * C[~gap][:, gap]).sum(axis=0), 1e-5)


def test_a_saved_model_keeps_the_correlations(tmp_path):
    _, Y = curves()
    model = face.fit(Y, correlated_noise=True)
    model.save(tmp_path / "model.npz")
    gappy = face.simulate.gaps(Y[:12], seed=0)
    for loaded in face.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model)):
        assert_close(loaded.noise_correlations, model.noise_correlations, 0)
        assert_close(loaded.bands(gappy, noise=True), model.bands(gappy, noise=True), 1e-12)
        assert_close(loaded.impute(gappy), model.impute(gappy), 1e-12)


def test_every_entry_point_gives_the_same_model():
    _, Y = curves()
    options = {"correlated_noise": True, "n_components": 1}
    model = face.fit(Y, **options)
    assert_same_model(face.Smoother(model.t).fit(Y, **options), model)
    assert_same_model(face.bootstrap(Y, n_resamples=20, seed=0, **options).model, model)
    transformer = FACE(**options)
    assert_close(transformer.fit_transform(Y), model.scores)
    assert not hasattr(transformer, "partial_fit")
    with pytest.raises(TypeError, match="correlated_noise must be True or False"):
        face.fit(Y, correlated_noise=3)


def test_levels():
    X, Y = curves(n_curves=200)
    subject = np.arange(200) // 4
    effects = np.outer(np.random.default_rng(1).normal(size=50), np.cos(np.arange(600) / 200))[subject]
    with pytest.warns(face.FaceWarning, match="correlated_noise=True"):
        face.fit_multilevel(Y + effects, subject, adaptive=True)
    model = face.fit_multilevel(Y + effects, subject, correlated_noise=True)
    assert model.within.n_components in (3, 4)
    assert rms(model.predict(Y + effects, subject) - X - effects) < 0.3


def test_channels():
    X, Y = curves()
    both = {"a": Y, "b": X[:, ::-1] + autoregression(np.random.default_rng(1).normal(size=X.shape), 0.5)}
    with pytest.warns(face.FaceWarning, match="correlated_noise=True"):
        face.fit_channels(both, adaptive=True)
    model = face.fit_channels(both, correlated_noise=True)
    assert model.n_components in (3, 4)
    assert rms(model.predict(both)["a"] - X) < 0.2
