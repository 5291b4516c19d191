"""How many components an adaptive fit follows, and the scores with which it starts."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._inputs.options import Options
from ..._kernels.edge import profile
from ..._kernels.eigen import falling_pairs
from ..._linalg.decompose import Pairs, decompose
from ..._linalg.products import forms, orthonormaliser
from ..._summaries.moments import Moments
from ..._typing import Floats
from ..rank import count_for_share, noise_limit
from .block import Block
from .separation import Separation
from .start import Sample

_AT_ONCE = 4  # the thin products take scores in fours
_BEYOND = 10  # components that are followed beyond the wanted ones, so that those converge quickly
_KEPT_BEYOND = 6  # of those, how many the model holds for its gaps and bands
FOR_GAPS = 16  # clear components that count as wanted whatever `pve` is, since they fill gaps
_SMALL = 2**20  # values; with fewer, another round costs more than a wide block does
_NEARLY_ALL = 0.75  # of the possible scores; taking the others too saves another round
_FEW = 3  # subspace iteration pays if coordinates and curves outnumber the components by this factor
_STEPS = 3
_GROWTH = 3  # of a block that has proved too small


class Plan(NamedTuple):
    """What to make of a block.

    Attributes
    ----------
    n_wanted, n_kept
        How many components the options ask for, and how many the model is to hold.
    is_cut
        Whether that leaves out some which stand above the noise.
    size
        That of the next block, if this one is too small; otherwise 0.
    """

    n_wanted: int
    n_kept: int
    is_cut: bool
    size: int


@dataclass(frozen=True)
class Request:
    """The components that the options ask for, or with `find_all` every one above the noise too."""

    sample: Sample
    options: Options
    find_all: bool

    @property
    def most(self) -> int:
        """The greatest possible rank."""
        return min(
            int(np.count_nonzero(self.sample.weights)) - self.options.center, len(self.sample.quadrature)
        )

    def first_scores(self) -> Floats:
        """Those of the smoothed spline coordinates, and arbitrary ones if those are too few.

        If the curves are very few, the scores are their indicators, which span all that is possible.
        """
        sample = self.sample
        most = self.most
        asked = self.options.n_components
        if most < len(sample.quadrature) and _NEARLY_ALL * most <= (asked or 1) + _BEYOND:
            return np.equal.outer(np.flatnonzero(sample.weights)[:most], np.arange(len(sample.weights))) * 1.0

        is_small = math.prod(sample.Y.shape) < _SMALL
        shrinkage = sample.revealing_shrinkage(sample.moments.variances / sample.crude_noise)
        scale = np.sqrt(shrinkage)
        enough = min(asked + _BEYOND, most) if asked and not self.find_all else most
        values, vectors, _, _ = _leading_pairs(sample.moments, scale, enough, roughly=is_small)

        clear = values[values > sample.crude_noise * noise_limit(profile(sample.weights), shrinkage)]
        wanted = asked or max(count_for_share(clear, self.options.pve), min(len(clear), FOR_GAPS))
        if is_small:
            size = max(len(clear) + _AT_ONCE, wanted + _BEYOND)
        else:
            size = max(len(clear), wanted) // _AT_ONCE * _AT_ONCE + _AT_ONCE  # at least one is spare
        if not self.find_all:
            size = min(size, wanted + _BEYOND)
        if size >= _NEARLY_ALL * most:
            size = most
        elif not self.find_all and len(clear) >= wanted + _BEYOND:
            size = wanted + _KEPT_BEYOND  # the splines already show more than that, so the start is good

        scores = sample.spline_scores(vectors(min(size, len(values))).T * scale)
        if size == len(scores):
            return scores
        rows = sample.arbitrary_rows(size - len(scores))
        return np.concatenate([scores, sample.scores_along(rows, sample.quadrature).products])

    def plan(self, block: Block, found: Separation) -> Plan:
        """The plan for a block in which these components were found."""
        most = self.most
        least = self.options.n_components or 1
        wanted = most if self.find_all else self.options.n_components or self._count_for_pve(block, found)
        is_full = found.n_clear >= len(block) - (len(block) > 2 * _AT_ONCE)  # so there may be more
        is_small = len(block) < min(wanted + _KEPT_BEYOND if is_full else least, most)
        is_cut = found.n_clear > wanted + _KEPT_BEYOND or (is_full and wanted < found.n_clear < most - 1)
        n_kept = (
            min(found.n_clear, wanted + _KEPT_BEYOND)
            if is_cut
            else min(max(found.n_clear, least), len(block))
        )
        return Plan(
            wanted, n_kept, is_cut, is_small * min(max(_GROWTH * len(block), least), wanted + _BEYOND, most)
        )

    def _count_for_pve(self, block: Block, found: Separation) -> int:
        """All, if the clear components do not reach that share of the signal."""
        clear = found.clear
        noise = float(found.noise @ self.sample.quadrature) / block.n_curves
        variances = forms(clear, block.quadrature_gram) - noise
        count = count_for_share(
            variances.clip(0), self.options.pve, block.variance_beyond(clear, found.noise)
        )
        return max(count, FOR_GAPS) if count <= found.n_clear else self.most


def for_filling(options: Options) -> Options:
    """The options of a fit that serves only to fill gaps."""
    return replace(options, n_components=None, pve=1e-9)


def _leading_pairs(moments: Moments, scale: Floats, count: int, roughly: bool) -> Pairs:
    """So many of the moments, scaled on both sides. A few rough ones come by subspace iteration."""
    covariance = moments.covariance.scaled(scale)
    if roughly and _FEW * count < min(len(scale), moments.dof):
        trace = float(covariance.diagonal.sum()) or 1.0
        matrix = covariance.matrix / trace  # or its square could overflow
        basis = rows = matrix[np.argsort(-matrix.diagonal(), kind="stable")[:count]]
        for _ in range(_STEPS):
            basis = orthonormaliser(rows @ rows.T) @ rows
            rows = basis @ matrix
        values, rotation = falling_pairs(rows @ basis.T)
        if len(values) == count:  # rounding loses some if they are of very different sizes
            return Pairs(trace * values, lambda first: (rotation[:first] @ basis).T, trace, False)
    return decompose(covariance, count)
