"""Rewrite the manual's tables on real data: python -m benchmarks.real FOLDER [SECTION ...].

sources.py says what the folder has.
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from chemotools.datasets import load_coffee
from scipy.stats import gmean

import face
from asv_benches.against_pca import times_pca
from asv_benches.common import medians
from asv_benches.images import times_pca as images_times_pca

from . import images
from .measures import PEERS, fit_long, flagged, held_out, imputation, left_unexplained, some_complete
from .report import publish, rounded, table
from .sources import CHANNELS, DENSE, IMAGES, SPARSE, TABLES

N_SPLITS = 20
N_SEEDS = 5  # of gaps
LONG = 500  # points


def arrays(folder, kind, names):
    """Each set's curves, and its grid or None."""
    sets = (np.load(folder / f"{kind}/{name}.npz") for name in names)
    return [(own["Y"].astype(float), own.get("t")) for own in sets]


def speed(folder):
    """The adaptive fit's time over the fastest PCA's."""
    complete = [Y[~np.isnan(Y).any(axis=1)] for Y, _ in arrays(folder, "dense", DENSE)]
    long, short = ([Y for Y in complete if (Y.shape[1] >= LONG) == is_long] for is_long in (True, False))
    few = [some_complete(Y, np.random.default_rng(0)) for Y in long]

    def cell(ratios):
        return "{} ({} to {})".format(*(rounded(own(ratios)) for own in (gmean, min, max)))

    def both(sets):
        return [len(sets), *(cell([times_pca(Y, n_components) for Y in sets]) for n_components in (5, None))]

    with_gaps = [times_pca(Y, gappy=face.simulate.gaps(Y, seed=0)) for Y in few]
    of_images = [images_times_pca(Y) for Y, _ in arrays(folder, "images", IMAGES)]
    rows = [
        [f"curves of {LONG} points or more", *both(long)],
        ["shorter curves", *both(short)],
        ["at most 150 of the former, with gaps; PCA without", len(few), "", cell(with_gaps)],
        ["images and volumes", len(IMAGES), cell(of_images), ""],
    ]
    return table(["real data", "sets", "five components", "99% of the variance"], rows)


def wear(folder):
    """The time of the adaptive fit of activity counts, with the gaps in which the device was not worn."""
    days = np.load(folder / "dense/nhanes_counts.npz")
    whole = days["Y"].astype(float)
    Y = np.where(days["wear"], whole, np.nan)
    times = medians(
        {"gaps": partial(face.fit, Y, adaptive=True), "zeros": partial(face.fit, whole, adaptive=True)}
    )
    return (
        f"On {len(Y):,} days of NHANES with their real non-wear, {np.isnan(Y).mean():.0%} of the minutes, "
        f"`fit(Y, adaptive=True)` takes {times['gaps']:.1f} s.\n"
        f"With the recorded zeros in those gaps it takes {times['zeros']:.1f} s."
    )


def components(folder):
    """A table of `left_unexplained`."""
    tables = (pd.read_csv(folder / f"{name}.csv") for name in TABLES)
    sets = arrays(folder, "dense", DENSE)
    sets += [(own.drop(columns=["subject", "visit"], errors="ignore"), None) for own in tables]
    sets += [(load_coffee()[0], None), *arrays(folder, "channels", CHANNELS)]
    credits = DENSE | TABLES | {"coffee": "chemotools"} | CHANNELS
    rows = []
    for (name, credit), (Y, t) in zip(credits.items(), sets, strict=True):
        left = (left_unexplained(Y, t, N_SPLITS, adaptive=adaptive) for adaptive in (False, True))
        # The large ratios vary most with the splits.
        rows.append([name, *(f"{x:.2f}" if x < 1.5 else f"about {x:.0f}" for x in left), credit])
    return table(["data", "plain", "adaptive", "source (package)"], rows)


def gaps(folder):
    """A table of `imputation` on the dense sets."""
    sets = arrays(folder, "dense", DENSE)
    found = [imputation(Y, t, seed) for Y, t in sets for seed in range(N_SEEDS)]
    labels = (
        "the paper's stretches",
        "a fifth, scattered",
        "30% of a third of the curves",
        "the last third of new curves",
    )
    rows = []
    for label, name in zip(labels, found[0], strict=True):
        errors, covered, _ = np.transpose([own[name] for own in found])
        worst, least = np.quantile(errors, 0.9), np.quantile(covered, 0.1)
        rows.append([label, f"{gmean(errors):.2f} ({worst:.1f})", f"{np.median(covered):.0%} ({least:.0%})"])
    return table(["gaps", "error (90th percentile)", "coverage (10th percentile)"], rows)


def verdicts(folder):
    """A table of `flagged` on the dense sets."""
    sets = arrays(folder, "dense", DENSE)
    rows = []
    for name, adaptive in ("plain", False), ("adaptive", True):
        shares = np.transpose([flagged(Y, t, N_SPLITS, adaptive=adaptive) for Y, t in sets])
        rows.append([name, *(f"{np.median(own):.1%} ({own.max():.0%})" for own in shares)])
    return table(["fit", "fitted curves: median (most)", "new curves"], rows)


def sparse(folder):
    """A table of `held_out`."""
    rows = []
    for name, credit in SPARSE.items():
        frame = pd.read_csv(folder / f"sparse/{name}.csv")
        ratio, covered = held_out(frame, name)
        taken = medians({name: partial(fit_long, frame[frame.held_out == 0])})[name]
        rows.append([name, f"{ratio:.2f}", f"{covered:.0%}", f"{taken:.1g} ({PEERS[name][1]})", credit])
    return table(["data", "error", "coverage", "seconds (`face.sparse`)", "source (package)"], rows)


def real_images(folder):
    """A table of both measures of `images`."""
    rows = []
    for (name, credit), (Y, _) in zip(IMAGES.items(), arrays(folder, "images", IMAGES), strict=True):
        *errors, covered = np.mean([images.imputation(Y, seed) for seed in range(N_SEEDS)], axis=0)
        left = images.left_unexplained(Y, N_SPLITS)
        rows.append([name, f"{left:.2f}", *(f"{x:.1f}" for x in errors), f"{covered:.0%}", credit])
    return table(["data", "left", "over means", "over KNN", "coverage", "source (package)"], rows)


SECTIONS = {
    "real-speed": speed,
    "real-wear": wear,
    "real-components": components,
    "real-gaps": gaps,
    "real-verdicts": verdicts,
    "real-sparse": sparse,
    "real-images": real_images,
    "simulated-images": lambda _: images.simulated(),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", face.FaceWarning)
    publish({name: partial(section, Path(sys.argv[1])) for name, section in SECTIONS.items()}, sys.argv[2:])
