"""Accuracy and speed of `fit_images`: python -m benchmarks.images [FOLDER].

The real images are not part of the project; docs/accuracy.md says where they come from.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.stats import gmean
from sklearn.impute import KNNImputer

import face
from asv_benches.images import ImagesSlope, LargeImages, error_over_pca, times_pca, with_patches

from .real import left_by
from .report import table

NAMES = "faces", "fmri_slice", "fmri_volume", "sst_pacific"
KINDS = "smooth", "edges", "spots", "Brownian", "white"
REGIONS = "square", "disc", "ring"


def left_unexplained(Y):
    mask = ~np.isnan(Y[0])
    return left_by(lambda rows: face.fit_images(Y[rows], n_components=5).eigenfunctions[:, mask], Y[:, mask])


def imputation(Y, seed=0):
    """The error in patches over that of the pixel means, and over that of KNNImputer; and the coverage."""
    mask = ~np.isnan(Y[0])
    gappy = with_patches(Y, np.random.default_rng(seed))
    filled, std = (own[:, mask] for own in face.fit_images(gappy).impute(gappy, return_std=True))
    Y, gappy = Y[:, mask], gappy[:, mask]
    hidden = np.isnan(gappy)
    fills = filled, np.nanmean(gappy, axis=0), KNNImputer().fit_transform(gappy)
    ours, means, neighbours = (np.linalg.norm((own - Y)[hidden]) for own in fills)
    return ours / means, ours / neighbours, np.mean((np.abs(filled - Y) <= 1.96 * std)[hidden])


def real(folder):
    rows, times = [], []
    for name in NAMES:
        Y = np.load(folder / f"images/{name}.npz")["Y"].astype(float)
        *errors, covered = imputation(Y)
        times.append(times_pca(Y))
        rows.append(
            [
                name,
                *(f"{x:.2f}" for x in (left_unexplained(Y), *errors)),
                f"{covered:.0%}",
                f"{times[-1]:.1f}",
            ]
        )
    header = ["data", "left", "gaps over means'", "over KNNImputer's", "coverage", "times PCA"]
    return f"{table(header, rows)}\n\nThe times have a geometric mean of {gmean(times):.2f}."


def simulated():
    errors = [
        [np.mean([error_over_pca(kind, name, seed) for seed in range(10)]) for kind in KINDS]
        for name in REGIONS
    ]
    rows = [[name, *(f"{x:.3f}" for x in own)] for name, own in zip(REGIONS, errors, strict=True)]
    return table(["mask", *KINDS], rows)


def large():
    rows = []
    for case in ("square", None), ("square", 5), ("disc", None):
        bench = LargeImages()
        bench.setup(*case)
        memory = bench.track_extra_memory(*case)
        rows.append([*case, f"{bench.track_ratio_to_one_read(*case):.1f}", f"{memory:.0%}"])
    growth = ImagesSlope()
    growth.setup()
    slopes = (
        f"The slopes of time and memory are {growth.track_time():.2f} and {growth.track_extra_memory():.2f}."
    )
    return f"{table(['mask', 'n_components', 'times Y @ ones', 'extra memory'], rows)}\n\n{slopes}"


if __name__ == "__main__":
    print(large(), simulated(), *map(real, map(Path, sys.argv[1:])), sep="\n\n")
