import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import face
from face._cli import main

from ..estimators.test_images import GAPPY, LABELLED, assert_same


@pytest.fixture(autouse=True)
def _files(_in_a_scratch_folder):
    np.save("Y.npy", GAPPY)
    np.save("last.npy", np.moveaxis(GAPPY, 0, -1))
    with h5py.File("Y.h5", "w") as file:
        file["scans/Y"], file["areas"] = GAPPY, GAPPY[0]


def run(line):
    return main(line.split())


@pytest.mark.parametrize("source", ["Y.npy", "Y.h5", "last.npy --transpose"])
def test_arrays(capsys, source):
    outputs = "--scores s.csv --functions f.npy --fitted p.npy --plot maps.png"
    assert run(f"fit {source} --images --n-components 2 -o m.npz {outputs}") == 0
    assert "read 24 images of 20 x 18 pixels" in capsys.readouterr().out
    assert run(f"transform m.npz {source} -o t.npy --imputed i.nc") == 0
    model = face.fit_images(GAPPY, n_components=2)
    assert_same(face.load("m.npz"), model)
    assert_allclose(pd.read_csv("s.csv"), model.scores)
    assert_allclose(np.load("t.npy"), model.scores)
    assert_allclose(np.load("f.npy"), [model.mean, *model.eigenfunctions])
    assert_allclose(np.load("p.npy"), model.predict(GAPPY))
    assert_allclose(xr.load_dataarray("i.nc"), model.impute(GAPPY))


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_packed_netcdf_keeps_its_coordinates(engine):
    packing = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -9999}
    dataset = LABELLED.assign_attrs(units="K").to_dataset().assign(areas=LABELLED[0].drop_vars("time"))
    dataset.to_netcdf("Y.nc", engine=engine, encoding={"sst": packing})
    assert run("fit Y.nc --images --period 360 -o m.npz --scores s.csv --functions f.nc --imputed i.nc") == 0
    Y = xr.load_dataset("Y.nc").sst
    model = face.fit_images(Y, period=[None, 360])
    xr.testing.assert_allclose(xr.load_dataset("f.nc"), model.to_xarray())
    filled = xr.load_dataset("i.nc").sst
    xr.testing.assert_allclose(filled, Y.copy(data=model.impute(Y)))
    assert filled.units == "K"
    assert pd.read_csv("s.csv").id[1] == "2020-01-02"


def test_written_coordinates_are_those_that_were_read():
    LABELLED.drop_vars("time").to_netcdf("Y.nc")
    with netCDF4.Dataset("Y.nc", "a") as file:
        file.createVariable("time", "i4", "time", fill_value=-1)[:] = np.arange(24)
        file["time"].units = "months since 1960-01-01"
        file.createDimension("ends", 2)
        file.createVariable("edges", "f8", ("lat", "ends"))[:] = edges = np.add.outer(
            LABELLED.lat.data, [-1, 1]
        )
        file["lat"].setncatts({"units": "degrees_north", "bounds": "edges", "missing_value": 1e20})
        file["lon"].setncatts({"bounds": "absent", "ancillary_variables": "absent"})
    assert run("fit Y.nc --images -o m.npz --functions f.nc --fitted p.nc --scores s.csv") == 0
    assert list(pd.read_csv("s.csv", dtype=str).id) == list(map(str, range(24)))
    assert face.load("m.npz").to_xarray().lat.units == "degrees_north"
    for name in "f.nc", "p.nc":
        with netCDF4.Dataset(name) as file:
            assert (file["time"].units, file["lat"].units) == ("months since 1960-01-01", "degrees_north")
            assert_allclose(file[file["lat"].bounds][:], edges)
            assert not {"bounds", "ancillary_variables"} & set(file["lon"].ncattrs())


def test_the_dimension_that_counts_the_images(face_fit):
    LABELLED.transpose("lat", "time", "lon").to_netcdf("Y.nc")
    assert "--id time or --id lat" in face_fit("Y.nc --images")[1]
    assert "may be what counts" not in face_fit("Y.nc --images --id lat")[1]
    assert face_fit("Y.nc --images --id time") == (0, "")
    assert_same(face.load("m.npz"), face.fit_images(LABELLED))
    assert run("transform m.npz Y.nc -o s.csv") == 0
    assert pd.read_csv("s.csv").id[1] == "2020-01-02"


def test_a_calendar_of_climate_models():
    days = xr.date_range("2020-02-28", periods=24, calendar="360_day")
    LABELLED.assign_coords(time=days).to_netcdf("Y.nc")
    assert run("fit Y.nc --images -o m.npz --scores s.csv --fitted p.nc --functions f.nc") == 0
    assert "2020-02-30" in pd.read_csv("s.csv").id[2]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("Y.npy --images --knots 5 --robust", "--knots, --robust"),
        ("Y.npy --images --id time", "dimension of a netCDF variable"),
        ("Y.npy --images --fitted p.csv", ".npy or .nc"),
        ("Y.h5 --images --dataset areas", "3 or 4 dimensions"),
        ("two.nc --images", "--dataset"),
        ("Y.csv --images", "netCDF"),
        ("broken.nc --images", "cannot read"),
        ("volumes.npy", "add --images"),
    ],
)
def test_refusals(capsys, tmp_path, line, message):
    xr.Dataset({"a": LABELLED, "b": LABELLED}).to_netcdf("two.nc")
    np.save("volumes.npy", GAPPY[..., None])
    for name in "Y.csv", "broken.nc":
        (tmp_path / name).write_text("1,2")
    assert run(f"fit {line} -o m.npz") == 1
    (said,) = capsys.readouterr().err.splitlines()
    assert message in said
    assert not (tmp_path / "m.npz").exists()
