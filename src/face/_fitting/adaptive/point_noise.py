"""Noise has the variance a_i b_j, for curve i and point j. Here is b, and `curve_noise.py` has a."""

import math

import numpy as np

from ..._kernels import windows
from ..._kernels.sums import add_all
from ..._typing import Floats
from ..noise import ERRORS, SECOND_DIFFERENCE
from .domain import Domain, reach_for

OVERLAP = 70 / 36  # neighbouring second differences share values, so their mean varies this much more
_SMEAR = np.array([1, 4, 1]) / SECOND_DIFFERENCE
_POOLED_DOF = 200  # neighbours are pooled until an estimate has this many, and so an error of a tenth


def excess_over_noise(
    residuals: Floats, roughness: Floats, noise: Floats, dof: float, is_expected: bool
) -> Floats:
    """By how much the variance of the residuals exceeds that of white noise with their second differences.

    Unless an excess `is_expected`, it must be beyond chance.
    """
    residuals = np.convolve(residuals, _SMEAR, "same")  # a second difference has the noise of three points
    residuals[0], residuals[-1] = residuals[1], residuals[-2]
    excess = residuals - roughness
    excess[0], excess[-1] = excess[1], excess[-2]
    if reach := reach_for(OVERLAP * _POOLED_DOF / dof, len(roughness)):
        excess, residuals = windows.moving_mean(excess, reach), windows.moving_mean(residuals, reach)
    error = math.sqrt(2 / dof)
    # An excess that is too slight to show at any one point may show over the whole grid. It is tested as a
    # share of the residuals: the estimate of the noise is low just where the excess is high by chance.
    share = add_all(excess / np.maximum(residuals, np.abs(excess) + 1e-300)) / len(noise)
    is_widespread = is_expected or share > ERRORS * error / math.sqrt(len(noise))
    widespread = max(add_all((excess / noise).clip(-1, 1)) / len(noise), 0) if is_widespread else 0.0
    return np.maximum(excess - ERRORS * error / math.sqrt(2 * reach + 1) * noise, widespread * noise)


def pool(variances: Floats, dof: float, least: float, domain: Domain) -> Floats:
    """Variances of `dof` degrees of freedom at each point, less what chance makes them differ by."""
    means, count = domain.moving_mean(variances, OVERLAP * _POOLED_DOF / dof)
    return windows.pool(variances, dof, means, dof * max(count / OVERLAP, 1), means[domain.sequence], least)
