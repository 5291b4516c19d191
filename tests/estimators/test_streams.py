"""Streams with gaps and weights, forgetting, and the limits of their `diagnose`."""

import pickle

import dask.array as da
import numpy as np
import pytest

import face

from ..reference import assert_close, assert_same_model
from ..results.test_format import DATA, fixture_curves

J = 300
T = (np.arange(J) + 0.5) / J

pytestmark = pytest.mark.filterwarnings("ignore:smoothing takes")


def curves(n_curves, case=1, seed=0):
    return face.simulate.curves(case, n_curves, J, seed=seed).Y


def streamed(Y, n_blocks, t=T):
    accumulator = face.Accumulator(t)
    for block in np.array_split(Y, n_blocks):
        accumulator.update(block)
    return accumulator


def assert_near_the_whole_fit(accumulator, Y, **options):
    model, whole = accumulator.fit(n_components=3, **options), face.fit(Y, n_components=3, **options)
    np.testing.assert_allclose(model.eigenvalues, whole.eigenvalues, rtol=0.03)
    assert model.noise_variance == pytest.approx(whole.noise_variance, rel=0.02)
    assert np.mean((model.mean - whole.mean) ** 2) < 1e-3 * whole.eigenvalues.sum()
    assert model.n_curves == len(Y)


@pytest.mark.parametrize("case", [1, 2, 3, 4, 5])
def test_fifteen_blocks_with_the_papers_gaps(case):
    Y = face.simulate.gaps(curves(900, case), seed=0)
    assert_near_the_whole_fit(streamed(Y, 15), Y)


@pytest.mark.parametrize("options", [{}, {"adaptive": True}, {"center": False}])
def test_merged_streams_of_single_curves_with_gaps(options):
    Y = face.simulate.gaps(curves(700), seed=0) + 1
    Y[::7] = curves(700)[::7] + 1
    first, second = streamed(Y[:400], 400), streamed(Y[400:], 3)
    assert_near_the_whole_fit(first.merge(pickle.loads(pickle.dumps(second))), Y, **options)


@pytest.mark.parametrize("pattern", ["outage", "late sensor", "hole", "one value", "drift", "offset"])
def test_blocks_that_differ(pattern):
    Y = curves(1200) if pattern == "one value" else face.simulate.gaps(curves(1200), seed=0)
    rows = {"outage": np.s_[400:900], "late sensor": np.s_[:400], "hole": np.s_[:]}.get(pattern, np.s_[:0])
    Y[rows, 100:160] = Y[::300, 5] = np.nan
    Y += (pattern == "drift") * np.linspace(0, 5, 1200)[:, None] * np.sin(9 * T) + (pattern == "offset") * 1e8
    assert_near_the_whole_fit(streamed(Y, 4), Y)


def test_the_column_means_add_nothing_to_slight_noise():
    complete = face.simulate.curves(1, 3000, 48, noise_variance=1e-3, seed=0)
    model = streamed(face.simulate.gaps(complete.Y, seed=0), 15, complete.t).fit(adaptive=True)
    assert model.noise_variance == pytest.approx(1e-3, rel=0.04)


def test_a_stream_that_is_still_one_batch_is_the_whole_fit():
    Y = face.simulate.gaps(curves(100), seed=0)
    Y[:, :30] = np.nan
    assert_same_model(streamed(Y, 9).fit(), face.fit(Y), 1e-6, scores=False)


def test_fills_that_had_nothing_to_go_by_are_warned_of():
    Y = curves(3000)
    Y[:2500, 100:200] = np.nan
    sparse = np.where(np.random.default_rng(0).random((300, J)) < 0.2, curves(300), np.nan)
    for accumulator in streamed(Y, 6), streamed(sparse, 2):
        with pytest.warns(face.FaceWarning, match="rest on extrapolation"):
            accumulator.fit()
    assert_near_the_whole_fit(streamed(Y[::-1], 6), Y)


def test_memory_does_not_grow_with_curves_that_have_gaps():
    accumulator, sizes = face.Accumulator(T), []
    for block in np.split(face.simulate.gaps(curves(1500), seed=0), 15):
        sizes.append(len(pickle.dumps(accumulator.update(block))))
    assert max(sizes) < 1.001 * min(sizes)


@pytest.mark.parametrize("kind", ["whole", "relative"])
def test_weights_are_those_of_fit(kind):
    Y, rng = curves(90), np.random.default_rng(0)
    weights = rng.integers(0, 4, 90) if kind == "whole" else 1e-7 * rng.random(90)
    weights[:9] = 0
    accumulator = face.Accumulator(T)
    for rows in np.split(np.arange(90), 10):
        accumulator.update(Y[rows], weights[rows])
    assert_same_model(accumulator.fit(), face.fit(Y, sample_weight=weights), 1e-8, scores=False)


@pytest.mark.parametrize(("has_gaps", "first", "keep"), [(False, 1, 0.8), (False, 16, 0.5), (True, 1, 0.5)])
def test_forgetting_equals_the_corresponding_weights(has_gaps, first, keep):
    Y = face.simulate.gaps(curves(750), seed=0) if has_gaps else curves(750)
    weights = first * keep ** np.arange(4.0, -1, -1)
    forgetful, weighted = face.Accumulator(T), face.Accumulator(T)
    for block, weight in zip(np.split(Y, 5), weights, strict=True):
        assert forgetful.forget(keep).update(block, first) is forgetful
        weighted.update(block, weight)
    model, expected = forgetful.fit(), weighted.fit()
    assert_same_model(model, expected, 1e-8, scores=False)
    assert model.diagnose(Y).residual_limit == pytest.approx(expected.diagnose(Y).residual_limit)
    if not has_gaps:
        assert_same_model(model, face.fit(Y, sample_weight=weights.repeat(150)), 1e-8, scores=False)


@pytest.mark.parametrize(("keep", "times"), [(0, 1), (1e-3, 200)])
def test_a_stream_can_forget_everything(keep, times):
    accumulator = streamed(face.simulate.gaps(5 * curves(400, 2), seed=0), 4)
    for _ in range(times):
        accumulator.forget(keep)
    with pytest.raises(ValueError, match="at least 2 curves"):
        accumulator.fit()
    assert_same_model(accumulator.update(curves(50)).fit(), face.fit(curves(50)), scores=False)


def test_points_that_only_forgotten_curves_had_become_a_hole():
    accumulator, blocks = face.Accumulator(T).update(curves(300)), np.split(curves(3600, seed=1), 12)
    for block in blocks:
        block[:, 100:160] = np.nan
        accumulator.forget(0.25).update(block)
    model = accumulator.fit(n_components=3)
    whole = face.fit(
        np.vstack(blocks), n_components=3, sample_weight=(0.25 ** np.arange(11, -1, -1)).repeat(300)
    )
    assert_close(model.weights, whole.weights)
    np.testing.assert_allclose(model.eigenvalues, whole.eigenvalues, rtol=0.03)
    assert model.noise_variance == pytest.approx(whole.noise_variance, rel=0.02)


def test_empty_curves_count_for_nothing():
    Y = curves(40)
    with pytest.warns(face.FaceWarning, match="no observed value"):
        accumulator = (
            face.Accumulator(T).update(np.full(J, np.nan)).update(np.vstack([Y, np.full(J, np.nan)]))
        )
    assert_same_model(accumulator.update(Y[:0]).fit(), face.fit(Y), scores=False)


def test_a_plain_stream_has_the_limits_of_fit():
    Y = curves(150, 3)
    expected = face.fit(Y).diagnose(Y)
    for accumulator in streamed(Y, 7), face.Accumulator(T).update(da.from_array(Y, (40, 100))):
        found = pickle.loads(pickle.dumps(accumulator)).fit().diagnose(Y)
        assert_close(
            [found.score_limit, found.residual_limit], [expected.score_limit, expected.residual_limit]
        )


@pytest.mark.parametrize("n_blocks", [1, 10, 600])
@pytest.mark.parametrize("kind", ["step", "peaked mean", "uneven noise"])
def test_clean_short_curves_are_not_flagged(kind, n_blocks):
    rng, t = np.random.default_rng(0), (np.arange(16) + 0.5) / 16
    functions = np.array([np.exp(-30 * t), np.exp(-30 * (1 - t)), 0.2 * np.sin(6 * t)])
    Y = rng.normal(size=(600, 1)) * (t > 0.5) if kind == "step" else rng.normal(size=(600, 3)) @ functions
    Y += (kind == "peaked mean") * 20 * np.exp(-0.5 * ((t - 0.4) * 16) ** 2)
    Y += 0.003 * rng.lognormal(0, 0.5 * (kind == "uneven noise"), (600, 1)) * rng.normal(size=Y.shape)
    model = streamed(Y, n_blocks, t).fit(adaptive=True)
    assert model.diagnose(Y).outliers.mean() < 0.05
    assert model.diagnose(Y[:20] + 30 * (-1) ** np.arange(16)).outliers.all()


@pytest.mark.parametrize("version", [1, 2, 3])
def test_old_pickles_take_gaps_and_weights_and_merge(version):
    Y = fixture_curves()
    old, other = (pickle.loads((DATA / f"objects_v{version}.pkl").read_bytes())["Accumulator"] for _ in "ab")
    gappy = np.where(np.eye(12, 30), np.nan, Y)
    model = old.forget(0.5).update(gappy, 0.5).merge(other.forget(0.5)).fit(n_components=2)
    np.testing.assert_allclose(model.eigenvalues, [0.2085, 0.1234], rtol=0.03)
    assert model.n_curves == 36


def test_a_pickled_stream_with_gaps_gives_the_answers_that_it_gave():
    """It has the fixture's curves, forgotten by 0.9, and then the same with NaN on their diagonal."""
    accumulator, eigenvalues, limit = pickle.loads((DATA / "stream_v4.pkl").read_bytes())
    model = accumulator.fit(n_components=2)
    assert_close(model.eigenvalues, eigenvalues, 1e-6)
    assert model.diagnose(fixture_curves()).residual_limit == pytest.approx(limit, rel=1e-5)
