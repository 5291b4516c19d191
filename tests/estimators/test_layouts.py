"""What curves, channels, levels and images share: their simplest cases agree, and so do their methods."""

import pickle
import re
from collections.abc import Mapping

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import face
from asv_benches.images import region, shapes, with_patches

from ..reference import assert_close, rms

pytestmark = pytest.mark.filterwarnings("ignore::face.FaceWarning")


@st.composite
def curves(draw, cases):
    """Simulated curves in any units, which are complete or lack stretches or scattered values."""
    seed = draw(st.integers(0, 2**20))
    sizes = draw(st.integers(30, 80)), draw(st.integers(100, 300))
    Y = face.simulate.curves(draw(st.sampled_from(cases)), *sizes, seed=seed).Y
    Y = draw(st.sampled_from([1e-3, 1, 50])) * (Y + draw(st.sampled_from([0, 20])))
    scattered = np.where(np.random.default_rng(seed).random(Y.shape) < 0.2, np.nan, Y)
    return draw(st.sampled_from([Y, face.simulate.gaps(Y, seed=seed), scattered]))


@settings(max_examples=30)
@given(curves([1, 2, 3, 4, 5]), st.sampled_from([{}, {"adaptive": True}, {"adaptive": True, "robust": True}]))
def test_one_channel_gives_what_fit_gives(Y, options):
    new = face.simulate.gaps(Y[:5], seed=0)
    single = face.fit(Y, **options)
    unscaled, scaled = (face.fit_channels({"a": Y}, scale=scale, **options) for scale in (False, True))
    assert_close(unscaled.eigenvalues, single.eigenvalues)
    assert_close(unscaled.scores, single.scores)
    for joint in unscaled, scaled:
        assert_close(joint.explained_variance_ratio, single.explained_variance_ratio)
        for part, whole in zip(
            (*joint.impute({"a": new}, return_std=True), *joint.bands({"a": new}, simultaneous=True)),
            (*single.impute(new, return_std=True), *single.bands(new, simultaneous=True)),
            strict=True,
        ):
            assert_close(part["a"], whole)
        assert_close(joint.diagnose({"a": new}).residual_distance, single.diagnose(new).residual_distance)


@settings(max_examples=15)
@given(curves([1, 2]))
def test_an_image_of_one_row_gives_nearly_what_fit_gives(Y):
    """The two share their estimator, but an image has cells for splines, and another prior for the rest."""
    single = face.fit(Y, adaptive=True, n_components=3)
    image = face.fit_images(Y[:, None], n_components=3)
    assert_close(image.eigenvalues, single.eigenvalues, 0.03)

    new = face.simulate.gaps(Y, seed=0)
    filled, std = single.impute(new, return_std=True)
    image_filled, image_std = (values[:, 0] for values in image.impute(new[:, None], return_std=True))
    assert rms(image_filled - filled) < 0.2 * rms(std)
    assert rms(image_std) == pytest.approx(rms(std), rel=0.1)
    lower, upper = single.bands(new)
    image_lower, image_upper = (values[:, 0] for values in image.bands(new[:, None]))
    assert rms(image_lower + image_upper - lower - upper) < 0.25 * rms(upper - lower)


def test_the_bands_of_an_image_of_one_row_are_as_wide_as_those_of_fit():
    """Each has its own tests of what is beyond chance, so about one sample in 400 differs by over 35%."""
    rng, ratios = np.random.default_rng(0), []
    for seed in range(24):
        Y = face.simulate.curves(1 + seed % 2, rng.integers(30, 81), rng.integers(100, 301), seed=seed).Y
        Y = [Y, face.simulate.gaps(Y, seed=seed), np.where(rng.random(Y.shape) < 0.2, np.nan, Y)][seed % 3]
        new = face.simulate.gaps(Y, seed=0)
        of_curves = face.fit(Y, adaptive=True, n_components=3).bands(new)
        of_images = face.fit_images(Y[:, None], n_components=3).bands(new[:, None])
        ratios.append(rms(np.subtract(*of_images)) / rms(np.subtract(*of_curves)))
    assert np.count_nonzero(np.abs(np.subtract(ratios, 1)) > 0.35) <= 1
    assert np.median(ratios) == pytest.approx(1, abs=0.12)


def coverage(ends, truth):
    return np.mean(((ends[0] < truth) & (truth < ends[1]))[~np.isnan(truth)])


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("gaps", [False, True])
def test_bands_of_levels_hold_the_signal_and_new_values(adaptive, gaps):
    subject, visit = np.arange(120) // 3, np.arange(120) % 3
    held = []
    for seed in range(3):
        own = face.simulate.curves(2, 120, 300, noise_variance=0.5, seed=seed)
        signal = own.signal + face.simulate.curves(1, 40, 300, seed=seed + 9).signal[subject]
        signal += np.outer(visit, own.t)
        noise = own.Y - own.signal
        Y = face.simulate.gaps(signal + noise, seed=seed) if gaps else signal + noise
        model = face.fit_multilevel(Y, subject, visit, adaptive=adaptive)
        lower, upper = model.bands(Y, subject, visit)
        assert_close((lower + upper) / 2, model.predict(Y, subject, visit))
        with_noise = model.bands(Y, subject, visit, noise=True)
        held.append([coverage((lower, upper), signal), coverage(with_noise, signal + noise[::-1])])
    assert np.mean(held, axis=0) == pytest.approx(0.945, abs=0.045)


def test_a_subjects_other_curves_narrow_its_bands():
    subject = np.arange(120) // 3
    Y = (
        face.simulate.curves(2, 120, 200, seed=0).Y
        + 2 * face.simulate.curves(1, 40, 200, seed=1).signal[subject]
    )
    model = face.fit_multilevel(Y, subject, adaptive=True)
    new = Y[:3].copy()
    new[0] = np.nan
    together, alone = (
        np.ptp(model.bands(new, labels), axis=0)[0].mean() for labels in ([0, 0, 0], [0, 1, 2])
    )
    assert together < 0.7 * alone


def simulated_images(kind, seed):
    """The signal of 60 images inside a disc, and two draws of noise."""
    rng = np.random.default_rng(seed)
    components = shapes(32, kind, rng)
    components /= np.sqrt(np.mean(components**2, axis=(1, 2), keepdims=True))
    signal = np.tensordot(rng.normal(size=(60, 3)) * [1, 0.7, 0.5], components, 1)
    return np.where(region(32, "disc"), signal, np.nan), *rng.normal(size=(2, *signal.shape))


@pytest.mark.parametrize("kind", ["smooth", "edges", "Brownian"])
@pytest.mark.parametrize("gaps", [False, True])
def test_bands_of_images_hold_the_signal_and_new_values(kind, gaps):
    held = []
    for seed in range(3):
        signal, noise, new_noise = simulated_images(kind, seed)
        Y = with_patches(signal + noise, np.random.default_rng(seed)) if gaps else signal + noise
        model = face.fit_images(Y)
        lower, upper = model.bands(Y)
        np.testing.assert_allclose((lower + upper) / 2, model.predict(Y), atol=1e-9)
        held.append(
            [coverage((lower, upper), signal), coverage(model.bands(Y, noise=True), signal + new_noise)]
        )
    assert np.mean(held, axis=0) == pytest.approx(0.945, abs=0.045)


def test_diagnose_finds_faulty_images():
    signal, noise, new_noise = simulated_images("smooth", 0)
    model = face.fit_images(signal + noise)
    new = with_patches(signal + new_noise, np.random.default_rng(0), 0.1)
    new[0, 8:24, 8:24] += 3 * (-1) ** np.arange(16)
    new[1] += 12 * model.eigenfunctions[0] * model.eigenvalues[0] ** 0.5
    diagnosis = model.diagnose(new)
    assert diagnosis.residual_distance[0] > diagnosis.residual_limit
    assert diagnosis.score_distance[1] > diagnosis.score_limit
    assert diagnosis.outliers[2:].mean() < 0.1
    residual_variance = model.diagnose(new[2:]).residual_variance
    assert np.array_equal(np.isnan(residual_variance), ~region(32, "disc"))
    assert np.nanmean(residual_variance) == pytest.approx(1, abs=0.05)


def mixed_bumps():
    """Two bumps in the halves of 200 points, and curves whose scores on them are correlated."""
    rng = np.random.default_rng(0)
    bumps = np.kron(np.eye(2), np.hanning(100))
    return bumps, rng.normal(size=(200, 2)) @ [[1, 0.6], [0.6, 1]] @ bumps + rng.normal(0, 0.05, (200, 200))


@pytest.mark.parametrize("layout", ["channels", "images"])
def test_varimax_parts_bumps_that_the_components_mix(layout):
    bumps, Y = mixed_bumps()
    stack = Y.reshape(200, 2, 100)
    model = (face.fit_channels if layout == "channels" else face.fit_images)(stack, n_components=2)
    rotated = model.varimax()
    assert rotated.functions.shape == (2, 2, 100)
    functions = rotated.functions.reshape(2, -1)
    assert np.abs(np.corrcoef(functions, bumps)[:2, 2:]).max(axis=0) == pytest.approx(1, abs=0.01)
    predicted = model.predict(stack).reshape(200, -1)
    assert_close((rotated.scores - rotated.scores[0]) @ functions, predicted - predicted[0], 1e-7)


def test_varimax_of_channels_does_not_depend_on_their_units():
    left, right = np.hsplit(mixed_bumps()[1], 2)
    first, second = (face.fit_channels({"a": left, "b": unit * right}).varimax() for unit in (1, 1000))
    assert_close(second.scores, first.scores, 1e-6)
    assert_close(second.functions["b"], 1000 * first.functions["b"], 1e-6)


LAYOUTS = {
    "plain": face.fit,
    "adaptive": lambda Y: face.fit(Y, adaptive=True, n_components=2),
    "levels": lambda Y: face.fit_multilevel(Y, np.arange(len(Y)) // 2, np.arange(len(Y)) % 2),
    "channels": lambda Y: face.fit_channels({"a": Y[:, ::2], "b": 9 * Y[:, 1::2]}, adaptive=True),
    "images": lambda Y: face.fit_images(Y.reshape(len(Y), 2, -1)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_summary_gives_the_share_of_all_the_variance(layout):
    Y = face.simulate.curves(1, 400, 600, seed=0).Y
    model = LAYOUTS[layout](Y)
    of_signal, of_all = (float(x) / 100 for x in re.findall(r"([\d.]+)%", model.summary().facts[-1]))
    variances = np.linalg.svd(Y - Y.mean(axis=0), compute_uv=False) ** 2
    kept = variances[: 2 if layout == "adaptive" else 3].sum()
    assert of_all == pytest.approx(kept / variances.sum(), abs=0.03)
    assert of_signal == pytest.approx(kept / variances[:3].sum(), abs=0.03)


def arrays_in(value):
    """The arrays that can be reached through a result's public attributes."""
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple | Mapping):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from arrays_in(item)
    elif type(value).__module__.startswith("face"):
        yield from arrays_in(tuple(getattr(value, name) for name in dir(value) if name[0] != "_"))


def test_no_array_of_a_result_can_be_changed(data):
    results = {name: fit(data.Y) for name, fit in LAYOUTS.items()}
    results |= {f"varimax of {name}": results[name].varimax() for name in ("adaptive", "channels", "images")}
    results["diagnosis"] = results["channels"].diagnose({"a": data.Y[:, ::2], "b": data.Y[:, 1::2]})
    results["bootstrap"] = face.bootstrap(data.Y)
    results["regression"] = face.regress(data.Y, np.arange(60.0))
    for name, result in results.items():
        both = result, pickle.loads(pickle.dumps(result))
        assert {array.flags.writeable for array in arrays_in(both)} == {False}, name
