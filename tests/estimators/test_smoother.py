"""The reusable smoother."""

import pickle

import pytest

import face

from .. import reference
from ..reference import assert_close, assert_same_model


@pytest.mark.parametrize("period", [None, 1])
def test_smoother(data, period):
    smoother = pickle.loads(pickle.dumps(face.Smoother(data.t, knots=20, period=period)))
    B = reference.basis(data.t, 20, period=period)
    assert smoother.n_basis == B.shape[1]
    assert_close(smoother.design_matrix().toarray(), B)
    assert_close(smoother.project(data.Y), data.Y @ B)
    assert_close(smoother.smooth(data.Y, 3.0), data.Y @ reference.smoother(data.t, 3.0, 20, period=period))
    assert_same_model(
        smoother.fit(data.Y, pve=0.9), face.fit(data.Y, data.t, knots=20, period=period, pve=0.9)
    )


def test_smoother_chooses_for_each_curve(data, gappy):
    smoother = face.Smoother(data.t, knots=20)
    for y, found in zip(data.Y[:2], smoother.smooth(data.Y[:2] + 1e8) - 1e8, strict=True):
        assert_close(found, reference.smoother(data.t, reference.best_smoothing(y, data.t, 20), 20) @ y, 1e-5)
    with pytest.raises(ValueError, match="NaN"):
        smoother.smooth(gappy)
