"""Measure many small fits and streams with gaps, and rewrite their tables in the manual.

The argument is the folder of real data that `sources.py` describes.
"""

import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import face
from asv_benches.common import medians
from asv_benches.production import small_sets, stacked_pca, stream_errors

from .report import publish, table, with_machine

FIRST_CALL = """
import sys, time, face
from asv_benches.production import small_sets
stack, start = small_sets(), time.perf_counter()
face.fit_many(stack, n_components=3, adaptive=sys.argv[1] == "True")
print(time.perf_counter() - start)
"""


def nhanes(folder):
    days = np.load(folder / "covariates/nhanes.npz")
    return np.where(days["wear"], days["Y"], np.nan)


def first_call(adaptive):
    command = [sys.executable, "-W", "ignore", "-c", FIRST_CALL, str(adaptive)]
    return np.median([float(subprocess.check_output(command)) for _ in range(5)])


def many_fits(folder):
    weeks = np.load(folder / "covariates/nhanes.npz")["Y"].reshape(218, 7, 144, 10).mean(axis=-1)
    rows = []
    for name, stack in ("1,000 x 30 x 100", small_sets()), ("NHANES, 218 x 7 x 144", weeks):
        for adaptive in False, True:
            fit = partial(face.fit_many, stack, n_components=3, adaptive=adaptive, errors="return")
            calls = {"both": fit, "one": partial(fit, n_threads=1), "PCA": partial(stacked_pca, stack, 3)}
            times = medians(calls, 9, 0.5)
            first = "" if stack is weeks else f"{first_call(adaptive):.2f}"
            ratios = f"{times['both'] / times['PCA']:.1f}", f"{times['one'] / times['both']:.2f}"
            rows.append([name + ", adaptive" * adaptive, f"{times['both']:.2f}", *ratios, first])
    header = ["data sets", "s", "over PCA", "fits on two cores over one", "first call, s"]
    return with_machine(table(header, rows))


def streams(folder):
    def row(name, sets):
        errors = np.max([stream_errors(Y) for Y in sets], axis=0)
        return [name, *(f"{error:.1%}" for error in errors)]

    def simulated(n_curves, n_points):
        for case in range(1, 6):
            for seed in range(3):
                yield face.simulate.gaps(
                    face.simulate.curves(case, n_curves, n_points, seed=seed).Y, seed=seed
                )

    def with_non_wear(case):
        is_missing = np.isnan(days[rng.integers(len(days), size=6000)])
        return np.where(is_missing, np.nan, face.simulate.curves(case, *is_missing.shape, seed=0).Y)

    def measured(name):
        return [face.simulate.gaps(np.load(folder / f"dense/{name}.npz")["Y"].astype(float), seed=0)]

    days, rng = nhanes(folder), np.random.default_rng(0)
    rows = [
        row("300 x 1,000, the paper's five cases and gaps", simulated(300, 1000)),
        row("1,500 x 1,000, the same", simulated(1500, 1000)),
        row("`electricity`, 3,556 days in their order, with those gaps", measured("electricity")),
        row("`photometry`, 1,335 trials, with those gaps", measured("photometry")),
        row("NHANES with its non-wear, 1,526 days, which are one batch", [days]),
        row("6,000 curves of cases 1 and 2, with that non-wear", map(with_non_wear, (1, 2))),
        row(
            "NHANES, 6,000 days drawn from those, with noise added",
            [noisy_draws(days, rng) for _ in range(3)],
        ),
    ]
    return table(["15 blocks of", "eigenvalues", "noise"], rows)


def noisy_draws(days, rng):
    """The noise keeps two draws of one day from counting as one curve."""
    return days[rng.integers(len(days), size=6000)] + rng.normal(size=(6000, days.shape[1]))


if __name__ == "__main__":
    warnings.simplefilter("ignore", face.FaceWarning)
    data = Path(sys.argv[1])
    publish({"many-fits": partial(many_fits, data), "streams": partial(streams, data)}, sys.argv[2:])
