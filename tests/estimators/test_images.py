"""What `fit_images` reads and refuses, and what its result does."""

import pickle
import tracemalloc

import dask.array as da
import h5py
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import face
from asv_benches.images import images, region, with_patches

from ..reference import assert_close

MASK = region(20, "disc")[:, 2:]
WHOLE = images(24, region(20, "square"))[1][..., 2:].astype(np.float32)
MASKED = np.where(MASK, WHOLE, np.nan)
GAPPY = with_patches(MASKED, np.random.default_rng(0), 0.2)
LABELLED = xr.DataArray(
    GAPPY,
    {"time": pd.date_range("2020", periods=24), "lat": 57 - 6.0 * np.arange(20), "lon": 20.0 * np.arange(18)},
    name="sst",
)


@pytest.fixture(scope="module")
def model():
    return face.fit_images(GAPPY)


def assert_same(found, expected):
    for name in "mean", "eigenfunctions", "eigenvalues", "scores":
        assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-7)


def with_small_blocks(monkeypatch, size):
    for module in face._summaries.blocks, face._summaries.views:
        for name in {"BATCH_VALUES", "COPIED_VALUES", "MAPPED_VALUES"} & set(vars(module)):
            monkeypatch.setattr(module, name, size)


def stored(kind, Y, folder):
    if kind == "memmap":
        np.save(folder / "Y.npy", Y)
        return np.load(folder / "Y.npy", mmap_mode="r")
    if kind == "h5py":
        return h5py.File(folder / "Y.h5", "w").create_dataset("Y", data=Y, chunks=(5, 7, 7))
    if kind == "zarr":
        return zarr.create_array(folder / "Y.zarr", data=Y, chunks=(7, 20, 9))
    if kind == "netCDF":
        xr.DataArray(Y).to_netcdf(folder / "Y.nc", engine="h5netcdf")
        return xr.open_dataarray(folder / "Y.nc")
    return {
        "dask": lambda: da.from_array(Y, (9, 11, 18)),
        "Fortran": lambda: np.asfortranarray(Y),
        "masked": lambda: np.ma.array(np.nan_to_num(Y, nan=-999), mask=np.isnan(Y)),
        "list": lambda: list(Y),
    }[kind]()


@pytest.mark.parametrize("Y", [WHOLE, MASKED, GAPPY], ids=["whole", "masked", "gappy"])
@pytest.mark.parametrize("kind", ["memmap", "h5py", "zarr", "netCDF", "dask", "Fortran", "masked", "list"])
def test_any_source_gives_the_same(monkeypatch, tmp_path, kind, Y):
    expected = face.fit_images(Y)
    with_small_blocks(monkeypatch, 3000)
    source = stored(kind, Y, tmp_path)
    assert_same(face.fit_images(source), expected)
    assert_close(np.asarray(expected.transform(source)), expected.scores)
    assert_allclose(expected.impute(source), expected.impute(Y), atol=1e-7)
    assert_allclose(expected.predict(source), expected.predict(Y), atol=1e-7)
    assert_allclose(expected.bands(source), expected.bands(Y), atol=1e-7)
    assert_close(expected.diagnose(source).residual_distance, expected.diagnose(Y).residual_distance, 1e-6)
    assert isinstance(expected.predict(source), da.Array if kind == "dask" else np.ndarray)


@pytest.mark.parametrize("name", ["square", "disc"])
def test_no_copy_is_made(monkeypatch, name):
    Y = images(1500, region(48, name))[1]
    with_small_blocks(monkeypatch, 2**16)
    face.fit_images(Y[:50])  # the imports and the set-up
    tracemalloc.start()
    face.fit_images(Y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.3 * Y.nbytes


def test_the_conventions(model):
    functions = model.eigenfunctions[:, MASK]
    assert_array_equal(model.mask, MASK)
    assert_close(functions * model.weights[MASK] @ functions.T, np.eye(model.n_components))
    assert_close(model.weights[MASK], np.full(MASK.sum(), 1 / MASK.size))
    for image in (
        model.mean,
        model.weights,
        *model.eigenfunctions,
        *model.predict(GAPPY),
        *model.impute(GAPPY),
    ):
        assert_array_equal(np.isfinite(image), MASK)
    assert_close(model.transform(GAPPY), model.scores)
    assert_close(model.transform(GAPPY[3]), model.scores[3:4])
    assert_close(model.transform(WHOLE), model.transform(MASKED))
    assert model.transform(GAPPY[:0]).shape == (0, model.n_components)
    integrals = (MASKED - model.mean)[:, MASK] * model.weights[MASK] @ functions.T
    assert_close(model.transform(MASKED, "integral"), integrals)
    assert_allclose(model.inverse_transform([2])[0], model.mean + 2 * model.eigenfunctions[0])
    assert f"24 images of 20 x 18 pixels, of which {MASK.sum()} are" in str(model.summary())
    with pytest.raises(ValueError, match="read-only"):
        model.eigenfunctions[0] = 0


def test_scores_are_blups():
    model = face.fit_images(WHOLE, pve=1)
    functions = model.eigenfunctions.reshape(model.n_components, -1)
    noise = model.to_xarray().noise_variance.to_numpy().ravel()
    covariance = functions.T * model.eigenvalues @ functions + np.diag(noise)
    expected = (WHOLE - model.mean).reshape(24, -1) @ np.linalg.solve(
        covariance, functions.T * model.eigenvalues
    )
    assert_close(model.scores, expected)


def test_gaps_get_the_dense_posterior_mean():
    Y = np.random.default_rng(0).normal(size=(30, 9, 11)).cumsum(axis=1).cumsum(axis=2)
    model = face.fit_images(Y, n_components=2)
    prior, scale, mean = model._model.prior, model._predictor._field.scale, model.mean.ravel()
    steps = np.kron(np.diff(np.eye(9), axis=0), np.eye(11)), np.kron(np.eye(9), np.diff(np.eye(11), axis=0))
    C = np.eye(99) + sum(
        r / (1 - r) ** 2 * D.T @ D for r, D in zip(prior.field.correlations, steps, strict=True)
    )
    K = prior.loadings @ prior.loadings.T + np.linalg.inv(C) * np.outer(scale, scale)
    gappy = with_patches(Y[:1], np.random.default_rng(1))
    seen = ~np.isnan(gappy.ravel())
    expected = mean + K[:, seen] @ np.linalg.solve(K[np.ix_(seen, seen)], (Y[0].ravel() - mean)[seen])
    assert prior.field.correlations.min() > 0.2
    assert_close(model.impute(gappy).ravel(), expected, 1e-3)


def test_an_empty_image_warns_and_gets_the_mean(model):
    with pytest.warns(face.FaceWarning, match="no observed value"):
        assert_allclose(model.predict(np.full(MASK.shape, np.nan))[0], model.mean)


def test_coordinates_are_used_remembered_and_matched(tmp_path):
    areas = np.cos(np.deg2rad(LABELLED.lat))
    fitted = face.fit_images(LABELLED, weights=areas[::-1], period=[None, 360])
    axes = LABELLED.lat.to_numpy(), LABELLED.lon.to_numpy()
    assert_same(fitted, face.fit_images(GAPPY, axes, weights=areas.to_numpy()[:, None], period=[None, 360]))
    fitted.save(tmp_path / "model.npz")
    turned = LABELLED.transpose("lon", "time", "lat").sortby("lat")
    for model in fitted, face.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(fitted)):
        result = model.to_xarray()
        assert result.eigenfunctions.dims == ("component", "lat", "lon")
        xr.testing.assert_identical(result.drop_vars("component").coords, LABELLED.coords)
        assert_close(result.scores.sel(time="2020-01-03").to_numpy(), fitted.scores[2])
        assert_close(model.transform(turned), fitted.scores)
        filled = turned.copy(data=model.impute(turned))
        assert_allclose(filled.transpose(*LABELLED.dims)[:, ::-1], fitted.impute(GAPPY))
    with pytest.warns(face.FaceWarning, match="other labels"):
        fitted.transform(LABELLED.assign_coords(lon=LABELLED.lon + 5))


def test_maps_diverge_from_zero_and_a_volume_has_slices(model):
    axes = model.plot(n_components=2)
    assert [ax.get_title().split(" (")[0] for ax in axes] == ["Mean", "Component 1", "Component 2"]
    mesh = axes[1].collections[0]
    assert mesh.norm.vmin == -mesh.norm.vmax
    assert_allclose(mesh.get_array().filled(np.nan), model.eigenfunctions[0] * model.eigenvalues[0] ** 0.5)
    volume = face.fit_images(LABELLED.expand_dims(depth=np.arange(9.0), axis=3), n_components=1).plot()
    assert len(volume) == 8
    assert (volume[0].get_title(), volume[0].get_xlabel()) == ("Mean\ndepth = 1", "lon")
    plt.close("all")


def with_infinity():
    Y = MASKED.copy()
    Y[4, 10, 7] = np.inf
    return Y


@pytest.mark.parametrize(
    ("Y", "options", "message"),
    [
        (WHOLE[0], {}, "use face.fit"),
        (WHOLE[:1], {}, "at least 2"),
        (WHOLE[:, :0], {}, "no pixels"),
        (WHOLE * np.nan, {}, "at least 2 pixels"),
        (WHOLE * 0, {}, "do not vary"),
        (with_infinity(), {}, r"image 4, pixel \(10, 7\)"),
        (WHOLE, {"axes": [np.arange(20)]}, "an entry for each"),
        (WHOLE, {"axes": [np.arange(18), np.arange(20)]}, r"axes\[0\] has length 18"),
        (WHOLE, {"axes": [np.zeros(20), None]}, r"axes\[0\]"),
        (WHOLE, {"period": 360}, "an entry for each"),
        (LABELLED, {"period": [None, 100]}, "pass one period"),
        (WHOLE, {"weights": np.ones(20)}, r"weights\[:, None\]"),
        (WHOLE, {"weights": -np.ones((20, 1))}, "not negative"),
        (WHOLE, {"weights": 0}, "zero at every pixel"),
        (WHOLE * MASK, {"weights": ~MASK}, "only where weights is zero"),
        (WHOLE, {"sample_weight": [1, 2]}, "24 rows"),
    ],
)
def test_bad_input(Y, options, message):
    with pytest.raises(ValueError, match=message):
        face.fit_images(Y, **options)


def test_bad_new_images_and_other_estimators(model):
    with pytest.raises(ValueError, match=r"shape \(20, 18\)"):
        model.transform(WHOLE.transpose(0, 2, 1))
    for method in model.transform, model.impute:
        with pytest.raises(ValueError, match=r"image 4, pixel \(10, 7\)"):
            method(with_infinity())
    with pytest.raises(ValueError, match=r"fit_channels.*fit_images"):
        face.fit(WHOLE)
    with pytest.warns(face.FaceWarning, match="does not join"):
        face.fit_images(WHOLE, period=[None, 360])


@pytest.mark.parametrize(
    "change",
    [
        {"mask": np.zeros((20, 18))},
        {"mean_coefficients": [1]},
        {"prior_correlations": [1, 1]},
        {"dimensions": "[1, 2]"},
    ],
)
def test_altered_files_are_refused(tmp_path, model, change):
    model.save(tmp_path / "model.npz")
    np.savez(tmp_path / "bad.npz", **dict(np.load(tmp_path / "model.npz")) | change)
    with pytest.raises(ValueError, match="cannot be loaded"):
        face.load(tmp_path / "bad.npz")


def test_the_dimension_that_counts_the_images():
    expected, last = face.fit_images(LABELLED), LABELLED.transpose(..., "time")
    assert_same(face.fit_images(last, dim="time"), expected)
    for doubtful in last, last.drop_vars("time"), last.rename(lat="a", lon="b"):
        with pytest.warns(face.FaceWarning) as caught:
            face.fit_images(doubtful)
        assert "pass dim='time'" in str(caught[0].message)
    spectrograms = xr.DataArray(GAPPY, dims=("trial", "frequency", "time"))
    assert_same(face.fit_images(spectrograms), face.fit_images(GAPPY))
    with pytest.raises(ValueError, match="no dimension 'day'"):
        face.fit_images(last, dim="day")
    with pytest.raises(TypeError, match="moveaxis"):
        face.fit_images(GAPPY, dim="time")


def test_axes_under_other_names_are_matched_by_their_values():
    flipped = LABELLED[:, ::-1].rename(lat="latitude")
    for model in face.fit_images(LABELLED), face.fit_images(GAPPY, [LABELLED.lat, LABELLED.lon]):
        assert_allclose(model.transform(flipped), model.transform(LABELLED))
        assert_allclose(model.predict(flipped), model.predict(LABELLED)[:, ::-1])
        with pytest.warns(face.FaceWarning, match="other labels"):
            model.transform(flipped.assign_coords(latitude=flipped.latitude + 33))
    model = face.fit_images(LABELLED)
    assert_allclose(model.transform(flipped.transpose(..., "time")), model.scores)
