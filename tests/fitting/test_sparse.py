"""The switch to the mixed model, and that model for levels and channels."""

import pickle
import warnings

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

import face

from ..hard_curves import bump
from ..reference import assert_close, coverage, rms, sample_eigenvalues

T = np.linspace(0, 1, 100)
WAVES = np.sqrt(2) * np.array([np.sin(2 * np.pi * T), np.cos(2 * np.pi * T), np.sin(4 * np.pi * T)])
SUBJECT, VISIT = np.divmod(np.arange(300), 3)


def observe(rng, signal, n_values):
    unseen = rng.random(signal.shape).argsort(axis=1) >= n_values
    return np.where(unseen, np.nan, signal + rng.normal(0, 0.5, signal.shape))


def waves(rng, n_curves):
    return rng.normal(size=(n_curves, 3)) * (2, 1.4, 1) @ WAVES


@pytest.mark.parametrize("share", [0.4, 0.48, 0.52])
def test_long_gaps_are_filled_alike_on_both_sides_of_a_half(share):
    rng = np.random.default_rng(0)
    signal = waves(rng, 80)
    starts = rng.uniform(0, 1 - share, (80, 1))
    Y = np.where((starts < T) & (starts + share > T), np.nan, signal + rng.normal(0, 0.1, signal.shape))
    mixed = face.fit_irregular(Y, [T] * 80, t=T)
    assert rms(face.fit(Y, T).predict(Y) - signal) < 1.5 * rms(mixed.predict(Y) - signal)


def test_a_given_smoothing_means_the_same_in_the_mixed_model():
    rng = np.random.default_rng(0)
    whole = waves(rng, 100) + rng.normal(0, 0.3, (100, 100))
    expected = face.fit(whole, T, smoothing=100, n_components=3).eigenvalues
    assert expected[2] < 0.9 * face.fit(whole, T).eigenvalues[2]
    for share in 0.45, 0.55:
        Y = np.where(rng.random(whole.shape) < share, np.nan, whole)
        assert_allclose(face.fit(Y, T, smoothing=100, n_components=3).eigenvalues, expected, rtol=0.05)


@pytest.mark.parametrize("options", [{"knots": 150}, {"period": 0.4}, {"t": [0.2, 0.5, 0.8]}, {"degree": 0}])
def test_a_given_smoothing_suits_any_layout(options):
    rng = np.random.default_rng(0)
    times = rng.random((30, 6))
    values = rng.normal(size=(30, 1)) + rng.normal(0, 0.1, times.shape)
    found, expected = (face.fit_irregular(values, times, smoothing=own, **options) for own in (1, None))
    assert found.eigenvalues[0] == pytest.approx(expected.eigenvalues[0], rel=0.05)


def test_narrow_bands_on_the_grids_of_two_instruments():
    rng = np.random.default_rng(0)
    t = np.sort(np.append(np.linspace(0, 1, 220), np.linspace(0.001, 0.999, 150)))
    signal = rng.normal(1, 0.3, (40, 2)) @ [bump(t, 0.3, 0.008), bump(t, 0.7, 0.01)]
    of_first = np.isin(t, np.linspace(0, 1, 220))
    Y = np.where(
        of_first == (np.arange(40) < 15)[:, None], signal + rng.normal(0, 0.01, signal.shape), np.nan
    )
    assert rms(face.fit(Y, t, adaptive=True).predict(Y) - signal) < 0.01


@pytest.mark.parametrize("seed", range(2))
def test_sparse_levels(seed):
    rng = np.random.default_rng(seed)
    shared, own = rng.normal(size=(100, 2)) * (2, 1) @ WAVES[:2], rng.normal(size=(300, 1)) @ WAVES[2:]
    effects = np.outer([-1, 0, 1], T**2 + 1)
    signal = shared[SUBJECT] + own + effects[VISIT]
    Y = observe(rng, signal, 5)
    model = face.fit_multilevel(Y, SUBJECT, VISIT, T)
    assert_allclose(
        model.between.eigenvalues[:2], sample_eigenvalues(shared, model.within.weights)[:2], rtol=0.3
    )
    assert model.within.eigenvalues[0] == pytest.approx(own.var(), rel=0.3)
    assert model.noise_variance == pytest.approx(0.25, rel=0.35)
    assert rms(model.visit_means[2] - model.visit_means[0] - 2 * effects[2]) < 0.25 * rms(2 * effects[2])
    assert rms(model.predict(Y, SUBJECT, VISIT) - signal) < 0.8 * rms(face.fit(Y, T).predict(Y) - signal)
    filled, std = model.impute(Y, SUBJECT, VISIT, return_std=True)
    assert np.mean((np.abs(filled - observe(rng, signal, 100)) < 1.96 * std)[np.isnan(Y)]) > 0.9


def test_sparse_levels_in_any_order_with_empty_curves_and_saved():
    rng = np.random.default_rng(0)
    subject = SUBJECT[:90]
    Y = observe(rng, waves(rng, 30)[subject] + waves(rng, 90), 6)
    model = face.fit_multilevel(Y, subject, t=T, n_components=(2, 3))
    with pytest.warns(face.FaceWarning, match="row 0"):
        other = face.fit_multilevel(
            np.vstack([T * np.nan, 100 * Y[::-1]]), [99, *subject[::-1]], t=T, n_components=(2, 3)
        )
    assert_close(other.between.scores[:-1] / 100, model.between.scores, 1e-4)
    assert_close(pickle.loads(pickle.dumps(model)).transform(Y, subject)[1], model.within.scores)


@pytest.mark.parametrize(("correlation", "most"), [(0, 1.03), (1, 0.8)])
@pytest.mark.parametrize("n_values", [5, 100])
def test_a_sparse_channel_is_predicted_no_worse_than_alone(correlation, most, n_values):
    rng = np.random.default_rng(0)
    signal = waves(rng, 150)
    other = signal[:, ::-1] if correlation else waves(rng, 150)
    Y = {"sparse": observe(rng, signal, 5), "other": 30 * observe(rng, other, n_values)}
    model = face.fit_channels(Y, T)
    alone = face.fit(Y["sparse"], T).predict(Y["sparse"])
    assert rms(model.predict(Y)["sparse"] - signal) < most * rms(alone - signal)
    assert coverage([end["sparse"] for end in model.bands(Y)], signal) > 0.85
    inner = sum(
        own.scale**2 * own.eigenfunctions * own.weights @ own.eigenfunctions.T
        for own in model.channels.values()
    )
    assert_close(inner, np.eye(model.n_components))


@pytest.mark.parametrize("adaptive", [False, True])
def test_sparse_dense_flat_and_absent_channels_together(adaptive):
    rng = np.random.default_rng(0)
    signal = waves(rng, 60)
    Y = np.stack([np.ones((60, 100)), observe(rng, signal, 6), observe(rng, signal[:, ::-1], 90)], axis=1)
    Y[:5, 1] = Y[5:10, 2] = np.nan
    with pytest.warns(face.FaceWarning, match="do not vary"):
        model, other = (
            face.fit_channels(own, T, adaptive=adaptive) for own in (Y, da.from_array(Y[::-1, ::-1]))
        )
    assert_close(other.scores[::-1], model.scores, 1e-4)
    assert rms((model.impute(Y)[:, 1] - signal)[:5]) < 0.4 * rms(signal)
    assert_close(pickle.loads(pickle.dumps(model)).transform(Y), model.scores)


def test_a_channel_that_is_too_sparse_is_named():
    rng = np.random.default_rng(0)
    signal = waves(rng, 60)
    with pytest.raises(ValueError, match="channel 'once', no curve has two values"):
        face.fit_channels({"once": observe(rng, signal, 1), "often": observe(rng, signal, 100)})


def test_eigenvalues_that_rest_on_extrapolation_warn():
    """In one data set of thirty they stay within twice the observed variance, and need no warning."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        for seed in range(10):
            rng = np.random.default_rng(seed)
            times = rng.uniform(0, 0.3, (40, 8)) ** 2 / 0.3
            values = rng.normal(size=(40, 1)) * times + rng.normal(0, 0.001, times.shape)
            face.fit_irregular(values, times, t=T)
    assert sum("may be far too large" in str(own.message) for own in said) >= 7


def test_a_zigzag_is_not_taken_for_noise():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 1)) * [2, -3, 2, -2, 3, -1]
    Y = np.where(rng.random(X.shape) < 0.2, np.nan, X + rng.normal(0, 0.05, X.shape))
    Y[:, 0] = X[:, 0]
    model = face.fit_irregular(Y, [np.arange(6.0)] * 150, t=np.arange(6.0))
    assert rms(model.predict(Y) - X) < 0.3 * rms(X)


def test_too_few_knots_do_not_blow_up_the_variance():
    """Fragments that the splines cannot follow would be fitted a little better by wild swings elsewhere."""
    rng = np.random.default_rng(0)
    t = np.linspace(0, 1, 200)
    X = rng.normal(size=(150, 3)) @ np.sin(np.outer([6, 12, 19], t) + 1)
    Y = np.where(abs(t - rng.random((150, 1))) < 0.25, X + rng.normal(0, 0.01, X.shape), np.nan)
    with pytest.warns(face.FaceWarning, match="rest on extrapolation.*knots"):
        few = face.fit_irregular(Y, [t] * 150, t=t, knots=5, pve=1)
    assert few.eigenvalues.sum() < 20 * X.var(axis=0).mean()  # unbounded, it is thousands of times
    assert face.fit_irregular(Y, [t] * 150, t=t).eigenvalues.sum() < 2 * X.var(axis=0).mean()


def test_three_fragments_are_said_to_be_too_few():
    rng = np.random.default_rng(0)
    times = [rng.uniform(start, start + 0.4, 30) for start in (0, 0.3, 0.6)]
    values = [rng.normal(rng.normal() * np.sin(5 * t), 0.1) for t in times]
    with pytest.warns(face.FaceWarning, match="3 distinct curves|rest on extrapolation"):
        face.fit_irregular(values, times)


@pytest.mark.filterwarnings("ignore::face.FaceWarning")
def test_the_mean_of_a_handful_of_values_does_not_swing_through_them():
    """With no cap on its prior, it is over 20 times as wide as the values in about one data set of ten."""
    widths = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        times = rng.random((6, 3))
        values = rng.normal(rng.normal(size=(6, 1)) + np.sin(5 * times), 0.01)
        widths.append(np.ptp(face.fit_irregular(values, times).mean) / np.ptp(values))
    assert np.sum(np.array(widths) > 20) <= 1


def test_knots_are_added_at_a_narrow_component():
    rng = np.random.default_rng(0)
    times = rng.random((40, 150))
    values = rng.normal(rng.normal(0, 5, (40, 1)) * bump(times, 0.5, 0.004), 0.1)
    assert face.fit_irregular(values, times).noise_variance == pytest.approx(0.01, rel=0.3)


def test_a_clear_peak_of_the_mean_is_not_shrunk():
    errors = []
    near = np.linspace(0.49, 0.51, 201)
    for seed in range(6):
        rng = np.random.default_rng(seed)
        times = rng.random((400, 30))
        model = face.fit_irregular(
            rng.normal(rng.normal(size=(400, 1)) + 5 * bump(times, 0.5, 0.003), 0.3), times
        )
        errors.append(
            rms(model.mean_at(near) - model.mean_at([0.45, 0.55]).mean() - 5 * bump(near, 0.5, 0.003))
        )
    assert np.mean(errors) < 0.12  # 0.09; and 0.15 as the threshold leaves it
