"""Measure face beside its peers in one run, and rewrite the tables and the plot of docs/performance.md."""

import re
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
from threadpoolctl import threadpool_limits

import face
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
from asv_benches.plain import PlainFace
from face._cli.arguments import make_parser
from face._cli.files import open_table

from .report import machine, table

DOCS = Path(__file__).parents[1] / "docs"
ROUNDS = 7


def pca(Y):
    return PCA(3, svd_solver="randomized").fit_transform(Y)


def scikit_fda(Y):
    with warnings.catch_warnings(action="ignore"):
        smooth = skfda.FDataGrid(Y).to_basis(skfda.representation.basis.BSplineBasis(n_basis=103))
        return FPCA(3).fit_transform(smooth)


def plain(Y):
    return PlainFace(Y.shape[1]).fit(Y)


def ms(seconds):
    return f"{1e3 * seconds:,.0f}" if seconds > 0.0995 else f"{1e3 * seconds:.3g}"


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
        fits = [f"{ms(times[name, k])} ({times[name, k] / times[name, 'read']:.2f})" for k in ("fit", "cold")]
        rows.append([name, ms(times[name, "read"]), *fits, f"{memory[name]:.1%}"])
    return table(["input", "`Y @ ones`, ms", "repeated fit, ms (ratio)", "cold fit", "extra memory"], rows)


def relative(calls, rounds=ROUNDS):
    """Times, and their ratios to the first."""
    times = medians(calls, rounds)
    first = next(iter(times.values()))
    return table(
        ["call", "ms", "ratio to the first"], [[k, ms(x), f"{x / first:.3g}"] for k, x in times.items()]
    )


def against_peers(n_curves, n_points):
    Y = curves(n_curves, n_points)
    return {
        "`face.fit`, repeated": partial(face.fit, Y),
        "`face.fit`, cold": partial(cold_fit, Y),
        "`Y @ ones`": one_read(Y),
        "FACE in NumPy, basis prepared": partial(PlainFace(n_points).fit, Y),
        "FACE in NumPy": partial(plain, Y),
        "scikit-learn's randomized PCA (no smoothing)": partial(pca, Y),
    }


def small():
    Y = curves(50, 3000)
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(2) as pool:
        gain = ratio(lambda: [face.fit(Y) for _ in range(50)], lambda: list(pool.map(face.fit, [Y] * 50)))
    throughput = f"Two Python threads make {gain:.2f} times as many such fits in a second as one does."
    return f"{relative(against_peers(50, 3000), rounds=31)}\n\n{throughput}"


def serving():
    Y = curves(200, 10_000)
    model, y = face.fit(Y), Y[0]
    gappy = np.where(np.arange(10_000) // 650 == 7, np.nan, y)
    calls = {
        "`eigenfunctions @ (y - mean)`": lambda: model.eigenfunctions @ (y - model.mean),
        "`transform(y)`": partial(model.transform, y),
        "the same with a gap": partial(model.transform, gappy),
    }
    return relative(calls, rounds=21)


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
    for shape in (500, 10_000), (20_000, 1440), (2000, 100_000):
        Y = curves(*shape)
        for pattern in "stretches", "scattered":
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
    return table(["input", "ms", "in complete fits", "iterations", "extra MB (MB of `Y`)"], rows)


def options():
    def row(name, fit, Y):
        times = medians({"fit": partial(fit, Y), "read": one_read(Y)}, ROUNDS)
        memory = extra_bytes(partial(fit, Y)) / Y.nbytes
        return [name, ms(times["fit"]), f"{times['fit'] / times['read']:.1f}", f"{memory:.1%}"]

    adaptive = partial(face.fit, adaptive=True)
    rows = [row("2,000 x 100,000 with 600 narrow peaks, `adaptive`", adaptive, many_peaks(2000, 100_000)[1])]
    Y = curves(2000, 100_000)
    rows += [
        row("2,000 x 100,000, smooth, `adaptive`", adaptive, Y),
        row("the same, `robust`", partial(face.fit, robust=True), Y),
        row("the same, with 0.1% spikes", partial(face.fit, robust=True), with_spikes(Y)),
        row("200 x 64 x 10,000, `fit_channels`", face.fit_channels, channels(200, 64, 10_000)),
    ]
    return table(["input", "ms", "times `Y @ ones`", "extra memory"], rows)


def sparse():
    rows = []
    for n_subjects in 1000, 10_000, 100_000:
        values, times, ids = sparse_subjects(n_subjects)
        seconds = medians({"fit": partial(face.fit_irregular, values, times, ids=ids)}, 3)["fit"]
        rows.append([f"{n_subjects:,}", f"{seconds:.2f}"])
    return table(["subjects of 5 points", "seconds"], rows)


def text():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "Y.csv"
        pd.DataFrame(curves(2000, 2000)).add_prefix("x").to_csv(path, index=False)

        def read():
            with open_table(make_parser().parse_args(["fit", str(path), "-o", "unused"])):
                pass

        times = ratio(read, partial(pd.read_csv, path))
    return (
        f"The command line reads and checks 2,000 x 2,000 cells in {times:.2f} times what `read_csv` takes."
    )


def medium():
    Y = curves(500, 10_000)
    fda = {"scikit-fda, B-spline basis": partial(scikit_fda, Y)}
    others = {
        "`face.fit_multilevel`": partial(face.fit_multilevel, Y, np.arange(500) // 2),
        "`face.ssmooth`": partial(face.ssmooth, Y),
        "`face.ssvd`": partial(face.ssvd, Y),
    }
    return relative(against_peers(500, 10_000) | fda | others)


def large():
    Y = curves(2000, 100_000)
    calls = {"`face.fit`": partial(face.fit, Y), "FACE in NumPy": partial(plain, Y)}
    read, after = one_read(Y), []
    for _ in range(ROUNDS):
        read()
        start = time.perf_counter()
        face.fit(Y)
        after.append(time.perf_counter() - start)
    project = face.Smoother(np.arange(100_000)).project
    one, two, floor = medians(
        {1: partial(project, Y, n_threads=1), 2: partial(project, Y), 0: read}, ROUNDS
    ).values()
    return (
        f"{relative(calls, 5)}\n\n"
        f"- The projection alone takes {ms(one)} ms on one thread and {ms(two)} ms on all, which is "
        f"{one / two:.2f} times faster and {two / floor:.2f} times `Y @ ones`.\n"
        f"- Started right after a threaded BLAS call, a fit takes {ms(np.median(after))} ms."
    )


def scaling():
    lengths, results, memory = [10_000, 30_000, 100_000, 300_000, 1_000_000], [], []
    for n_points in lengths:
        Y = curves(200, n_points)
        calls = {
            "randomized PCA": pca,
            "FACE in NumPy": plain,
            "face.fit, cold": cold_fit,
            "face.fit": face.fit,
        }
        results.append(
            medians({k: partial(call, Y) for k, call in calls.items()} | {"Y @ ones": one_read(Y)}, 3)
        )
        memory.append(extra_bytes(partial(cold_fit, Y)))
    times = {name: [result[name] for result in results] for name in results[0]}
    matplotlib.use("agg")
    figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
    for name, seconds in times.items():
        ax.loglog(lengths, seconds, "o-", label=name)
    ax.set(xlabel="points per curve, J", ylabel="seconds", title="200 curves")
    ax.legend()
    figure.savefig(DOCS / "scaling.png", dpi=90)
    return (
        f"The log-log slope in J is {slope(lengths, times['face.fit']):.2f} for the time of a repeated fit, "
        f"{slope(lengths, times['face.fit, cold']):.2f} for a cold one, "
        f"and {slope(lengths, memory):.2f} for extra memory."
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
    return (
        f"An 8.8 GB HDF5 file of float32 (22,000 x 100,000, in the page cache) is read in {read:.2f} s "
        f"and fitted in {fit:.2f} s, which is {fit / read:.2f} times as long, "
        f"with at most {kilobytes / 1000:.0f} MB resident."
    )


SECTIONS = {
    "machine": machine,
    "read": against_one_read,
    "medium": medium,
    "small": small,
    "serving": serving,
    "gaps": gaps,
    "options": options,
    "sparse": sparse,
    "text": text,
    "large": large,
    "scaling": scaling,
    "file": from_file,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", face.FaceWarning)
    page = DOCS / "performance.md"
    for name in sys.argv[1:] or SECTIONS:
        print(section := SECTIONS[name](), end="\n\n", flush=True)
        pattern = rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)"
        old = page.read_text(encoding="utf-8")
        page.write_text(re.sub(pattern, section + "\n", old, count=1, flags=re.DOTALL), encoding="utf-8")
