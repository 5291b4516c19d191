"""Fit with an installed face, beside scikit-learn and its own OpenMP run time if that is installed."""

import importlib.metadata
import importlib.util
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np
import scipy

import face

if sysconfig.get_config_var("Py_GIL_DISABLED"):
    assert not sys._is_gil_enabled()

# Only on macOS is a build meant to be serial.
assert face.show_config()["openmp"] or sys.platform == "darwin", "the build has no OpenMP"
# The installer's own bytecode has no hash.
shipped = [file for file in importlib.metadata.files("face-fpca") if file.suffix == ".pyc" and file.hash]
assert not shipped, f"the wheel has bytecode: {shipped[0]}"

data = face.simulate.curves(1, 500, seed=0)
if importlib.util.find_spec("sklearn"):
    from sklearn.cluster import KMeans

    KMeans(2).fit(face.sklearn.FACE().fit_transform(data.Y))

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "model.npz"
    for Y in data.Y, face.simulate.gaps(data.Y, seed=0):
        for hard in False, True:
            face.fit(Y, data.t, adaptive=hard, robust=hard).save(path)
            np.testing.assert_allclose(face.load(path).eigenvalues, data.eigenvalues, rtol=0.2)

print("fits with Python", sys.version.split()[0], "NumPy", np.__version__, "SciPy", scipy.__version__)
