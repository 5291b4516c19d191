"""The Gaussian likelihood of curves under a model's kept components and white noise."""

import numpy as np

from .._summaries.blocks import batches
from .._summaries.reading import summarise
from .._typing import Floats, Sliceable
from .components import band_product
from .model import State
from .prior import NOISE_FLOOR


def log_likelihood(state: State, Y: Sliceable, mean: Floats) -> Floats:
    """For each curve's observed values. Woodbury's identity brings the work down to N dimensions."""
    summary = summarise(Y, state.design, mean)
    deficits = summary.deficits()
    loadings = state.components.coefficients * np.sqrt(state.components.values)[:, None]
    information = loadings @ state.design.gram @ loadings.T
    noise = max(state.noise_variance, NOISE_FLOOR * float(information.trace()) / len(mean))
    evidence = summary.projections @ loadings.T

    deviance = summary.counts()[0] * np.log(2 * np.pi * noise) + summary.squares / noise
    for rows in batches(len(evidence), 2**22 // loadings.size):
        lost = 0 if deficits is None else band_product(deficits[rows, None], loadings) @ loadings.T
        precision = np.eye(len(loadings)) + (information - lost) / noise
        scaled = evidence[rows, :, None] / noise
        explained = (scaled * (np.linalg.inv(precision) @ scaled)).sum(axis=(1, 2))
        deviance[rows] += np.linalg.slogdet(precision)[1] - explained
    return np.asarray(-deviance / 2)
