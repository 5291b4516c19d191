"""Noise that adaptive=True must not take for components, and features that it must not take for noise."""

import numpy as np
import pytest

import face

from ..hard_curves import bump, counts, noisy_region
from ..reference import coverage, pca_prediction, rms


@pytest.fixture(params=range(2))
def rng(request):
    return np.random.default_rng(request.param)


def waves(rng, n_curves, n_points):
    return face.simulate.curves(1, n_curves, n_points, seed=rng).signal


def assert_right(model, Y, X, rank):
    assert model.n_components in (rank, rank + 1)
    assert rms(model.predict(Y) - X) <= 1.05 * rms(pca_prediction(Y, rank) - X)
    assert coverage(model.bands(Y), X) >= 0.9


@pytest.mark.parametrize(("level", "spread"), [(1, 0.3), (0.3, 0.5)])
def test_some_curves_are_noisier(rng, level, spread):
    X = waves(rng, 150, 400)
    Y = X + rng.normal(0, level * rng.lognormal(0, spread, (150, 1)), X.shape)
    assert_right(face.fit(Y, adaptive=True), Y, X, 3)


@pytest.mark.parametrize("spread", [0.5, 0.8])
def test_noisy_curves_do_not_count_towards_pve(rng, spread):
    """The noisiest curves have about 1% of the variance, which is what the default pve leaves out."""
    for _ in range(10):
        X = 2 * waves(rng, 150, 400)
        Y = X + rng.normal(0, 0.4 * rng.lognormal(0, spread, (150, 1)), X.shape)
        assert_right(face.fit(Y, adaptive=True), Y, X, 3)


def test_weights_that_are_precisions(rng):
    X, deviations = waves(rng, 150, 400), rng.lognormal(-1, 0.8, 150)
    Y = X + rng.normal(0, deviations[:, None], X.shape)
    assert_right(face.fit(Y, adaptive=True, sample_weight=deviations**-2), Y, X, 3)


@pytest.mark.parametrize("n_points", [8, 12, 16, 24])
def test_short_curves(rng, n_points):
    X = rng.normal(size=(250, 2)) @ np.cos(np.outer([0, np.pi], np.linspace(0, 1, n_points)))
    Y = X + rng.normal(0, 0.3, X.shape)
    model = face.fit(Y, adaptive=True)
    assert_right(model, Y, X, 2)
    assert model.noise_variance == pytest.approx(0.09, rel=0.15)


def test_copies_of_curves_are_not_components(rng):
    X = waves(rng, 100, 1000)
    Y = X + rng.normal(0, 0.5, X.shape)
    assert_right(face.fit(np.vstack([Y, Y[:30]]), adaptive=True), Y, X, 3)


@pytest.mark.filterwarnings("ignore:.*(adaptive|robust)=True")
@pytest.mark.parametrize("night", [0, 1])
def test_bursty_counts(rng, night):
    hours, subject = np.arange(288) / 12, np.arange(500) // 5
    day = night + 20 * np.maximum(np.sin(np.pi * (hours - 6) / 17), 0)
    X = day * np.exp(rng.normal(0, 0.3, (100, 1))[subject] + rng.normal(0, 0.2, (500, 1)) * np.cos(hours / 4))
    Y = rng.poisson(X * rng.gamma(0.5, 2, X.shape))
    adaptive, plain = (face.fit(Y, adaptive=choice) for choice in (True, False))
    assert rms(adaptive.predict(Y) - X) <= rms(plain.predict(Y) - X)
    adaptive, plain = (face.fit_multilevel(Y, subject, adaptive=choice) for choice in (True, False))
    assert rms(adaptive.predict(Y, subject) - X) <= rms(plain.predict(Y, subject) - X)


def test_low_counts_keep_their_total(rng):
    peaks = bump(np.arange(600.0), np.c_[[100, 250, 420]], 4)
    X = 0.3 * rng.dirichlet([0.5] * 3, 1000) @ peaks + 0.001
    Y = rng.poisson(X)
    model = face.fit(Y, adaptive=True)
    # A few more counts must not make a curve pass for a noisy one, or the components would be lost.
    assert model.eigenvalues.sum() > 0.3 * X.var(axis=0).mean()
    assert model.mean.sum() == pytest.approx(Y.mean(axis=0).sum(), rel=0.02)
    assert model.predict(Y).sum() == pytest.approx(Y.sum(), rel=0.02)


@pytest.mark.parametrize("rate", [0.01, 0.05 * bump(np.arange(600.0), np.c_[[100, 250, 420]], 4).sum(axis=0)])
def test_the_mean_of_rare_counts_keeps_its_total(rng, rate):
    Y = rng.poisson(rate, (300, 600))
    model = face.fit(Y, adaptive=True, n_components=1)
    assert model.mean.sum() == pytest.approx(Y.mean(axis=0).sum(), rel=0.03)


def test_a_noisy_stretch_does_not_blur_the_mean_elsewhere(rng):
    t, X, Y = noisy_region(rng)
    model = face.fit(Y, t, adaptive=True)
    assert rms(model.mean - X.mean(axis=0)) < 0.05 / np.sqrt(len(Y))


def test_bands_hold_the_signal_across_a_noisy_stretch(rng):
    covered = []
    for _ in range(4):
        t, X, Y = noisy_region(rng)
        inside = (t > 0.7) & (t < 0.85)
        covered.append(coverage(np.array(face.fit(Y, t, adaptive=True).bands(Y))[..., inside], X[:, inside]))
    assert np.mean(covered) > 0.9


@pytest.mark.parametrize("case", [3, 4, 5])
def test_bands_hold_the_components_that_noise_hides(rng, case):
    data = face.simulate.curves(case, 50, 3000, seed=rng)
    assert coverage(face.fit(data.Y, adaptive=True).bands(data.Y), data.signal) > 0.87


def test_a_faulty_curve_does_not_set_the_noise_of_the_others(rng):
    X = waves(rng, 300, 400)
    Y = X + rng.normal(0, np.append(10, np.full(299, 0.1))[:, None], X.shape)
    model = face.fit(Y, adaptive=True)
    assert model.noise_variance == pytest.approx(0.01, rel=0.1)
    assert 0.93 < coverage(model.bands(Y[1:], noise=True), Y[1:]) < 0.97


def test_chance_is_not_taken_for_a_rest_that_widens_the_bands():
    """If it were, the bands of these counts would be three times as wide, and cover all of the signal."""
    for seed in range(50):
        t, X, Y = counts(np.random.default_rng(seed))
        assert coverage(face.fit(Y, t, adaptive=True).bands(Y[:30]), X[:30]) < 0.995


def test_sharp_loadings_on_a_short_grid_do_not_absorb_the_noise():
    """If they did, it would come out at half its size, and the rest would give ten more components."""
    found = []
    deviations = np.linspace(0.1, 0.2, 24)
    for seed in range(7):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(400, 6)) @ rng.normal(size=(6, 24))
        model = face.fit(rng.normal(X, deviations), adaptive=True, pve=1)
        found.append([np.mean(model.noise_variance_at() / deviations**2), model.n_components])
    noise, rank = np.median(found, axis=0)
    assert 0.75 < noise < 1.5
    assert 6 <= rank <= 8
