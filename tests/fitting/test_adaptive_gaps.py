"""Adaptive fits with gaps."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d

import face

from ..hard_curves import narrow_peaks
from ..reference import assert_close, assert_same_model, rms

PLACES = np.arange(200) / 200


def filtered(seed):
    """Like smooth spectra, they have a long tail of components and no white noise."""
    return gaussian_filter1d(face.simulate.curves(3, 80, 200, seed=seed).Y, 5, axis=1)


def hide(Y, pattern, seed):
    starts = np.random.default_rng(seed).random((len(Y), 1))
    hidden = 0.5 + 0.7 * starts < PLACES if pattern == "drop-out" else np.abs(PLACES - starts) < 0.05
    return np.where(hidden, np.nan, Y)


@pytest.mark.parametrize("pattern", ["drop-out", "block"])
@pytest.mark.parametrize("seed", range(3))
def test_curves_without_white_noise_do_not_run_away(pattern, seed):
    whole = filtered(seed)
    Y = hide(whole, pattern, seed)
    model = face.fit(Y, adaptive=True, pve=1)
    assert model.converged
    assert model.eigenvalues.sum() == pytest.approx(np.nanvar(Y, axis=0).mean(), rel=0.2)
    lines = [np.interp(PLACES, PLACES[~np.isnan(y)], y[~np.isnan(y)]) for y in Y]
    assert rms(model.impute(Y) - whole) < 1.5 * rms(lines - whole)


@pytest.mark.parametrize("pattern", ["drop-out", "block"])
def test_noise_free_curves_are_completed(pattern):
    whole = face.simulate.curves(1, 80, 200, seed=0).signal
    Y = hide(whole, pattern, 0)
    assert rms(face.fit(Y, adaptive=True).impute(Y) - whole) < 0.02 * rms(whole)


@pytest.mark.parametrize("seed", range(3))
def test_one_missing_value_changes_little(seed):
    rng = np.random.default_rng(seed)
    whole = filtered(seed) + rng.normal(0, 1e-3, (80, 200))
    Y = whole.copy()
    Y[rng.integers(80), rng.integers(200)] = np.nan
    found, expected = (face.fit(own, adaptive=True, n_components=3) for own in (Y, whole))
    assert found.noise_variance == pytest.approx(expected.noise_variance, rel=0.05)
    assert_allclose(found.eigenvalues, expected.eigenvalues, rtol=0.01)


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("noise_variance", [0.01, 1])
def test_a_few_gaps_take_one_round_and_give_nearly_the_complete_fit(adaptive, noise_variance):
    data = face.simulate.curves(1, 40, 200, noise_variance=noise_variance, seed=0)
    Y = data.Y.copy()
    Y[3, 7] = Y[20, 100:110] = np.nan
    model, whole = (face.fit(curves, adaptive=adaptive, n_components=3) for curves in (Y, data.Y))
    assert (model.n_iter, model.converged) == (1, True)
    assert_allclose(model.eigenvalues, whole.eigenvalues, rtol=0.02)
    assert model.noise_variance == pytest.approx(whole.noise_variance, rel=0.02)
    assert rms(model.mean - whole.mean) < 0.02 * noise_variance**0.5
    assert rms((model.impute(Y) - data.signal)[np.isnan(Y)]) < 0.6 * noise_variance**0.5
    assert_close(model.scores, model.transform(Y))

    weights = np.arange(40) % 3 + 1
    weighted = face.fit(Y, adaptive=adaptive, n_components=3, sample_weight=weights)
    repeated = face.fit(Y.repeat(weights, axis=0), adaptive=adaptive, n_components=3)
    assert_close(weighted.eigenvalues, repeated.eigenvalues, 1e-6)


def test_few_long_noisy_curves_are_filled_far_better_than_one_value_is_measured():
    errors, ratios = [], []
    for seed in range(5):
        data = face.simulate.curves(1, 10, 20_000, seed=seed)
        Y = face.simulate.gaps(data.Y, seed=seed)
        model, whole = (face.fit(curves, adaptive=True, n_components=2) for curves in (Y, data.Y))
        errors.append(rms((model.impute(Y) - data.signal)[np.isnan(Y)]) / data.noise_variance**0.5)
        ratios.append(model.eigenvalues / whole.eigenvalues)
    assert np.median(errors) < 0.07
    assert_allclose(np.median(ratios, axis=0), 1, atol=0.06)


def test_a_falling_grid_gives_the_same_fills():
    Y = hide(filtered(0) + np.random.default_rng(0).normal(0, 0.01, (80, 200)), "block", 0)
    rising, falling = face.fit(Y, PLACES, adaptive=True), face.fit(Y[:, ::-1], PLACES[::-1], adaptive=True)
    assert_close(falling.impute(Y[:, ::-1])[:, ::-1], rising.impute(Y), 1e-3)


def test_gaps_in_narrow_peaks_are_filled_to_the_noise():
    t, signal, whole = narrow_peaks(np.random.default_rng(0))[:3]
    Y = face.simulate.gaps(whole, seed=0)
    errors = np.where(np.isnan(Y), face.fit(Y, t, adaptive=True).impute(Y) - signal, 0)
    # A curve that lacks every line of a component cannot be filled, so the usual curve is judged.
    at_peaks = np.isnan(Y) & (signal > 20)
    assert np.median(np.abs(errors[at_peaks])) < rms(whole - signal)


def test_order_units_repeats_and_chunks_do_not_matter():
    Y = hide(filtered(0) + np.random.default_rng(0).normal(0, 0.01, (80, 200)), "block", 0)
    expected = face.fit(Y, adaptive=True)
    assert_close(face.fit(1e6 * Y[::-1] + 5, adaptive=True).eigenvalues / 1e12, expected.eigenvalues, 1e-6)
    assert_same_model(face.fit(da.from_array(Y, (30, 70)), adaptive=True), expected, 1e-6)
    weights = np.arange(80) % 3 + 1
    weighted = face.fit(Y, adaptive=True, sample_weight=weights, n_components=3)
    assert_close(
        face.fit(Y.repeat(weights, axis=0), adaptive=True, n_components=3).eigenvalues,
        weighted.eigenvalues,
        1e-3,
    )


def test_stopping_early_warns():
    with pytest.warns(face.ConvergenceWarning, match="raise max_iter"):
        model = face.fit(hide(filtered(0), "drop-out", 0), adaptive=True, max_iter=1)
    assert (model.n_iter, model.converged) == (1, False)


@pytest.mark.filterwarnings("ignore::face.FaceWarning")
def test_one_curve_may_hold_all_the_variation_or_all_the_repeats(data, gappy):
    alone = np.where(np.arange(60)[:, None] == 0, gappy, 0)
    assert np.abs(face.fit(alone, adaptive=True).scores[:, 0]).argmax() == 0
    assert face.fit_channels({"all": gappy, "one": alone}, adaptive=True).n_components >= 3
    again = np.random.default_rng(1).normal(data.signal[0], data.noise_variance**0.5)
    one_pair = np.vstack([again, gappy])
    assert face.fit_multilevel(one_pair, [0, *range(60)], adaptive=True).between_share > 0.9


def test_eigenvalues_hold_the_variance_that_gaps_leave_open():
    """The filled curves alone have 0.75 of it."""
    ratios = []
    for seed in range(12):
        data = face.simulate.curves(5, 100, 200, noise_variance=0.05, seed=seed)
        Y = np.where((data.t + np.random.default_rng(seed + 50).random((100, 1))) % 1 < 0.4, np.nan, data.Y)
        gappy, whole = (face.fit(curves, adaptive=True, pve=1) for curves in (Y, data.Y))
        ratios.append(gappy.eigenvalues.sum() / whole.eigenvalues.sum())
    assert 0.82 < np.mean(ratios) < 1.05


def test_functions_level_off_where_no_curve_is_observed():
    data = face.simulate.curves(3, 60, 400, noise_variance=0.01, seed=0)
    Y = data.Y.copy()
    Y[:, :100] = Y[:, 330:] = np.nan
    assert np.abs(face.fit(Y, adaptive=True).impute(Y)).max() < 1.5 * np.nanmax(np.abs(Y))
