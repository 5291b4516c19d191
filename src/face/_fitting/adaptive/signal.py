"""The smooth directions in which curves vary by more than their noise, by block iteration."""

from dataclasses import dataclass

import numpy as np

from ..._inputs.options import Options
from ..._typing import Floats
from ..noise import is_even
from .block import Block, Noise
from .curve_noise import usual_factor
from .jitter import ceiling_for_jitter
from .loadings import Loadings, smooth_loadings
from .plan import Plan, Request
from .rest import Rest, rest_of
from .scores import Step, more_scores, towards_all, towards_leading
from .separation import Separation, separate
from .start import Sample

_ROUNDS = 4  # apart from those that only widen the block; one or two are usual


@dataclass(frozen=True)
class Signal:
    """What an adaptive fit finds, on the grid.

    Attributes
    ----------
    n_clear
        How many rows of the loadings' root stand above the noise; any others were asked for.
    is_cut
        Whether further components stand above it, but were not needed.
    noise, precision
        The noise's variance at each point, and its mean over that; 0 where no curve was observed.
    rest
        What the curves have beyond the mean, these components and the noise.
    are_curves_alike
        Whether they all have the same noise and the same weight.
    """

    loadings: Loadings
    n_clear: int
    is_cut: bool
    noise: Floats
    precision: Floats
    rest: Rest
    are_curves_alike: bool


def find_signal(sample: Sample, options: Options, find_all: bool = False) -> Signal:
    """The components that the options ask for and a few more; with `find_all`, all above the noise."""
    return _signal(*iterate(sample, options, find_all), options)


def iterate(sample: Sample, options: Options, find_all: bool = False) -> tuple[Block, Separation, Plan]:
    """Steps 1 to 5, which are the same on any domain: the last block, and what is to be kept of it."""
    request = Request(sample, options, find_all)
    step = Step(request.first_scores(), Noise(np.ones(len(sample.weights))), is_last=False)
    n_rounds = size = n_clear = 0
    while True:
        block = Block(sample, step.scores, step.noise, options.center)
        found = separate(block)
        if block.noise.ceiling == np.inf and (ceiling := ceiling_for_jitter(block, found)) < np.inf:
            step = Step(block.scores, Noise(block.noise.by_curve, None, ceiling), is_last=False)
            continue

        plan = request.plan(block, found)
        if plan.size and len(block) > size:  # if it did not grow, it has reached the curves' rank
            size = len(block)
            step = more_scores(block, found, plan.size)
            continue

        n_rounds += 1
        is_as_expected = found.n_clear <= n_clear or plan.n_wanted < n_clear
        # A curve whose noise made a component had its noise underestimated, so that is looked at again.
        is_noise_known = step.noise.by_point is not None
        if n_rounds == _ROUNDS or (step.is_last and is_as_expected and is_noise_known):
            break
        better = (towards_leading if plan.is_cut else towards_all)(block, found, plan)
        if better is None:
            break
        step, n_clear = better, found.n_clear
    return block, found, plan


def shrunk_integrals(functions: Floats, values: Floats, quadrature: Floats, noise: Floats) -> Floats:
    """The rows that give the scores of a fit that is cut. What it left out would leak into a BLUP."""
    rows = functions * quadrature
    rows *= (values / (values + rows**2 @ noise))[:, None]
    return rows


def _signal(block: Block, found: Separation, plan: Plan, options: Options) -> Signal:
    loadings = smooth_loadings(block, found, plan, options)
    usual = usual_factor(block.noise.by_curve, block.sample.weights)
    noise = usual * found.noise
    shares = block.sample.shares
    precision = noise.mean() / noise * (1 if shares is None else shares > 0)
    rest = rest_of(block, found, found.rotation[: plan.n_kept], usual)
    weights = block.sample.weights
    are_alike = is_even(block.noise.by_curve) and is_even(weights[weights > 0])
    return Signal(loadings, min(found.n_clear, plan.n_kept), plan.is_cut, noise, precision, rest, are_alike)
