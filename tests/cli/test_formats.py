"""netCDF, Parquet, workbooks, and files that are too large."""

import gzip
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xarray as xr

import face
from face._cli import main

from ..reference import assert_close, assert_same_model

Y = face.simulate.curves(1, 12, 30, noise_variance=0.01, seed=0).Y.round(4)
UNEVEN = np.cumsum(np.repeat([1.0, 2], 15))
CURVES = xr.Dataset({"Y": (("run", "t"), Y)}, {"t": UNEVEN})
QUIET = 0, ""


def assert_fitted_on(t):
    assert_same_model(face.load("m.npz"), face.fit(Y, t))


@pytest.mark.parametrize(
    "options",
    [
        {"engine": "scipy"},
        {"engine": "h5netcdf"},
        {"engine": "netcdf4", "format": "NETCDF3_64BIT_DATA"},
        {"engine": "netcdf4", "group": "a/b"},
    ],
)
@pytest.mark.parametrize("t", [UNEVEN, pd.Timestamp("2024") + pd.to_timedelta(UNEVEN, "h")])
def test_the_coordinate_is_the_grid(face_fit, options, t):
    dataset = CURVES.assign_coords(
        t=t, bounds=(("t", "end"), np.ones((30, 2))), place=(("run", "xy"), Y[:, :2])
    )
    for flags, own in ("", dataset), ("--transpose", dataset.transpose()):
        own.to_netcdf("in.nc", **options)
        assert face_fit(f"in.nc {flags}") == QUIET
        assert_fitted_on(t)
    assert face_fit("in.nc --transpose --header") == QUIET
    assert_fitted_on(None)


@pytest.mark.parametrize(
    ("attributes", "factor"),
    [
        ({"units": "months since 1960-01-01"}, 1),
        ({"units": "days since 1970-01-01", "calendar": "360_day"}, 86400),
    ],
)
def test_times_that_numpy_lacks(face_fit, attributes, factor):
    CURVES.assign_coords(t=("t", UNEVEN, attributes)).to_netcdf("in.nc")
    assert face_fit("in.nc") == QUIET
    assert_fitted_on(factor * UNEVEN)


@pytest.mark.parametrize("units", ["day as %Y%m%d.%f", "date"])
def test_dates_that_are_stored_as_digits(face_fit, units):
    t = pd.date_range("2024-01-27", periods=30, freq="6h")
    digits = t.strftime("%Y%m%d").astype(float) + t.hour / 24
    CURVES.assign_coords(t=("t", digits, {"units": units})).to_netcdf("in.nc")
    status, said = face_fit("in.nc")
    if units == "date":
        assert (status, "--time-format '%Y%m%d'" in said) == (1, True)
        status, said = face_fit("in.nc --time-format %Y%m%d")
    assert (status, said) == QUIET
    assert_fitted_on(t)


def test_values_whose_units_are_a_date(face_fit):
    gappy = np.where(np.eye(12, 30), np.nan, Y)
    onsets = CURVES.assign(Y=(("run", "t"), gappy, {"units": "days since 2000-01-01"}))
    onsets.to_netcdf("in.nc", encoding={"Y": {"_FillValue": 1e30}})
    assert face_fit("in.nc") == QUIET
    assert_same_model(face.load("m.npz"), face.fit(gappy, UNEVEN))


@pytest.mark.parametrize("fill", [-1, None])
def test_labels_that_may_be_missing(face_fit, fill):
    CURVES.to_netcdf("in.nc")
    ids = np.ma.masked_array(2**60 + np.arange(12), np.arange(12) == 4)
    with netCDF4.Dataset("in.nc", "a") as file:
        file.createVariable("shot", "i8", "run", fill_value=fill)[:] = ids
    assert face_fit("in.nc --id shot --scores s.parquet") == QUIET
    assert list(pd.read_parquet("s.parquet").id) == [str(label or "") for label in ids.tolist()]
    status, said = face_fit("in.nc --subject shot")
    assert (status, "shot is missing in curve 5" in said) == (1, True)


def test_coordinates_of_a_parent_and_of_another_name(face_fit):
    CURVES.drop_vars("Y").to_netcdf("in.nc")
    CURVES.drop_vars("t").to_netcdf("in.nc", mode="a", group="g")
    CURVES.drop_vars("t").assign_coords(nm=("t", UNEVEN)).to_netcdf("other.nc")
    for line in "in.nc --dataset g/Y", "other.nc":
        assert face_fit(line) == QUIET
        assert_fitted_on(UNEVEN)


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4"])
def test_a_file_that_was_cut_short(face_fit, form):
    CURVES.drop_vars("t").to_netcdf("in.nc", format=form)
    os.truncate("in.nc", os.path.getsize("in.nc") - 800)
    status, said = face_fit("in.nc")
    assert (status, "cannot read in.nc" in said) == (1, True)


def test_a_coordinate_that_is_no_grid(face_fit):
    CURVES.assign_coords(run=[f"r{i}" for i in range(12)]).transpose().to_netcdf("in.nc")
    assert "--transpose if run counts the curves" in face_fit("in.nc")[1]
    assert face_fit("in.nc --transpose --id run --scores s.csv") == QUIET
    assert pd.read_csv("s.csv").id[3] == "r3"


def test_variables_as_subjects_and_weights(face_fit):
    CURVES.assign(who=("run", np.arange(12) // 2), w=("run", 1 + np.arange(12) % 2)).to_netcdf("in.nc")
    assert face_fit("in.nc --weight w") == QUIET
    assert_same_model(face.load("m.npz"), face.fit(Y, UNEVEN, sample_weight=1 + np.arange(12) % 2))
    assert face_fit("in.nc --subject who")[0] == 0
    assert_close(
        face.load("m.npz").within.scores, face.fit_multilevel(Y, np.arange(12) // 2, t=UNEVEN).within.scores
    )
    assert "['who', 'w']" in face_fit("in.nc --id t")[1]


def test_transform_follows_the_coordinate(face_fit, capsys):
    CURVES.to_netcdf("in.nc")
    CURVES.isel(t=slice(None, None, -1)).to_netcdf("reversed.nc")
    CURVES.assign_coords(t=UNEVEN + 100).to_netcdf("later.nc")
    assert face_fit("in.nc") == QUIET
    for line, warns in ("reversed.nc", False), ("later.nc", True), ("later.nc --header", False):
        assert main(f"transform m.npz {line} -o s.npy".split()) == 0
        assert ("not those of the model" in capsys.readouterr().err) == warns
        assert_close(np.load("s.npy"), face.fit(Y, UNEVEN).scores)


def test_a_side_table_is_not_taken_for_the_curves(face_fit):
    channels = np.stack([Y, Y[::-1]], 1)
    CURVES.assign(Y=(("run", "c", "t"), channels), meta=(("run", "k"), Y[:, :8])).to_netcdf("in.nc")
    status, said = face_fit("in.nc")
    assert (status, "--dataset" in said, "['Y', 'meta']" in said) == (1, True, True)
    assert face_fit("in.nc --dataset Y") == QUIET
    assert_close(face.load("m.npz").scores, face.fit_channels(channels, UNEVEN).scores)
    with h5py.File("in.h5", "w") as file:
        file["Y"], file["meta"] = channels, Y
    assert "meta was read" in face_fit("in.h5")[1]


def test_large_ids_and_decimals_in_parquet(face_fit):
    ids = [*range(2**60, 2**60 + 11), None]
    columns = {f"c{j}": pa.array(own).cast(pa.decimal128(12, 4)) for j, own in enumerate(Y.T)}
    pq.write_table(pa.table({"id": ids} | columns), "in.parquet")
    assert face_fit("in.parquet --id id --scores s.parquet") == QUIET
    assert_fitted_on(None)
    assert pq.read_table("s.parquet")["id"].to_pylist() == [*map(str, ids[:-1]), ""]


@pytest.mark.parametrize(
    "t",
    [pd.RangeIndex(400, 460, 2), pd.date_range("2024", periods=30, tz="CET"), pd.to_timedelta(UNEVEN, "h")],
)
def test_the_index_of_parquet_is_the_grid_of_its_columns(face_fit, t):
    pd.DataFrame(Y.T, t).add_prefix("run").to_parquet("in.parquet")
    assert face_fit("in.parquet --transpose") == QUIET
    assert_fitted_on(t)


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def store_in_formula(cell):
    """What a spreadsheet does on saving, and openpyxl cannot."""
    with zipfile.ZipFile("formula.xlsx") as source, zipfile.ZipFile("in.xlsx", "w") as target:
        for name in source.namelist():
            text = source.read(name).decode().replace("<v></v>", "<v />").replace("<v/>", "<v />")
            target.writestr(name, text.replace('<c r="C2"><f>1+1</f><v /></c>', cell))


def test_formulas(face_fit):
    book = workbook(Y.tolist())
    book.active["C2"] = "=1+1"
    book.save("formula.xlsx")
    status, said = face_fit("formula.xlsx")
    assert (status, "no stored value, the first in C2" in said) == (1, True)
    for kind, stored, value in ("n", "0.5", 0.5), ("str", "", np.nan), ("n", "0", 0):
        store_in_formula(f'<c r="C2" t="{kind}"><f>1+1</f><v>{stored}</v></c>')
        status, said = face_fit("in.xlsx")
        assert (status, "every formula has the value 0" in said) == (0, value == 0)
        expected = Y.copy()
        expected[1, 2] = value
        assert_same_model(face.load("m.npz"), face.fit(expected))


def test_durations_of_over_a_day_in_a_workbook(face_fit):
    t = pd.to_timedelta(UNEVEN, "h")
    workbook([[time, *row] for time, row in zip(t.to_pytimedelta(), Y.T.tolist(), strict=True)]).save(
        "in.xlsx"
    )
    assert face_fit("in.xlsx --transpose") == QUIET
    assert_fitted_on(t)


@pytest.mark.parametrize("epoch", ["1899-12-30", "1904-01-01"])
def test_midnight_in_a_workbook(face_fit, epoch):
    book = workbook([(np.arange(1, 31) / 24).tolist(), *Y.tolist()])
    book.epoch = pd.Timestamp(epoch).to_pydatetime()
    for cell in book.active[1]:
        cell.number_format = "h:mm"
    book.save("in.xlsx")
    assert face_fit("in.xlsx --grid-from-header") == QUIET
    assert_fitted_on(3600 * np.arange(1, 31))


def fit_in_2_gb(name):
    """Each thread takes addresses too, so there are few."""
    command = ["sh", "-c", 'ulimit -v 2000000 && exec "$@"', "sh", sys.executable, "-m", "face"]
    threads = {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
    done = subprocess.run(
        [*command, "fit", name, "--no-header", "-o", "m.npz"],
        capture_output=True,
        text=True,
        env=os.environ | threads,
    )
    return done.returncode, done.stderr


needs_a_cap = pytest.mark.skipif(sys.platform != "linux", reason="others do not enforce a cap on memory")


@needs_a_cap
def test_a_format_far_from_the_values():
    book = workbook(Y.tolist())
    book.active["XFD1048576"].font = openpyxl.styles.Font(bold=True)
    book.save("in.xlsx")
    assert fit_in_2_gb("in.xlsx") == QUIET
    assert_fitted_on(None)


@needs_a_cap
def test_text_that_is_too_large_for_memory():
    Path("in.csv.gz").write_bytes(gzip.compress((b"1," * 199 + b"2\n") * 10_000) * 130)
    status, said = fit_in_2_gb("in.csv.gz")
    assert status == 1
    assert said.splitlines() == [
        "face: error: in.csv.gz does not fit in memory; save the curves as HDF5 or netCDF, which are read "
        "block by block"
    ]
