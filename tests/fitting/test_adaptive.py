"""adaptive=True, and the plain fit's warning that names it."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

import face

from .. import hard_curves
from ..reference import assert_close, assert_same_model, coverage, pca_prediction, rms, sample_eigenvalues


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("make", hard_curves.ALL)
def test_hard_curves(make, seed):
    t, X, Y = make(np.random.default_rng(seed))
    with pytest.warns(face.FaceWarning, match="adaptive=True") as said:
        face.fit(Y, t)
    assert len(said) == 1
    model = face.fit(Y, t, adaptive=True, pve=1)
    assert model.n_components in (3, 4)
    assert_allclose(model.eigenvalues[:3], sample_eigenvalues(X, model.weights)[:3], rtol=0.05)
    assert_close(
        model.eigenfunctions * model.weights @ model.eigenfunctions.T, np.eye(model.n_components), 1e-8
    )
    assert rms(model.predict(Y) - X) <= 1.05 * rms(pca_prediction(Y, 3) - X)
    assert 0.91 < coverage(model.bands(Y), X) < 0.995  # 0.94 to 0.96, with a deviation of 0.01
    assert 0.93 < coverage(model.bands(Y, noise=True), Y) < 0.97
    assert_close(model.transform(Y), model.scores)


@pytest.mark.parametrize("make", [hard_curves.narrow_peaks, hard_curves.counts, hard_curves.noisy_region])
def test_with_gaps(make):
    t, X, Y = make(np.random.default_rng(1))
    gappy = np.where(np.random.default_rng(0).random(Y.shape) < 0.1, np.nan, Y)
    model = face.fit(gappy, t, adaptive=True, pve=1)
    assert model.n_components in (3, 4)
    assert_allclose(model.eigenvalues[:3], sample_eigenvalues(X, model.weights)[:3], rtol=0.05)
    assert rms(model.predict(gappy) - X) < rms(pca_prediction(Y, 3) - X)


def test_the_noise_along_the_grid():
    t, _, Y = hard_curves.noisy_region(np.random.default_rng(0))
    model = face.fit(Y, t, adaptive=True)
    assert_allclose(model.noise_variance_at([0.3, 0.78]), [0.05**2, 25], rtol=0.3)
    assert model.noise_variance == pytest.approx(model.noise_variance_at().mean())


@pytest.mark.parametrize("gaps", [False, True])
def test_order_units_and_source_do_not_matter(tmp_path, gaps):
    t, _, Y = hard_curves.counts(np.random.default_rng(0))
    Y = face.simulate.gaps(Y[:60], seed=0) if gaps else Y[:60]
    expected = face.fit(Y, t, adaptive=True)
    assert_close(face.fit(1e-6 * Y[::-1] + 1, t, adaptive=True).scores[::-1], 1e-6 * expected.scores, 1e-6)
    for source in np.asfortranarray(Y), Y.astype(np.float32), da.from_array(Y, (25, 300)):
        assert_same_model(face.fit(source, t, adaptive=True), expected, 1e-7)
    expected.save(tmp_path / "model.npz")
    assert_close(face.load(tmp_path / "model.npz").bands(Y, noise=True), expected.bands(Y, noise=True), 1e-12)


@pytest.mark.parametrize("case", [1, 2])
def test_many_curves_remove_the_shrinkage(case):
    data = face.simulate.curves(case, 5000, 100, seed=0)
    model = face.fit(data.Y, data.t, adaptive=True, pve=1)
    assert_allclose(model.eigenvalues, sample_eigenvalues(data.signal, model.weights)[:3], rtol=0.03)


def test_both_levels():
    shared = face.simulate.curves(1, 5000, 500, seed=0).signal
    Y = np.vstack([shared, shared]) + face.simulate.curves(2, 10_000, 500, seed=1).Y
    model = face.fit_multilevel(Y, np.tile(np.arange(5000), 2), adaptive=True, pve=1)
    for level in model.between, model.within:
        assert_allclose(level.eigenvalues, [1, 0.5, 0.25], rtol=0.08)


def test_given_options_override(data):
    assert face.fit(data.Y, adaptive=True, n_components=6).n_components == 6
    assert face.fit(data.Y, adaptive=True, smoothing=7.0).smoothing == 7
    lines = face.fit(data.Y, adaptive=True, knots=1, degree=1, n_components=1).eigenfunctions
    assert np.abs(np.diff(lines, 2)).max() < 1e-9
    model = face.fit(data.Y, data.t, adaptive=True, period=1)
    assert_close(*model.eigenfunctions_at(data.t[0] + np.array([0, 1 - 1e-10]), 1).T, 1e-6)


def test_only_noise_and_no_noise(data):
    with pytest.warns(face.FaceWarning, match="above the noise"):
        assert face.fit(data.Y - data.signal, adaptive=True).n_components == 1
    model = face.fit(data.signal, adaptive=True, pve=1)
    assert_close(model.predict(data.signal), data.signal, 1e-3)


@pytest.mark.parametrize("shape", [(2, 5), (3, 30), (200, 5), (4, 1000)])
@pytest.mark.filterwarnings("ignore:no component stands")
def test_small_inputs(shape):
    Y = face.simulate.curves(2, *shape, noise_variance=1e-4, seed=0).Y
    assert rms(face.fit(Y, adaptive=True, n_components=1).predict(Y) - Y) < 0.8 * rms(Y - Y.mean(axis=0))


@pytest.mark.parametrize("case", range(1, 6))
def test_the_plain_fit_is_silent_on_the_papers_designs(case, recwarn):
    for seed in range(20):
        face.fit(face.simulate.curves(case, seed=seed).Y)
    assert not recwarn.list


def test_a_falling_grid_with_gaps_and_uneven_noise():
    t, _, Y = hard_curves.noisy_region(np.random.default_rng(0))
    Y = face.simulate.gaps(Y[:, ::4], seed=0)
    rising, falling = (face.fit(Y[:, ::step], t[::4][::step], adaptive=True) for step in (1, -1))
    assert_close(falling.eigenvalues, rising.eigenvalues, 0.02)


def test_components_that_are_left_out_do_not_leak_into_the_scores(tmp_path):
    """The first component is faint in the quiet half, where the second is strong."""
    rng = np.random.default_rng(0)
    t = np.linspace(0, 1, 400)
    shapes = np.array([0.1 + hard_curves.bump(t, 0.75, 0.08) * 3, hard_curves.bump(t, 0.25, 0.1)])
    signal = rng.normal(size=(150, 2)) @ shapes
    Y = signal + rng.normal(0, np.where(t < 0.5, 0.002, 0.3), signal.shape)
    face.fit(Y, t, adaptive=True, n_components=1).save(tmp_path / "model.npz")
    model = face.load(tmp_path / "model.npz")
    assert_close(model.transform(Y), model.transform(signal, "integral"), 0.03)
    joint = face.fit_channels({"quiet": Y[:, :200], "noisy": Y[:, 200:]}, scale=False, n_components=1)
    assert joint.scores.var() == pytest.approx(joint.eigenvalues[0], rel=0.02)
