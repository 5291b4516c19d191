"""Inputs and measurements shared by every benchmark."""

import statistics
import time
import tracemalloc

import numpy as np

import face


def curves(n_curves, n_points, dtype="float64", order="C"):
    """The paper's case 1 about a curved mean, drawn in blocks so that no second copy is needed."""
    rng, design = np.random.default_rng(0), face.simulate.curves(1, 1, n_points, seed=0)
    loadings, mean = design.eigenfunctions * design.eigenvalues[:, None] ** 0.5, 10 + np.cos(3 * design.t)
    Y = np.empty((n_curves, n_points), dtype, order)
    for block in np.array_split(Y, min(n_curves, 1 + Y.size // 2**19)):
        noise = rng.normal(0, design.noise_variance**0.5, block.shape)
        block[:] = mean + rng.standard_normal((len(block), 3)) @ loadings + noise
    return Y


def with_gaps(Y, pattern):
    """Y without about 13% of its values: in the paper's stretches, or scattered."""
    if pattern == "stretches":
        return face.simulate.gaps(Y, seed=0)
    return np.where(np.random.default_rng(0).random(Y.shape, np.float32) < 0.13, np.nan, Y)


def one_read(Y):
    """The yardstick: a call that computes Y @ ones."""
    ones = np.ones(Y.shape[1], Y.dtype)
    return lambda: Y @ ones


def cold_fit(Y, estimator=face.fit, **options):
    """A fit that finds no basis prepared."""
    face._splines.space._space.cache_clear()
    return estimator(Y, **options)


def medians(calls, rounds=5, seconds=0.15):
    """The median seconds of each named call. The calls take turns, so that drift affects all alike.

    A turn waits until the last one's idle BLAS threads have stopped spinning, and then repeats its call for
    `seconds`.
    """
    times = {name: [] for name in calls}
    for _ in range(rounds):
        for name, call in calls.items():
            time.sleep(0.15)
            turn = []
            while sum(turn) < seconds:
                start = time.perf_counter()
                call()
                turn.append(time.perf_counter() - start)
            times[name].append(statistics.median(turn))
    return {name: statistics.median(turns) for name, turns in times.items()}


def extra_bytes(call):
    """The peak of what `call` allocates. The kernels allocate through NumPy, so all of it is traced."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def slope(x, y):
    """The slope of log y against log x."""
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])
