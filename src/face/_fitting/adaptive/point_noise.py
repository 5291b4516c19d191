"""Noise has the variance a_i b_j, for curve i and point j. Here is b, and `curve_noise.py` has a."""

import math

import numpy as np

from ..._kernels import windows
from ..._kernels.sums import add_all
from ..._typing import Floats
from ..noise import SECOND_DIFFERENCE

OVERLAP = 70 / 36  # neighbouring second differences share values, so their mean varies this much more
_SMEAR = np.array([1, 4, 1]) / SECOND_DIFFERENCE
_POOLED_DOF = 200  # neighbours are pooled until an estimate has this many, and so an error of a tenth
_FAR_OUT = 4  # standard deviations


def excess_over_noise(
    residuals: Floats, bends: Floats, noise: Floats, dof: float, is_expected: bool
) -> Floats:
    """By how much the variance of the residuals exceeds that of white noise with their second differences.

    Unless an excess `is_expected`, it must be beyond chance.
    """
    # A second difference has the noise of three points.
    excess = np.convolve(residuals, _SMEAR, "same") - bends
    excess[0], excess[-1] = excess[1], excess[-2]
    reach = _reach(dof, len(bends))
    excess = windows.moving_mean(excess, reach) if reach else excess
    error = math.sqrt(2 / dof)
    # An excess that is too slight to show at any one point may show over the whole grid.
    widespread = add_all((excess / noise).clip(-1, 1)) / len(noise)
    widespread *= widespread > (0 if is_expected else _FAR_OUT * error / math.sqrt(len(noise)))
    return np.maximum(excess - _FAR_OUT * error / math.sqrt(2 * reach + 1) * noise, widespread * noise)


def _reach(dof: float, n_points: int) -> int:
    """How many neighbours on each side are pooled."""
    return min(int(OVERLAP * _POOLED_DOF / dof / 2 + 0.4), (n_points - 1) // 2)


def pool(variances: Floats, dof: float, least: float) -> Floats:
    """Variances along the grid, each of `dof` degrees of freedom, less what chance makes them differ by."""
    reach = _reach(dof, len(variances))
    return windows.pool(variances, dof, reach, dof * max((2 * reach + 1) / OVERLAP, 1), least)
