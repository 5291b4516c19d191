"""How many components an adaptive fit looks for, and how many it then holds.

Real curves have a long tail of components above the noise. A fit follows only those that `n_components` or
`pve` asks for and a few more, and knows the rest by their total variance.
"""

from typing import NamedTuple

import numpy as np

from ..._inputs.options import Options
from ..._kernels.sums import add_all
from ..._kernels.variances import in_two_measures
from ..._linalg.leading import Span
from ..._typing import Floats
from ..rank import count_for_share
from .noise import Noise
from .sample import Sample, Sums

FOR_GAPS = 16  # components that are wanted whatever `pve` is, since they fill gaps
_SPARE = 10  # components beyond the wanted ones, so that those can be the leading ones under the quadrature
_KEPT_SPARE = 6  # components beyond the needed ones, that the model holds at least, for its gaps and bands
_SURE_SPARE = 3  # with this many beyond the needed ones, none that noise still hides could displace those
_LEAST_SHARE_LEFT = 1e-6  # of what is left; the least that `pve` is taken to allow for


def variances_of(span: Span, sample: Sample, sums: Sums, noise: Noise) -> Floats:
    """The variance of each component and, last, of all the signal, without noise.

    The first row has integrals, and the second has sums over the points.
    """
    by_point = noise.by_point if sample.shares is None else noise.by_point * sample.shares
    curves = sums.weights, noise.by_curve, by_point, sample.quadrature, sums.by_point[0]
    return in_two_measures(*span, *curves, sample.n_means, sample.total)


def _count_for(pve: float, variances: Floats) -> int:
    """How many components make up this share, given a row of `variances_of`.

    If these do not, the count is extrapolated as for Brownian motion, where k components leave 1 / k.
    """
    by_component, total = variances[:-1], float(variances[-1])
    left = max(total - add_all(by_component), 0.0)
    count = count_for_share(np.maximum(by_component, 0), pve, left)
    if count <= len(by_component):
        return count
    return int(count * left / max((1 - pve) * total, _LEAST_SHARE_LEFT * left + 1e-300)) + 1


def _greatest(sample: Sample) -> int:
    """How many components the curves can have."""
    return max(min(len(sample.distinct.weights) - sample.n_means, len(sample.quadrature)), 1)


class Outcome(NamedTuple):
    """What the components that were found mean for a demand.

    Attributes
    ----------
    greater
        The demand with which to look again, if `pve` needs more components than were sought.
    is_met
        Whether enough stand above the noise that any others would not matter.
    n_kept, beyond
        How many components the model holds; and the variance of any others that stand above the noise.
    """

    greater: "Demand | None"
    is_met: bool
    n_kept: int
    beyond: Floats | None


class Demand(NamedTuple):
    """The counts that the options ask for.

    Attributes
    ----------
    least, wanted, greatest
        How many components are taken even if they do not stand above the noise; how many must be accurate;
        and how many the curves can have.
    pve
        The share that decides how many are needed, or None if those are the wanted ones.
    """

    least: int
    wanted: int
    greatest: int
    pve: float | None

    @classmethod
    def of(cls, sample: Sample, options: Options, n_wanted: int) -> "Demand":
        """The counts that the options ask for. At least `n_wanted` are wanted."""
        least, greatest = options.n_components or 1, _greatest(sample)
        if options.n_components is None and options.pve == 1:
            return cls(least, greatest, greatest, None)
        if options.n_components is None:
            return cls(least, max(n_wanted, FOR_GAPS), greatest, options.pve)
        return cls(least, max(least, n_wanted), greatest, None)

    @classmethod
    def at_most(cls, count: int, sample: Sample) -> "Demand":
        """As many components as stand above the noise, up to this count."""
        greatest = min(count, _greatest(sample))
        return cls(1, max(greatest - _KEPT_SPARE, 1), greatest, None)

    @property
    def sought(self) -> int:
        """The most components to look for."""
        return min(self.wanted + _SPARE, self.greatest)

    def outcome(self, n_clear: int, variances: Floats) -> Outcome:
        """Decide whether to look again and how many components to hold, if `n_clear` exceed the noise."""
        n_needed, n_useful, n_kept = self.wanted, 0, self.wanted + _KEPT_SPARE
        if self.pve is not None:
            n_needed, n_useful = max(_count_for(self.pve, row) for row in variances), FOR_GAPS
            n_kept = max(n_needed + _KEPT_SPARE, FOR_GAPS + _SPARE)
        is_cut = n_clear == self.sought < self.greatest
        greater = beyond = None
        if is_cut and n_kept > self.sought:
            greater = self._replace(wanted=max(n_needed, 2 * self.wanted))
        if is_cut or n_clear > n_kept:
            beyond = np.maximum(variances[:, -1] - variances[:, :-1][:, :n_kept].sum(axis=1), 0)
        is_met = n_clear >= min(max(n_needed + _SURE_SPARE, n_useful), self.sought)
        return Outcome(greater, is_met, n_kept, beyond)
