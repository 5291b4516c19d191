"""robust=True, weights, and `diagnose`."""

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
    Y[17] += 30 * hard_curves.bump(DATA.t, 0.3, 0.05)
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


def test_diagnose_has_one_false_alarm_in_a_hundred():
    data = face.simulate.curves(1, 6000, 300, seed=0)
    model = face.fit(data.Y[:2000], adaptive=True)
    found = model.diagnose(face.simulate.gaps(data.Y[2000:], seed=0))
    assert 0.005 < found.outliers.mean() < 0.02
    assert abs(found.lag1_correlation) < 0.03
    assert found.residual_variance.mean() == pytest.approx(data.noise_variance, rel=0.03)
    assert list(model.diagnose(np.array([data.Y[0], 3 * data.Y[1]])).outliers) == [False, True]


def test_diagnose_reports_correlated_noise(data):
    noise = np.random.default_rng(0).normal(size=(60, 241))
    Y = data.signal + noise[:, 1:] + noise[:, :-1]
    assert face.fit(Y, n_components=3, knots=10).diagnose(Y).lag1_correlation == pytest.approx(0.5, abs=0.05)
