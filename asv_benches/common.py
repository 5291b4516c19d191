"""Inputs and measurements shared by every benchmark."""

import itertools
import statistics
import time
import tracemalloc

import numpy as np
import scipy.signal

import face

_UNITS = itertools.count(1)


def curves(n_curves, n_points, dtype="float64", order="C"):
    """The paper's case 1 about a curved mean, drawn in blocks so that no second copy is needed."""
    rng, design = np.random.default_rng(0), face.simulate.curves(1, 1, n_points, seed=0)
    loadings, mean = design.eigenfunctions * design.eigenvalues[:, None] ** 0.5, 10 + np.cos(3 * design.t)
    Y = np.empty((n_curves, n_points), dtype, order)
    for block in np.array_split(Y, min(n_curves, 1 + Y.size // 2**19)):
        noise = rng.normal(0, design.noise_variance**0.5, block.shape)
        block[:] = mean + rng.standard_normal((len(block), 3)) @ loadings + noise
    return Y


def many_peaks(n_curves, n_points):
    """Three components, each with a peak 12 points wide for every 500 points; and noisy curves of them."""
    rng = np.random.default_rng(0)
    centres = rng.random((3, n_points)) < 1 / 500
    components = scipy.signal.convolve(centres.astype(float), [scipy.signal.windows.gaussian(61, 5)], "same")
    Y = rng.standard_normal((n_curves, n_points))
    for block in np.array_split(Y, min(n_curves, 1 + Y.size // 2**19)):
        block += rng.normal(0, [10, 7, 5], (len(block), 3)) @ components
    return components, Y


def like_measured(n_curves, n_points):
    """Like real curves: a long tail of components, which are rough, and noise that varies by point."""
    rng = np.random.default_rng(0)
    walks = rng.normal(size=(n_curves, n_points)).cumsum(axis=1) / n_points**0.5
    return 5 + walks + rng.normal(0, np.linspace(0.02, 0.1, n_points), walks.shape)


def with_gaps(Y, pattern):
    """Y without one value; or a quarter, by drop-out; or about 13%, in the paper's stretches or scattered."""
    if pattern == "one":
        Y = Y.copy()
        Y[3, 7] = np.nan
        return Y
    if pattern == "drop-out":
        ends = np.random.default_rng(0).uniform(0.3, 1.3, (len(Y), 1))
        return np.where(np.arange(Y.shape[1]) > ends * Y.shape[1], np.nan, Y)
    if pattern == "stretches":
        return face.simulate.gaps(Y, seed=0)
    return np.where(np.random.default_rng(0).random(Y.shape, np.float32) < 0.13, np.nan, Y)


def with_spikes(Y):
    """Y, changed in place so that one value in a thousand is far off."""
    Y.ravel()[np.random.default_rng(0).integers(Y.size, size=Y.size // 1000)] += 100
    return Y


def activity(n_days=1330):
    """Like log(1 + counts) of a hip accelerometer: bouts by the minute, and NaN while it is off at night."""
    rng = np.random.default_rng(0)
    minutes = np.arange(1440)
    bouts = scipy.signal.lfilter([0.45], [1, -0.9], rng.normal(size=(n_days, 1440)))
    levels = 3 + rng.normal(size=(n_days, 1)) + 2 * bouts + rng.normal(0, 1.5, bouts.shape)
    worn = (minutes > rng.normal(550, 150, (n_days, 1))) & (minutes < rng.normal(1220, 150, (n_days, 1)))
    return np.where(worn, np.maximum(levels, 0), np.nan)


def sparse_subjects(n_subjects):
    """The values, times and ids of subjects with five points each."""
    rng = np.random.default_rng(0)
    times = rng.random((n_subjects, 5))
    level, slope = rng.normal(size=(2, n_subjects, 1))
    values = level + slope * np.sin(3 * times) + rng.normal(0, 0.3, times.shape)
    return values.ravel(), times.ravel(), np.arange(n_subjects).repeat(5)


def channels(n_curves, n_channels, n_points):
    """Channels that share three scores."""
    rng = np.random.default_rng(0)
    shapes = face.simulate.curves(1, 1, n_points, seed=0).eigenfunctions
    scores = rng.normal(size=(n_curves, 3)) * [1, 0.7, 0.5]
    Y = rng.standard_normal((n_curves, n_channels, n_points))
    for k in range(n_channels):
        Y[:, k] += scores @ rng.normal(size=(3, 3)) @ shapes
    return Y


def one_read(Y):
    """The yardstick: a call that computes Y @ ones."""
    Y = Y.reshape(-1, Y.shape[-1]) if Y.ndim > 2 else Y
    ones = np.ones(Y.shape[1], Y.dtype)
    return lambda: Y @ ones


def cold_fit(Y, estimator=face.fit, **options):
    """A fit that finds no basis prepared, because its grid is in units that none has had."""
    return estimator(Y, np.arange(float(Y.shape[1])) * next(_UNITS), **options)


def ratio(call, yardstick, rounds=5):
    """How many times as long `call` takes."""
    times = medians({"call": call, "yardstick": yardstick}, rounds)
    return times["call"] / times["yardstick"]


def skip_unless_released(name):
    """For older commits, which lack the function or option: asv skips a set-up that raises this."""
    if not hasattr(face, name) and name not in face.fit.__kwdefaults__:
        raise NotImplementedError(name)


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
