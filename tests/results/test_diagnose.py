"""Verdicts on single curves, and what `summary` says of the components that were cut."""

import pickle

import dask.array as da
import numpy as np
import pytest

import face

from ..hard_curves import bump
from ..reference import assert_close
from .test_format import DATA, fixture_curves

J = 400
T = (np.arange(J) + 0.5) / J
FITS = {
    "plain": face.fit,
    "adaptive": lambda Y: face.fit(Y, adaptive=True),
    "robust": lambda Y: face.fit(Y, robust=True),
    "gaps": lambda Y: face.fit(face.simulate.gaps(Y, seed=0)),
    "adaptive gaps": lambda Y: face.fit(face.simulate.gaps(Y, seed=0), adaptive=True),
    "irregular": lambda Y: face.fit_irregular(Y, [T] * len(Y), t=T),
    "ssvd": face.ssvd,
    "stream": lambda Y: face.Accumulator(T).update(Y).fit(),
}


def curves(n_curves, seed):
    return face.simulate.curves(1, n_curves, J, noise_variance=0.1, seed=seed).Y


def faulty(Y):
    return Y + 3 * bump(T, 0.3, 0.02)


@pytest.mark.parametrize("kind", FITS)
def test_ordinary_curves_pass_and_faulty_ones_do_not(kind, tmp_path):
    model = FITS[kind](curves(100, 0))
    new = curves(1000, 1)
    found = model.diagnose(new)
    assert found.outliers.mean() < 0.05
    assert model.diagnose(faulty(new[:50])).outliers.all()
    assert model.diagnose(model.mean + 6 * model.eigenfunctions[0]).outliers.all()
    model.save(tmp_path / "model.npz")
    for loaded in face.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model)):
        again = loaded.diagnose(new[:1])
        assert (again.score_limit, again.residual_limit) == (found.score_limit, found.residual_limit)


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("n_curves", [20, 300])
def test_one_false_alarm_in_a_hundred(n_curves, adaptive):
    """With 20 curves the rate of one fit has a deviation of 1.5%, so the mean of 40 has one of 0.25%."""
    new = curves(500, 99)
    rates = [
        face.fit(curves(n_curves, seed), adaptive=adaptive).diagnose(new).outliers.mean()
        for seed in range(40)
    ]
    assert 0.002 < np.mean(rates) < 0.025


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("case", [3, 5])
def test_few_rough_curves_do_not_make_all_others_outliers(case, adaptive):
    sets = [face.simulate.curves(case, 220, 1000, seed=seed).Y for seed in range(8)]
    assert np.mean([face.fit(Y[:20], adaptive=adaptive).diagnose(Y[20:]).outliers for Y in sets]) < 0.04


@pytest.mark.parametrize("adaptive", [False, True])
def test_limits_allow_for_curves_that_differ_in_their_noise(adaptive):
    rng = np.random.default_rng(0)
    Y = face.simulate.curves(1, 2400, J, seed=0).signal
    Y = Y + rng.lognormal(-1, 0.25, (2400, 1)) * rng.normal(size=Y.shape)
    assert face.fit(Y[:400], adaptive=adaptive, n_components=3).diagnose(Y[400:]).outliers.mean() < 0.03


def test_diagnose_has_one_false_alarm_in_a_hundred():
    data = face.simulate.curves(1, 6000, 300, seed=0)
    model = face.fit(data.Y[:2000], adaptive=True)
    found = model.diagnose(face.simulate.gaps(data.Y[2000:], seed=0))
    assert 0.005 < found.outliers.mean() < 0.02
    assert abs(found.lag1_correlation) < 0.03
    assert found.residual_variance.mean() == pytest.approx(data.noise_variance, rel=0.03)
    assert list(model.diagnose(np.array([data.Y[0], 3 * data.Y[1]])).outliers) == [False, True]


def test_outliers_among_the_fitted_curves_do_not_widen_the_limits():
    Y = curves(200, 0)
    Y[:10] += np.random.default_rng(1).normal(0, 0.5, (10, J))
    found = face.fit(Y, adaptive=True).diagnose(Y).outliers
    assert found[:10].all()
    assert found[10:].mean() < 0.04


def test_a_verdict_depends_only_on_the_curve():
    model = face.fit(curves(150, 0), adaptive=True)
    batch = np.vstack([faulty(curves(30, 1)), curves(10, 2)])
    batch[::3, 5:] = np.nan
    batch[1::3, 200:300] = np.nan
    together = model.diagnose(batch)
    alone = [model.diagnose(y) for y in batch]
    for name in "outliers", "score_distance", "residual_distance":
        assert_close(
            getattr(together, name) * 1.0, np.concatenate([getattr(own, name) for own in alone]) * 1.0
        )
    assert {own.residual_limit for own in alone} == {together.residual_limit}
    residuals = batch[2] - model.predict(batch[2])
    assert together.residual_distance[2] ** 2 == pytest.approx(
        np.mean(residuals**2 / model.noise_variance_at())
    )


@pytest.mark.parametrize("share", [0.02, 0.5])
def test_curves_with_few_values_are_judged_as_fairly(share):
    rng = np.random.default_rng(0)
    Y = curves(3000, 0)
    sparse = np.where((rng.random(Y.shape) < share) | (T < 0.003), Y, np.nan)
    for fitted in Y[:500], sparse[:500]:
        assert face.fit(fitted).diagnose(sparse[500:]).outliers.mean() < 0.03


def test_limits_do_not_depend_on_order_units_source_or_repeats():
    Y = curves(300, 0)
    weights = np.arange(300) % 3

    def limits(Y, **options):
        found = face.fit(Y, **options).diagnose(Y[:1])
        return np.array([found.score_limit, found.residual_limit])

    for other in Y[::-1], 1e-7 * Y + 1e-5, da.from_array(Y, (70, 150)):
        assert_close(limits(other), limits(Y), 1e-6)
    assert_close(limits(Y, sample_weight=weights), limits(Y.repeat(weights, axis=0)), 1e-6)


@pytest.mark.parametrize("adaptive", [False, True])
def test_levels(adaptive):
    subject, visit = np.arange(1200) // 2, np.arange(1200) % 2
    Y = curves(1200, 0) + face.simulate.curves(2, 600, J, seed=1).signal[subject] + 3 * np.outer(visit, T)
    model = face.fit_multilevel(Y[:200], subject[:200], visit[:200], adaptive=adaptive, n_components=3)
    Y[200] = faulty(Y[200])
    Y[202] += 8 * model.between.eigenfunctions[0]
    new = Y[200:], subject[200:], visit[200:]
    found = model.diagnose(*new)
    assert found.outliers[[0, 2]].all()
    assert found.outliers[3:].mean() < 0.04
    assert found.residual_distance[1] == pytest.approx(model.diagnose(Y[201], visit=[1]).residual_distance[0])
    assert np.median(found.residual_variance) == pytest.approx(0.1, rel=0.05)
    lazy = pickle.loads(pickle.dumps(model)).diagnose(da.from_array(new[0], (300, J)), *new[1:])
    assert list(lazy.outliers) == list(found.outliers)
    assert (model.left_out, model.n_spikes) == (None, 0)


@pytest.mark.parametrize("adaptive", [False, True])
def test_channels(adaptive):
    signal = face.simulate.curves(1, 1200, J, seed=0).signal
    noise = np.random.default_rng(1).normal(0, 0.3, (2, 1200, J))
    Y = {"a": signal + noise[0], "b": 1e-6 * (noise[1] - signal)[:, ::2]}
    model = face.fit_channels({k: own[:200] for k, own in Y.items()}, adaptive=adaptive, n_components=3)
    new = {k: own[200:] for k, own in Y.items()}
    new["b"][0] += 4e-6 * bump(T[::2], 0.3, 0.03)
    new["b"][1] = -new["b"][1] + 2e-6 * model.channels["a"].eigenfunctions[0, ::2]
    found = pickle.loads(pickle.dumps(model)).diagnose(new)
    assert found.outliers[:2].all()
    assert found.outliers[2:].mean() < 0.04
    assert model.diagnose({"a": new["a"]}).outliers.mean() < 0.04
    assert np.median(found.residual_variance["b"]) == pytest.approx(0.09e-12, rel=0.25, abs=0)
    assert found.plot()[1].get_xlabel() == "point, one channel after another"


def test_an_array_of_channels_has_a_row_of_variances_for_each(data):
    Y = np.stack([data.Y, 100 * data.Y[::-1]], axis=1)
    found = face.fit_channels(Y).diagnose(Y)
    assert found.t.shape == found.noise_variance.shape == (2, 240)
    assert found.residual_variance.mean(axis=1) == pytest.approx([1.75, 17_500], rel=0.15)


def test_old_files_judge_each_curve_alone():
    Y = np.tile(fixture_curves(), (2, 1))
    Y[12:, ::2] += 2
    for model, given in [
        (face.load(DATA / "fpca_v1.npz"), [Y]),
        (face.load(DATA / "multilevel_v2.npz"), [Y, None, [1, "b"] * 12]),
        (face.load(DATA / "channels_v2.npz"), [{"a": Y}]),
    ]:
        assert list(model.diagnose(*given).outliers) == [False] * 12 + [True] * 12
        assert (model.left_out, model.n_spikes) == (None, 0)


def test_correlated_noise_is_reported(data):
    noise = np.random.default_rng(0).normal(size=(60, 241))
    Y = data.signal + noise[:, 1:] + noise[:, :-1]
    assert face.fit(Y, n_components=3, knots=10).diagnose(Y).lag1_correlation == pytest.approx(0.5, abs=0.05)
    assert abs(face.fit(data.Y).diagnose(data.Y).lag1_correlation) < 0.05


@pytest.mark.parametrize("adaptive", [False, True])
def test_summary_counts_the_clear_components_that_were_cut(adaptive):
    rng = np.random.default_rng(0)
    Y = rng.normal(size=(80, 3)) * [10, 0.3, 0.2] @ np.sin(np.outer([1, 2, 3], np.pi * T))
    Y += rng.normal(0, 0.02, Y.shape)
    for fit, given in (face.fit, Y), (face.fit_channels, Y.reshape(80, 2, -1)):
        model = fit(given, adaptive=adaptive)
        text = str(pickle.loads(pickle.dumps(model)).summary())
        assert text == str(model.summary())
        assert (
            "2 more component(s) stand far above the noise; keep them with n_components=3, or pve=1" in text
        )
        for advised in {"n_components": 3}, {"pve": 1}:
            assert "far above" not in str(fit(given, adaptive=adaptive, **advised).summary())
    assert "2 more within" in str(face.fit_multilevel(Y, np.arange(80) // 2, adaptive=adaptive).summary())
    assert "far above" not in str(face.fit(curves(100, 0), adaptive=adaptive).summary())
