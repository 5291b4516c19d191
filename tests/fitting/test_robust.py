"""robust=True, and weights."""

import pickle

import dask.array as da
import numpy as np
import pytest

import face

from .. import hard_curves
from ..reference import assert_close, assert_same_model, rms

DATA = face.simulate.curves(1, 200, 500, noise_variance=0.05, seed=0)
ODD = np.arange(0, 200, 20)


def spoiled(kind, size=1.0):
    rng = np.random.default_rng(0)
    Y = DATA.Y.copy()
    if kind == "spikes":
        places = rng.random(Y.shape) < 1e-3
        Y[places] += size * rng.uniform(5, 50, places.sum()) * rng.choice([-1, 1], places.sum())
    elif kind == "bump":
        Y[ODD] += 4 * hard_curves.bump(DATA.t, 0.3, 0.04)
    elif kind == "drift":
        Y[ODD] += rng.normal(0, 0.3, (len(ODD), 500)).cumsum(axis=1)
    elif kind == "noisy":
        Y[ODD] += rng.normal(0, 2, (len(ODD), 500))
    return Y


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("kind", ["clean", "spikes", "bump", "drift", "noisy"])
def test_clean_curves_are_fitted_as_if_alone(kind, adaptive):
    def error(model):
        return rms(np.delete(model.predict(DATA.Y) - DATA.signal, ODD, axis=0))

    Y = spoiled(kind)
    model = face.fit(Y, robust=True, adaptive=adaptive)
    assert error(model) <= 1.05 * error(face.fit(DATA.Y, adaptive=adaptive))
    assert model.n_components == 3
    assert_close(model.transform(Y), model.scores)
    if kind not in ("clean", "spikes"):
        found = model.diagnose(Y).outliers
        assert found[ODD].all()
        assert np.delete(found, ODD).mean() < 0.03


@pytest.mark.parametrize("size", [1.0, 1e20])
def test_spikes_are_missing_values(size):
    Y = spoiled("spikes", size)
    expected = face.fit(np.where(Y == DATA.Y, Y, np.nan))
    for source in Y, np.asfortranarray(Y), da.from_array(Y, (70, 200)):
        model = face.fit(source, robust=True)
        assert_same_model(model, expected, 1e-7)
    assert_close(
        pickle.loads(pickle.dumps(model)).predict(Y), expected.inverse_transform(expected.scores), 1e-7
    )


@pytest.mark.parametrize("make", hard_curves.ALL)
def test_real_peaks_are_not_spikes(make):
    t, _, Y = make(np.random.default_rng(0))
    assert_same_model(face.fit(Y, t, adaptive=True, robust=True), face.fit(Y, t, adaptive=True), 1e-7)


@pytest.mark.filterwarnings("ignore:.*adaptive=True")
def test_bursts_are_not_spikes():
    rng = np.random.default_rng(0)
    Y = np.floor(
        rng.lognormal(4, 1, (200, 600)) * (rng.random((200, 600)) < 0.3 + 0.2 * np.sin(np.arange(600) / 50))
    )
    assert face.fit(Y, robust=True).mean.mean() == pytest.approx(Y.mean(), rel=0.02)


def test_the_plain_fit_names_the_remedy():
    with pytest.warns(face.FaceWarning, match="robust=True if they are spikes"):
        face.fit(spoiled("spikes"))
    Y = DATA.Y.copy()
    Y[17] += 80 * hard_curves.bump(DATA.t, 0.3, 0.05)  # its component ties with no other, and so is its own
    with pytest.warns(face.FaceWarning, match="row 17 alone.*robust=True"):
        face.fit(Y)
    assert face.fit(Y, robust=True).n_components == 3


@pytest.mark.parametrize("options", [{}, {"adaptive": True}, {"center": False}])
@pytest.mark.parametrize("gaps", [False, True])
def test_whole_weights_are_repeated_rows(data, gappy, gaps, options):
    Y = gappy if gaps else data.Y
    weights = np.arange(60) % 4
    model, expected = (
        face.fit(Y, sample_weight=weights, **options),
        face.fit(Y.repeat(weights, axis=0), **options),
    )
    for name in "eigenvalues", "eigenfunctions", "mean", "noise_variance":
        assert_close(getattr(model, name), getattr(expected, name), 1e-7)
    assert_close(model.scores.repeat(weights, axis=0), expected.scores, 1e-7)
    assert_same_model(face.fit(da.from_array(Y, (25, 100)), sample_weight=weights, **options), model, 1e-7)


def test_the_scale_of_other_weights_does_not_matter(data):
    weights = np.random.default_rng(0).random(60)
    assert_same_model(face.fit(data.Y, sample_weight=weights / 1e3), face.fit(data.Y, sample_weight=weights))
    assert_same_model(face.fit(data.Y, sample_weight=np.full(60, 1 / 60)), face.fit(data.Y))
    for bad, message in (-weights, "negative"), (weights[1:], "one weight"), (np.eye(60)[0], "single curve"):
        with pytest.raises(ValueError, match=message):
            face.fit(data.Y, sample_weight=bad)


@pytest.mark.filterwarnings("ignore::face.FaceWarning")
@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("kind", ["robust", "sparse", "channels with gaps", "robust channels"])
def test_whole_weights_are_repeated_rows_in_every_method(data, gappy, kind, adaptive):
    rng = np.random.default_rng(0)
    chances, weights = rng.random(data.Y.shape), rng.integers(0, 4, 60)
    wild = data.Y + 100 * (chances < 0.001) + 20 * np.outer(np.arange(60) < 3, data.t**4)
    fit, Y = {
        "robust": (face.fit, wild),
        "sparse": (face.fit, np.where(chances < 0.05, data.Y, np.nan)),
        "channels with gaps": (face.fit_channels, gappy.reshape(60, 2, -1)),
        "robust channels": (face.fit_channels, wild.reshape(60, 2, -1)),
    }[kind]
    options = {"adaptive": adaptive, "robust": "robust" in kind}
    model, expected = fit(Y, sample_weight=weights, **options), fit(Y.repeat(weights, axis=0), **options)
    assert_close(model.eigenvalues, expected.eigenvalues, 1e-6)
    assert_close(model.scores.repeat(weights, axis=0), expected.scores, 1e-6)


def test_a_robust_fit_says_what_it_did(tmp_path):
    Y = spoiled("bump") + (spoiled("spikes") - DATA.Y)
    n_spikes = np.count_nonzero(spoiled("spikes") != DATA.Y)
    weights = np.arange(200) != 1  # a curve that the user left out is not an outlier
    for fit, curves in (face.fit, Y), (face.fit_channels, Y.reshape(200, 2, -1)):
        fit(curves, robust=True, adaptive=True, sample_weight=weights).save(tmp_path / "model.npz")
        model = face.load(tmp_path / "model.npz")
        assert model.left_out.dtype == bool
        assert model.left_out[ODD].all()
        assert not model.left_out[1]
        assert model.left_out.sum() <= len(ODD) + 3
        assert model.n_spikes == pytest.approx(n_spikes, abs=3)
        assert f"{model.n_spikes} spike(s) taken as missing; {model.left_out.sum()} of 200" in str(
            model.summary()
        )
    plain = face.fit(DATA.Y)
    assert (plain.left_out, plain.n_spikes) == (None, 0)
    assert "robust" not in str(plain.summary())


def test_a_regime_is_kept_but_as_many_unrelated_outliers_are_not():
    rng = np.random.default_rng(0)
    regime, unrelated = DATA.Y.copy(), DATA.Y.copy()
    regime[:36] += rng.normal(12, 1, (36, 1)) * DATA.eigenfunctions[0]
    unrelated[:36] += rng.normal(0, 0.3, (36, 500)).cumsum(axis=1)
    assert face.fit(regime, robust=True).left_out.mean() < 0.04
    assert face.fit(unrelated, robust=True, adaptive=True).left_out[:36].mean() > 0.9


def test_the_steps_of_rounded_curves_are_not_spikes():
    rng = np.random.default_rng(0)
    t = np.linspace(0, 1, 2000)
    levels = (rng.normal(0, 4, (30, 1)) * np.sin(40 * t + rng.uniform(0, 6, (30, 1)))).round()
    Y = (
        levels + (rng.random(levels.shape) < 0.002) + rng.normal(size=(30, 1)) * np.sin(3 * t)
    )  # on a baseline
    assert face.fit(Y, robust=True, adaptive=True).n_spikes == 0
    Y[np.arange(20), np.arange(20) * 90 + 5] += 30
    assert face.fit(Y, robust=True, adaptive=True).n_spikes == 20


@pytest.mark.filterwarnings("ignore::face.FaceWarning")
@pytest.mark.parametrize("kind", ["at a few points", "everywhere"])
def test_lone_values_that_are_common_are_the_nature_of_the_data(kind):
    rng = np.random.default_rng(0)
    Y = face.simulate.curves(1, 100, 2000, noise_variance=0.01, seed=0).Y
    if kind == "at a few points":
        Y[:30, 100:1900:200] += 5
    else:
        Y += 5 * (rng.random(Y.shape) < 0.02)
    assert face.fit(Y, robust=True).n_spikes < 5


@pytest.mark.parametrize(
    "shape", [[1, 1, 1], [0.5, 1, 0.5], [1, 0.7, 0.5, 0.4], [1] * 5, [0.15, 0.6, 1, 0.6, 0.15]]
)
@pytest.mark.parametrize("gaps", [False, True])
def test_runs_of_up_to_five_values_are_spikes(shape, gaps):
    rng = np.random.default_rng(0)
    rays = np.zeros(DATA.Y.shape)
    for row, start in enumerate(rng.integers(500 - len(shape), size=100)):
        rays[row, start : start + len(shape)] = rng.choice([-1, 1]) * rng.uniform(20, 200) * np.array(shape)
    clean = face.simulate.gaps(DATA.Y, seed=0) if gaps else DATA.Y
    model = face.fit(clean + rays, adaptive=True, robust=True)
    assert model.n_spikes == pytest.approx(np.count_nonzero(rays[~np.isnan(clean)]), rel=0.03)
    assert model.n_components == 3
    expected = face.fit(clean, adaptive=True).predict(clean)
    assert rms(model.predict(clean + rays) - DATA.signal) < 1.1 * rms(expected - DATA.signal)
    assert_close(pickle.loads(pickle.dumps(model)).transform(clean + rays), model.scores)


def test_a_model_that_was_saved_without_limits_for_runs_keeps_them(tmp_path):
    face.fit(DATA.Y, robust=True).save(tmp_path / "new.npz")
    arrays = dict(np.load(tmp_path / "new.npz"))
    del arrays["run_limits"]
    np.savez(tmp_path / "old.npz", **arrays)
    old, new = (face.load(tmp_path / name) for name in ("old.npz", "new.npz"))
    y = DATA.Y[0] + 100 * (np.arange(500) // 4 == 20)
    assert_close(new.transform(y), new.transform(np.where(y == DATA.Y[0], y, np.nan)))
    assert_close(old.transform(y), face.fit(DATA.Y, sample_weight=~old.left_out).transform(y), 1e-6)
