"""Real curves, against figures from R's refund (35 knots, the default grid)."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from chemotools.datasets import load_fermentation_test
from numpy.testing import assert_allclose

import face
from benchmarks import images, regression
from benchmarks.measures import PEERS, flagged, held_out, imputation, left_unexplained
from benchmarks.sources import DENSE, IMAGES

from .reference import rms

REFUND = json.loads((Path(__file__).parent / "data/refund.json").read_text())
# The plain fit rightly warns of real spectra, and the adaptive fit of the correlated noise of wearables.
pytestmark = pytest.mark.filterwarnings("ignore:.*(adaptive|robust|correlated_noise)=True")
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
    assert max(ratios) <= 1.0
    assert np.exp(np.mean(np.log(ratios))) <= 0.33


@pytest.mark.parametrize("n_curves", [8, 20])
@pytest.mark.filterwarnings("ignore::face.ConvergenceWarning")  # with 8 curves, for one pattern in a hundred
def test_few_spectra_with_little_noise(real_data, n_curves):
    whole = curves_of(real_data("coffee"))[:: 60 // n_curves][:n_curves]
    ratios = []
    for seed in range(9):
        Y = face.simulate.gaps(whole, seed=seed)
        model = face.fit(Y)
        ratios.append(rms((model.predict(Y) - whole)[np.isnan(Y)]) / rms((model.mean - whole)[np.isnan(Y)]))
    assert np.median(ratios) < 0.25
    assert sorted(ratios)[-2] < 0.6


def test_levels_agree_with_mfpca_face(real_data):
    frame, theirs = real_data("dti_cca"), REFUND["dti_cca_multilevel"]
    model = face.fit_multilevel(curves_of(frame), frame.subject, knots=35)
    assert_allclose(model.between.eigenvalues[:3], theirs["between"], rtol=0.05)
    assert_allclose(model.within.eigenvalues[:3], theirs["within"], rtol=0.05)
    assert rms(model.predict(curves_of(frame), frame.subject) - curves_of(frame)) < 1.05 * theirs["rmse"]


@pytest.mark.filterwarnings("ignore:.*no observed value")
def test_sparse_counts_beat_the_mean(real_data):
    whole = curves_of(real_data("cd4"))
    Y = np.where(np.random.default_rng(0).random(whole.shape) < 0.15, np.nan, whole)
    model = face.fit(Y)
    assert rms((model.predict(Y) - whole)[np.isnan(Y)]) < 0.9 * rms((model.mean - whole)[np.isnan(Y)])


def test_sparse_curves_are_predicted_better_than_by_the_r_packages(real_data):
    ratios, coverages = np.transpose([held_out(real_data(f"sparse/{name}"), name) for name in PEERS])
    assert np.exp(np.log(ratios).mean()) <= 0.92
    assert ratios.max() <= 1.02
    assert coverages.min() >= 0.9
    assert coverages.mean() <= 0.97


@pytest.mark.parametrize("name", [*NAMES, *DENSE])
def test_adaptive_is_never_worse_than_pca(real_data, name):
    found = real_data(name) if name in NAMES else real_data(f"dense/{name}", ".npz")
    Y, t = (curves_of(found), None) if name in NAMES else (found["Y"], found.get("t"))
    n_splits = 15 if len(Y) <= 60 else 3  # with so few, the ratio of one split has a deviation of 0.025
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*exceeds the rank")  # 100 knots hold little of NMR spectra
        plain = left_unexplained(Y, t, n_splits)
    assert left_unexplained(Y, t, n_splits, adaptive=True) <= min(1.02, plain + 0.04)


def test_gaps_are_imputed_better_than_by_simple_means(real_data):
    sets = [real_data(f"dense/{name}", ".npz") for name in DENSE]
    errors, coverages, variances = np.transpose(
        [case for own in sets for case in imputation(own["Y"], own.get("t")).values()]
    )
    assert np.exp(np.log(errors).mean()) <= 0.8
    assert np.mean(errors > 1.25) <= 0.1
    assert errors.max() <= 3
    assert np.mean(coverages >= 0.88) >= 0.9
    assert variances.max() <= 1.25


def rank_of(result):
    """How many components a fit found, whether or not it kept them."""
    return len(result._model.components.with_dropped().values)


@pytest.mark.parametrize("name", DENSE)
def test_one_missing_value_changes_little(real_data, name):
    found = real_data(f"dense/{name}", ".npz")
    Y = found["Y"][~np.isnan(found["Y"]).any(axis=1)].astype(float)
    whole = face.fit(Y, found.get("t"), adaptive=True)
    noises, ranks = [], []
    for row, column in np.random.default_rng(0).integers(Y.shape, size=(9, 2)):
        gappy = Y.copy()
        gappy[row, column] = np.nan
        model = face.fit(gappy, found.get("t"), adaptive=True)
        assert_allclose(model.eigenvalues[:3], whole.eigenvalues[:3], rtol=0.01)
        noises.append(model.noise_variance)
        ranks.append(rank_of(model))
    # A component at the edge of the noise may come or go, and take its variance along.
    assert noises[ranks.index(rank_of(whole))] == pytest.approx(whole.noise_variance, rel=0.05)
    assert noises == pytest.approx([whole.noise_variance] * 9, rel=0.25)
    assert np.median(noises) == pytest.approx(whole.noise_variance, rel=0.05)


def test_the_first_fill_of_a_value_does_not_pass_for_noise(real_data):
    """These curves have so little noise that an interpolated value can hold more than all the others."""
    found = real_data("dense/ecb_yield", ".npz")
    Y, t = found["Y"].astype(float), found["t"]
    cells = np.random.default_rng(0).choice(Y.size, 60, replace=False)
    gappy = (np.where(np.arange(Y.size).reshape(Y.shape) == cell, np.nan, Y) for cell in cells)
    noises = np.array([face.fit(curves, t, adaptive=True).noise_variance for curves in gappy])
    assert np.count_nonzero(np.abs(noises / face.fit(Y, t, adaptive=True).noise_variance - 1) > 0.05) <= 4


@pytest.mark.parametrize("name", ["gait", "canadian_weather", "eeg_64ch"])
def test_channels_are_no_worse_than_pca(real_data, name):
    assert left_unexplained(real_data(f"channels/{name}", ".npz")["Y"]) <= 1.02


@pytest.mark.parametrize("name", IMAGES)
def test_images_are_no_worse_than_pca_and_are_imputed_better_than_by_neighbours(real_data, name):
    Y = real_data(f"images/{name}", ".npz")["Y"].astype(float)
    assert images.left_unexplained(Y) <= 1.02
    over_means, over_neighbours, coverage = images.imputation(Y[:100])
    assert max(over_means, over_neighbours) < 1
    assert coverage > 0.8


def test_the_regression_of_tract_profiles_agrees_with_fastfmm(real_data):
    Y, X, groups = regression.study(real_data("covariates/dti", ".npz"), "dti")
    result = face.regress(Y, X, groups=groups)
    distances, widths = regression.against_peer(result, real_data("covariates/fastfmm", ".json")["dti"])
    assert distances.max() < 1
    assert widths[result.names.index("case")] <= 1.2


@pytest.mark.parametrize("name", ["dti", "photometry_cue", "photometry_lick", "emotion_eeg"])
def test_covariates_of_pure_noise_have_no_effect(real_data, name):
    held = regression.zero_held(*regression.study(real_data(f"covariates/{name}", ".npz"), name), 60)
    assert held.min() >= 0.83  # 0.95 less four standard errors


def test_uncropped_fermentation_spectra():
    spectra = load_fermentation_test()[0]
    model = face.fit(spectra, spectra.columns, adaptive=True, pve=1)
    assert (
        rms((model.predict(spectra) - spectra.to_numpy())[:, (model.t >= 950) & (model.t <= 1550)]) <= 0.002
    )


@pytest.mark.parametrize("adaptive", [False, True])
def test_few_real_curves_are_flagged(real_data, adaptive):
    sets = [real_data(f"dense/{name}", ".npz") for name in DENSE]
    fitted, new = np.transpose([flagged(own["Y"], own.get("t"), adaptive=adaptive) for own in sets])
    assert np.median(fitted) <= 0.03
    assert np.median(new) <= 0.04


def test_robust_fits_keep_regimes_and_steps(real_data):
    yields = real_data("dense/ecb_yield", ".npz")
    rng = np.random.default_rng(0)
    for _ in range(40):
        half = rng.permutation(yields["Y"])[::2]
        assert face.fit(half, yields["t"], adaptive=True, robust=True).left_out.mean() <= 0.08
    assert face.fit(real_data("dense/gaschrom", ".npz")["Y"], adaptive=True, robust=True).n_spikes == 0


def test_the_shortest_yields_are_a_component_and_not_noise(real_data):
    data = real_data("dense/ecb_yield", ".npz")
    model = face.fit(data["Y"], data["t"], adaptive=True, pve=1)
    assert rms(model.predict(data["Y"]) - data["Y"]) < 4e-4  # they are rounded to 1e-4


def test_the_prior_follows_the_fills_down_as_they_settle(real_data):
    """With a third of each spectrum hidden, the first fills are far too rough."""
    whole = real_data("dense/nir_soil", ".npz")["Y"][:150].astype(float)
    ratios = []
    for seed in range(3):
        hidden = (np.arange(700) / 700 + np.random.default_rng(seed).random((150, 1))) % 1 < 0.3
        Y = np.where(hidden, np.nan, whole)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", face.FaceWarning)
            model = face.fit(Y)
        ratios.append(rms((model.impute(Y) - whole)[hidden]) / rms((model.mean - whole)[hidden]))
    assert np.mean(ratios) < 0.033  # 0.022; and 0.045 if its spectrum could not fall
