"""Frames, times and arrays in files."""

import datetime

import array_api_strict
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import face
from face.sklearn import FACE

from ..reference import assert_close, assert_same_model, sample_eigenvalues


def polars():
    return pytest.importorskip("polars")


@pytest.mark.parametrize(
    "wrap",
    [
        pd.DataFrame,
        lambda Y: pd.DataFrame(Y, columns=np.arange(240)[::-1] ** 2).astype("Int64"),
        lambda Y: pd.DataFrame(Y).astype("Float32"),
        lambda Y: pd.DataFrame(Y).astype("double[pyarrow]"),
        lambda Y: polars().DataFrame(Y).fill_nan(None).cast(polars().Int32),
        lambda Y: xr.DataArray(Y, dims=("curve", "time"), coords={"time": np.arange(240) ** 2}),
        lambda Y: xr.DataArray(Y).chunk(25),
        lambda Y: xr.Variable(("curve", "time"), Y).chunk({"curve": 25}),
        lambda Y: dd.from_pandas(pd.DataFrame(Y), npartitions=2),
    ],
)
def test_containers(gappy, wrap):
    Y = np.round(10 * gappy)
    assert_same_model(face.fit(wrap(Y), knots=10), face.fit(Y, knots=10))


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_text_column_is_named(library):
    with pytest.raises(TypeError, match="'site'"):
        face.fit(pytest.importorskip(library).DataFrame({"a": [1.0, 2.0], "site": ["1", "2"]}))


def test_times_count_in_seconds(data):
    stamps = pd.date_range("2024-03-31", periods=240, freq="min", tz="Europe/Paris")
    seconds = stamps[0].timestamp() + 60.0 * np.arange(240)
    naive = stamps.tz_convert(None)
    for t in (
        stamps,
        pd.Series(stamps),
        naive.to_numpy(),
        list(stamps.to_pydatetime()),
    ):
        assert_close(face.fit(data.Y, t).t, seconds, 0)
    model = face.fit(data.Y, stamps - stamps[0], period=datetime.timedelta(hours=4))
    assert_same_model(model, face.fit(data.Y, seconds - seconds[0], period=14_400))
    assert_close(model.mean_at(np.timedelta64(5, "m")), model.mean[5:6])
    assert_close(face.fit(data.Y, polars().Series(naive.to_numpy())).t, seconds, 0)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_long_tables(data, library):
    ids = [f"c{i:02}" for i in range(60) for _ in data.t]
    table = pytest.importorskip(library).DataFrame(
        {"id": ids, "time": np.tile(data.t, 60), "value": data.Y.ravel()}
    )
    model = face.fit_irregular(table["value"], table["time"], ids=table["id"], knots=10)
    assert_same_model(model, face.fit_irregular(data.Y, [data.t] * 60, knots=10))


def test_a_reordered_index_is_refused(data):
    with pytest.raises(ValueError, match="another order"):
        face.fit_multilevel(pd.DataFrame(data.Y), pd.Series(np.arange(60) // 2)[::-1])


def test_times_of_any_range_and_spelling(data):
    old = pd.date_range("1500-01-01", periods=240, freq="D", unit="s")
    hours = np.arange(240).astype("m8[h]")
    zoned = pd.date_range("2024", periods=240, freq="h", tz="UTC")
    for t, expected in [
        (old.tz_localize("UTC"), old.to_numpy().astype(float)),
        (np.array(list(hours), object), 3600 * np.arange(240)),
        (xr.DataArray(zoned, dims="time"), zoned[0].timestamp() + 3600 * np.arange(240)),
        (pd.Index([f"{400 + j} nm" for j in range(240)]), 400 + np.arange(240)),
    ]:
        assert_close(face.fit(data.Y, t).t, expected, 0)
    with pytest.raises(ValueError, match="thousands"):
        face.fit(data.Y, [f"{1000 + j:,}" for j in range(240)])
    with pytest.warns(face.FaceWarning, match="no grid was given"):
        face.fit(data.Y, period=1440, adaptive=True)


def test_masks_survive(data, gappy):
    masked = np.ma.array(np.nan_to_num(gappy, nan=-999), mask=np.isnan(gappy))
    lazy = da.ma.masked_equal(da.from_array(masked.data, (20, 240)), -999)
    expected = face.fit(gappy)
    for source in lazy, list(masked):
        assert_same_model(FACE().fit(source).model_, expected)
    assert_close(expected.transform(lazy[0]), expected.scores[:1])


def test_three_points_by_the_advice_of_the_error():
    t, Y = np.array([0, 30, 120.0]), np.random.default_rng(0).normal(size=(50, 3))
    with pytest.raises(ValueError, match="degree=1, knots=2, smoothing=0 and penalty_order=1"):
        face.fit(Y, t)
    model = face.fit(Y, t, degree=1, knots=2, smoothing=0, penalty_order=1)
    assert_close(model.eigenvalues, sample_eigenvalues(Y, np.gradient(t)))


def test_arrays_of_the_array_api(data):
    Y, t = array_api_strict.asarray(data.Y.copy()), array_api_strict.asarray(data.t)
    model = face.fit(Y, t, sample_weight=array_api_strict.ones(60))
    assert_same_model(model, face.fit(data.Y, data.t))
    np.testing.assert_allclose(model.transform(Y[0, :]), model.scores[:1])
    assert len(face.fit_channels(array_api_strict.stack([Y, Y], axis=1)).channels) == 2


@pytest.mark.filterwarnings("ignore::face.FaceWarning")
@pytest.mark.parametrize("hard", [False, True])
def test_a_default_integer_of_32_bits(monkeypatch, gappy, hard):
    """As on Windows before NumPy 2."""
    sparse = np.where(np.random.default_rng(0).random(gappy.shape) < 0.05, gappy, np.nan)
    weights = 1.0 + np.arange(60) % 2

    def fits():
        for Y in gappy, sparse, np.nan_to_num(gappy[:30]).repeat(2, axis=0):
            model = face.fit(Y, adaptive=hard, robust=hard, sample_weight=weights)
            yield model.impute(Y)
            yield face.fit_multilevel(Y, np.arange(60) // 3, adaptive=hard).within.scores
            yield face.fit_channels({"a": Y, "b": Y[:, ::2]}, adaptive=hard, robust=hard).scores

    def narrowed(make):
        def call(*arguments, **options):
            made = make(*arguments, **options)
            is_default = made.dtype == np.int64 and "dtype" not in options
            return made.astype(np.int32) if is_default else made

        return call

    expected = list(fits())
    monkeypatch.setattr(np, "arange", narrowed(np.arange))
    for found, right in zip(fits(), expected, strict=True):
        np.testing.assert_allclose(found, right)
