"""Curves with their own times."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import face

from ..hard_curves import bump
from ..reference import assert_close, assert_same_model, coverage, rms, sample_eigenvalues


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
    assert model.noise_variance == pytest.approx(0.09, rel=0.1)
    assert rms(model.inverse_transform(model.scores) - signal(slice(None), model.t)) < 0.12
    assert_close(model.transform_irregular(values[:5], times[:5]), model.scores[:5])


def test_on_a_common_grid_it_is_as_good_as_fit(data, gappy):
    quiet = face.simulate.curves(1, 60, 240, noise_variance=0.05, seed=0)
    model, expected = face.fit_irregular(quiet.Y, [quiet.t] * 60, t=quiet.t), face.fit(quiet.Y, quiet.t)
    assert_allclose(model.eigenvalues, sample_eigenvalues(quiet.signal, model.weights)[:3], rtol=0.02)
    truth = np.cov(quiet.signal.T, bias=True)
    assert rms(model.covariance() - truth) <= rms(expected.covariance() - truth)
    assert_close(expected.transform_irregular(gappy, [data.t] * 60), expected.transform(gappy))
    assert_close(expected.bands_irregular(gappy, [data.t] * 60), expected.bands(gappy))


def test_sparse_curves_improve_with_their_number_and_bands_cover():
    errors = []
    for n_curves in 100, 1600:  # the error should fall to a quarter, and that of 6 sets varies by a fifth
        found = []
        for seed in range(6):
            values, times, _, signal = irregular(n_curves, (2, 11), seed)
            model = face.fit_irregular(values, times)
            covered = coverage(model.bands_irregular(values, times), signal(slice(None), model.t))
            waves = np.array([np.sin(2 * np.pi * model.t), np.cos(2 * np.pi * model.t)])
            found.append([rms(model.covariance() - waves.T * [2, 0.5] @ waves), covered])
        error, covered = np.mean(found, axis=0)
        assert 0.92 < covered < 0.98
        errors.append(error)
    assert errors[1] < 0.6 * errors[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_thin_tail(seed):
    def shapes(t):
        return np.array([1 + 0 * t, np.exp(-t / 2), np.sin(2 * t) * np.exp(-t / 3)])

    rng = np.random.default_rng(seed)
    scores, times = rng.normal(size=(80, 3)) * [2, 1, 0.5], rng.lognormal(0, 0.8, (80, 80))
    model = face.fit_irregular(
        [x @ shapes(t) + rng.normal(0, 0.2, 80) for x, t in zip(scores, times, strict=True)], times
    )
    assert model.eigenvalues[0] == pytest.approx(
        sample_eigenvalues(scores @ shapes(model.t), model.weights)[0], rel=0.15
    )
    assert np.abs(model.mean).max() < 1


@pytest.mark.parametrize("far", [3, 1000])
def test_one_far_time_changes_little(far):
    values, times, _, signal = irregular(200, (5, 15))
    grid = np.linspace(0.01, 0.99, 50)
    near, both = (
        face.fit_irregular(values, times),
        face.fit_irregular([*values, [100, 101]], [*times, [0.5, far]]),
    )
    expected = near.inverse_transform(near.scores, grid)
    assert rms(both.inverse_transform(both.scores[:-1], grid) - expected) < 0.5 * rms(
        expected - signal(slice(None), grid)
    )


def test_a_narrow_peak_in_the_mean():
    values, times, _, signal = irregular(200, (40, 41))
    model = face.fit_irregular(
        [y + 3 * bump(t, 0.4, 0.004) for y, t in zip(values, times, strict=True)], times
    )
    loaded = pickle.loads(pickle.dumps(model))
    assert loaded.mean_at(0.4)[0] - signal(slice(None), np.array([0.4])).mean() == pytest.approx(3, rel=0.1)
    assert model.noise_variance == pytest.approx(0.09, rel=0.15)


def test_times_a_little_past_the_ends():
    values, times, _, signal = irregular(40, (20, 30))
    model = face.fit_irregular(values, times, t=np.linspace(0, 1, 50))
    own = np.linspace(-0.015, 1.015, 40)
    past = model.transform_irregular([signal(0, own)], [own])
    assert_close(past, model.transform_irregular([signal(0, own[1:-1])], [own[1:-1]]), 0.03)
    assert_close(
        model.mean_at(1.01) - model.mean_at(1), 1e4 * (model.mean_at(1) - model.mean_at(1 - 1e-6)), 1e-3
    )
    with pytest.raises(ValueError, match="wider t"):
        model.transform_irregular([[100]], [[1.03]])
    assert np.isfinite(
        face.fit_irregular(values, times, t=[0, 0.5, 1.1]).transform_irregular([[100]], [[1.03]])
    ).all()


def test_units_and_order_do_not_matter():
    values, times, *_ = irregular(60, (1, 9))
    expected = face.fit_irregular(values, times)
    model = face.fit_irregular([1e-6 * y + 1 for y in values[::-1]], [1e4 * t + 1e6 for t in times[::-1]])
    assert_close(model.scores[::-1], 1e-4 * expected.scores, 1e-4)


@pytest.mark.parametrize("options", [{"smoothing": 1.0}, {"knots": 300}, {"degree": 1}, {"center": False}])
def test_other_options(options):
    values, times, _, signal = irregular(60, (30, 40))
    model = face.fit_irregular([y - 100 for y in values], times, **options)
    assert rms(model.inverse_transform(model.scores) + 100 - signal(slice(None), model.t)) < 0.2


def test_two_times_are_enough():
    values = np.random.default_rng(0).normal(size=(300, 2)) @ [[1, 1], [0, 0.5]]
    model = face.fit_irregular(values, [[0, 1]] * 300, pve=1)
    assert_close(model.covariance([0, 1]) + model.noise_variance * np.eye(2), np.cov(values.T), 0.05)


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


@pytest.mark.filterwarnings("ignore:.*(too few to show|rest on extrapolation)")
def test_long_quiet_fragments():
    """The search for the kernel passes through amplitudes at which a curve's covariance is singular."""
    for seed in range(6):
        data = face.simulate.curves(3, 5, 1000, noise_variance=0.001, seed=seed)
        Y = np.where((data.t + np.random.default_rng(seed).random((5, 1))) % 1 < 0.7, np.nan, data.Y)
        model = face.fit_irregular(Y, [data.t] * 5, t=data.t, knots=30, pve=1)
        assert rms(model.inverse_transform(model.scores) - Y) < 0.1


def readings(n_values=8):
    """Sparse curves like those of glucose, with two components and a noise variance of 100."""
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, 48, (200, n_values)))
    levels, swings = rng.normal(size=(2, 200, 1))
    return 130 + 25 * levels + 15 * swings * np.sin(times / 8) + rng.normal(0, 10, times.shape), times


def test_rows_that_were_entered_twice_count_once():
    values, times = readings()
    doubled = [np.hstack([x, x[:, ::2]]) for x in (values, times)]
    expected = face.fit_irregular(values, times)
    with pytest.warns(face.FaceWarning, match="800 row"):
        model = face.fit_irregular(*doubled)
    np.testing.assert_array_equal(model.eigenvalues, expected.eigenvalues)
    with pytest.warns(face.FaceWarning, match="800 row"):
        np.testing.assert_array_equal(model.transform_irregular(*doubled), expected.scores)


@pytest.mark.parametrize("digits", [0, 8])
def test_readings_that_were_copied_to_other_times(digits):
    values, times = readings()
    values = np.hstack([values, values[:, ::2]]).round(digits)
    with pytest.warns(face.FaceWarning, match="copied or carried forward"):
        face.fit_irregular(values, np.hstack([times, times[:, ::2] + 1]))


@pytest.mark.parametrize("kind", ["rounded", "censored", "preferred digits"])
def test_values_that_tie_by_chance_are_not_copies(kind, recwarn):
    values, times = readings(12)
    by_tens = np.where(np.random.default_rng(1).random(values.shape) < 0.6, values.round(-1), values.round())
    tied = {"rounded": values.round(), "censored": values.clip(min=125), "preferred digits": by_tens}[kind]
    face.fit_irregular(tied, times)
    assert "repeated_values" not in [getattr(warning.message, "code", "") for warning in recwarn]
