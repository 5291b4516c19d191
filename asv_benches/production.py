"""What production jobs do: many small fits, fits beside other threads, streams with gaps, and loading."""

import io
import statistics
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

import face

from .common import curves, ratio, skip_unless_released, with_gaps


def small_sets():
    return np.array([face.simulate.curves(1, 30, 100, seed=seed).Y for seed in range(1000)])


def stacked_pca(stack, n_components):
    """The Gram PCA of every data set of a stack at once, by NumPy's batched `eigh`."""
    centred = stack - stack.mean(axis=1, keepdims=True)
    vectors = np.linalg.eigh(centred @ centred.swapaxes(1, 2))[1][..., -n_components:]
    return vectors, vectors.swapaxes(1, 2) @ centred


def cpu_seconds(call, repeats=9):
    """The median CPU time of a call, over all the threads of the process."""
    time.sleep(0.3)
    times = []
    for _ in range(repeats):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return statistics.median(times)


def cpu_ratios(Y, rounds=5, **options):
    """A fit's CPU time beside an idle thread, and in a pool of two, each over its time alone."""
    fit, ratios = partial(face.fit, Y, **options), []
    fit()
    for _ in range(rounds):
        alone, is_done = cpu_seconds(fit), threading.Event()
        (idle := threading.Thread(target=is_done.wait)).start()
        beside = cpu_seconds(fit)
        is_done.set()
        idle.join()
        with ThreadPoolExecutor(2) as pool:
            pooled = cpu_seconds(lambda: [call.result() for call in [pool.submit(fit) for _ in range(4)]], 3)
        ratios.append([beside / alone, pooled / 4 / alone])
    return np.median(ratios, axis=0)


def stream_errors(Y, n_blocks=15):
    """How far a stream is from the whole fit: in the worst of three eigenvalues, and in the noise."""
    t = np.arange(float(Y.shape[1]))
    accumulator = face.Accumulator(t)
    for block in np.array_split(Y, n_blocks):
        accumulator.update(block)
    stream, whole = accumulator.fit(n_components=3), face.fit(Y, t, n_components=3)
    eigenvalues = np.abs(stream.eigenvalues / whole.eigenvalues - 1).max()
    return float(eigenvalues), abs(stream.noise_variance / whole.noise_variance - 1)


class ManyFits:
    params = ((False, True),)
    param_names = ("adaptive",)

    def setup(self, adaptive):
        skip_unless_released("fit_many")
        self.stack = small_sets()
        self.fit = partial(face.fit_many, self.stack, n_components=3, adaptive=adaptive)
        for _ in range(3):  # The workers start meanwhile.
            self.fit()

    def track_ratio_to_pca(self, adaptive):
        return ratio(self.fit, partial(stacked_pca, self.stack, 3))

    track_ratio_to_pca.unit = "times NumPy's batched PCA"

    def track_two_cores_over_one(self, adaptive):
        return ratio(partial(self.fit, n_threads=2), partial(self.fit, n_threads=1))

    track_two_cores_over_one.unit = "times the time on one core"


class Jobs:
    def setup(self):
        skip_unless_released("fit_many")

    def track_cpu_time_among_threads(self):
        return float(cpu_ratios(with_gaps(curves(500, 10_000), "stretches"), 3).max())

    track_cpu_time_among_threads.unit = "times that alone"

    def track_eigenvalue_error_of_a_stream_with_gaps(self):
        return stream_errors(face.simulate.gaps(face.simulate.curves(3, 1500, 1000, seed=0).Y, seed=0))[0]

    track_eigenvalue_error_of_a_stream_with_gaps.unit = "share of the whole fit's"

    def track_load(self):
        face.fit(curves(30, 100)).save(file := io.BytesIO())
        saved = file.getvalue()
        return ratio(lambda: face.load(io.BytesIO(saved)), lambda: dict(np.load(io.BytesIO(saved))))

    track_load.unit = "times numpy.load"
