"""Rewrite the table of docs/accuracy.md on how often the bootstrap's 95% intervals hold the truth."""

import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import face

from .report import publish, table

N_SETS = 500
DESIGNS = {
    "case 1": (1, 200, 3000, None, True),
    "case 2": (2, 200, 3000, None, True),
    "case 1, plain": (1, 200, 3000, None, False),
    "case 2, plain": (2, 200, 3000, None, False),
    "case 1, 30 curves": (1, 30, 500, None, True),
    "case 1, the paper's gaps": (1, 200, 500, "gaps", True),
    "case 1, 70% drop out": (1, 200, 500, "dropout", True),
    "case 1, 10 points each": (1, 200, 100, "sparse", True),
}


def punched(Y, pattern, rng):
    n_curves, n_points = Y.shape
    if pattern == "dropout":
        last = np.where(rng.random(n_curves) < 0.7, rng.uniform(0.2, 0.6, n_curves), 1)
        return np.where(np.arange(n_points) < n_points * last[:, None], Y, np.nan)
    if pattern == "sparse":
        return np.where(rng.random(Y.shape) < 10 / n_points, Y, np.nan)
    return face.simulate.gaps(Y, seed=rng) if pattern else Y


def table_row(label):
    case, n_curves, n_points, pattern, adaptive = DESIGNS[label]
    warnings.simplefilter("ignore", face.FaceWarning)
    hits = []
    for rng in map(np.random.default_rng, range(N_SETS)):
        data = face.simulate.curves(case, n_curves, n_points, seed=rng)
        Y = punched(data.Y, pattern, rng)
        result = face.bootstrap(Y, data.t, seed=rng, n_components=3, adaptive=adaptive, n_threads=1)
        signs = np.sign((data.eigenfunctions * result.model.eigenfunctions).sum(axis=1, keepdims=True))

        def inside(name, truth, simultaneous=False, result=result):
            lower, upper = result.interval(name, simultaneous=simultaneous)
            return np.atleast_2d((lower <= truth) & (truth <= upper))

        hits.append([inside("eigenvalues", data.eigenvalues)[0]])
        for name, truth in ("mean", 0), ("eigenfunctions", signs * data.eigenfunctions):
            hits[-1] += [inside(name, truth).mean(axis=1), inside(name, truth, True).all(axis=1)]
    cells = [
        ", ".join(f"{100 * rate:.0f}" for rate in np.mean(own, axis=0)) for own in zip(*hits, strict=True)
    ]
    return [label, f"{n_points:,}", *cells]


def coverage():
    header = [
        "curves",
        "points",
        "eigenvalues",
        "mean",
        "whole mean",
        "eigenfunctions",
        "whole eigenfunctions",
    ]
    with ProcessPoolExecutor() as pool:
        return table(header, pool.map(table_row, DESIGNS))


if __name__ == "__main__":
    publish({"coverage": coverage})
