"""The reusable smoother."""

import pickle

import numpy as np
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


def test_smoother_chooses_for_each_curve(data):
    smoother = face.Smoother(data.t, knots=20)
    for y, found in zip(data.Y[:2], smoother.smooth(data.Y[:2] + 1e8) - 1e8, strict=True):
        assert_close(found, reference.smoother(data.t, reference.best_smoothing(y, data.t, 20), 20) @ y, 1e-5)


@pytest.mark.parametrize(("period", "order"), [(None, 2), (None, 0), (None, 4), (1, 2)])
@pytest.mark.parametrize("smoothing", [None, 3.0])
@pytest.mark.filterwarnings("ignore:in their gaps")
def test_full_output_with_and_without_gaps(data, period, order, smoothing):
    smoother = face.Smoother(data.t, knots=20, period=period, penalty_order=order)
    B, P = reference.basis(data.t, 20, period=period), smoother.penalty_matrix().toarray()
    assert_close(
        B @ np.linalg.solve(B.T @ B + 2 * P, B.T), reference.smoother(data.t, 2, 20, 3, order, period)
    )
    Y = data.Y[:6] + 5 * np.sin(6 * np.pi * data.t)
    Y[[0, 4], :70], Y[1, 100:180], Y[3, ::3] = np.nan, np.nan, np.nan

    def dense(y, value):
        seen = ~np.isnan(y)
        solver = np.linalg.solve(B[seen].T @ B[seen] + value * P, B[seen].T)
        x, dof = solver @ y[seen], np.trace(solver @ B[seen])
        return x, dof, np.sum((y[seen] - B[seen] @ x) ** 2) / (seen.sum() - dof) ** 2

    found = smoother.smooth(Y, smoothing, full_output=True)
    assert found._fields == ("fitted", "coefficients", "smoothing", "dof")
    assert_close(found.fitted, smoother.smooth(Y, smoothing))
    assert_close(found.fitted, found.coefficients @ B.T)
    for y, _, coefficients, chosen, dof in zip(Y, *found, strict=True):
        x, trace, gcv = dense(y, chosen)
        assert_close((B @ coefficients)[~np.isnan(y)], (B @ x)[~np.isnan(y)], 1e-6)
        # A direction that the points hardly see is left to the penalty, and a cubic carries that far out.
        assert_close(coefficients, x, 0.02 if order == 4 else 1e-4)
        assert dof == pytest.approx(trace)
        if smoothing is None:
            assert gcv <= min(dense(y, value)[2] for value in np.logspace(-4, 6, 60)) * (1 + 1e-6)
        else:
            assert chosen == smoothing


def test_many_patterns_keep_their_rows_and_their_digits(gappy, data):
    smoother, Y = face.Smoother(data.t), gappy.copy()
    Y[0, 0] = np.nan
    alone = np.vstack([smoother.smooth(y, 10.0) for y in Y])
    assert_close(smoother.smooth(Y + 1e8, 10.0) - 1e8, alone, 1e-6)
    assert smoother.smooth(Y[:0], full_output=True).coefficients.shape == (0, 103)


def test_a_wild_bridge_warns_and_the_advice_works(data):
    smoother = face.Smoother(data.t)
    Y = np.array([np.ones(240), data.t + np.sin(100 * (data.t - data.t[150])) / 3])
    Y[:, 151:] = np.nan
    with pytest.warns(face.FaceWarning, match="1 smooth curve.*row 1.*larger smoothing"):
        smoother.smooth(Y)
    assert np.abs(smoother.smooth(Y, 1e8)).max() < 1.2


def test_too_few_values_are_refused_by_row(data):
    smoother, Y = face.Smoother(data.t), np.full((2, 240), np.nan)
    Y[:, 5], Y[0, 100] = data.t[5], data.t[100]
    assert_close(smoother.smooth(Y[0])[0], data.t, 1e-6)
    with pytest.raises(ValueError, match="row 1 of Y has 1 value"):
        smoother.smooth(Y)


@pytest.mark.parametrize("basis", [{}, {"knots": 20}, {"knots": 120}, {"period": 1}])
@pytest.mark.parametrize(
    "options", [{"adaptive": True}, {"robust": True}, {"sample_weight": 1 + np.arange(60) % 2}]
)
@pytest.mark.filterwarnings("ignore::face.FaceWarning")
def test_fit_takes_all_the_options(data, basis, options):
    found = face.Smoother(data.t, **basis).fit(data.Y, n_components=3, **options)
    assert_same_model(found, face.fit(data.Y, data.t, n_components=3, **basis, **options), 1e-7)
