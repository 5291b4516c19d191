"""The loop that fills gaps."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import face
from asv_benches.common import activity
from face._fitting.prior import stationary_prior
from face._splines.basis import Recipe
from face._splines.space import get_space

from ..reference import assert_close, assert_same_model, prior_root, rms


@pytest.fixture(scope="module")
def long():
    return face.simulate.curves(1, 50, 2000, seed=1)


def test_gaps_cost_little(long):
    Y = face.simulate.gaps(long.Y, seed=0)
    model, whole = face.fit(Y), face.fit(long.Y)
    assert (model.converged, whole.n_iter) == (True, 0)
    assert 1 < model.n_iter < 20
    assert_allclose(model.eigenvalues, whole.eigenvalues, rtol=0.03)  # four standard errors
    assert model.noise_variance == pytest.approx(np.nanvar(Y - long.signal), rel=0.03)
    assert rms(model.mean - long.signal.mean(axis=0)) < 0.03
    errors = (model.predict(Y) - long.signal) / rms(whole.predict(long.Y) - long.signal)
    assert rms(errors) < 1.2
    assert rms(errors[np.isnan(Y)]) < 1.45  # 1.09, with a standard error of 0.08
    assert_close(model.transform(Y), model.scores)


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
    """For one pattern in twenty the error is larger, and up to 0.02."""
    patterns = (face.simulate.gaps(long.signal, seed=seed) for seed in range(7))
    errors = [rms(face.fit(Y).predict(Y) - long.signal) for Y in patterns]
    assert np.median(errors) < 1e-3
    assert max(errors) < 0.1


@pytest.mark.parametrize("n_curves", [6, 20])
def test_few_rough_curves_are_filled_about_as_well_as_can_be(n_curves):
    """For Brownian motion the best fill is a straight line. With 6 curves the ratio's deviation is 0.15."""
    ratios = []
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        for seed in range(12):
            X = face.simulate.curves(3, n_curves, 1000, noise_variance=1e-6, seed=seed).Y
            Y, x = face.simulate.gaps(X, seed=seed), np.arange(1000)
            lines = np.array([np.interp(x, x[~np.isnan(y)], y[~np.isnan(y)]) for y in Y])
            hidden = np.isnan(Y)
            ratios.append(rms((face.fit(Y, pve=1).predict(Y) - X)[hidden]) / rms((lines - X)[hidden]))
    assert np.mean(ratios) < 1.4
    assert max(ratios) < 2.2
    assert len(said) <= (6 if n_curves == 6 else 1)  # the means of so few curves jump where one drops out


def test_stopping_early_warns(gappy):
    with pytest.warns(face.ConvergenceWarning, match="2 iterations"):
        model = face.fit(gappy, max_iter=2)
    assert (model.n_iter, model.converged) == (2, False)


def test_sparse_curves_go_to_the_mixed_model(long):
    Y = np.where(np.random.default_rng(0).random(long.Y.shape) < 0.02, long.Y, np.nan)
    model = face.fit(Y, long.t)
    assert rms(model.predict(Y) - long.signal) < 0.5 * rms(long.signal)
    assert_same_model(model, face.fit_irregular(Y, [long.t] * 50, t=long.t))
    assert_close(model.transform(Y), model.scores)
    with pytest.raises(ValueError, match="no curve has two values"):
        face.fit(np.where(np.eye(50, 2000), long.Y, np.nan))


@pytest.mark.filterwarnings("ignore:near t")  # in one data set of twenty
def test_hours_that_few_curves_observe():
    ratios, iterations = [], []
    for seed in range(5):
        data = face.simulate.curves(3, 400, 480, noise_variance=0.05, seed=seed)
        Y = data.Y.copy()
        Y[12:, 100:220] = np.nan
        model = face.fit(Y)
        ratios.append(model.eigenvalues[:2] / face.fit(data.Y).eigenvalues[:2])
        iterations.append(model.n_iter)
    assert np.median(iterations) < 50
    assert_allclose(
        np.mean(ratios, axis=0), 1, rtol=0.1
    )  # the second is 0.95, with a standard error of 0.014


def test_a_stretch_that_no_curve_observes_is_a_hole(long):
    seen = np.abs(long.t - 0.6) > 0.1
    model = face.fit(np.where(seen, long.Y, np.nan), long.t)
    expected = face.fit(long.Y[:, seen], long.t[seen])
    assert_close(model.eigenvalues, expected.eigenvalues, 1e-7)
    assert_close(model.eigenfunctions[:, seen], expected.eigenfunctions, 1e-6)
    assert_close(model.weights, np.where(seen, 1 / 2000, 0))


def test_many_curves_are_filled_from_a_sample_of_their_covariances():
    data = face.simulate.curves(3, 3000, 200, seed=0)
    model, whole = face.fit(face.simulate.gaps(data.Y, seed=0)), face.fit(data.Y)
    assert_allclose(model.eigenvalues[:3], whole.eigenvalues[:3], rtol=0.03)
    assert model.noise_variance == pytest.approx(whole.noise_variance, rel=0.01)


@pytest.mark.filterwarnings("ignore:smoothing takes")
def test_batches_in_parallel_give_the_same_fit():
    Y = face.simulate.gaps(face.simulate.curves(1, 11_000, 220, seed=0).Y, seed=0)
    alone, together = (face.fit(Y, n_threads=n_threads) for n_threads in (1, 2))
    assert_same_model(together, alone)


def test_a_few_gaps_at_low_noise_change_nothing():
    Y = face.simulate.curves(1, 250, 512, noise_variance=0.01, seed=0).Y
    model = face.fit(np.where(np.random.default_rng(0).random(Y.shape) < 1e-3, np.nan, Y))
    assert model.smoothing == pytest.approx(face.fit(Y).smoothing, rel=0.03)


@pytest.mark.parametrize(
    "options", [{"period": 1}, {"degree": 0, "knots": 60}, {"degree": 5}, {"knots": 400}]
)
def test_any_basis(long, options):
    Y = face.simulate.gaps(long.Y, seed=0)
    errors = [
        rms(face.fit(curves, n_components=3, **options).predict(curves) - long.signal)
        for curves in (Y, long.Y)
    ]
    assert errors[0] < 1.3 * errors[1]


@pytest.mark.parametrize("scale", [1e-120, 1e120])
def test_extreme_units(gappy, scale):
    assert_close(face.fit(gappy * scale).scores / scale, face.fit(gappy).scores, 1e-7)


@pytest.mark.filterwarnings("ignore::face.FaceWarning")
@pytest.mark.parametrize("seed", range(6))
def test_too_little_data_does_not_make_the_loop_diverge(seed):
    rng = np.random.default_rng(seed)
    Y = np.where(rng.random((5, 1, 12)) < 0.6, np.nan, rng.normal(size=(5, 1, 12)))
    assert face.fit_channels(Y, scale=False).eigenvalues.sum() < 5


@pytest.mark.filterwarnings("ignore::face.ConvergenceWarning")  # in one data set of eighty
def test_long_gaps_in_few_curves_add_no_variance():
    """One data set's ratio has a deviation of 0.25, so that of the totals has a standard error of 0.04."""
    found = expected = n_unsettled = 0
    for seed in range(0, 80, 2):
        data = face.simulate.curves(1, 10, 1000, seed=seed)
        lacking = (data.t + np.random.default_rng(seed + 1).random((10, 1))) % 1 < 0.7
        model = face.fit(np.where(lacking, np.nan, data.Y), pve=1)
        found += model.eigenvalues.sum()
        expected += data.signal.var(axis=0).mean()
        n_unsettled += not model.converged
    assert found / expected == pytest.approx(1, abs=0.2)
    assert n_unsettled <= 4


def fragments(data, share, seed):
    starts = (
        np.random.default_rng(seed).uniform(-share / 2, 1 - share / 2, (len(data.Y), 1)).clip(0, 1 - share)
    )
    return np.where((starts <= data.t) & (data.t <= starts + share), data.Y, np.nan)


@pytest.mark.parametrize(("case", "n_curves", "n_sets"), [(3, 50, 6), (5, 10, 30)])
@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.filterwarnings("ignore::face.ConvergenceWarning")
def test_fragments_add_no_variance(case, n_curves, n_sets, adaptive):
    """With 10 curves each ratio has a deviation of 0.4."""
    ratios = []
    for seed in range(n_sets):
        data = face.simulate.curves(case, n_curves, 400, seed=seed)
        model = face.fit(fragments(data, 0.3, seed), pve=1, adaptive=adaptive)
        ratios.append(model.eigenvalues.sum() / data.signal.var(axis=0).mean())
    assert 0.6 < np.exp(np.mean(np.log(ratios))) < 1.25


@pytest.mark.filterwarnings("ignore:the curves have structure finer")  # they do
def test_hours_that_none_observe_beside_hours_that_few_do():
    rng = np.random.default_rng(0)
    Y = rng.normal(size=(300, 600)).cumsum(axis=1)
    Y = (Y[:, 20:] - Y[:, :-20]) / 2 + rng.normal(size=(300, 580))
    Y[np.arange(580) < rng.normal(230, 60, (300, 1)).clip(60)] = np.nan
    first = np.isnan(Y).all(axis=0).argmin()
    t = np.arange(580.0)
    whole, cut = face.fit(Y, t, pve=1), face.fit(Y[:, first:], t[first:], pve=1)
    assert whole.eigenvalues.sum() == pytest.approx(cut.eigenvalues.sum(), rel=0.05)
    assert np.abs(whole.predict(Y)[:, : first // 2]).max() < np.nanmax(np.abs(Y))


def test_curves_that_drop_out_by_their_earlier_values():
    data = face.simulate.curves(3, 200, 300, noise_variance=0.01, seed=0)
    Y = data.Y.copy()
    Y[Y[:, 199] > 0, 200:] = np.nan
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*far too large")  # the curves that stay do vary less
        model = face.fit(Y, pve=1)
    assert model.eigenvalues.sum() == pytest.approx(data.signal.var(axis=0).mean(), rel=0.2)


@pytest.mark.parametrize("seed", range(4))
def test_drop_outs_on_a_logarithmic_grid_stay_bounded_and_adaptive_mends_them(seed):
    rng = np.random.default_rng(seed)
    t = np.geomspace(0.01, 1, 190)
    signal = rng.normal(size=(30, 3)) @ np.sin(np.outer([6, 12, 18], t) + 1)
    Y = np.where(np.arange(190) > rng.uniform(95, 230, (30, 1)), np.nan, rng.normal(signal, 0.1))
    variance = signal.var(axis=0) @ np.gradient(t)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", face.FaceWarning)
        filled = face.fit(Y, t, knots=60, degree=1).impute(Y)
    assert np.abs(filled).max() < 5 * np.nanmax(np.abs(Y))
    assert face.fit(Y, t, knots=60, degree=1, adaptive=True).eigenvalues.sum() < 1.25 * variance


def test_the_units_of_a_period_do_not_matter(gappy):
    hours, seconds = (face.fit(gappy, np.arange(240) * day / 240, period=day) for day in (24, 86400))
    assert_close(hours.predict(gappy), seconds.predict(gappy))


@pytest.mark.parametrize(("n_curves", "share"), [(8, 0.08), (100, 0.05)])
def test_long_curves_that_few_observe_at_each_point(n_curves, share):
    data = face.simulate.curves(1, n_curves, 5000, seed=0)
    Y = np.where(np.random.default_rng(1).random(data.Y.shape) < share, data.Y, np.nan)
    best = (3 * data.noise_variance / (5000 * share)) ** 0.5  # with the mean and the components known
    model = face.fit(Y)
    assert model.n_components <= 5
    assert rms(model.predict(Y) - data.signal) < 1.8 * best


@pytest.mark.filterwarnings("ignore::face.FaceWarning")
def test_column_means_of_one_or_two_values_do_not_absorb_the_curves(monkeypatch):
    """Curves that are too long for the mixed model would then show a third of their variance."""
    monkeypatch.setattr("face._fitting.sparse.pattern._MOST_VALUES", 0)
    data = face.simulate.curves(1, 8, 5000, seed=0)
    Y = np.where(np.random.default_rng(1).random(data.Y.shape) < 0.08, data.Y, np.nan)
    assert face.fit(Y).eigenvalues.sum() > 0.7 * data.signal.var(axis=0).mean()


def test_the_loop_is_accelerated():
    """Plain iteration does not settle these in 200 rounds."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", face.FaceWarning)
        assert face.fit(activity(300)).n_iter < 80


def test_the_prior_gives_the_spikes_at_the_ends_their_variance():
    """No stationary process does. Without it, the fills of a few real spectra drift six times as often."""
    space = get_space(np.linspace(0, 1, 500), Recipe(30))
    spectrum = np.append(np.full(31, 2.0), [500, 800])
    root = np.linalg.solve(space.transform, prior_root(stationary_prior(space, spectrum, 1.0)))
    assert_allclose(1 + (root**2).sum(axis=1)[-2:], spectrum[-2:], rtol=0.05)
