"""A few gaps cost little, since only the curves that have them are worked on. The results are the same."""

import numpy as np
import pytest

import face
from face._splines.basis import Recipe
from face._splines.space import get_space
from face._summaries.reading import summarise

from ..reference import assert_close, assert_same_model


def with_few_gaps(Y):
    Y = Y.copy()
    Y[3, 70:74] = Y[5, [71, -1]] = Y[-1, 0] = np.nan
    return Y


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("block_values", [2**28, 10**5])
@pytest.mark.parametrize(("dtype", "order"), [("f8", "C"), ("f4", "C"), ("f8", "F")])
def test_the_summary_is_that_of_the_observed_values(monkeypatch, dtype, order, block_values, center):
    monkeypatch.setattr(face._summaries.blocks, "COPIED_VALUES", block_values)
    monkeypatch.setattr(face._summaries.blocks, "_IN_MEMORY_VALUES", block_values)
    Y = np.array(with_few_gaps(face.simulate.curves(1, 200, 900, seed=0).Y + 5), dtype, order=order)
    design = get_space(np.linspace(0, 1, 900), Recipe()).design
    summary = summarise(Y, design, center=center)
    assert_close(summary.shift, np.nanmean(Y, axis=0, dtype=float) if center else Y[0])
    deviations = np.nan_to_num(Y - summary.shift)
    assert_close(summary.projections, deviations @ design.expand(np.eye(design.size)).T)
    np.testing.assert_allclose(summary.sums, deviations.sum(axis=0), atol=1e-9)
    assert_close(summary.squares, np.sum(deviations**2, axis=0))
    np.testing.assert_array_equal(summary.gaps.unpack(slice(None)), np.isnan(Y))


@pytest.mark.parametrize("place", [(0, 71), (5, 71), (5, 72), (9, 71), (9, 300)])
def test_an_infinite_value_beside_a_few_gaps_is_named(place):
    Y = face.simulate.curves(1, 200, 900, seed=0).Y
    on_fine_splines = face.fit(Y, knots=400)
    Y = with_few_gaps(Y)
    Y[place] = np.inf
    for call in face.fit, on_fine_splines.transform:
        with pytest.raises(ValueError, match="infinite value at row {}, column {}".format(*place)):
            call(Y)


def test_fine_splines_score_each_curve_as_if_it_were_alone():
    Y = face.simulate.curves(1, 40, 900, seed=0).Y
    model, Y = face.fit(Y, knots=400), with_few_gaps(Y)
    assert_close(model.transform(Y), np.vstack([model.transform(curve[None]) for curve in Y]))
    Y[17] = np.nan
    with pytest.warns(face.FaceWarning, match="1 curve.* the first in row 17"):
        assert not model.transform(Y)[17].any()


def test_an_array_too_large_to_copy_gives_the_same_adaptive_fit(monkeypatch):
    Y = with_few_gaps(face.simulate.curves(1, 400, 2000, seed=0).Y)
    expected = face.fit(Y, adaptive=True)
    monkeypatch.setattr(face._summaries.blocks, "COPIED_VALUES", 500_000)
    assert_same_model(face.fit(Y, adaptive=True), expected, 1e-6)


@pytest.mark.parametrize("adaptive", [False, True])
def test_a_few_gaps_hardly_move_the_limits_of_diagnose(adaptive):
    Y = face.simulate.curves(1, 200, 2000, seed=0).Y + 5
    gappy = with_few_gaps(Y)
    gappy[7, 300:500] = np.nan
    expected, found = (face.fit(X, adaptive=adaptive).diagnose(Y) for X in (Y, gappy))
    assert found.residual_limit == pytest.approx(expected.residual_limit, rel=0.005)
    assert found.score_limit == pytest.approx(expected.score_limit, rel=0.005)


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("n_curves", [30, 300])
def test_a_plain_fit_has_the_covariance_of_the_curves_that_it_fills(n_curves, center):
    """The fit fills about the mean of the complete curves, and `impute` about that of all."""
    Y = face.simulate.curves(1, n_curves, 400, seed=0).Y + 1
    Y[3, 70:90] = Y[5, 200] = np.nan
    options = {"center": center, "smoothing": 1.0, "n_components": 3}
    options["sample_weight"] = 1.0 + np.arange(n_curves) % 3
    model = face.fit(Y, **options)
    filled = face.fit(model.impute(Y), **options)
    assert model.eigenvalues == pytest.approx(filled.eigenvalues, rel=1e-3)
    np.testing.assert_allclose(model.eigenfunctions, filled.eigenfunctions, atol=0.02)
    assert_close(model.transform(Y), model.scores)
