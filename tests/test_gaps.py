"""Incomplete and irregular curves, and bands."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import face

from . import reference
from .reference import assert_close, assert_same_model, rms


@pytest.fixture(scope="module")
def long():
    return face.simulate.curves(1, 50, 2000, seed=1)


def test_gaps_cost_little(long):
    Y = face.simulate.gaps(long.Y, seed=0)
    model, whole = face.fit(Y), face.fit(long.Y)
    assert (model.converged, whole.n_iter) == (True, 0)
    assert 1 < model.n_iter < 20
    assert_allclose(model.eigenvalues, whole.eigenvalues, rtol=0.02)
    assert model.noise_variance == pytest.approx(long.noise_variance, rel=0.03)
    assert rms(model.mean - long.signal.mean(axis=0)) < 0.03
    assert rms((model.predict(Y) - long.signal)[np.isnan(Y)]) < 1.3 * rms(whole.predict(long.Y) - long.signal)
    assert_close(model.transform(Y), model.scores)


@pytest.mark.parametrize("method", ["blup", "integral"])
def test_scores_with_gaps_are_conditional_expectations(data, gappy, method):
    t = np.cumsum(np.linspace(1, 3, 240))
    model = face.fit(data.Y, t, knots=20)
    prior, filled = model._model.prior, gappy.copy()
    loadings = (reference.basis(t, 20) @ prior.root).T
    for y in filled:
        curve = reference.posterior_scores(y - model.mean, loadings, 1.0, prior.noise) @ loadings
        y[np.isnan(y)] = (model.mean + curve)[np.isnan(y)]
    assert_close(model.transform(gappy, method), model.transform(filled, method))


def test_masks_are_gaps_and_row_order_is_nothing(data, gappy):
    expected = face.fit(gappy)
    assert_same_model(face.fit(np.ma.array(data.Y, mask=np.isnan(gappy))), expected)
    assert_close(face.fit(gappy[::-1]).scores[::-1], expected.scores)


@pytest.mark.parametrize(
    "where",
    [
        np.s_[:, 700],
        np.s_[:, 0],
        np.s_[:, 600:700],
        np.s_[:20, :300],
        np.s_[30:, -400:],
        np.s_[0, 3:],
        np.s_[::2, ::2],
    ],
)
def test_awkward_patterns(long, where):
    Y = long.Y.copy()
    Y[where] = np.nan
    model = face.fit(Y)
    assert rms((model.predict(Y) - long.signal)[1:]) < 0.1
    assert np.isfinite(model.bands(Y[0])).all()


def test_one_component(gappy):
    assert_close(face.fit(gappy, n_components=1).scores, face.fit(gappy).scores[:, :1])


def test_curve_with_no_values(gappy):
    Y = np.vstack([np.full(240, np.nan), gappy])
    with pytest.warns(face.FaceWarning, match="row 0"):
        model = face.fit(Y)
    with pytest.warns(face.FaceWarning, match="no observed value"):
        assert_close(model.predict(Y[0])[0], model.mean, 0)
    assert not model.scores[0].any()
    assert_close(model.scores[1:], face.fit(gappy).scores)


def test_noise_free_gaps_are_filled_exactly(long):
    Y = face.simulate.gaps(long.signal, seed=0)
    assert rms(face.fit(Y).predict(Y) - long.signal) < 1e-3


@pytest.mark.parametrize("n_curves", [6, 20])
@pytest.mark.parametrize("seed", range(3))
def test_few_rough_curves_are_filled_about_as_well_as_can_be(n_curves, seed):
    """For Brownian motion the best fill is a straight line."""
    X = face.simulate.curves(3, n_curves, 1000, noise_variance=1e-6, seed=seed).Y
    Y, x = face.simulate.gaps(X, seed=seed), np.arange(1000)
    lines = np.array([np.interp(x, x[~np.isnan(y)], y[~np.isnan(y)]) for y in Y])
    assert rms((face.fit(Y, pve=1).predict(Y) - X)[np.isnan(Y)]) < 1.4 * rms((lines - X)[np.isnan(Y)])


def test_stopping_early_warns(gappy):
    with pytest.warns(face.ConvergenceWarning, match="2 iterations"):
        model = face.fit(gappy, max_iter=2)
    assert (model.n_iter, model.converged) == (2, False)


def test_sparse_curves_warn_or_are_refused(long):
    draws = np.random.default_rng(0).random(long.Y.shape)
    Y = np.where(draws < 0.02, long.Y, np.nan)
    with pytest.warns(face.FaceWarning, match="too sparse"):
        model = face.fit(Y)
    assert rms(model.predict(Y) - long.signal) < 0.5 * rms(long.signal)
    with pytest.raises(ValueError, match="too sparse"):
        face.fit(np.where(np.eye(50, 2000), long.Y, np.nan))


@pytest.mark.parametrize(("n_curves", "scale"), [(50, 1.0), (50, 1e4), (200, 10.0)])
def test_bands_cover(n_curves, scale):
    covered, inside, whole = [], [], []
    for seed in range(800 // n_curves):
        data = face.simulate.curves(1, n_curves, 1000, seed=seed)
        Y, signal = scale * face.simulate.gaps(data.Y, seed=seed), scale * data.signal
        model = face.fit(Y, knots=35)
        lower, upper = model.bands(Y)
        assert_close((lower + upper) / 2, model.predict(Y))
        hit = (lower < signal) & (signal < upper)
        covered.append(hit.mean())
        inside.append(hit[np.isnan(Y)].mean())
        lower, upper = model.bands(Y[:30], simultaneous=True)
        whole.append(((lower < signal[:30]) & (signal[:30] < upper)).all(axis=1).mean())
    assert 0.92 < np.mean(covered) < 0.98
    assert 0.92 < np.mean(inside) < 0.98
    assert 0.9 < np.mean(whole) < 0.995


def test_bands_widen_in_gaps():
    data = face.simulate.curves(3, 100, 1000, noise_variance=0.01, seed=0)
    model, y = face.fit(data.Y), data.Y[0].copy()
    y[400:600] = np.nan
    widths = np.diff(model.bands(y), axis=0).ravel()
    assert widths[500] > 2 * np.median(widths)


def irregular(n_curves, lengths, seed=0):
    rng = np.random.default_rng(seed)
    times = [rng.random(n).round(3) for n in rng.integers(*lengths, n_curves)]  # unsorted, with repeats
    scores = rng.normal(size=(n_curves, 2)) * [1, 0.5]

    def signal(i, t):
        return 100 + t + 2**0.5 * scores[i] @ [np.sin(2 * np.pi * t), np.cos(2 * np.pi * t)]

    return [signal(i, t) + rng.normal(0, 0.3, len(t)) for i, t in enumerate(times)], times, scores, signal


@pytest.mark.parametrize("lengths", [(150, 300), (30, 1500), (20, 30)])
def test_irregular_recovers_the_truth(lengths):
    values, times, scores, signal = irregular(80, lengths)
    model = face.fit_irregular(values, times, n_components=2)
    assert_allclose(model.eigenvalues, np.linalg.eigvalsh(np.cov(scores.T, bias=True))[::-1], rtol=0.07)
    # The paper's σ² also counts the signal that smoothing removes.
    removed = np.var(scores, axis=0).sum() - model.eigenvalues.sum()
    assert model.noise_variance - removed == pytest.approx(0.09, rel=0.2)
    assert rms(model.inverse_transform(model.scores) - signal(slice(None), model.t)) < 0.12
    assert_close(model.transform_irregular(values[:5], times[:5]), model.scores[:5])


def test_irregular_on_a_common_grid_is_fit(data, gappy):
    model = face.fit_irregular(data.Y, [data.t] * 60, t=data.t)
    expected = face.fit(data.Y, data.t, smoothing=model.smoothing)
    assert model.smoothing == pytest.approx(face.fit(data.Y).smoothing, rel=0.1)
    assert_close(model.eigenvalues, expected.eigenvalues)
    assert_close(model.eigenfunctions, expected.eigenfunctions)
    assert_close(expected.transform_irregular(gappy, [data.t] * 60), expected.transform(gappy))


def test_a_coarse_output_grid_shrinks_no_score():
    """Taken as 8 observations, these curves would be shrunk by 2%."""
    values, times, _, signal = irregular(60, (300, 400))
    model = face.fit_irregular(values, times, t=np.linspace(0, 1, 8))
    found, truth = model.scores @ model.eigenfunctions, signal(slice(None), model.t) - model.mean
    assert np.vdot(found, truth) / np.vdot(truth, truth) == pytest.approx(1, abs=0.006)


def test_long_table_and_period():
    values, times, *_ = irregular(30, (60, 80))
    ids = np.repeat([f"c{i:02}" for i in range(30)], list(map(len, times)))
    order = np.random.default_rng(0).permutation(len(ids))
    y, t, grid = np.concatenate(values)[order], np.concatenate(times)[order], np.arange(50) / 50
    assert_same_model(face.fit_irregular(y, t, ids=ids[order]), face.fit_irregular(values, times), 1e-7)
    folded = face.fit_irregular(y, t + order % 3, ids=ids[order], t=grid, period=1)
    assert_same_model(folded, face.fit_irregular(values, times, t=grid, period=1), 1e-6)


@pytest.mark.parametrize(
    ("values", "times", "message"),
    [
        ([[1, 2], [3]], [[1, 2], [3, 4]], r"values\[1\] has length 1"),
        ([[1, 2]], [[1, 2], [3, 4]], "1 curves"),
        ([[1, np.inf], [1, 2]], [[1, 2], [3, 4]], "infinite"),
        ([[1, 2], [1, 2]], [[1, np.nan], [3, 4]], r"times\[0\] must be finite"),
        ([1, 2, 3], [1, 2, 3], "ids"),
        ([[1, 2], []], [[1, 2], []], "single curve"),
        ([[1, 2], [3, 4]], [[1, 1], [1, 1]], "too short"),
    ],
)
def test_bad_irregular_input_is_named(values, times, message):
    with pytest.raises(ValueError, match=message):
        face.fit_irregular(values, times)
