"""Reproduce the tables of the paper: python -m benchmarks.paper OUTPUT.md [N_SETS]."""

import sys
from functools import partial
from pathlib import Path

import numpy as np

import face
from asv_benches.common import cold_fit, medians

from .plain import sandwich
from .report import machine, table

METHODS = "SSVD", "S-Smooth", "FACE", "FACE, gaps"

# Xiao, Zipunnikov, Ruppert and Crainiceanu; 100 times each error, by case, component and method.
PUBLISHED = {
    "eigenfunctions": [
        [[7.27, 7.01, 6.86, 6.97], [12.12, 11.76, 11.65, 11.96], [6.90, 6.74, 6.74, 6.74]],
        [[6.41, 6.39, 6.29, 6.34], [11.13, 10.92, 10.37, 10.46], [6.75, 6.51, 6.08, 6.23]],
        [[0.58, 0.58, 0.58, 0.58], [4.40, 4.37, 4.37, 4.37], [14.07, 13.40, 13.41, 13.14]],
        [[1.81, 1.80, 1.80, 1.87], [8.23, 8.20, 8.20, 8.67], [19.39, 19.39, 19.40, 20.70]],
        [[64.71, 64.71, 64.71, 65.79], [90.57, 90.31, 90.38, 90.84], [84.15, 83.88, 83.99, 84.66]],
    ],
    "covariance": [
        [[9.34, 8.96, 8.94, 8.93]],
        [[8.96, 8.64, 8.62, 8.69]],
        [[1.22, 0.76, 0.76, 0.76]],
        [[0.11, 0.07, 0.07, 0.08]],
        [[2.69, 1.98, 1.98, 2.18]],
    ],
    "eigenvalues": [
        [[4.37, 3.99, 3.99, 4.31], [3.43, 3.68, 3.76, 3.96], [3.97, 4.95, 5.03, 4.99]],
        [[4.40, 4.05, 4.05, 4.10], [3.58, 3.78, 3.81, 3.83], [3.38, 4.02, 4.38, 4.22]],
        [[3.80, 3.55, 3.55, 3.55], [9.79, 3.38, 3.38, 3.42], [48.27, 4.03, 4.03, 3.96]],
        [[4.22, 3.81, 3.81, 3.84], [5.65, 3.69, 3.69, 3.64], [14.77, 3.53, 3.53, 3.43]],
        [[12.45, 6.45, 6.45, 7.05], [4.35, 2.09, 2.09, 2.03], [3.05, 1.64, 1.64, 1.55]],
    ],
}
PUBLISHED_SECONDS = {
    (3000, 50): (0.25, 1.28, 0.34, 1.76, 47.41, 210.41),
    (3000, 500): (3.81, 13.88, 0.89, 2.61, 50.91, 364.39),
    (5000, 50): (0.43, 2.14, 0.50, 2.09, 251.48, 1362.67),
    (5000, 500): (6.08, 34.63, 1.26, 3.19, 302.34, 1743.86),
    (10000, 50): (0.86, 4.29, 0.82, 2.92, "-", "-"),
    (10000, 500): (12.78, 98.41, 2.34, 4.68, "-", "-"),
}
TITLES = {
    "eigenfunctions": "Eigenfunctions: 100 x mean integrated squared error",
    "covariance": "Covariance: 100 x mean integrated squared error",
    "eigenvalues": "Eigenvalues: 100 x mean squared relative error",
}

PAGE = """# The paper's tables

`make paper` writes this page. It repeats the simulations of Xiao, Zipunnikov, Ruppert and Crainiceanu with
`face.simulate`: {n_sets} data sets for each case, of 50 curves and 3,000 points, fitted with `center=False`.
FACE has 100 knots. FACE and S-Smooth keep every component; SSVD keeps its default number, and at least three.
The designs include two [corrections to the paper](method.md#errata).

A cell gives our mean ± its standard error, and the published value in brackets. The paper gives no standard
errors, so we take them to be those of 200 of our data sets. **Bold** marks a value that is worse than
published by over three standard errors of the difference. Entries so marked: {n_worse} of 140.

The covariance errors of case 5 on complete data are above the published ones. The sample covariance of 50
*noise-free* curves has the expected error 100 ((Σλ)² + Σλ²) / 50 = {floor:.2f}, and little smoothing is
called for here, so the published 1.98 is less than these methods can be expected to reach.

{accuracy}

## Noise variance

The mean estimate over the true σ².

{noise}

## Seconds per fit

Case 1, medians, with the basis prepared anew for each fit. The sandwich smoother forms the J x J covariance
(`benchmarks/plain.py`). Published times, in brackets, are from R on a 2.4 GHz laptop.

{timing}

Measured on: {machine}.
"""


def fit_all(data, rng):
    given = {"t": data.t, "center": False}
    decomposed = face.ssvd(data.Y, **given)
    return (
        decomposed if decomposed.n_components >= 3 else face.ssvd(data.Y, n_components=3, **given),
        face.ssmooth(data.Y, pve=1, **given),
        face.fit(data.Y, pve=1, **given),
        face.fit(face.simulate.gaps(data.Y, seed=rng), pve=1, **given),
    )


def errors(model, data):
    inner = model.eigenfunctions @ data.eigenfunctions.T / len(data.t)
    ours, truth = model.eigenvalues, data.eigenvalues
    lengths = np.mean(data.eigenfunctions[:3] ** 2, axis=1)
    return {
        "eigenfunctions": 100 * (1 + lengths - 2 * np.abs(inner.diagonal()[:3])),
        "covariance": [100 * (ours @ ours + truth @ truth - 2 * ours @ inner**2 @ truth)],
        "eigenvalues": 100 * (ours[:3] / truth[:3] - 1) ** 2,
        "noise": [model.noise_variance / data.noise_variance],
    }


def simulate(case, n_sets):
    """Each measure as an array over data sets, components and methods."""
    rng, found = np.random.default_rng(case), []
    for _ in range(n_sets):
        data = face.simulate.curves(case, seed=rng)
        found.append([errors(model, data) for model in fit_all(data, rng)])
    return {name: np.array([[e[name] for e in row] for row in found]).swapaxes(1, 2) for name in found[0][0]}


def compare(draws, published):
    """The mean, its standard error, and whether it is worse than published."""
    mean, deviation = draws.mean(axis=0), draws.std(axis=0, ddof=1)
    worse = mean - published > 3 * deviation * np.sqrt(1 / len(draws) + 1 / 200)
    return mean, deviation / np.sqrt(len(draws)), worse


def accuracy_table(name, results):
    rows = []
    for case, (result, published) in enumerate(zip(results, PUBLISHED[name], strict=True), 1):
        for k, row in enumerate(zip(*compare(result[name], published), published, strict=True), 1):
            cells = [
                ("**{}**" if worse else "{}").format(f"{mean:.2f} ± {error:.2f}") + f" ({theirs:.2f})"
                for mean, error, worse, theirs in zip(*row, strict=True)
            ]
            rows.append([case if name == "covariance" else f"{case}, {k}", *cells])
    return f"## {TITLES[name]}\n\n" + table(["case" + ", component" * (name != "covariance"), *METHODS], rows)


def timing_table():
    rows = []
    for (n_points, n_curves), published in PUBLISHED_SECONDS.items():
        Y = face.simulate.curves(1, n_curves, n_points, seed=0).Y
        calls = {
            name: partial(cold_fit, Y, call)
            for name, call in [("SSVD", face.ssvd), ("S-Smooth", face.ssmooth)]
        }
        calls |= {f"FACE, {knots} knots": partial(cold_fit, Y, knots=knots) for knots in (100, 500)}
        calls |= {f"sandwich, {knots} knots": partial(sandwich, Y, knots) for knots in (100, 500)}
        times = medians(calls, rounds=3).values()
        rows.append([n_points, n_curves, *(f"{a:.2g} ({b})" for a, b in zip(times, published, strict=True))])
    return table(["J", "I", *calls], rows)


def main(output, n_sets=200):
    results = [simulate(case, int(n_sets)) for case in range(1, 6)]
    pairs = [(result[name], PUBLISHED[name][k]) for name in PUBLISHED for k, result in enumerate(results)]
    noise = [
        [k, *(f"{x:.3f}" for x in result["noise"].mean(axis=0)[0])] for k, result in enumerate(results, 1)
    ]
    matern = face.simulate.curves(5).eigenvalues
    page = PAGE.format(
        floor=2 * (matern.sum() ** 2 + matern @ matern),
        n_sets=n_sets,
        n_worse=sum(compare(*pair)[2].sum() for pair in pairs),
        accuracy="\n\n".join(accuracy_table(name, results) for name in PUBLISHED),
        noise=table(["case", *METHODS], noise),
        timing=timing_table(),
        machine=machine(),
    )
    Path(output).write_text(page, encoding="utf-8")
    print(page)


if __name__ == "__main__":
    main(*sys.argv[1:])
