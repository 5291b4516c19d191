"""Streams of blocks."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import face

from ..reference import assert_same_model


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


def test_refusals_leave_the_accumulator_unchanged(data, gappy):
    accumulator = face.Accumulator(data.t).update(data.Y)
    before = pickle.dumps(accumulator)
    for block, message in (data.Y[:, 1:], "239 columns"), (gappy, "NaN"), (data.Y * np.inf, "infinite"):
        with pytest.raises(ValueError, match=message):
            accumulator.update(block)
    for name, value in ("t", data.t + 1), ("knots", 9), ("degree", 2), ("penalty_order", 1), ("period", 1):
        with pytest.raises(ValueError, match="different bases"):
            accumulator.merge(face.Accumulator(**{"t": data.t, name: value}))
    assert pickle.dumps(accumulator) == before
    with pytest.raises(ValueError, match="no curve"):
        face.Accumulator(data.t).fit()
