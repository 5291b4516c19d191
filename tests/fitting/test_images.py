"""The adaptive fit of images, against known components, PCA, and the fit of curves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.impute import KNNImputer

import face
from asv_benches.against_pca import subspace_error
from asv_benches.common import many_peaks
from asv_benches.images import error_over_pca, images, region, shapes, with_patches

from ..reference import assert_close, rms


def fields(rng, n_images, shape):
    """Images with a long tail of smooth components, and noise that varies by pixel and by image."""
    signal = rng.normal(size=(n_images, *shape))
    for axis in range(1, signal.ndim):
        signal = signal.cumsum(axis) / signal.shape[axis] ** 0.5
    deviations = (
        0.1 * np.exp(rng.normal(0, 0.5, shape)) * np.exp(rng.normal(0, 0.4, (n_images, *[1] * len(shape))))
    )
    return signal + deviations * rng.normal(size=signal.shape)


@pytest.mark.parametrize("name", ["square", "disc", "ring"])
@pytest.mark.parametrize(
    ("kind", "most"), [("smooth", 0.06), ("edges", 0.6), ("spots", 0.5), ("Brownian", 0.8), ("white", 1.02)]
)
def test_error_beside_pca(kind, most, name):
    """Nothing can beat PCA on white components."""
    assert np.mean([error_over_pca(kind, name, seed) for seed in range(3)]) < most


@pytest.mark.parametrize("name", ["square", "ring"])
def test_rank_noise_eigenvalues_and_scores(name):
    mask = region(48, name)
    components, Y = images(80, mask)
    model = face.fit_images(Y, weights=1)
    scores = (Y[:, mask] - Y[:, mask].mean(axis=0)) @ components.T / mask.sum()
    assert model.n_components == 3
    assert model.noise_variance == pytest.approx(1.74, rel=0.04)
    assert_allclose(
        model.eigenvalues, np.linalg.eigvalsh(scores.T @ scores / 80)[::-1] * mask.sum(), rtol=0.03
    )
    assert rms(model.scores @ model.eigenfunctions[:, mask] - scores @ components) < 0.1


def test_a_slope_is_not_bent_at_the_edge_of_the_mask():
    mask = region(48, "ring")
    rows, columns = np.indices(mask.shape)
    slope = np.where(mask, (rows + 2 * columns) / 24 - 2, np.nan)
    is_edge = mask & np.isnan(np.gradient(slope)[1])
    found = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        Y = rng.normal(size=(40, 1, 1)) * slope + 2 * rng.normal(size=(40, 48, 48))
        function = face.fit_images(Y, n_components=1).eigenfunctions[0]
        found.append(function * np.nansum(slope**2) / np.nansum(function * slope))
    errors = np.mean(found, axis=0) - slope
    outward = np.where(np.roll(mask, 1, axis=1), 1, -1)
    assert abs(np.mean((errors * outward)[is_edge])) < 0.025  # the slope is 0.08 for each pixel
    assert rms(errors[is_edge]) < 0.05


def test_each_axis_has_its_own_lambda():
    rng = np.random.default_rng(0)
    stripes = np.outer(np.linspace(1, 2, 40), rng.normal(size=50))
    Y = rng.normal(size=(40, 1, 1)) * stripes + rng.normal(size=(40, 40, 50))
    model = face.fit_images(Y, n_components=1)
    assert model.smoothing[0] > 1000 * model.smoothing[1]
    assert (
        subspace_error(model.eigenfunctions.reshape(1, -1), stripes.reshape(1, -1)) < 0.004
    )  # PCA's is 0.011


@pytest.mark.parametrize("Y", [face.simulate.curves(1, 60, 800, seed=0).Y, many_peaks(50, 4000)[1]])
@pytest.mark.parametrize("shape", [(1, -1), (-1, 1), (1, -1, 1)])
def test_one_row_is_a_curve(Y, shape):
    curves = face.fit(Y, adaptive=True, n_components=3)
    model = face.fit_images(Y.reshape(len(Y), *shape), n_components=3)
    assert subspace_error(model.eigenfunctions.reshape(3, -1), curves.eigenfunctions) < 1e-3
    assert_allclose(model.eigenvalues, curves.eigenvalues, rtol=2e-3)
    assert model.noise_variance == pytest.approx(curves.noise_variance, rel=2e-3)
    assert_close(model.scores, curves.scores, 0.02)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("shape", [(14, 23), (9, 12, 7)])
@pytest.mark.parametrize("seed", range(3))
def test_transposition_units_and_order_do_not_matter(seed, shape, gaps):
    rng = np.random.default_rng(seed)
    Y = np.where(rng.random(shape) < 0.85, fields(rng, 30, shape), np.nan)
    Y = with_patches(Y, rng, 0.2) if gaps else Y
    axes = [np.cumsum(rng.uniform(1, 2, length)) for length in shape]
    periods = [None, axes[1][-1], None][: len(shape)]
    model = face.fit_images(Y, axes, period=periods, n_components=3)

    order = np.roll(np.arange(len(shape)), 1)
    turned = face.fit_images(
        Y.transpose(0, *order + 1),
        [axes[k] for k in order],
        period=[periods[k] for k in order],
        n_components=3,
    )
    assert_allclose(turned.eigenfunctions, model.eigenfunctions.transpose(0, *order + 1), atol=1e-8)
    assert_allclose(turned.mean, model.mean.transpose(order), atol=1e-7)
    assert_allclose(turned.smoothing, model.smoothing[order], rtol=1e-5)
    assert_close(turned.scores, model.scores, 1e-7)

    moved = face.fit_images(1e-6 * Y[::-1] + 1e-4, axes, period=periods, n_components=3)
    assert_allclose(moved.eigenfunctions, model.eigenfunctions, atol=1e-8)
    assert_close(1e6 * moved.scores[::-1], model.scores, 1e-7)


def test_a_period_joins_the_ends():
    longitudes = np.arange(0, 360, 10.0)
    wave = np.outer(np.ones(4), np.cos(np.deg2rad(longitudes)))
    jumps = {None: [], 360: []}
    for seed in range(12):
        rng = np.random.default_rng(seed)
        Y = rng.normal(size=(30, 1, 1)) * wave + rng.normal(size=(30, 4, 36))
        for period, own in jumps.items():
            function = face.fit_images(
                Y, [None, longitudes], period=[None, period], n_components=1
            ).eigenfunctions
            own.append(function[..., 0] - function[..., -1])
    assert rms(np.array(jumps[360])) < 0.6 * rms(np.array(jumps[None]))


def test_uneven_coordinates_keep_a_plane_straight():
    rng = np.random.default_rng(0)
    axes = [np.cumsum(rng.choice([0.1, 3], 30)), -np.geomspace(1, 50, 25)]
    plane = np.add.outer(*axes) / 10
    Y = rng.normal(size=(40, 1, 1)) * plane + rng.normal(size=(40, 30, 25))
    model = face.fit_images(Y, axes, n_components=1)
    assert_close(model.weights, np.abs(np.outer(*map(np.gradient, axes))))
    assert subspace_error(model.eigenfunctions.reshape(1, -1), plane.reshape(1, -1)) < 0.001


def test_area_weights_give_the_weighted_pca():
    rng = np.random.default_rng(0)
    latitudes = np.linspace(-90, 90, 19)
    weights = np.cos(np.deg2rad(latitudes, dtype=np.float32))[:, None]
    Y = np.tensordot(rng.normal(size=(40, 3)) * [3, 2, 1], shapes(20, "smooth", rng)[:, 1:], 1)
    model = face.fit_images(
        Y + rng.normal(0, 1e-4, Y.shape), [latitudes, None], weights=weights, n_components=3
    )
    root = np.sqrt(model.weights.ravel())
    _, singular, vectors = np.linalg.svd((Y - Y.mean(axis=0)).reshape(40, -1) * root, full_matrices=False)
    assert_allclose(model.eigenvalues, singular[:3] ** 2 / 40, rtol=1e-4)
    assert_close(np.abs(model.eigenfunctions.reshape(3, -1) * root @ vectors[:3].T), np.eye(3), 1e-4)


def test_whole_weights_are_repeats_and_centring_is_optional():
    Y = images(30, region(20, "disc"))[1] + 1
    counts = np.random.default_rng(0).integers(3, size=30)
    weighted, repeated = face.fit_images(Y, sample_weight=counts), face.fit_images(Y.repeat(counts, axis=0))
    assert_allclose(weighted.eigenfunctions, repeated.eigenfunctions, atol=1e-6)
    uncentred = face.fit_images(Y, center=False, weights=1, pve=1)
    assert not uncentred.mean[uncentred.mask].any()
    signal = np.nansum(Y**2) / 30 - 1.74 * uncentred.mask.sum()
    assert uncentred.eigenvalues.sum() == pytest.approx(signal, rel=0.1)


def test_a_rough_component_is_found_beside_smooth_ones():
    """The cells see nothing of these stripes, and give the other scores precisely."""
    rng = np.random.default_rng(0)
    components, Y = images(100, region(60, "square"))
    stripes = np.tile(np.cos(np.arange(60) * np.pi / 3), (60, 1))
    model = face.fit_images(Y + rng.normal(0, 0.3, (100, 1, 1)) * stripes, pve=1)
    assert (
        subspace_error(model.eigenfunctions.reshape(-1, 3600), np.vstack([components, stripes.ravel()])) < 0.2
    )


@pytest.mark.parametrize("shape", [(24, 30), (12, 10, 9)])
@pytest.mark.parametrize("n_components", [None, 1])
def test_patches_are_filled_well_and_with_honest_deviations(shape, n_components):
    rng = np.random.default_rng(0)
    Y = fields(rng, 60, shape)
    gappy = with_patches(Y, rng)
    hidden = np.isnan(gappy)
    model = face.fit_images(gappy, n_components=n_components)
    filled, std = model.impute(gappy, return_std=True)
    neighbours = KNNImputer().fit_transform(gappy.reshape(60, -1)).reshape(Y.shape)
    assert model.converged
    assert (filled[~hidden] == Y[~hidden]).all()
    assert not std[~hidden].any()
    assert rms((filled - Y)[hidden]) < 0.8 * rms((neighbours - Y)[hidden])
    assert 0.88 < np.mean((np.abs(filled - Y) < 1.96 * std)[hidden]) < 0.99


def test_a_gap_is_filled_from_its_neighbours_where_no_component_helps():
    rng = np.random.default_rng(0)
    Y = rng.normal(0, 0.1, (20, 30, 30)).cumsum(axis=1).cumsum(axis=2)
    rows, columns = np.indices((30, 30))
    new = 3 * np.exp(-((rows - 12) ** 2 + (columns - 20) ** 2) / 30)
    hole = (abs(rows - 12) < 2) & (abs(columns - 20) < 2)
    gappy = np.where(hole, np.nan, new)
    model = face.fit_images(Y)
    assert rms((model.impute(gappy)[0] - new)[hole]) < 0.5 * rms((model.predict(gappy)[0] - new)[hole])


def test_a_pixel_that_few_images_have_keeps_its_own_mean():
    rng = np.random.default_rng(0)
    X = 10 * rng.normal(size=(30, 30)) + rng.normal(size=(12, 1, 1)) * np.linspace(1, 2, 30)
    Y = np.where(rng.random(X.shape) < 0.7, np.nan, X + rng.normal(0, 0.05, X.shape))
    model = face.fit_images(Y)
    assert rms((model.impute(Y) - X)[:, model.mask]) < 1


def test_one_stray_nan_loses_no_pixel():
    Y = images(40, region(24, "disc"))[1]
    whole = face.fit_images(Y)
    Y[0, 12, 12] = np.nan
    model = face.fit_images(Y)
    assert (model.mask == whole.mask).all()
    assert_allclose(model.eigenvalues, whole.eigenvalues, rtol=0.01)


@pytest.mark.parametrize("n_components", [None, 2])
@pytest.mark.parametrize("factor", [1e-100, 1e100])
def test_extreme_scales_of_images_and_of_curves(factor, n_components):
    Y = fields(np.random.default_rng(0), 80, (20, 30))
    for fit in face.fit_images, lambda Y, **options: face.fit(Y.reshape(80, -1), adaptive=True, **options):
        found, expected = (fit(own, n_components=n_components).eigenvalues for own in (factor * Y, Y))
        assert_allclose(found / factor**2, expected, rtol=1e-8)
