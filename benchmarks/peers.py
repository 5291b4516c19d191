"""Measure face beside its peers in one run, and rewrite the tables and the plot of docs/performance.md."""

import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import h5py
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import skfda
from skfda.preprocessing.dim_reduction import FPCA
from sklearn.decomposition import PCA

import face
from asv_benches.against_pca import subspace_error, with_fastest_pca
from asv_benches.backend import Backend, Intervals
from asv_benches.common import (
    activity,
    channels,
    cold_fit,
    curves,
    extra_bytes,
    many_peaks,
    medians,
    one_read,
    ratio,
    slope,
    sparse_subjects,
    with_gaps,
    with_spikes,
)
from asv_benches.images import ImagesSlope, LargeImages
from asv_benches.plain import PlainFace
from asv_benches.production import cpu_ratios
from face._cli.arguments import InputFlags
from face._cli.files import open_table

from .report import DOCS, machine, publish, rounded, table, with_machine

ROUNDS = 7


def scikit_fda(Y):
    with warnings.catch_warnings(action="ignore"):
        smooth = skfda.FDataGrid(Y).to_basis(skfda.representation.basis.BSplineBasis(n_basis=103))
        return FPCA(3).fit_transform(smooth)


def plain(Y):
    return PlainFace(Y.shape[1]).fit(Y)


def ms(seconds):
    return f"{1e3 * seconds:,.0f}" if seconds > 0.0995 else f"{1e3 * seconds:.3g}"


def adaptive():
    rows = []
    for name, shape, has_peaks in [
        ("500 x 10,000, smooth", (500, 10_000), False),
        ("2,000 x 100,000, smooth", (2000, 100_000), False),
        ("2,000 x 100,000, 600 narrow peaks", (2000, 100_000), True),
    ]:
        truth, Y = many_peaks(*shape) if has_peaks else (sinusoids(shape[1]), curves(*shape))
        fit = partial(face.fit, Y, adaptive=True)
        times = with_fastest_pca({"face": fit, "read": one_read(Y)}, Y, 3, 5)
        theirs = PCA(3, svd_solver="arpack").fit(Y).components_
        error = subspace_error(fit().eigenfunctions, truth) / subspace_error(theirs, truth)
        memory = extra_bytes(partial(cold_fit, Y, adaptive=True)) / Y.nbytes
        ratios = f"{times['face'] / times['PCA']:.2f}", f"{times['face'] / times['read']:.1f}"
        rows.append([name, ms(times["face"]), ms(times["PCA"]), *ratios, f"{memory:.0%}", f"{error:.1g}"])
    return table(
        ["simulated", "ms", "PCA, ms", "over PCA", "over `Y @ ones`", "extra memory", "error over PCA's"],
        rows,
    )


def sinusoids(n_points):
    return face.simulate.curves(1, 1, n_points, seed=0).eigenfunctions


def against_one_read():
    Y, calls, memory = curves(2000, 100_000), {}, {}
    cases = {
        "2,000 x 100,000, float64": (Y, {}),
        "in Fortran order": (np.asfortranarray(Y), {}),
        "in float32": (Y.astype(np.float32), {}),
        "with 500 knots": (Y, {"knots": 500}),
        "on one thread (`Y @ ones` on all)": (Y, {"n_threads": 1}),
        "100,000 x 1,440, 35 knots": (curves(100_000, 1440), {"knots": 35}),
    }
    for name, (array, options) in cases.items():
        calls[name, "read"] = one_read(array)
        calls[name, "cold"] = partial(cold_fit, array, **options)
        calls[name, "fit"] = partial(face.fit, array, **options)
        memory[name] = extra_bytes(calls[name, "cold"]) / array.nbytes
    times, rows = medians(calls, ROUNDS, 0.3), []
    for name in cases:
        fits = [f"{ms(times[name, k])} ({times[name, k] / times[name, 'read']:.1f})" for k in ("fit", "cold")]
        rows.append([name, ms(times[name, "read"]), *fits, f"{memory[name]:.1%}"])
    header = ["input", "`Y @ ones`, ms", "repeated fit, ms (ratio)", "cold fit", "extra memory"]
    return with_machine(table(header, rows))


def against_peers():
    shapes, columns = [(50, 3000), (500, 10_000), (2000, 100_000)], []
    for shape in shapes:
        Y = curves(*shape)
        calls = {
            "`fit`, repeated": partial(face.fit, Y),
            "`fit`, cold": partial(cold_fit, Y),
            "FACE in NumPy, repeated": partial(PlainFace(shape[1]).fit, Y),
            "FACE in NumPy, cold": partial(plain, Y),
        }
        if shape != shapes[-1]:  # where these are slow
            calls["scikit-fda, B-spline basis"] = partial(scikit_fda, Y)
            calls["`ssmooth`"] = partial(face.ssmooth, Y)
            calls["`ssvd`"] = partial(face.ssvd, Y)
        times = with_fastest_pca(calls, Y, 3, 5)
        ours = times.pop("`fit`, repeated")
        columns.append({name: rounded(seconds / ours) for name, seconds in times.items()})
    rows = [[name, *(own.get(name, "") for own in columns)] for name in columns[0]]
    return table(["time over a repeated `fit`", *(f"{rows:,} x {points:,}" for rows, points in shapes)], rows)


def gaps():
    def row(name, complete, incomplete, fit=face.fit):
        times = medians({"complete": partial(fit, complete), "gaps": partial(fit, incomplete)}, 5)
        memory = extra_bytes(partial(fit, incomplete)) / 1e6
        fits = times["gaps"] / times["complete"]
        return [
            name,
            ms(times["gaps"]),
            f"{fits:.1f}",
            fit(incomplete).n_iter,
            f"{memory:.0f} ({complete.nbytes / 1e6:,.0f})",
        ]

    rows = []
    for shape, pattern in (
        ((500, 10_000), "stretches"),
        ((20_000, 1440), "scattered"),
        ((2000, 100_000), "stretches"),
    ):
        Y = curves(*shape)
        rows.append(row(f"{shape[0]:,} x {shape[1]:,}, {pattern}", Y, with_gaps(Y, pattern)))
    days = activity()
    rows.append(
        row(f"{len(days):,} simulated days of activity, off at night", np.nan_to_num(days, nan=3), days)
    )
    Y = curves(50, 20_000)
    rows.append(
        row(
            "50 x 20,000, stretches, 1,000 knots, cold",
            Y,
            with_gaps(Y, "stretches"),
            partial(cold_fit, knots=1000),
        )
    )
    for shape, pattern, adaptive in (
        ((30, 48), "one", False),
        ((150, 700), "one", False),
        ((30, 48), "one", True),
        ((150, 700), "one", True),
        ((500, 10_000), "stretches", True),
        ((500, 10_000), "drop-out", True),
        ((8, 100_000), "stretches", True),
    ):
        Y, gaps = curves(*shape), "one value" if pattern == "one" else pattern
        name = f"{shape[0]:,} x {shape[1]:,}, {gaps}" + ", adaptive" * adaptive
        rows.append(row(name, Y, with_gaps(Y, pattern), partial(face.fit, adaptive=adaptive)))
    return table(["input", "ms", "in complete fits", "iterations", "extra MB (MB of `Y`)"], rows)


def large_fits():
    Y = curves(2000, 100_000)
    for name, fit, own in [
        ("`robust=True`, 2,000 x 100,000", partial(face.fit, robust=True), lambda: Y),
        ("the same with 0.1% spikes", partial(face.fit, robust=True), lambda: with_spikes(Y)),
        ("`fit_channels`, 200 x 64 x 10,000", face.fit_channels, partial(channels, 200, 64, 10_000)),
    ]:
        array = own()
        call = partial(fit, array)
        yield (
            name,
            f"{ratio(call, one_read(array)):.1f}",
            f"`Y @ ones`; {extra_bytes(call) / array.nbytes:.0%} extra memory",
        )
    for name, region in ("`fit_images`, 500 x 256 x 256", "square"), ("the same inside a disc", "disc"):
        images = LargeImages()
        images.setup(region, None)
        memory = images.track_extra_memory(region, None)
        yield (
            name,
            f"{images.track_ratio_to_one_read(region, None):.0f}",
            f"`Y @ ones`; {memory:.0%} extra memory",
        )


def small_calls():
    Y = curves(500, 10_000)
    model, y = face.fit(Y), Y[0]
    gappy = np.where(np.arange(10_000) // 650 == 7, np.nan, y)
    for name, own in ("`transform` of one curve of 10,000 points", y), ("the same with a gap", gappy):
        times = ratio(partial(model.transform, own), lambda: model.eigenfunctions @ (y - model.mean), 21)
        yield name, f"{times:.1f}", "`eigenfunctions @ (y - mean)`"
    times = ratio(partial(face.fit_multilevel, Y, np.arange(500) // 2), partial(face.fit, Y))
    yield "`fit_multilevel`, 500 x 10,000", f"{times:.1f}", "`fit`"
    intervals = Intervals()
    intervals.setup("adaptive")
    yield (
        "adaptive `bootstrap` of the same, with all intervals",
        f"{intervals.track_ratio_to_a_plain_fit('adaptive'):.0f}",
        "`fit`",
    )
    backend = Backend()
    yield (
        "`fit_covariance`, 5,000 x 5,000",
        f"{backend.track_covariance_ratio_to_one_read():.0f}",
        "`K @ ones`",
    )
    yield (
        "`Smoother.smooth`, each curve with its own gaps",
        f"{backend.track_cost_of_gaps_in_single_curves():.0f}",
        "that of complete curves",
    )
    yield "the command line's reading of 2,000 x 2,000 cells", f"{text():.1f}", "pandas' `read_csv`"


def text():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "Y.csv"
        pd.DataFrame(curves(2000, 2000)).add_prefix("x").to_csv(path, index=False)

        def read():
            with open_table(InputFlags(Path(path))):
                pass

        return ratio(read, partial(pd.read_csv, path))


def others():
    return table(["call", "takes", "times"], [*large_fits(), *small_calls()])


def sparse():
    fits = {}
    for n_subjects in 1000, 100_000:
        values, times, ids = sparse_subjects(n_subjects)
        fits[n_subjects] = partial(face.fit_irregular, values, times, ids=ids)
    few, many = medians(fits, 3).values()
    return (
        f"`fit_irregular` takes {few:.1f} s for 1,000 subjects of five points, and {many:.0f} s for 100,000."
    )


def after_blas(Y):
    """The time of a fit that starts right after a threaded BLAS call, over that of one after a pause."""
    read, times = one_read(Y), {0: [], 0.3: []}
    for _ in range(2 * ROUNDS):
        for pause, own in times.items():
            read()
            time.sleep(pause)
            start = time.perf_counter()
            face.fit(Y)
            own.append(time.perf_counter() - start)
    return np.median(times[0]) / np.median(times[0.3])


def threads():
    small, gappy = curves(50, 3000), with_gaps(curves(500, 10_000), "stretches")
    after = after_blas(curves(2000, 100_000))
    with ThreadPoolExecutor(2) as pool:
        pooled = ratio(
            lambda: list(pool.map(face.fit, [small] * 50)), lambda: list(map(face.fit, [small] * 50))
        )
    beside, in_pool = cpu_ratios(gappy)
    rows = [
        ["2,000 x 100,000, right after a threaded BLAS call", f"{after:.1f}", "after a pause"],
        ["500 x 10,000 with gaps, beside an idle thread", f"{beside:.2f}", "alone, in CPU time"],
        ["the same in a pool of two threads", f"{in_pool:.2f}", "alone, in CPU time"],
        ["50 x 3,000, in two Python threads, with the GIL", f"{pooled:.1f}", "in one thread"],
    ]
    return with_machine(table(["plain fits", "take", "times as long as"], rows))


def scaling():
    lengths, results, memory = [10_000, 30_000, 100_000, 300_000, 1_000_000], [], []
    for n_points in lengths:
        Y = curves(200, n_points)
        calls = {
            "face.fit, adaptive": partial(face.fit, Y, adaptive=True),
            "face.fit": partial(face.fit, Y),
            "Y @ ones": one_read(Y),
        }
        results.append(with_fastest_pca(calls, Y, 3, 3))
        memory.append(extra_bytes(partial(cold_fit, Y, adaptive=True)))
    times = {name: [result[name] for result in results] for name in results[0]}
    matplotlib.use("agg")
    figure, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
    for name, seconds in times.items():
        ax.loglog(lengths, seconds, "o-", label=name)
    ax.set(xlabel="points per curve, J", ylabel="seconds", title="200 curves")
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(DOCS / "scaling.png", dpi=90)
    images = ImagesSlope()
    images.setup()
    return (
        f"The log-log slope in J is {slope(lengths, times['face.fit']):.1f} for a plain fit's time, and "
        f"{slope(lengths, times['face.fit, adaptive']):.1f} for an adaptive one's, with "
        f"{slope(lengths, memory):.1f} for its extra memory.\nIn the pixels of images it is "
        f"{images.track_time():.1f} for time, and {images.track_extra_memory():.1f} for memory."
    )


FROM_FILE = """
import re, sys, h5py, face
from asv_benches.common import medians
with h5py.File(sys.argv[1]) as file:
    Y = file["Y"]
    def read():
        for start in range(0, len(Y), 40):
            Y[start : start + 40]
    times = medians({"read": read, "fit": lambda: face.fit(Y)}, 3)
print(*times.values(), re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def from_file():
    with tempfile.TemporaryDirectory() as folder:
        path, block = Path(folder) / "Y.h5", curves(500, 100_000, "float32")
        with h5py.File(path, "w") as file:
            Y = file.create_dataset("Y", (22_000, 100_000), "float32")
            for start in range(0, len(Y), 500):
                Y[start : start + 500] = block
        read, fit, kilobytes = map(
            float, subprocess.check_output([sys.executable, "-c", FROM_FILE, path]).split()
        )
    return with_machine(
        f"An 8.8 GB HDF5 file of float32 in the page cache is fitted in {fit / read:.1f} times as long "
        f"as it is read, with {kilobytes / 1000:.0f} MB resident."
    )


SECTIONS = {
    "machine": machine,
    "adaptive": adaptive,
    "read": against_one_read,
    "peers": against_peers,
    "gaps": gaps,
    "others": others,
    "sparse": sparse,
    "threads": threads,
    "scaling": scaling,
    "file": from_file,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", face.FaceWarning)
    publish(SECTIONS, sys.argv[1:])
