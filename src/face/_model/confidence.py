"""Confidence bands and tests for functions whose errors are estimated from independent units, such as groups.

At one point, an error over its standard error has Student's distribution, with the degrees of freedom of
`leverage.py`. A band holds at all points at once if each point's test has a stricter level. That level
depends on how many independent points the grid amounts to, which is found from a *sketch*: a few rows whose
cross products estimate the errors' covariance along the grid, up to a factor at each point.
"""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from .._linalg.decompose import ROUNDING
from .._runtime.tasks import in_parallel
from .._summaries.blocks import cached_stretches
from .._typing import Block, Floats, Integers

# A sketch has at most so many rows, since more would hardly change a simultaneous band.
SKETCH_ROWS = 32
# A simulation takes about so many products of a draw and a point, within the limits on its draws.
_COSINES = 2**23
_HUNDREDS_OF_DRAWS = 2, 20
# Errors that span fewer dimensions are not simulated, since the upper bounds are then as sharp.
_LEAST_RANK = 4
_TABLED_TAILS = 32
# A sketch keeps a point each time that the errors' direction has turned by so many radians.
_STEP = 0.1


def folded(rows: Floats, count: int) -> Floats:
    """At most `count` sums of the units' rows, with about the same cross products.

    The rows are along the last axis but one. They get fixed, arbitrary signs, since residuals sum to zero.
    """
    n_units = rows.shape[-2]
    if n_units <= count:
        return rows
    return np.asarray(_dealing(n_units, count) @ rows)


@lru_cache(maxsize=4)
def _dealing(n_units: int, count: int) -> Floats:
    signs = np.random.default_rng(0).choice([-1.0, 1.0], n_units)
    return np.asarray(np.equal.outer(np.arange(count), np.arange(n_units) % count) * signs)


def t_multiples(tail: float, dof: Floats | float) -> Floats:
    """The two-sided critical values of Student's distribution, for a test at the level `tail`."""
    from scipy.special import stdtrit  # slow to import

    distinct, places = np.unique(dof, return_inverse=True)
    return np.asarray(-stdtrit(distinct, tail / 2)[places])


def least_p_value(statistics: Floats, dof: Floats) -> float:
    """The least of the two-sided p-values of Student's statistics."""
    from scipy.special import stdtr

    distinct, places = np.unique(dof, return_inverse=True)
    largest = np.zeros(len(distinct))
    np.maximum.at(largest, np.broadcast_to(places, statistics.shape), np.abs(statistics))
    return float(2 * stdtr(distinct, -largest).min())


def sketches_of(influences: Floats) -> Block:
    """The sketches of several functions, from each one's row for each unit (functions x units x points).

    Points whose errors are nearly those of the point before are left out. At a point, all the sketches have
    one factor, so that they can be combined.
    """
    n_functions, n_units, n_points = influences.shape
    stretches = [influences[..., points] for points in cached_stretches(n_points, n_functions * n_units)]
    found = list(in_parallel([partial(_distinct_points, stretch) for stretch in stretches], influences.size))
    ends = np.cumsum([len(points) for points, _ in found])
    sketches = np.empty((n_functions, min(n_units, SKETCH_ROWS), ends[-1]), np.float32)

    def write(stretch: Floats, distinct: tuple[Integers, Floats], out: Block) -> None:
        points, lengths = distinct
        kept = stretch if len(points) == stretch.shape[2] else stretch.take(points, axis=2)
        np.multiply(folded(kept, SKETCH_ROWS), 1 / lengths, out=out)

    parts = zip(stretches, found, np.split(sketches, ends[:-1], axis=2), strict=True)
    list(in_parallel([partial(write, *part) for part in parts], sketches.size))
    return sketches


def _distinct_points(influences: Floats) -> tuple[Integers, Floats]:
    """The points by which some function's errors have turned a step further; and the errors' sizes there."""
    lengths = np.sqrt(np.einsum("kuj,kuj->kj", influences, influences) + np.finfo(float).tiny)
    products = np.einsum("kuj,kuj->kj", influences[..., 1:], influences[..., :-1])
    cosines = (products / lengths[:, 1:] / lengths[:, :-1]).min(axis=0)
    steps = np.sqrt((2 - 2 * cosines).clip(0)).cumsum() // _STEP
    points = np.append(0, 1 + np.flatnonzero(np.diff(steps, prepend=0)))
    return points, lengths.sum(axis=0)[points]


def _directions(columns: Block) -> Block:
    """The columns of a sketch scaled to unit length, or zero where they are rounding error."""
    lengths = np.sqrt(np.einsum("uj,uj->j", columns, columns))
    return columns / np.where(lengths > ROUNDING, lengths, np.inf).astype(columns.dtype)


class Multiplicity(NamedTuple):
    """The chance that the least p-value on a grid is as small as some value, where there is no effect.

    It is simulated. Two upper bounds serve where they are smaller, as they are beyond the reach of the draws
    and with very few degrees of freedom: Bonferroni's, and the tube formula for a Student process.

    Attributes
    ----------
    draws
        Simulated least p-values, rising.
    n_points, length, rank
        The number of points; the angle through which the errors' direction turns along them; and the number
        of dimensions that it turns in.
    """

    draws: Floats
    n_points: int
    length: float
    rank: int

    @classmethod
    def of(cls, sketch: Block, dof: float, n_points: int, seed: int) -> "Multiplicity":
        """The multiplicity of errors with this sketch and degrees of freedom, on a grid of so many points."""
        columns, rank = _directions(sketch), math.ceil(round(dof, 3))
        cosines = np.einsum("uj,uj->j", columns[:, 1:], columns[:, :-1])
        length = float(np.arccos(cosines.clip(-1, 1)).sum())
        return cls(_simulated(columns, min(rank, len(columns)), seed), n_points, length, rank)

    def tail(self, level: float) -> float:
        """The level of each point's test at which all hold together with the chance `level`."""
        place = int(round((1 - level) * (len(self.draws) + 1), 6))
        simulated = np.append(0, self.draws)[min(place, len(self.draws))]
        tails = np.geomspace((1 - level) / self.n_points, 1 - level, _TABLED_TAILS)
        bounded = np.exp(np.interp(np.log(1 - level), np.log(self._bound(tails)), np.log(tails)))
        return float(np.clip(simulated, bounded, 1 - level))

    def p_value(self, least: float) -> float:
        """The chance that the least p-value is as small as this one."""
        simulated = (1 + self.draws.searchsorted(least, "right")) / (len(self.draws) + 1)
        return float(np.clip(simulated, least, self._bound(np.asarray(least))))

    def _bound(self, tails: Floats) -> Floats:
        """The lesser of the two bounds. The tube formula adds the expected number of exits from the band."""
        from scipy.special import betaincinv  # slow to import

        exits = self.length / np.pi * betaincinv(self.rank / 2, 0.5, tails) ** ((self.rank - 1) / 2)
        return np.asarray(np.minimum(self.n_points * tails, tails + exits))


def _simulated(columns: Block, rank: int, seed: int) -> Floats:
    """Draws of the least p-value, for errors that have these directions.

    The cosine between a column and a random direction has a known distribution, and so a p-value. Those of
    two columns are as dependent as the errors are. But errors span only about as many dimensions as they have
    degrees of freedom, and the random directions must keep to those, or all the points would seem alike.
    """
    from scipy.special import betainc

    size, n_columns = columns.shape
    n_draws = 100 * int(np.clip(_COSINES // (100 * n_columns), *_HUNDREDS_OF_DRAWS)) - 1
    if rank < _LEAST_RANK:
        return np.zeros(n_draws)
    draws = np.random.default_rng(seed).standard_normal((size, n_draws), np.float32)
    if rank < size:
        axes = np.linalg.eigh(columns @ columns.T)[1].T[-rank:]
        columns, draws = _directions(axes @ columns), axes @ draws
    draws, largest = _directions(draws), np.zeros(n_draws)
    for stretch in cached_stretches(n_columns, n_draws):
        cosines = columns[:, stretch].T @ draws
        np.maximum(largest, np.abs(cosines, out=cosines).max(axis=0), out=largest)
    return np.sort(betainc((rank - 1) / 2, 0.5, (1 - largest**2).clip(0)))
