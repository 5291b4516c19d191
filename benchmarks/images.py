"""The accuracy of `fit_images`, for `benchmarks.real`."""

import numpy as np
from sklearn.impute import KNNImputer

import face
from asv_benches.images import error_over_pca, with_patches

from .measures import left_by
from .report import table

KINDS = "smooth", "edges", "spots", "Brownian", "white"
REGIONS = "square", "disc", "ring"


def left_unexplained(Y, n_splits=3):
    mask = ~np.isnan(Y[0])
    return left_by(
        lambda rows: face.fit_images(Y[rows], n_components=5).eigenfunctions[:, mask], Y[:, mask], n_splits
    )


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


def simulated():
    errors = [
        np.mean([error_over_pca(kind, name, seed) for name in REGIONS for seed in range(10)])
        for kind in KINDS
    ]
    return table(["components", *KINDS], [["error over PCA's", *(f"{x:.2f}" for x in errors)]])
