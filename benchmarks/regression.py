"""Rewrite the tables of the manual on `regress`: python -m benchmarks.regression [FOLDER]."""

import json
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import face
from asv_benches import regression as timed
from asv_benches.common import extra_bytes, medians, one_read

from .report import publish, rounded, table, with_machine
from .sources import COVARIATES

N_SETS, N_DRAWS = 500, 200
TERMS = "intercept", "arm (peak)", "age", "dose (peak)", "cue"


class Design(NamedTuple):
    """A study. Groups differ threefold in size, and each has its own intercept and its own slope of dose.

    Arm and age are constant within a group, and dose and cue are not. `shared` and `noise` are the deviations
    of the smooth errors and of the white ones. The peaks have the height 1, and this `width` as a deviation.
    """

    n_groups: int
    size: int
    n_points: int = 100
    shared: float = 1.0
    noise: float = 0.5
    width: float = 0.02
    gaps: str = ""

    def draw(self, rng):
        """The curves, the covariates, the groups and the true coefficients."""
        n, t = self.n_groups, np.linspace(0, 1, self.n_points)
        groups = np.arange(n).repeat(rng.integers((self.size + 1) // 2, 3 * self.size // 2 + 1, n))
        count = len(groups)
        X = np.c_[groups % 2, rng.normal(size=n)[groups], rng.normal(size=count), rng.random(count) < 0.5]
        peaks = np.exp(-0.5 * ((t - np.c_[[0.2, 0.6, 0.4]]) / self.width) ** 2)
        truth = np.array(
            [np.sin(6 * t) + peaks[0], peaks[1], np.cos(3 * t) / 2, peaks[2], np.sin(12 * t) / 3]
        )
        intercepts, slopes = rng.normal(size=(2, n, 6))[:, groups]
        scores = self.shared * (intercepts + X[:, 2:3] * slopes + rng.normal(size=(count, 6)))
        Y = truth[0] + X @ truth[1:] + scores @ [np.sin(k * np.pi * t + k) / k for k in range(1, 7)]
        Y += rng.normal(0, self.noise, Y.shape)
        if self.gaps == "scattered":
            Y[rng.random(Y.shape) < 0.3] = np.nan
        return face.simulate.gaps(Y, seed=rng) if self.gaps == "stretches" else Y, X, groups, truth

    def coverage(self, n_sets):
        """How often each term's simultaneous 95% band holds the truth."""
        held = []
        for rng in map(np.random.default_rng, range(n_sets)):
            Y, X, groups, truth = self.draw(rng)
            lower, upper = face.regress(Y, X, groups=groups, n_threads=1).interval(simultaneous=True)
            held.append(((lower < truth) & (truth < upper)).all(axis=1))
        return np.mean(held, axis=0)


DESIGNS = {
    "6 groups of 20": Design(6, 20),
    "the same with gaps": Design(6, 20, gaps="stretches"),
    "8 groups of 20, mostly noise, gaps": Design(8, 20, 200, 0.2, 2, gaps="stretches"),
    "10 groups of 6, 30% missing": Design(10, 6, gaps="scattered"),
    "30 groups of 4, gaps": Design(30, 4, gaps="stretches"),
    "40 groups of 4, mostly noise": Design(40, 4, 500, 0.3, 3),
    "100 single curves, 30% missing": Design(100, 1, gaps="scattered"),
    "30 groups of 3, faint peaks of width 0.2%": Design(30, 3, 2000, 0.3, 2, 0.002),
}
COLUMNS = {
    "dti": ("case", "female", "visit"),
    "photometry_cue": ("cs",),
    "photometry_lick": ("lick_rate_050", "trial", "session"),
    "emotion_eeg": ("high_power", "gain", "high_control"),
    "nhanes": ("age", "female", "bmi"),
}


def study(arrays, name):
    """The curves, the covariates and the groups of a real set."""
    Y = np.where(arrays["wear"], arrays["Y"], np.nan) if "wear" in arrays else arrays["Y"]
    return Y, {column: arrays[column] for column in COLUMNS[name]}, arrays["subject"]


def zero_held(Y, X, groups, n_draws):
    """How often the simultaneous 95% bands of added noise hold zero: of one value a curve, and a subject."""
    held = []
    for rng in map(np.random.default_rng, range(n_draws)):
        noise = {"curve": rng.normal(size=len(Y)), "subject": rng.normal(size=groups.max() + 1)[groups]}
        lower, upper = face.regress(Y, X | noise, groups=groups, n_threads=1).interval(simultaneous=True)
        held.append(((lower < 0) & (upper > 0)).all(axis=1)[-2:])
    return np.mean(held, axis=0)


def against_peer(result, theirs):
    """By term: the mean distance from fastFMM's estimate in its standard errors, and our band over its."""
    lower, upper = result.interval(simultaneous=True)
    terms = zip(theirs["terms"].values(), result.coefficients, (upper - lower) / 2, strict=True)
    return np.transpose(
        [
            (np.mean(abs(ours - term["estimate"]) / term["se"]), half.mean() / term["mean_joint_half_width"])
            for term, ours, half in terms
        ]
    )


def _percent(rates):
    return [f"{100 * rate:.0f}" for rate in rates]


def simulated():
    with ProcessPoolExecutor() as pool:
        rates = pool.map(partial(Design.coverage, n_sets=N_SETS), DESIGNS.values())
        return table(
            ["study", *TERMS], [[name, *_percent(row)] for name, row in zip(DESIGNS, rates, strict=True)]
        )


def _real_row(folder, name):
    Y, X, groups = study(np.load(folder / f"covariates/{name}.npz"), name)
    theirs, cells = json.loads((folder / "covariates/fastfmm.json").read_text()).get(name), ["", ""]
    if theirs:
        distances, widths = against_peer(face.regress(Y, X, groups=groups), theirs)
        cells = [f"{distances.max():.2f}", ", ".join(f"{width:.1f}" for width in widths)]
    held = ", ".join(_percent(zero_held(Y, X, groups, N_DRAWS)))
    return [f"{name}: {', '.join(X)}", groups.max() + 1, held, *cells, COVARIATES[name]]


def real(folder):
    header = ["data and covariates", "groups", "zero held", "distance", "widths", "source (package)"]
    with ProcessPoolExecutor() as pool:
        return table(header, pool.map(partial(_real_row, folder), COLUMNS))


def speed():
    rows = []
    for kind, label in (
        ("smooth", "smooth effects"),
        ("peaks", "narrow peaks in every term"),
        ("gaps", "gaps"),
    ):
        arguments = timed.study(2000, 100_000, kind)
        call, Y = partial(timed.with_bands, *arguments), arguments[0]
        ours, read = medians({"ours": call, "read": one_read(Y)}).values()
        rows.append([label, rounded(ours), f"{ours / read:.1f}", f"{extra_bytes(call) / Y.nbytes:.0%}"])
    header = ["2,000 x 100,000", "s", "over `Y @ ones`", "extra memory"]
    return with_machine(table(header, rows))


def real_speed(folder):
    sets = {name: study(np.load(folder / f"covariates/{name}.npz"), name) for name in COLUMNS}
    times = medians({name: partial(timed.with_bands, *arguments) for name, arguments in sets.items()})
    return table(
        ["[real data](accuracy.md#regression)", *times],
        [["ms", *(rounded(1000 * s) for s in times.values())]],
    )


if __name__ == "__main__":
    publish({"regression-speed": speed, "regression": simulated})
    for folder in map(Path, sys.argv[1:]):
        publish(
            {"real-regression-speed": partial(real_speed, folder), "real-regression": partial(real, folder)}
        )
