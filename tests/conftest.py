import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import face

os.environ["MPLBACKEND"] = "agg"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def _shift_seeds(shift):
    """Add `shift` to every seed of the tests, here and in `face.simulate`. The estimators keep their own."""
    default_rng = np.random.default_rng

    def shifted(seed=None):
        caller = sys._getframe(1).f_globals.get("__name__", "")
        if seed is None or isinstance(seed, np.random.Generator) or caller.startswith("face._"):
            return default_rng(seed)
        return default_rng(np.add(seed, shift))

    np.random.default_rng = shifted


if shift := int(os.environ.get("FACE_SEED_SHIFT", "0")):
    _shift_seeds(shift)


@pytest.fixture(scope="session", autouse=True)
def _serial_blas():
    """The dense references are many small solves, which BLAS's threads only slow down."""
    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(scope="session")
def data():
    """Case 1, small enough for dense formulas."""
    sample = face.simulate.curves(1, 60, 240, seed=0)
    sample.Y.flags.writeable = False
    return sample


@pytest.fixture(scope="session")
def gappy(data):
    Y = face.simulate.gaps(data.Y, seed=0)
    Y.flags.writeable = False
    return Y


@pytest.fixture(scope="session")
def real_data():
    """Loads a data set by name. All but coffee are from other packages, and are not ours to ship."""

    def load(name, suffix=".csv"):
        import pandas as pd
        from chemotools.datasets import load_coffee

        if name == "coffee":
            return load_coffee()[0]
        path = Path(os.environ.get("FACE_DATA", Path(__file__).parents[2] / "shared/data")) / (name + suffix)
        if not path.exists():
            pytest.skip(f"{name}{suffix} is not part of the project; set FACE_DATA to a folder that has it")
        if suffix == ".json":
            return json.loads(path.read_text())
        return pd.read_csv(path) if suffix == ".csv" else dict(np.load(path))

    return load
