"""Threads, forks, signals and leaks. Whatever could hang runs in a process of its own."""

import contextvars
import gc
import os
import subprocess
import sys
import sysconfig
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import face
from face._runtime.threads import cpu_quota, threads, threads_for

from ..reference import assert_close, assert_same_model

PRELUDE = "import os, numpy as np, face\nY = face.simulate.curves(1, 200, 5000, seed=0).Y\n"
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork, /proc and CPU affinity")


def run(code, **environment):
    command = [sys.executable, "-c", PRELUDE + code]
    return subprocess.check_output(command, env=os.environ | environment, text=True, timeout=120).split()


@linux
@pytest.mark.parametrize(
    ("setup", "n_threads", "variable", "workers"),
    [
        ("", None, "2", 1),
        ("", 1, "2", 0),
        ("", None, "1", 0),
        ("", 2, "1", 1),
        ("os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})", None, "2", 0),
        ("import threadpoolctl; threadpoolctl.threadpool_limits(1)", None, "2", 0),
    ],
)
def test_threads_that_really_start(setup, n_threads, variable, workers):
    if len(os.sched_getaffinity(0)) < 2 or not face.show_config()["openmp"]:
        pytest.skip("needs two cores and OpenMP")
    count = "len(os.listdir('/proc/self/task'))"
    code = f"{setup}\nbefore = {count}\nface.fit(Y, n_threads={n_threads})\nprint({count} - before)"
    assert run(code, OMP_NUM_THREADS=variable) == [str(workers)]


@linux
def test_idle_workers_sleep_and_the_environment_is_as_it_was():
    if not face.show_config()["openmp"]:
        pytest.skip("needs OpenMP")
    command = [sys.executable, "-c", "import os, face; print(os.getenv('OMP_WAIT_POLICY'))"]
    result = subprocess.run(command, env={"OMP_DISPLAY_ENV": "verbose"}, capture_output=True, text=True)
    assert "SPINCOUNT = '0'" in result.stderr
    assert result.stdout == "None\n"


def test_blas_is_serial_inside_and_restored_after_an_error():
    def blas():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before = blas()
        with threads(1):
            assert (blas() - {1}, threads_for(10**9)) == (set(), 1)
        with pytest.raises(ValueError, match="vary"):
            face.fit(np.ones((9, 9)))
        assert blas() == before


def test_blas_is_serial_in_the_dense_eigenproblem_of_a_small_fit(monkeypatch):
    """NumPy's pool and SciPy's would otherwise wait for one another."""
    counts, reduce = [], face._linalg.decompose.Tridiagonal

    def counting(matrix):
        counts.extend(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")
        return reduce(matrix)

    monkeypatch.setattr(face._linalg.decompose, "Tridiagonal", counting)
    with threadpool_limits(2, "blas"):
        face.fit(np.random.default_rng(0).normal(size=(150, 300)).cumsum(axis=1), pve=1)
    assert set(counts) == {1}


def test_concurrent_use():
    sets = [face.simulate.curves(1, 100, 3000, seed=seed).Y for seed in range(4)] * 4
    grid = np.arange(3000)
    smoother, accumulator, before = face.Smoother(grid), face.Accumulator(grid), threadpool_info()
    with ThreadPoolExecutor(4) as pool:
        models = list(pool.map(smoother.fit, sets))
        list(pool.map(accumulator.update, sets))
    assert threadpool_info() == before
    for model, Y in zip(models, sets, strict=True):
        assert_same_model(model, face.fit(Y, grid))
    assert_same_model(accumulator.fit(), face.fit(np.vstack(sets), grid), scores=False)


def test_threads_that_share_new_caches_and_one_model(data, gappy):
    """The grid is new in each round, so every cache and every lazy member is filled by several at once."""

    def use(shared, t, start=None):
        if start:
            start.wait()
        fits = [face.fit(Y, t, adaptive=adaptive) for Y in (data.Y, gappy) for adaptive in (False, True)]
        return np.concatenate([shared.bands(gappy[:5])[0], *(model.eigenfunctions[:3] for model in fits)])

    for n_round in range(3):
        t, start = np.arange(240) + n_round / 7, threading.Barrier(4)
        shared = face.fit(data.Y)
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(use, [shared] * 4, [t] * 4, [start] * 4))
        assert_close(found, [use(face.fit(data.Y), t)] * 4, 1e-7)


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="needs free-threaded Python")
def test_the_gil_stays_off(monkeypatch):
    monkeypatch.delenv("PYTHON_GIL", raising=False)
    assert run(
        "face.bootstrap(Y, adaptive=True, robust=True, seed=0)\nimport sys\nprint(sys._is_gil_enabled())"
    ) == ["False"]


def test_a_thread_that_outlives_a_call_does_not_keep_its_scope(capsys, data):
    with threads(1, progress=True):
        inherited = contextvars.copy_context()  # as a new thread does in free-threaded Python
    inherited.run(face.fit, data.Y)
    assert capsys.readouterr().err == ""


@linux
def test_fork_and_joblib_after_a_threaded_fit():
    code = """
import joblib, multiprocessing
expected = face.fit(Y).eigenvalues
with multiprocessing.get_context("fork").Pool(2) as pool:
    models = pool.map(face.fit, [Y, Y])
for backend in "loky", "multiprocessing":
    models += [face.fit(Y), *joblib.Parallel(2, backend=backend)(joblib.delayed(face.fit)(Y) for _ in "ab")]
print(sum(np.allclose(model.eigenvalues, expected) for model in models))
"""
    assert run(code, OMP_NUM_THREADS="2") == ["8"]


@linux
def test_ctrl_c_stops_a_fit_that_would_take_hours():
    code = """
import signal, threading
signal.signal(signal.SIGINT, signal.default_int_handler)
endless = np.lib.stride_tricks.sliding_window_view(np.resize(Y, 6 * 10**6), 4 * 10**6)
threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    face.fit(endless, knots=5)
except KeyboardInterrupt:
    print("stopped", face.fit(Y).n_components)
"""
    assert run(code) == ["stopped", "3"]


def test_repeated_fits_keep_no_memory(data):
    def traced_after(n_fits):
        for k in range(n_fits):
            face.fit(data.Y[:20, :50], data.t[:50] + k)
        gc.collect()
        sys._clear_type_cache()  # bounded, but slow to fill
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        before, after = traced_after(200), traced_after(400)
    finally:
        tracemalloc.stop()
    assert after - before < 20_000


BLAS = """
import threading
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info, threadpool_limits
def blas():
    return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")
"""


@linux
def test_blas_limits_stay_as_the_user_sets_them():
    code = """
before = blas()
with ThreadPoolExecutor(2) as pool:
    for _ in range(5):
        running = [pool.submit(face.fit, Y) for _ in range(4)]
        with threadpool_limits(1, "blas"):
            assert blas() == 1
            face.fit(Y)
        face.fit(Y)
        assert all(future.result() for future in running)
    face.fit(Y)
    assert pool.submit(threadpool_limits.wrap(1, "blas")(blas)).result() == 1
print(blas() == before)
"""
    assert run(BLAS + code) == ["True"]


@linux
def test_any_overlap_of_calls_and_a_users_limit():
    """Two calls in threads of their own, and a limit in the main thread, start and end in every order."""
    code = """
import itertools
from face._runtime.threads import threads
threadpool_limits(3, "blas")
pools = {name: ThreadPoolExecutor(1) for name in "ab"}
def in_its_thread(name, function, *arguments):
    return pools[name].submit(function, *arguments).result() if name in pools else function(*arguments)
for limit, order in itertools.product([1, 2], set(itertools.permutations("aabbuu"))):
    scopes = {}
    for name in order:
        if name in scopes:
            in_its_thread(name, scopes.pop(name).__exit__, None, None, None)
        else:
            scopes[name] = threads() if name in pools else threadpool_limits(limit, "blas")
            in_its_thread(name, scopes[name].__enter__)
        assert all(in_its_thread(call, blas) == 1 for call in scopes.keys() & pools)
        assert blas() == (limit if "u" in scopes else 3)
print(blas())
"""
    assert run(BLAS + code) == ["3"]


@linux
def test_fork_beside_a_fit_and_after_scikit_learn():
    code = """
import signal, sklearn
face.fit(Y)
before, stop = blas(), threading.Event()
def loop():
    while not stop.is_set():
        face.fit(Y)
(thread := threading.Thread(target=loop)).start()
statuses = []
for _ in range(10):
    if not (child := os.fork()):
        signal.alarm(20), face.fit(Y), os._exit(blas() != before)
    statuses.append(os.waitpid(child, 0)[1])
stop.set(), thread.join()
print(any(statuses), blas() == before)
"""
    assert run("import sklearn" + BLAS + code) == ["False", "True"]


@linux
@pytest.mark.parametrize("binding", [{"OMP_PROC_BIND": "true"}, {"OMP_PLACES": "threads"}])
def test_bound_threads_are_still_used(binding):
    assert run("face.show_config()", **binding) == run("face.show_config()")


@pytest.mark.parametrize(
    ("groups", "limits", "expected"),
    [
        ("0::/a/b", {"a/cpu.max": "150000 100000", "a/b/cpu.max": "max 100000"}, 2),
        (
            "3:cpu,cpuacct:/x",
            {"cpu,cpuacct/cpu.cfs_quota_us": "50000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            1,
        ),
        ("3:cpuacct,cpu:/x", {"cpu/x/cpu.cfs_quota_us": "200000", "cpu/x/cpu.cfs_period_us": "100000"}, 2),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, None),
        ("", {}, None),
    ],
)
def test_a_containers_quota(tmp_path, groups, limits, expected):
    for name, text in (limits | {"groups": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cpu_quota(str(tmp_path / "groups"), str(tmp_path)) == expected


@linux
def test_ctrl_c_stops_the_set_up_of_a_large_basis():
    code = """
import signal, threading, time
signal.signal(signal.SIGINT, signal.default_int_handler)
def interrupt_the_solver():
    while not any(thread.daemon and thread.is_alive() for thread in threading.enumerate()):
        time.sleep(0.01)
    os.kill(os.getpid(), signal.SIGINT)
threading.Thread(target=interrupt_the_solver).start()
try:
    face.fit(Y, knots=4000)
except KeyboardInterrupt:
    print("solving", any(thread.daemon for thread in threading.enumerate()), flush=True)
os._exit(0)
"""
    assert run(code) == ["solving", "True"]
