"""Real curves, against figures from R's refund (35 knots, the default grid)."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import face

from .reference import rms

REFUND = json.loads((Path(__file__).parent / "data/refund.json").read_text())
NAMES = "dti_cca", "dti_rcst", "gasoline_nir", "coffee"


def curves_of(frame):
    return frame.drop(columns=["subject", "visit"], errors="ignore").to_numpy(float)


@pytest.mark.parametrize("name", NAMES)
def test_complete_rows_agree_with_fpca_face(real_data, name):
    Y, theirs = curves_of(real_data(name).dropna()), REFUND[name]
    fixed, chosen = (face.fit(Y, knots=35, n_components=5, smoothing=smoothing) for smoothing in (1, None))
    assert_allclose(fixed.eigenvalues, theirs["eigenvalues_lambda_1"], rtol=1e-8)
    assert_allclose(chosen.eigenvalues, theirs["eigenvalues_pgcv"], rtol=1e-3)
    assert rms(face.fit(Y, knots=35).predict(Y) - Y) <= 1.05 * theirs["default_rmse"]


def test_gaps_are_filled_better_than_by_fpca_face(real_data):
    """`gap_rmse` is its error on the values that these same gaps remove."""
    ratios = []
    for name in NAMES:
        whole = curves_of(real_data(name))
        Y = face.simulate.gaps(whole, seed=0)
        ratios.append(rms((face.fit(Y).predict(Y) - whole)[np.isnan(Y)]) / REFUND[name]["gap_rmse"])
    assert max(ratios) <= 1.1
    assert np.exp(np.mean(np.log(ratios))) <= 0.6


@pytest.mark.parametrize("n_curves", [8, 20])
def test_few_spectra_with_little_noise(real_data, n_curves):
    whole = curves_of(real_data("coffee"))[:: 60 // n_curves][:n_curves]
    Y = face.simulate.gaps(whole, seed=0)
    model = face.fit(Y)
    assert rms((model.predict(Y) - whole)[np.isnan(Y)]) < 0.3 * rms((model.mean - whole)[np.isnan(Y)])


def test_levels_agree_with_mfpca_face(real_data):
    frame, theirs = real_data("dti_cca"), REFUND["dti_cca_multilevel"]
    model = face.fit_multilevel(curves_of(frame), frame.subject, knots=35)
    assert_allclose(model.between.eigenvalues[:3], theirs["between"], rtol=0.05)
    assert_allclose(model.within.eigenvalues[:3], theirs["within"], rtol=0.05)
    assert rms(model.predict(curves_of(frame), frame.subject) - curves_of(frame)) < 1.05 * theirs["rmse"]


def test_sparse_counts_beat_the_mean_and_warn(real_data):
    whole = curves_of(real_data("cd4"))
    Y = np.where(np.random.default_rng(0).random(whole.shape) < 0.15, np.nan, whole)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = face.fit(Y)
        predicted = model.predict(Y)
    assert "too sparse" in str(caught[0].message)
    assert rms((predicted - whole)[np.isnan(Y)]) < 0.9 * rms((model.mean - whole)[np.isnan(Y)])
