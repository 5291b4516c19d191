"""Gaps that line up across the curves: late starts, two instruments, fragments and interleaved scans."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import face

from ..hard_curves import bump
from ..reference import rms

SEEDS = range(3)


def fill_quality(filled, std, whole, Y, where=True):
    """The squared error of the fills over that of the column means, and the coverage of their intervals."""
    gaps = np.isnan(Y) & where
    ratio = (rms((filled - whole)[gaps]) / rms((np.nanmean(Y, axis=0) - whole)[gaps])) ** 2
    return ratio, np.mean((np.abs(filled - whole) < 1.96 * std)[gaps])


def late_starts(rng, n_curves, n_points, share):
    """Two bumps of variances 1 and 2; a share of the curves lacks the stretch with the first."""
    t = (np.arange(n_points) + 0.5) / n_points
    shapes = np.array([bump(t, 0.15, 0.05), bump(t, 0.7, 0.05)])
    scores = rng.normal(size=(n_curves, 2)) * [1, 2**0.5]
    is_late = rng.permutation(n_curves) < share * n_curves
    return t, shapes, scores, is_late


@pytest.mark.parametrize("layout", ["curves", "channels", "images"])
@pytest.mark.parametrize("share", [0.3, 0.5, 0.8])
def test_a_component_that_many_lack_has_the_variance_that_the_others_show(layout, share):
    qualities = []
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        t, shapes, scores, is_late = late_starts(rng, 600, 60, share)
        signal = (scores @ shapes)[:, None].repeat(3 if layout == "images" else 1, axis=1)
        whole = signal + 0.03 * rng.normal(size=signal.shape)
        Y = np.where(is_late[:, None, None] & (t < 0.35), np.nan, whole)
        if layout == "channels":
            parts = {0: Y[:, 0, :21], 1: Y[:, 0, 21:]}
            model = face.fit_channels(parts, {0: t[:21], 1: t[21:]}, scale=False, adaptive=True)
            fills = [np.hstack([*part.values()]) for part in model.impute(parts, return_std=True)]
        else:
            curves = Y if layout == "images" else Y[:, 0]
            model = face.fit_images(curves) if layout == "images" else face.fit(curves, adaptive=True)
            fills = model.impute(curves, return_std=True)
        shown = np.linalg.eigvalsh(np.cov(scores[~is_late].T))[0] * np.mean(shapes[0] ** 2)
        assert model.eigenvalues[1] == pytest.approx(shown, rel=0.15)
        qualities.append(fill_quality(*np.reshape(fills, (2, *Y.shape)), whole, Y, shapes[0] > 0.5))
    error, covered = np.mean(qualities, axis=0)
    assert error < 1.07  # the column means are the best fills, so a regression adds about 2 / 120
    assert 0.88 < covered < 0.99


@pytest.mark.parametrize("noise", [0.2, 0.4])
def test_the_noise_of_thinly_observed_points_is_taken_out_only_once(noise):
    ratios = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        t, shapes, scores, is_late = late_starts(rng, 200, 120, 0.8)
        whole = scores @ shapes + noise * rng.normal(size=(200, 120))
        model = face.fit(np.where(is_late[:, None] & (t < 0.35), np.nan, whole), adaptive=True)
        shown = np.linalg.eigvalsh(np.cov(scores[~is_late].T))[0] * np.mean(shapes[0] ** 2)
        ratios.append(model.eigenvalues[1] / shown)
    assert np.mean(ratios) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("level", ["between", "within"])
def test_a_level_that_many_curves_lack_keeps_its_variance(level):
    ratios, qualities = [], []
    subject = np.arange(1200) // 3
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        t, shapes, scores, is_late = late_starts(rng, 1200, 60, 0.7)
        shared = int(level == "within")
        scores[:, shared] = scores[::3, shared][subject]
        whole = scores @ shapes + 0.03 * rng.normal(size=(1200, 60))
        Y = np.where(is_late[:, None] & (t < 0.35), np.nan, whole)
        model = face.fit_multilevel(Y, subject, adaptive=True)
        ratios.append(
            getattr(model, level).eigenvalues[0] / (scores[~is_late, 0].var() * np.mean(shapes[0] ** 2))
        )
        qualities.append(fill_quality(*model.impute(Y, subject, return_std=True), whole, Y, shapes[0] > 0.5))
    error, covered = np.mean(qualities, axis=0)
    assert np.mean(ratios) == pytest.approx(1, abs=0.15)
    assert error < (0.7 if level == "between" else 1.1)
    assert covered > 0.88


@pytest.mark.parametrize("adaptive", [False, True])
def test_intervals_hold_where_only_forty_curves_show_a_component(adaptive):
    qualities = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        t, shapes, scores, is_late = late_starts(rng, 200, 120, 0.8)
        whole = scores @ shapes + 0.03 * rng.normal(size=(200, 120))
        Y = np.where(is_late[:, None] & (t < 0.35), np.nan, whole)
        fills = face.fit(Y, adaptive=adaptive).impute(Y, return_std=True)
        qualities.append(fill_quality(*fills, whole, Y, shapes[0] > 0.5))
    error, covered = np.mean(qualities, axis=0)
    assert error < 1.1
    assert covered > 0.88


def test_rough_loadings_of_few_curves_do_not_pass_for_information():
    qualities = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        shapes = rng.normal(size=(2, 300))
        shapes[0, 100:] = shapes[1, :100] = 0
        whole = rng.normal(size=(150, 2)) @ shapes + 0.1 * rng.normal(size=(150, 300))
        Y = np.where((np.arange(300) < 100) & (np.arange(150)[:, None] % 3 > 0), np.nan, whole)
        qualities.append(fill_quality(*face.fit(Y, adaptive=True).impute(Y, return_std=True), whole, Y))
    error, covered = np.mean(qualities, axis=0)
    assert error < 1.1
    assert covered > 0.88


@pytest.mark.parametrize("seed", SEEDS)
def test_a_component_that_the_observed_part_determines_is_filled_to_the_noise(seed):
    data = face.simulate.curves(1, 150, 100, noise_variance=0.05**2, seed=seed)
    Y = np.where((data.t < 0.5) & (np.arange(150)[:, None] % 5 > 0), np.nan, data.Y)
    model = face.fit(Y, adaptive=True)
    assert model.eigenvalues == pytest.approx(face.fit(data.Y, adaptive=True).eigenvalues, rel=0.05)
    assert rms((model.impute(Y) - data.signal)[np.isnan(Y)]) < 0.1


def test_spectra_of_two_instruments():
    t = np.arange(350.0, 2501, 2)
    shapes = np.array([0.08 * bump(t, 900, 400), 0.04 * bump(t, 1650, 200), 0.03 * bump(t, 2200, 150)])
    covered = []
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        whole = 0.3 + rng.normal(size=(80, 3)) @ shapes + 0.002 * rng.normal(size=(80, len(t)))
        Y = np.where((np.arange(80)[:, None] < 40) & (t > 1000), np.nan, whole)
        covered.append(fill_quality(*face.fit(Y, t, adaptive=True).impute(Y, return_std=True), whole, Y)[1])
    assert np.mean(covered) > 0.88


@pytest.mark.filterwarnings("ignore:most of the .* components")  # these could well be correlated noise
@pytest.mark.parametrize("seed", SEEDS)
def test_ends_that_are_never_seen_together(seed):
    rng = np.random.default_rng(seed)
    t, orders = (np.arange(300) + 0.5) / 300, np.arange(40)[:, None]
    whole = rng.normal(size=(140, 40)) @ (np.cos(np.pi * orders * t) / np.sqrt(orders + 1))
    whole += 0.15 * rng.normal(size=whole.shape)
    Y = np.where(np.where(np.arange(140)[:, None] % 2, t > 0.7, t < 0.3), np.nan, whole)
    model = face.fit(Y, adaptive=True, pve=1)
    error, covered = fill_quality(*model.impute(Y, return_std=True), whole, Y)
    assert error < 1
    assert covered > 0.88
    assert model.eigenvalues.sum() == pytest.approx(whole.var(axis=0).mean(), rel=0.2)


@pytest.mark.parametrize("width", [0, 2])
def test_interleaved_scans(width):
    """With rough components nothing shows how the two scans go together, and the means fill best."""
    shares_covered = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        shapes = gaussian_filter(rng.normal(size=(3, 20, 20)), (0, width, width))
        signal = np.tensordot(rng.normal(size=(100, 3)), shapes / shapes.std(), 1)
        whole = signal + 0.05 * rng.normal(size=signal.shape)
        Y = np.where(np.indices(whole.shape).sum(axis=0) % 2 == 0, np.nan, whole)
        model = face.fit_images(Y)
        error, covered = fill_quality(*model.impute(Y, return_std=True), whole, Y)
        assert error < (0.01 if width else 1.1)
        assert model.eigenvalues.sum() == pytest.approx(signal.var(axis=0).mean(), rel=0.15)
        shares_covered.append(covered)
    assert np.mean(shares_covered) > 0.88


@pytest.mark.parametrize("seed", SEEDS)
def test_interleaved_grids_of_smooth_images_are_filled_as_well_as_by_a_line(seed):
    rng = np.random.default_rng(seed)
    x, y = np.arange(250.0, 450, 5), np.arange(290.0, 600, 4)
    peaks = [np.outer(bump(x, a, 20), bump(y, b, 30)) for a, b in ((275, 340), (320, 420), (370, 480))]
    signal = np.tensordot(rng.lognormal(0, 0.4, (60, 3)), peaks, 1)
    Y = signal + 0.03 * rng.normal(size=signal.shape)
    Y[:30, :, ::2] = Y[30:, :, 1::2] = np.nan
    lines = np.apply_along_axis(lambda row: np.interp(y, y[row == row], row[row == row]), 2, Y)
    filled = face.fit_images(Y, (x, y)).impute(Y)
    assert rms((filled - signal)[np.isnan(Y)]) < rms((lines - signal)[np.isnan(Y)])
