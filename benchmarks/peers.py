"""Measure face beside its peers in one run, and rewrite the tables and the plot of docs/performance.md."""

import re
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import h5py
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import skfda
from skfda.preprocessing.dim_reduction import FPCA
from sklearn.decomposition import PCA

import face
from asv_benches.common import cold_fit, curves, extra_bytes, medians, one_read, slope, with_gaps

from .plain import PlainFace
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


def incomplete(Y):
    return {
        "`face.fit`, the paper's gaps": partial(face.fit, with_gaps(Y, "stretches")),
        "`face.fit`, 13% scattered NaN": partial(face.fit, with_gaps(Y, "scattered")),
    }


def medium():
    Y = curves(500, 10_000)
    fda = {"scikit-fda, B-spline basis": partial(scikit_fda, Y)}
    others = {
        "`face.fit_multilevel`": partial(face.fit_multilevel, Y, np.arange(500) // 2),
        "`face.ssmooth`": partial(face.ssmooth, Y),
        "`face.ssvd`": partial(face.ssvd, Y),
    }
    return relative(against_peers(500, 10_000) | fda | incomplete(Y) | others)


def large():
    Y = curves(2000, 100_000)
    calls = {"`face.fit`": partial(face.fit, Y), "FACE in NumPy": partial(plain, Y), **incomplete(Y)}
    memory = extra_bytes(calls["`face.fit`, the paper's gaps"]) / Y.nbytes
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
        f"{relative(calls, 5)}\n\n- With the paper's gaps the extra memory is {memory:.1%} of `Y`.\n"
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
    "small": lambda: relative(against_peers(50, 3000), rounds=31),
    "large": large,
    "scaling": scaling,
    "file": from_file,
}

if __name__ == "__main__":
    page = DOCS / "performance.md"
    for name in sys.argv[1:] or SECTIONS:
        print(section := SECTIONS[name](), end="\n\n", flush=True)
        pattern, text = rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", page.read_text(encoding="utf-8")
        page.write_text(re.sub(pattern, section + "\n", text, count=1, flags=re.DOTALL), encoding="utf-8")
