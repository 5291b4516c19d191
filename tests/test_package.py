"""The package as a whole."""

import runpy
import subprocess
import sys
from importlib.metadata import files, version
from pathlib import Path

import pytest

import face
from face.sklearn import FACE

ROOT = Path(__file__).parents[1]


def test_the_core_needs_no_extra_and_names_the_one_that_is_missing():
    code = """
import sys, face
optional = "dask h5py matplotlib pandas polars pyarrow sklearn tqdm xarray zarr".split()
Y = face.simulate.curves(seed=0).Y
model = face.fit(Y)
assert not set(optional) & set(sys.modules)
sys.modules.update(dict.fromkeys(optional))
for call in model.plot, lambda: face.sklearn, lambda: face.fit(Y, progress=True):
    try:
        call()
    except ImportError as error:
        print(error)
"""
    lines = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()
    assert [line.split("[")[1].split("]")[0] for line in lines] == ["plot", "sklearn", "progress"]
    assert face.__version__ == version("face-fpca")


def test_a_warning_points_at_the_callers_line(data, gappy):
    calls = [
        lambda: face.fit(gappy, max_iter=1),
        lambda: FACE(100).fit(data.Y),
        lambda: face.fit(data.Y, period=9),
    ]
    for call in calls:
        with pytest.warns(face.FaceWarning) as said:
            call()
        assert (said[0].filename, said[0].lineno) == (__file__, call.__code__.co_firstlineno)


def test_the_smoke_test_of_wheels_refuses_a_serial_build(monkeypatch):
    monkeypatch.setattr(face, "show_config", lambda: {"openmp": False})
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(AssertionError, match="no OpenMP"):
        runpy.run_path(ROOT / ".ci/smoke.py")


def test_the_wheel_had_no_bytecode():
    """`.ci/run` leaves some in every folder of the source. What pip itself compiles has no hash."""
    assert [file for file in files("face-fpca") if file.suffix == ".pyc" and file.hash] == []
