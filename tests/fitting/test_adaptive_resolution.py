"""adaptive=True on components that need far more than the first hundred knots."""

import pickle

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

import face
from asv_benches.against_pca import subspace_error
from asv_benches.common import cold_fit, extra_bytes, like_measured, many_peaks
from face._fitting.rank import count_for_share
from face._linalg import leading

from ..hard_curves import bump
from ..reference import assert_close, assert_same_model, coverage, pca_prediction, rms, sample_eigenvalues


@pytest.fixture(scope="module")
def peaks():
    return many_peaks(80, 10_000)


def assert_orthonormal(model):
    inner = model.eigenfunctions * model.weights @ model.eigenfunctions.T
    assert_close(inner, np.eye(model.n_components), 1e-7)


def test_many_peaks_are_found_better_than_by_pca(peaks, tmp_path):
    components, Y = peaks
    model = face.fit(Y, adaptive=True)
    assert model.n_components == 3
    theirs = np.linalg.svd(Y - Y.mean(axis=0), full_matrices=False)[2]
    assert subspace_error(model.eigenfunctions, components) < subspace_error(theirs, components) / 2
    signal = Y @ np.linalg.pinv(components) @ components
    assert_allclose(model.eigenvalues, sample_eigenvalues(signal, model.weights)[:3], rtol=0.01)
    assert model.noise_variance == pytest.approx(1, rel=0.02)
    assert_orthonormal(model)
    assert_close(model.eigenfunctions_at(model.t), model.eigenfunctions)
    model.save(tmp_path / "model.npz")
    for loaded in face.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model)):
        assert_close(loaded.transform(Y), model.scores)
        assert_close(loaded.bands(Y[:3], simultaneous=True), model.bands(Y[:3], simultaneous=True))


def test_every_source_gives_the_same_model(peaks):
    Y = np.rint(10 * peaks[1])
    expected = face.fit(Y, adaptive=True)
    for source in np.asfortranarray(Y), Y.astype(np.int16), Y.astype(">f4"), da.from_array(Y, (25, 3000)):
        assert_same_model(face.fit(source, adaptive=True), expected, 1e-6)


def test_memory_is_linear_in_the_points():
    small, large = (many_peaks(30, n_points)[1] for n_points in (10_000, 40_000))
    # On grids of their own, so that neither finds its splines set up by another test.
    peaks = [extra_bytes(lambda Y=Y: cold_fit(Y, adaptive=True)) for Y in (small, large)]
    assert peaks[1] < 5 * peaks[0]


def test_given_knots_limit_the_resolution(peaks):
    """On a line, cubics with 20 intervals have 23 dimensions, however many components are asked for."""
    fits = [face.fit(Y, adaptive=True, knots=20, n_components=10) for Y in np.split(peaks[1], 4)]
    assert np.linalg.matrix_rank(np.vstack([fit.eigenfunctions for fit in fits]), 1e-6) <= 23


@pytest.mark.parametrize(
    "options", [{}, {"period": 1.0}, {"center": False}, {"penalty_order": 1}, {"penalty_order": 3}], ids=str
)
@pytest.mark.parametrize("grid", ["even", "random", "hole"])
def test_grids_and_options(grid, options):
    rng = np.random.default_rng(0)
    t = np.sort(rng.random(1500)) if grid == "random" else np.arange(1500) / 1500
    t = t[(t < 0.4) | (t > 0.6)] if grid == "hole" else t
    X = rng.normal(size=(60, 2)) * [2, 1] @ np.sin(2 * np.pi * np.outer([1, 70], t))
    Y = X + rng.normal(0, 0.5, X.shape)
    model = face.fit(Y, t, adaptive=True, **options)
    assert model.n_components in (2, 3)
    assert_orthonormal(model)
    assert rms(model.predict(Y) - X) < rms(pca_prediction(Y, 2) - X)
    assert coverage(model.bands(Y), X) > 0.9


def test_a_huge_smoothing_leaves_lines(data):
    lines = face.fit(data.Y, adaptive=True, smoothing=1e30, n_components=1).eigenfunctions
    assert np.abs(np.diff(lines, 2)).max() < 1e-6


def test_asking_for_few_components_gives_the_first_of_all():
    Y = like_measured(200, 700)
    few, every = face.fit(Y, adaptive=True, n_components=3), face.fit(Y, adaptive=True, pve=1)
    assert every.n_components > 30
    assert_allclose(few.eigenvalues, every.eigenvalues[:3], rtol=0.01)
    # The sampling error that is expected of three components of Brownian motion, by perturbation theory.
    values = (np.arange(700) + 0.5) ** -2
    pairs = values[:3, None] * values[3:] / (values[:3, None] - values[3:]) ** 2
    sampling_error = pairs.sum() / 200
    assert subspace_error(few.eigenfunctions, every.eigenfunctions[:3]) < sampling_error / 5
    assert_allclose(few.explained_variance_ratio, every.explained_variance_ratio[:3], rtol=0.02)


def test_levels_and_channels_have_the_same_resolution(peaks):
    components, Y = peaks
    rng = np.random.default_rng(0)
    joint = face.fit_channels(Y.reshape(80, 2, -1), scale=False, adaptive=True)
    assert (
        subspace_error(np.hstack([part.eigenfunctions for part in joint.channels.values()]), components)
        < 0.02
    )
    subject = np.arange(80) // 2
    scores = np.c_[rng.normal(0, 10, 40)[subject], rng.normal(0, 5, 80)]
    levels = face.fit_multilevel(scores @ components[:2] + rng.normal(size=Y.shape), subject, adaptive=True)
    assert subspace_error(levels.between.eigenfunctions, components[:1]) < 0.05
    assert subspace_error(levels.within.eigenfunctions, components[1:2]) < 0.15


def test_rounding_does_not_cut_pve_1_short():
    """Faint components beside a noisy stretch count for nothing in the total, but must still be kept."""
    for variances in np.random.default_rng(0).lognormal(0, 3, (200, 15)):
        assert count_for_share(np.append(np.sort(variances)[::-1], np.zeros(9)), 1) > 24


@pytest.mark.parametrize("seed", range(3))
def test_pve_keeps_a_component_that_is_large_where_the_grid_is_dense(seed):
    """Three equally strong bands, on frequencies that are spaced by their logarithms."""
    rng, t = np.random.default_rng(seed), np.logspace(0, 4, 200)
    X = rng.normal(size=(60, 3)) @ bump(np.linspace(0, 1, 200), np.c_[[0.25, 0.55, 0.87]], 0.12)
    Y = rng.normal(X, 0.1)
    model = face.fit(Y, t, adaptive=True)
    assert model.n_components == 3
    assert rms(model.predict(Y) - X) <= rms(pca_prediction(Y, 3) - X)
    assert face.fit_channels({"a": Y}, {"a": t}, adaptive=True).n_components == 3


def test_a_gram_matrix_and_iteration_give_the_same_model(peaks, monkeypatch):
    Y = peaks[1]
    models = []
    for choice in True, False:
        monkeypatch.setattr(leading, "_is_gram_cheaper", lambda shape, n_pairs, choice=choice: choice)
        models.append(face.fit(Y, adaptive=True))
    assert_same_model(*models, 0.01)
