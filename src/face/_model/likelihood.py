"""The Gaussian likelihood of curves under a model's kept components and its noise."""

import numpy as np

from .._summaries.summary import Summary
from .._typing import Floats
from .model import Model
from .posterior import NOISE_FLOOR, Prior


def log_likelihood(model: Model, summary: Summary) -> Floats:
    """For each curve's observed values, from a summary about the mean that has its `row_squares`."""
    design = model.design
    loadings = model.components.loadings
    signal = float(np.vdot(loadings.T, design.times_gram(loadings.T))) / len(design.t)
    noise = max(model.noise_variance, NOISE_FLOOR * signal)

    precision = design.point_weights
    constants = np.log(2 * np.pi * noise / np.where(precision > 0, precision, 1)) * (precision > 0)
    deviance = constants.sum() + summary.squares_by_row() / noise
    for rows, posterior in Prior(loadings, noise).posteriors(summary):
        deviance[rows] += posterior.log_determinants - posterior.density_gains / noise
        if summary.gaps is not None:
            deviance[rows] -= [summary.gaps.unpack(slice(i, i + 1))[0] @ constants for i in rows]
    return np.asarray(-deviance / 2)
