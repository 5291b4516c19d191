"""Curves on covariates: the estimates, their bands, and the result."""

import pickle
import tracemalloc

import dask.array as da
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import face
from benchmarks.regression import DESIGNS, Design
from face._fitting.regression import fit, study
from face._model.confidence import Multiplicity, sketches_of
from face._model.leverage import degrees_of_freedom

from ..reference import assert_close, rms

Y, X, GROUPS, TRUTH = Design(14, 4, 150).draw(np.random.default_rng(0))
GAPPY = face.simulate.gaps(Y, seed=0)
T = np.linspace(0, 1, 150)


def outputs(result):
    return result.coefficients, result.standard_errors, result.p_values, *result.interval(simultaneous=True)


def assert_same(found, expected, tolerance=1e-5):
    for ours, theirs in zip(outputs(found), outputs(expected), strict=True):
        assert_allclose(ours, theirs, tolerance, tolerance * np.abs(theirs).max())


def dense_sandwich(y, design, groups, units, ratio):
    """Generalised least squares of the observed values, and Bell and McCaffrey's standard errors."""
    seen = ~np.isnan(y)
    covariance = np.eye(len(y)) + ratio * np.equal.outer(groups, groups)
    root = scipy.linalg.fractional_matrix_power(covariance[seen][:, seen], -0.5).real
    design, y = root @ design[seen], root @ y[seen]
    solver = np.linalg.pinv(design)
    residuals, hat = y - design @ solver @ y, design @ solver
    parts = []
    for rows in (units[seen] == unit for unit in np.unique(units[seen])):
        values, vectors = np.linalg.eigh(np.eye(rows.sum()) - hat[rows][:, rows])
        parts.append(solver[:, rows] @ (vectors / values**0.5 @ vectors.T) @ residuals[rows])
    return solver @ y, np.linalg.norm(parts, axis=0)


@pytest.mark.parametrize("curves", [Y, GAPPY, np.asfortranarray(GAPPY, "f4")], ids=["whole", "gaps", "f4"])
@pytest.mark.parametrize("n_batches", [5, 100])
@pytest.mark.parametrize("groups", [GROUPS, None], ids=["grouped", "alone"])
def test_before_smoothing_it_is_the_dense_formula(monkeypatch, curves, n_batches, groups):
    seen = []
    monkeypatch.setattr(study, "_MOST_BATCHES", n_batches)
    monkeypatch.setattr(study, "_FEWEST_BATCHES", n_batches)
    monkeypatch.setattr(fit, "smooth", lambda *_: None)
    monkeypatch.setattr(fit, "solve", lambda *given, solve=fit.solve: seen.append(given[2]) or solve(*given))
    result = face.regress(curves, X, groups=groups)
    layout, codes = seen[0].layout, seen[0].codes
    assert (layout.ratio > 0) == (groups is not None)
    for j in range(0, 150, 21):
        arguments = np.c_[np.ones(len(X)), X], codes, layout.batches[codes], layout.ratio
        coefficients, errors = dense_sandwich(curves[:, j].astype(float), *arguments)
        assert_close(result.coefficients[:, j], coefficients, 1e-7)
        assert_allclose(result.standard_errors[:, j], errors, 1e-3)


@pytest.mark.parametrize(
    "name", ["the same with gaps", "30 groups of 4, gaps", "10 groups of 6, 30% missing"]
)
def test_simultaneous_bands_hold_for_every_term(name):
    rates = DESIGNS[name].coverage(150)
    assert rates.min() >= (0.85 if DESIGNS[name].n_groups <= 10 else 0.88)  # 0.95 less four errors
    assert 0.92 < rates.mean() < 0.995


@pytest.mark.parametrize(("n_groups", "n_between"), [(2, 0), (6, 1), (6, 3)])
def test_few_groups_with_rough_errors(n_groups, n_between):
    """Their residuals span so few directions that all the points could pass for the same one."""
    groups, held = np.arange(n_groups).repeat(3), []
    for rng in map(np.random.default_rng, range(120)):
        between = np.c_[np.arange(n_groups) % 2, rng.permuted([np.arange(n_groups)] * 2, axis=1).T]
        between = (between + rng.normal(0, 0.1, between.shape))[groups, :n_between]
        held.append(face.regress(rng.normal(size=(len(groups), 100)), between, groups=groups).p_values > 0.05)
    assert np.mean(held, axis=0).min() > 0.85


@pytest.mark.parametrize("last", [8, 100, 2000])
def test_the_degrees_of_freedom_give_the_tails_of_the_working_model(last):
    assert degrees_of_freedom(np.full((7, 1, 1), 1 / 7), np.ones((1, 1))) == pytest.approx(6, 1e-4)
    design = np.linalg.qr(np.c_[np.ones(8), [0, 1, 1, 2, 2, 3, 4, last]])[0]
    (dof,) = degrees_of_freedom(design[:, :, None] * design[:, None], np.array([[0.0, 1.0]]))
    errors = np.random.default_rng(0).normal(size=(200_000, 8))
    residuals = (errors - errors @ design @ design.T) / np.sqrt(1 - (design**2).sum(axis=1))
    statistics = errors @ design[:, 1] / np.linalg.norm(residuals * design[:, 1], axis=1)
    # One row with nearly all the leverage is the worst case, in which the test errs half as often as stated.
    assert 0.0018 < np.mean(abs(statistics) > scipy.stats.t.isf(0.0025, dof)) < 0.0065


@pytest.mark.parametrize("n_units", [8, 200])
@pytest.mark.parametrize("n_independent", [1, 400])
def test_the_multiplicity_of_independent_points_is_sidaks(n_units, n_independent):
    errors = np.random.default_rng(0).normal(size=(n_units, n_independent)).repeat(5, axis=1)
    (sketch,) = sketches_of(errors[None] - errors.mean(axis=0))
    multiplicity = Multiplicity.of(sketch, n_units - 1, errors.shape[1], 0)
    assert multiplicity.tail(0.95) == pytest.approx(1 - 0.95 ** (1 / n_independent), rel=0.4)


def test_each_effect_is_as_sharp_as_it_needs():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 3000)
    truth = np.array([np.sin(5 * t), 5 * np.exp(-0.5 * ((t - 0.3) / 0.001) ** 2)])
    errors, heights = [], []
    for _ in range(5):
        covariates = rng.normal(size=(100, 2))
        result = face.regress(covariates @ truth + rng.normal(size=(100, 3000)), covariates, t)
        errors.append(rms(result.coefficients[1] - truth[0]))
        heights.append(result.coefficients[2].max())
    assert np.median(errors) < 0.025  # unsmoothed, 0.1
    assert np.median(heights) == pytest.approx(5, rel=0.04)


@pytest.mark.parametrize("intercept", [True, False])
def test_collinear_covariates_predict_as_well_as_centred_ones(intercept):
    rng = np.random.default_rng(0)
    year, arm = rng.integers(2015, 2025, 200), np.arange(200) % 2
    signal = np.outer(year - 2020, np.exp(-0.5 * ((T - 0.5) / 0.01) ** 2)) + np.outer(arm, T)
    covariates = np.c_[year, arm, year * arm] if intercept else np.c_[year, arm, 1 - arm]
    result = face.regress(signal + rng.normal(size=signal.shape), covariates, intercept=intercept)
    assert rms(result.predict(covariates) - signal) < 0.16  # unsmoothed, 0.14


@pytest.mark.parametrize("curves", [Y, GAPPY], ids=["whole", "gaps"])
def test_a_far_covariate_gets_its_whole_correction(monkeypatch, curves):
    monkeypatch.setattr(fit, "smooth", lambda *_: None)
    x, rows = np.r_[1000, X[1:, 2]], np.arange(len(X))
    errors = face.regress(curves, x).standard_errors[:, 75]
    assert_allclose(errors, dense_sandwich(curves[:, 75], np.c_[x**0, x], rows, rows, 0)[1], 1e-3)


def test_groups_are_weighted_efficiently():
    groups, errors = np.arange(20).repeat([1] * 18 + [30] * 2), []
    for rng in map(np.random.default_rng, range(20)):
        x = rng.normal(size=len(groups))
        curves = (
            rng.normal(size=(20, 1))[groups]
            + rng.normal(0, 0.2, (len(x), 1))
            + rng.normal(0, 0.1, (len(x), 30))
        )
        errors.append(
            [face.regress(curves, x, groups=own).coefficients.mean(axis=1) for own in (groups, None)]
        )
    weighted, unweighted = np.sqrt(np.mean(np.square(errors), axis=0))
    assert (weighted < 0.75 * unweighted).all()


@pytest.mark.parametrize("curves", [Y, GAPPY], ids=["whole", "gaps"])
@pytest.mark.parametrize("n_batches", [10, 100])
def test_order_labels_units_and_threads_do_not_matter(monkeypatch, curves, n_batches):
    monkeypatch.setattr(study, "_MOST_BATCHES", n_batches)
    monkeypatch.setattr(study, "_FEWEST_BATCHES", n_batches)
    result, order = face.regress(curves, X, T, groups=GROUPS), np.random.default_rng(1).permutation(len(X))
    labels = [f"mouse {-group}" for group in GROUPS[order]]
    assert_same(face.regress(curves[order], X[order], 60 * T + 7, groups=labels, n_threads=1), result, 1e-3)
    other = face.regress(1e90 * (curves + 1000), 1e-50 * (X + 1000), groups=GROUPS)
    assert_same(other.contrast(1e-140 * np.eye(5)[1:]), result.contrast(np.eye(5)[1:]), 1e-3)


def test_only_simultaneous_bands_depend_on_the_seed():
    first, second = (face.regress(Y, X, groups=GROUPS, seed=seed) for seed in (1, np.random.default_rng(2)))
    assert_array_equal(first.interval(), second.interval())
    assert_allclose(*(np.diff(own.interval(simultaneous=True), axis=0) for own in (first, second)), 0.15)
    assert (first.p_values != second.p_values).any()


def test_a_p_value_is_the_level_at_which_the_band_leaves_zero():
    result = face.regress(GAPPY - X @ TRUTH[1:], X, groups=GROUPS)
    for k in np.flatnonzero((result.p_values > 0.005) & (result.p_values < 0.97)):
        for factor, leaves in (1.03, True), (0.85, False):
            lower, upper = result.interval(1 - factor * result.p_values[k], simultaneous=True)
            assert ((lower[k] > 0) | (upper[k] < 0)).any() == leaves
    ends = result.interval(0.99, True), result.interval(0.95, True), result.interval(), result.interval(0.5)
    assert (np.diff([lower for lower, _ in ends], axis=0) > 0).all()


def test_a_contrast_is_a_term_of_another_coding():
    frame = pd.DataFrame({"arm": np.array(["a", "b", "c"])[GROUPS % 3], "dose": X[:, 2]})
    curves = GAPPY - X @ TRUTH[1:] - TRUTH[0]
    result = face.regress(curves, frame, groups=GROUPS)
    contrast = result.contrast([{"arm[c]": 1, "arm[b]": -1}, {"dose": 10}])
    assert contrast.names == ("- arm[b] + arm[c]", "10 dose")
    assert_close(contrast.coefficients[0], result.coefficients[2] - result.coefficients[1])
    recoded = face.regress(curves, frame.assign(arm=pd.Categorical(frame.arm, list("bac"))), groups=GROUPS)
    assert_allclose(contrast.standard_errors[0], recoded.standard_errors[2], 0.25)
    assert_same(result.contrast(np.eye(4)), result, 1e-12)
    assert_same(contrast.contrast([0, 0.1]), result.contrast(pd.Series({"dose": 1})))
    for call, message in [
        (lambda: result.contrast([1, 2]), "a weight for each"),
        (lambda: result.contrast({"arm": 1}), "no term 'arm'"),
        (lambda: result.contrast([0, np.nan, 0, 0]), "finite"),
        (lambda: result.contrast([[0, 1, 0, 0]] * 2).contrast([1, -1]), "cancel"),
        (lambda: contrast.predict(frame), "has no covariates"),
        (lambda: result.interval(95), "level"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_residuals_keep_their_gaps_and_give_adjusted_components():
    data, x = face.simulate.curves(1, 300, 150, seed=0), np.arange(300) % 2
    curves = face.simulate.gaps(data.Y + np.outer(x, 10 * T), seed=1)
    result = face.regress(curves, x)
    residuals = result.residuals(curves, x)
    assert_allclose(residuals, curves - result.predict(x))
    assert_allclose(result.residuals(da.from_array(curves, (70, 100)), x).compute(), residuals)
    found, expected = (face.fit(own, adaptive=True, n_components=3) for own in (residuals, data.Y))
    assert_allclose(found.eigenvalues, expected.eigenvalues, 0.12)


def test_a_period_joins_the_ends():
    t, rng = np.arange(400.0), np.random.default_rng(0)
    curves = np.sin(2 * np.pi * t / 400) + rng.normal(size=(len(X), 400))
    joined, apart = (face.regress(curves, X, t, period=period).standard_errors for period in (400, None))
    assert joined[:, [0, -1]].mean() == pytest.approx(joined.mean(), rel=0.3)
    assert apart[:, [0, -1]].mean() > 1.5 * apart.mean()


def test_empty_curves_and_points_are_left_out():
    holed = GAPPY.copy()
    holed[:, 60:90] = holed[:, 20] = np.nan
    result = face.regress(np.vstack([holed, holed[:1] * np.nan]), np.r_[X, X[:1]], groups=np.r_[GROUPS, 99])
    assert_close(result.coefficients, face.regress(holed, X, groups=GROUPS).coefficients, 1e-7)
    assert_array_equal(np.flatnonzero(np.isinf(result.standard_errors[:, 30:]).all(axis=0))[[3, -4]] // 30, 1)
    assert np.isfinite(result.standard_errors[:, 90:]).all()
    assert f"n_curves={len(X)}, n_groups=14" in repr(result)


def test_points_that_do_not_determine_a_term_are_named_and_the_advice_works():
    frame = pd.DataFrame(X, columns=["arm", "age", "dose", "cue"])
    for groups_seen in [], [1]:
        curves = np.where(((X[:, 0] == 1) & ~np.isin(GROUPS, groups_seen))[:, None] & (T > 0.9), np.nan, Y)
        with pytest.warns(face.FaceWarning, match=r"of the 150 points.*'arm'.*drop those points"):
            result = face.regress(curves, frame, groups=GROUPS)
        assert np.isinf(result.interval()[1][:, -10:]).all()
        assert np.isfinite(result.coefficients).all()
        assert np.isfinite(face.regress(curves[:, :135], frame, groups=GROUPS).standard_errors).all()
        assert np.isfinite(
            face.regress(curves, frame.drop(columns="arm"), groups=GROUPS).standard_errors
        ).all()


def test_sparse_curves_are_refused_until_they_share_their_points():
    held = []
    for rng in map(np.random.default_rng, range(40)):
        x = rng.normal(size=300)
        curves = x[:, None] + rng.normal(size=(300, 1)) + rng.normal(0, 0.3, (300, 1000))
        curves[rng.random(curves.shape) > 0.005] = np.nan
        binned = pd.DataFrame(curves.T).groupby(np.arange(1000) // 25).mean().T
        lower, upper = face.regress(binned, x).interval(simultaneous=True)
        held.append((lower[1] < 1).all() and (upper[1] > 1).all() and (upper - lower).mean() < 1.5)
    assert np.mean(held) >= 0.8
    with pytest.raises(ValueError, match="if the curves are sparse, average them over wider intervals"):
        face.regress(curves, x)


def test_exact_and_constant_values_have_no_spurious_effect():
    curves = 5 + np.outer(X[:, 1], np.maximum(T - 0.5, 0))
    result = face.regress(curves, X, groups=GROUPS)
    assert_close(result.predict(X), curves, 1e-6)
    assert_array_equal(result.p_values < 0.05, [True, False, True, False, False])


@pytest.mark.parametrize("n_points", [2, 130, 3000])
def test_unobserved_points_among_constant_ones_are_no_effect(n_points):
    curves = np.random.default_rng(0).normal(size=(40, n_points))
    curves[:, : n_points // 2] = 0
    curves[:, ::3] = np.nan
    assert face.regress(curves, np.arange(40)).p_values.min() > 1e-4


def test_files_and_dask_are_read_twice_in_blocks(tmp_path, monkeypatch, capsys):
    expected, counts = face.regress(GAPPY, X, groups=GROUPS), []
    monkeypatch.setattr(face._summaries.blocks, "COPIED_VALUES", 500)

    def counted(block):
        counts.append(block.size)
        return np.ma.masked_invalid(block)

    lazy = da.from_array(GAPPY, (9, 70)).map_blocks(counted, meta=np.empty((0, 0)))
    assert_same(face.regress(lazy, X, groups=GROUPS), expected, 1e-3)
    assert GAPPY.size < sum(counts) < 2.5 * GAPPY.size
    with h5py.File(tmp_path / "curves.h5", "w") as file:
        stored = file.create_dataset("Y", data=GAPPY, chunks=(len(X), 7))
        assert_same(face.regress(stored, X, groups=GROUPS, progress=True), expected, 1e-3)
    assert "reading" in capsys.readouterr().err


def test_a_large_array_is_not_copied():
    rng = np.random.default_rng(0)
    curves, x = rng.standard_normal((1500, 30_000), "f4"), rng.normal(size=1500)
    tracemalloc.start()
    result = face.regress(curves, x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * curves.nbytes
    assert 0.7 < rms(result.coefficients / result.standard_errors) < 1.4


def test_the_result(tmp_path):
    times = pd.date_range("2024", periods=150, freq="min", tz="Europe/Oslo")
    frame = pd.DataFrame({"arm": pd.Categorical(X[:, 0].astype(int), [1, 0]), "dose $": X[:, 2]})
    curves = pd.DataFrame(np.where(abs(T - 0.5) < 0.05, np.nan, GAPPY), columns=times)
    result = face.regress(curves, frame, times, groups=GROUPS)
    result.save(tmp_path / "result.npz")
    for twin in face.load(tmp_path / "result.npz"), pickle.loads(pickle.dumps(result)):
        assert_array_equal(outputs(twin)[-1], outputs(result)[-1])
        assert_array_equal(twin.contrast([0, 1, 1]).p_values, result.contrast([0, 1, 1]).p_values)
        assert_array_equal(twin.residuals(curves[times[::-1]], frame), result.residuals(curves, frame))
        assert str(twin.summary()) == str(result.summary())
    assert pickle.loads(pickle.dumps(result.contrast([0, 2, 0]))).names == ("2 arm[0]",)

    frames = result.to_frames()
    assert frames["coefficients"].index.equals(times)
    assert_array_equal(frames["standard_errors"]["arm[0]"], result.standard_errors[1])
    assert_array_equal(frames["terms"].p_value, result.p_values)
    assert [row[0] for row in result.summary().rows] == ["intercept", "arm[0]", "dose $"]
    axes = result.plot(level=0.9)
    drawn = np.vstack([path.vertices for path in axes[1].collections[0].get_paths()])[:, 1]
    upper = result.interval(0.9, simultaneous=True)[1][1]
    assert drawn.max() == pytest.approx(upper[np.isfinite(upper)].max())
    with pytest.raises(AttributeError, match="immutable"):
        result.names = ()
    with pytest.raises(ValueError, match="read-only"):
        result.coefficients[0] = 0


def test_a_damaged_file_is_refused(tmp_path):
    face.regress(Y, {"arm": np.where(X[:, 0], "a", "b")}).save(tmp_path / "whole.npz")
    arrays = dict(np.load(tmp_path / "whole.npz"))
    for name in set(arrays) - {"format", "version", "kind", "axis"}:
        np.savez(tmp_path / "damaged.npz", **arrays | {name: np.zeros((1, 3))})
        with pytest.raises(ValueError, match="cannot be loaded"):
            face.load(tmp_path / "damaged.npz")
