"""Streams of blocks."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import face
from face.sklearn import FACE

from ..reference import assert_close, assert_same_model, sample_eigenvalues


@given(st.lists(st.integers(0, 60), max_size=8), st.randoms(), st.booleans())
def test_any_split_and_merge_order(data, cuts, random, center):
    Y = data.Y + center * (1e6 + 100 * (np.arange(60) // 20)[:, None])
    parts = [face.Accumulator(data.t, knots=20).update(block) for block in np.split(Y, sorted(cuts))]
    while len(parts) > 1:
        random.shuffle(parts)
        parts[0].merge(pickle.loads(pickle.dumps(parts.pop())))
    options = {"smoothing": 10.0, "n_components": 4, "center": center}
    model = parts[0].fit(**options)
    assert (model.scores, model.n_curves) == (None, 60)
    expected = face.fit(Y, data.t, knots=20, **options)
    np.testing.assert_allclose(model.eigenvalues, expected.eigenvalues, rtol=1e-9)
    assert_same_model(model, expected, 1e-8, scores=False)


def test_one_curve_at_a_time_in_constant_memory(data):
    accumulator, sizes = face.Accumulator(data.t), set()
    for y in data.Y + 1e9:
        sizes.add(len(pickle.dumps(accumulator.update(y))))
    assert len(sizes) == 1
    assert_same_model(accumulator.fit(), face.fit(data.Y + 1e9, data.t), scores=False)


def test_refusals_leave_the_accumulator_unchanged(data):
    accumulator = face.Accumulator(data.t).update(data.Y)
    before = pickle.dumps(accumulator)
    for block, message in (data.Y[:, 1:], "239 columns"), (data.Y * np.inf, "infinite"):
        with pytest.raises(ValueError, match=message):
            accumulator.update(block)
    for weights, message in ([1, 2], "one weight for each"), (-1, "not negative"):
        with pytest.raises(ValueError, match=message):
            accumulator.update(data.Y, weights)
    for keep in -0.1, 1.1, np.nan:
        with pytest.raises(ValueError, match="keep must be"):
            accumulator.forget(keep)
    for name, value in ("t", data.t + 1), ("knots", 9), ("degree", 2), ("penalty_order", 1), ("period", 1):
        with pytest.raises(ValueError, match="different bases"):
            accumulator.merge(face.Accumulator(**{"t": data.t, name: value}))
    assert pickle.dumps(accumulator) == before
    with pytest.raises(ValueError, match="no curve"):
        face.Accumulator(data.t).fit()


@pytest.mark.parametrize("case", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("uneven", [False, True])
def test_an_adaptive_stream_of_short_curves_has_the_noise_free_eigenvalues(case, uneven):
    data = face.simulate.curves(case, 20_000, 60 if uneven else 48, seed=0)
    kept = (np.arange(len(data.t)) % 5 != 3) if uneven else slice(None)
    accumulator = face.Accumulator(data.t[kept])
    for block in np.split(data.Y[:, kept] + 3, 10):
        accumulator.update(block)
    model = accumulator.fit(adaptive=True)
    truth = sample_eigenvalues(data.signal[:, kept], model.weights)
    np.testing.assert_allclose(model.eigenvalues[:3], truth[:3], rtol=0.03)
    assert model.noise_variance == pytest.approx(data.noise_variance, rel=0.03)
    assert_close(model.eigenfunctions * model.weights @ model.eigenfunctions.T, np.eye(model.n_components))
    assert case > 2 or model.n_components == 3


def test_the_advice_to_a_stream_works():
    accumulator = face.Accumulator(np.arange(48)).update(face.simulate.curves(1, 5000, 48, seed=0).Y)
    with pytest.warns(face.FaceWarning, match="; pass adaptive=True"):
        plain = accumulator.fit()
    assert accumulator.fit(adaptive=True).eigenvalues[2] > 1.2 * plain.eigenvalues[2]


def test_each_component_of_a_stream_has_its_own_smoothing():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 400)
    functions = 2**0.5 * np.sin(np.outer([40, 2], np.pi * t))
    errors = 0
    for _ in range(5):
        Y = rng.normal(size=(300, 2)) * [1, 0.15] @ functions + rng.normal(size=(300, 400))
        accumulator = face.Accumulator(t).update(Y)
        models = [accumulator.fit(adaptive=True, n_components=2, smoothing=s) for s in (None, 0, 1, 100)]
        errors += np.array([2 - np.abs(m.eigenfunctions * functions @ m.weights).sum() for m in models])
    assert errors[0] < 0.6 * errors[1:].min()


def test_an_adaptive_stream_of_noise_or_of_no_noise():
    noise = face.Accumulator(np.arange(48)).update(np.random.default_rng(0).normal(size=(3000, 48)))
    with pytest.warns(face.FaceWarning, match="no component stands"):
        assert noise.fit(adaptive=True).eigenvalues.sum() < 0.3  # of 48
    assert noise.fit(adaptive=True, n_components=4).n_components == 4
    data = face.simulate.curves(2, 100, 48, noise_variance=0, seed=0)
    model = face.Accumulator(data.t).update(data.Y).fit(adaptive=True, pve=1)
    assert_close(model.eigenvalues, sample_eigenvalues(data.Y, model.weights)[:3], 1e-6)


def test_partial_fit_is_the_adaptive_stream(data):
    streamed = FACE(t=data.t, adaptive=True).partial_fit(data.Y[:30]).partial_fit(data.Y[30:])
    assert_same_model(
        streamed.model_, face.Accumulator(data.t).update(data.Y).fit(adaptive=True), scores=False
    )
    assert not hasattr(FACE(robust=True), "partial_fit")
