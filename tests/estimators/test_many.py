"""Many fits at once."""

import os
import pickle
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import face
from face._runtime import workers

from ..reference import assert_close, assert_same_model
from ..runtime.test_threads import linux, run

pytestmark = pytest.mark.filterwarnings("ignore::face.FaceWarning")


def stack(count, n_curves=20, n_points=60):
    return np.array([face.simulate.curves(1, n_curves, n_points, seed=seed).Y for seed in range(count)])


def varied_sets():
    """Complete curves, and gaps of each kind that has an estimator of its own."""
    rng = np.random.default_rng(0)
    sets = [face.simulate.curves(1 + k % 5, 20 + k, 60, seed=k).Y for k in range(7)]
    sets[1] = face.simulate.gaps(sets[1], seed=0)
    sets[2][3, 4] = sets[3][:, :25] = sets[4][5] = np.nan
    sets[5][rng.random(sets[5].shape) < 0.8] = np.nan
    sets[6] = np.asfortranarray(sets[6] * np.linspace(1, 9, 60), np.float32)
    return sets


@pytest.fixture
def by_worker(monkeypatch):
    """A worker does every task. The list counts those that the caller had to repeat."""
    repeated, claim, run_here = [], workers._Job.claim, workers._Job.run

    def start(job):
        job._seconds = 1e-3
        workers._workers[os.getpid(), 0].help_with(job)

    def claim_none_here(job, count):
        if not job._seconds:
            start(job)
        return claim(job, count)

    monkeypatch.setattr(workers._Job, "claim", claim_none_here)
    monkeypatch.setattr(workers._Job, "run", lambda job, k: repeated.append(k) or run_here(job, k))
    return repeated


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"adaptive": True},
        {"robust": True},
        {"correlated_noise": True},
        {"period": 60, "knots": 9, "pve": 1},
    ],
    ids=str,
)
def test_a_workers_results_are_those_of_fit(by_worker, options):
    sets, t = varied_sets(), np.arange(60.0)
    models = face.fit_many(sets, t, **options)
    assert not by_worker
    for model, Y in zip(models, sets, strict=True):
        expected = face.fit(Y, t, **options)
        assert_same_model(model, expected)
        assert str(model.summary()) == str(expected.summary())
        assert_close(pickle.loads(pickle.dumps(model)).bands(sets[1]), expected.bands(sets[1]), 1e-7)
        assert model.diagnose(Y).residual_limit == pytest.approx(expected.diagnose(Y).residual_limit)
        assert not any(array.flags.writeable for array in (model.t, model.scores, model.eigenfunctions))


def test_containers(tmp_path):
    Y = stack(4)
    with h5py.File(tmp_path / "stack.h5", "w") as file:
        file["Y"] = Y
        for given in Y, list(Y), iter(Y), Y.tolist(), da.from_array(Y), xr.DataArray(Y), file["Y"]:
            for model, curves in zip(face.fit_many(given), Y, strict=True):
                assert_same_model(model, face.fit(curves))
    frames = {name: pd.DataFrame(Y[k], [f"{name}{i}" for i in range(20)]) for k, name in enumerate("ba")}
    models = face.fit_many(frames, sample_weight={"a": np.arange(20), "b": None})
    assert list(models) == ["b", "a"]
    assert models["a"].to_frames()["scores"].index[1] == "a1"
    assert_same_model(models["a"], face.fit(Y[1], sample_weight=np.arange(20)))
    assert (face.fit_many([]), face.fit_many({})) == ([], {})


def test_large_data_sets_share_threads():
    Y = stack(9, 60, 5000)
    Y[4, 2, 3] = np.inf
    models = face.fit_many(Y, errors="return")
    assert "data set 4: Y has an infinite value at row 2, column 3" in str(models[4])
    assert_same_model(models[8], face.fit(Y[8]))


def test_one_bad_data_set_is_named_and_loses_no_other(by_worker):
    good = stack(1)[0]
    bad = {
        "narrow": good[:, 1:],
        "lone": good[:1],
        "flat": good * 0,
        "infinite": good * np.inf,
        "text": "abc",
    }
    sets = bad | {"good": good, "also": good, "last": good}
    models = face.fit_many(sets, errors="return")
    for name in bad:
        assert isinstance(models[name], ValueError | TypeError)
        assert str(models[name]).startswith(f"data set {name!r}: ")
    assert_same_model(models["good"], face.fit(good))
    with pytest.raises(ValueError, match="data set 1: the curves in Y do not vary"):
        face.fit_many([good, good * 0, good[:1]])


def test_a_warning_names_its_data_set_and_its_caller(by_worker):
    Y = stack(3, 30, 200)
    Y[1, 7] = np.nan
    with pytest.warns(face.FaceWarning, match="data set 1: 1 curve") as caught:
        face.fit_many(Y)
    assert {(w.message.code, w.filename) for w in caught if "1 curve" in str(w.message)} == {
        ("empty_curves", __file__)
    }
    with warnings.catch_warnings(action="error", category=face.FaceWarning):
        assert face.fit_many(Y, errors="return")[1].code == "empty_curves"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data_sets": np.ones((5, 9))}, "for one data set, use face.fit"),
        ({"data_sets": 3}, "a sequence or a mapping"),
        ({"errors": "ignore"}, "errors must be"),
        ({"knots": 0, "errors": "return"}, "knots"),
        ({"n_threads": 0}, "n_threads"),
        ({"sample_weight": np.ones(20)}, "an entry for each of the 2"),
        ({"sample_weight": [1, 2]}, "not a number"),
        ({"t": np.arange(9)}, "data set 0: .*60 columns"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        face.fit_many(**{"data_sets": stack(2)} | arguments)


def test_one_bar_counts_the_fits(capsys):
    face.fit_many(varied_sets(), progress=True)
    shown = capsys.readouterr().err
    assert "7/7" in shown
    assert "reading" not in shown


def test_calls_from_several_threads_survive_the_loss_of_workers():
    Y = np.tile(stack(4), (150, 1, 1))
    expected = [face.fit(curves).eigenvalues for curves in Y[:4]] * 150
    with ThreadPoolExecutor(3) as pool:
        calls = [pool.submit(face.fit_many, Y) for _ in range(6)]
        time.sleep(0.9)
        for worker in list(workers._workers.values()):
            if process := worker._process:
                process.kill()
    for call in calls:
        assert_close(np.hstack([model.eigenvalues for model in call.result()]), np.hstack(expected))


@pytest.mark.parametrize("executable", ["", "/no/such/python"])
def test_the_caller_does_it_all_if_no_worker_starts(monkeypatch, executable):
    workers._stop_workers()
    monkeypatch.setattr(sys, "executable", executable)
    assert len(face.fit_many(np.tile(stack(2), (150, 1, 1)))) == 300


@linux
def test_a_script_needs_no_guard_and_leaves_no_process():
    if len(os.sched_getaffinity(0)) < 2:
        pytest.skip("needs two cores")
    code = """
import multiprocessing
from face._runtime.workers import _workers
many = np.tile(Y[:20, :60], (400, 1, 1))
def count(n_threads=None):
    return len(face.fit_many(many, n_threads=n_threads))
print(count(1), len(_workers), count(), *(worker._process.pid for worker in _workers.values()))
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply(count), count())
"""
    serial, n_workers, first, pid, *later = run(code, OMP_NUM_THREADS="2", PYTHONWARNINGS="ignore")
    assert (n_workers, {serial, first, *later}) == ("0", {"400"})
    assert not os.path.exists(f"/proc/{pid}")
