"""Arrays in files mean what netCDF4 says that they mean, whichever library opens them."""

import tempfile
import warnings
from contextlib import ExitStack
from pathlib import Path

import h5netcdf
import h5netcdf.legacyapi
import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import face
from face._cli.netcdf import open_variable
from face._inputs.arrays import as_floats
from face.sklearn import FACE

from ..reference import assert_same_model

pytestmark = pytest.mark.filterwarnings("ignore:variable 'Y' has multiple fill values")
CLASSIC = "NETCDF3_CLASSIC"


def write(path, stored, form="NETCDF4", fill=None, n_unwritten=0, **attributes):
    with netCDF4.Dataset(path, "w", format=form) as file:
        shape = len(stored) + n_unwritten, *stored.shape[1:]
        dims = [file.createDimension(name, n).name for name, n in zip("it", shape, strict=False)]
        variable = file.createVariable("Y", stored.dtype, dims, fill_value=fill)
        variable.set_auto_maskandscale(False)
        variable.setncatts(attributes)
        variable[: len(stored)] = stored


def routes(stack, path, form="NETCDF4"):
    """Y as each library gives it."""
    for mask, scale in (True, True), (False, False), (False, True), (True, False):
        variable = stack.enter_context(netCDF4.Dataset(path))["Y"]
        variable.set_auto_mask(mask)
        variable.set_auto_scale(scale)
        yield variable
    engine = "scipy" if form == CLASSIC else "h5netcdf"
    for unpack in True, False:
        yield stack.enter_context(xr.open_dataset(path, engine=engine, mask_and_scale=unpack)).Y
        if form == CLASSIC:
            file = scipy.io.netcdf_file(path, mmap=False, maskandscale=unpack)
            yield stack.enter_context(file).variables["Y"]
    if form != CLASSIC:
        yield stack.enter_context(h5py.File(path))["Y"]
        yield stack.enter_context(h5netcdf.File(path))["Y"]
        yield stack.enter_context(h5netcdf.legacyapi.Dataset(path, "r"))["Y"]
    yield stack.enter_context(xr.open_dataset(path, engine="netcdf4")).drop_encoding().Y
    to_be_packed = stack.enter_context(xr.open_dataset(path, engine=engine)).Y
    to_be_packed.encoding.update(dtype="int8", scale_factor=7.0, _FillValue=1, chunks=3)
    yield to_be_packed
    yield stack.enter_context(open_variable(path, "Y", (2,)))[0]


@settings(max_examples=120)
@given(st.integers(0, 2**32))
def test_packed_variables_are_read_as_netcdf4_reads_them(seed):
    rng = np.random.default_rng(seed)
    form = rng.choice(["NETCDF4", CLASSIC])
    code = rng.choice(["i1", "i2", "i4", "f4", "f8", *["u1", "u2", "u4", "i8"] * (form != CLASSIC)])
    is_unsigned = code[0] == "i" and rng.random() < 0.4
    meant = np.dtype("u" + code[1] if is_unsigned else code)
    if meant.kind == "f":
        levels = np.sort(rng.normal(0, 100, 12)).astype(meant)
    else:
        levels = np.sort(rng.integers(np.iinfo(meant).min, np.iinfo(meant).max, 12, meant, endpoint=True))
    levels = levels.view(code)
    stored = rng.choice(np.append(levels, np.array(netCDF4.default_fillvals[code], code)), (6, 20))
    real = rng.choice([np.float32, np.float64])
    choices = {
        "scale_factor": real(rng.choice([-1, 1, 1]) * 10 ** rng.uniform(-2, 1)),
        "add_offset": real(rng.normal(0, 50)),
        "missing_value": levels[4 : rng.integers(5, 7)],
        "valid_range": levels[[1, -2]],
        "valid_min": levels[2],
        "valid_max": levels[-3],
    }
    attributes = {name: value for name, value in choices.items() if rng.random() < 0.4}
    attributes |= {"_Unsigned": "true"} if is_unsigned else {}
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        path = Path(folder) / "Y.nc"
        write(path, stored, form, [None, None, False, levels[7]][rng.integers(4)], 1, **attributes)
        expected = stack.enter_context(netCDF4.Dataset(path))["Y"][:].astype(float).filled(np.nan)
        tolerance = 1e-6 * np.abs(np.nan_to_num(expected)).max()  # libraries may unpack to float32
        for Y in routes(stack, path, form):
            assert_allclose(as_floats(Y, "Y"), expected, 0, tolerance, err_msg=f"{type(Y)} {attributes}")


@pytest.mark.parametrize("form", ["NETCDF4", CLASSIC])
def test_every_estimator_decodes(tmp_path, gappy, form):
    Y = np.round(gappy[:12, ::6], 3)
    t = np.linspace(0, 1, 40)
    stored = np.nan_to_num(np.round(1000 * Y + 32768), nan=65535).astype("u2").view("i2")
    packing = {"fill": -1, "_Unsigned": "true", "scale_factor": 0.001, "add_offset": -32.768}
    write(tmp_path / "Y.nc", stored, form, **packing)
    write(tmp_path / "y.nc", stored.ravel(), form, **packing)
    ids = np.arange(12).repeat(40)
    on_grid = face.fit(Y, knots=6)
    irregular = face.fit_irregular(Y, [t] * 12, knots=6)
    with ExitStack() as stack:
        pairs = zip(*(routes(stack, tmp_path / name, form) for name in ("Y.nc", "y.nc")), strict=True)
        for matrix, long in pairs:
            assert_same_model(face.fit(matrix, knots=6), on_grid)
            assert_same_model(FACE(knots=6).fit(matrix).model_, on_grid)
            assert_allclose(irregular.transform_irregular(matrix, [t] * 12), irregular.scores, 1e-6)
            assert_allclose(
                irregular.transform_irregular(long, np.tile(t, 12), ids=ids), irregular.scores, 1e-6
            )
        assert_allclose(
            face.fit_irregular(long, np.tile(t, 12), ids=ids, knots=6).scores, irregular.scores, 1e-5
        )


def test_times_and_single_curves_are_decoded(tmp_path, data):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["t"], file["y"] = np.arange(240), 2 * data.Y[0]
        file["t"].attrs["scale_factor"] = file["y"].attrs["scale_factor"] = 0.5
        model = face.fit(data.Y, file["t"])
        assert_array_equal(model.t, np.arange(240) / 2)
        assert_allclose(model.transform(file["y"]), model.scores[:1])
        assert_allclose(model.transform([file["y"]] * 2), model.scores[[0, 0]])


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_what_xarray_packs_in_zarr(tmp_path, gappy, zarr_format):
    Y = np.round(gappy, 3) + 5
    expected = face.fit(Y)
    packings = {
        "Y": {"dtype": "int16", "scale_factor": 0.001, "add_offset": 5.0, "_FillValue": -32767},
        "F": {"_FillValue": -99.0},
    }
    dataset = xr.Dataset(dict.fromkeys("YF", (("curve", "t"), Y)))
    dataset.to_zarr(tmp_path / "a.zarr", encoding=packings, consolidated=False, zarr_format=zarr_format)
    group = zarr.open(tmp_path / "a.zarr")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        packed = file.create_dataset("Y", data=group["Y"][:], fillvalue=-32767)
        packed.attrs.update(scale_factor=0.001, add_offset=5.0)
        lazy = xr.open_dataset(tmp_path / "a.zarr", engine="zarr", consolidated=False).Y
        for source in group["Y"], group["F"], packed, lazy:
            assert_same_model(face.fit(source), expected)
            assert_same_model(FACE().fit(source).model_, expected)
    assert not lazy.variable._in_memory


@pytest.mark.parametrize(("fill", "is_marker"), [(0, False), (1, False), (255, False), (-9999, True)])
def test_a_formats_own_fill_is_data_unless_it_is_a_marker(tmp_path, fill, is_marker):
    values = np.array([[fill, 3, 65535]], "i4")
    expected = [[np.nan if is_marker else fill, 3, 65535]]
    group = zarr.open_group(tmp_path / "a.zarr", mode="w")
    array = group.create_array("Y", shape=(1, 3), dtype="i4", fill_value=fill, dimension_names=("i", "t"))
    array[:] = values
    for source in array, xr.open_dataset(tmp_path / "a.zarr", engine="zarr", consolidated=False).Y:
        assert_array_equal(as_floats(source, "Y"), expected)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        assert_array_equal(as_floats(file.create_dataset("Y", data=values, fillvalue=fill), "Y"), expected)
        saturated = file.create_dataset("counts", data=np.array([65535], "u2"))
        assert as_floats(saturated, "Y") == 65535


@pytest.mark.parametrize(
    ("stored", "attributes", "expected"),
    [
        (np.float32([1, -999.9]), {"missing_value": -999.9}, [1, np.nan]),
        (np.float32([1, -999]), {"missing_value": "-999"}, [1, np.nan]),
        (np.float32([1, -999]), {"missing_value": "none"}, [1, -999]),
        (np.float32([1, 1e20]), {"missing_value": 1e20}, [1, np.nan]),
        (
            np.int16([-32767, -32766]),
            {"fill": -32767, "scale_factor": np.float32(2**-10), "add_offset": np.float32(101325)},
            [np.nan, 101325 - 32766 / 2**10],
        ),
        (
            np.int64([1, -(2**62) - 1, -(2**62) - 3]),
            {"fill": -(2**62) - 3, "missing_value": np.int64(-(2**62) - 1), "_Unsigned": "true"},
            [1, np.nan, np.nan],
        ),
        (np.int8([1, -5]), {"valid_range": np.int16([0, 255])}, [1, -5]),
        (
            np.int16([-50, 900, 2000]),
            {"scale_factor": 0.1, "valid_range": [0.0, 100.0]},
            [np.nan, 90, np.nan],
        ),
    ],
)
def test_attributes_that_break_the_conventions(tmp_path, stored, attributes, expected):
    with warnings.catch_warnings(action="ignore"):
        write(tmp_path / "Y.nc", stored, **attributes)
    with ExitStack() as stack, warnings.catch_warnings(action="ignore"):
        for Y in routes(stack, tmp_path / "Y.nc"):
            assert_allclose(as_floats(Y, "Y"), expected, 1e-12, err_msg=str(type(Y)))


@pytest.mark.parametrize("taken_out", [xr.DataArray.load, xr.DataArray.chunk])
def test_a_valid_range_may_not_hold_outside_the_file(tmp_path, taken_out):
    write(tmp_path / "Y.nc", np.array([[280.0, 290, -999]]), valid_min=0.0)
    with xr.open_dataset(tmp_path / "Y.nc") as dataset:
        Y = taken_out(dataset.Y)
        with pytest.warns(face.FaceWarning, match="outside its valid range"):
            assert_array_equal(as_floats(Y, "Y"), [[280, 290, -999]])
        assert_array_equal(as_floats(Y[:, :2], "Y"), [[280, 290]])
        assert_array_equal(as_floats(Y[:, :2] - 285, "Y"), [[-5, 5]])
        del Y.attrs["valid_min"]
        assert_array_equal(as_floats(Y, "Y"), [[280, 290, -999]])


def test_netcdf4_keeps_its_settings(tmp_path):
    write(tmp_path / "Y.nc", np.int16([[1, 2]]), scale_factor=0.5)
    with netCDF4.Dataset(tmp_path / "Y.nc") as file:
        file["Y"].set_auto_mask(False)
        assert_array_equal(as_floats(file["Y"], "Y"), [[0.5, 1]])
        assert (file["Y"].mask, file["Y"].scale) == (False, True)


def test_what_a_user_does_to_a_lazy_array_holds(tmp_path):
    stored = np.int16([[0, 10, 20], [30, 40, 50]])
    write(tmp_path / "Y.nc", stored, fill=0, scale_factor=0.5, valid_max=np.int16(45))
    expected = np.array([[np.nan, 5, 10], [15, 20, np.nan]])
    with xr.open_dataset(tmp_path / "Y.nc") as dataset:
        assert_array_equal(as_floats(dataset.Y.T[::-1], "Y"), expected.T[::-1])
        assert_array_equal(as_floats(dataset.Y.isel(t=[2, 0])[1], "Y"), expected[1, [2, 0]])
        dataset.Y[1, 2] = 7
        assert_array_equal(as_floats(dataset.Y, "Y"), [[np.nan, 5, 10], [15, 20, 7]])
    with xr.open_dataset(tmp_path / "Y.nc", decode_cf=False) as dataset:
        dataset.Y.attrs = {"scale_factor": 2.0, "missing_value": 10}
        assert_array_equal(as_floats(xr.decode_cf(dataset).Y, "Y"), [[0, np.nan, 40], [60, 80, 100]])
    in_memory = xr.decode_cf(xr.load_dataset(tmp_path / "Y.nc", decode_cf=False))
    assert_array_equal(as_floats(in_memory.Y, "Y"), expected)


def test_dates_are_refused_before_they_are_read(tmp_path):
    write(tmp_path / "Y.nc", np.array([[1, 1e30], [3, 4]]), units="days since 2000-01-01")
    with xr.open_dataset(tmp_path / "Y.nc") as dataset, pytest.raises(TypeError, match="must be numeric"):
        face.fit(dataset.Y)
