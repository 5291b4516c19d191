"""The covariates and the groups of a regression, in the form in which it is solved."""

from typing import NamedTuple

import numpy as np

from ..._inputs.arrays import as_int64
from ..._inputs.covariates import Covariates
from ..._inputs.labels import Groups
from ..._linalg.decompose import ROUNDED_SIZE, ROUNDING, symmetric_power
from ..._model.confidence import SKETCH_ROWS
from ..._model.mean import MeanDesign
from ..._summaries.summary import Summary
from ..._typing import Bits, Floats, Integers
from ..random_intercepts import RandomIntercepts
from .checks import check_columns, check_counts, check_no_lone_group

# The influences of all batches may take so many numbers, unless that would leave too few batches.
_INFLUENCE_VALUES = 2**22
_FEWEST_BATCHES, _MOST_BATCHES = SKETCH_ROWS, 2000
# This share of the variance of an effect within groups is taken to come from random slopes.
_SLOPES = 0.5


class Layout(NamedTuple):
    """The arguments that both kernels of `_kernels/grouped.pyx` take."""

    X: Floats
    members: Integers
    starts: Integers
    batches: Integers
    ratio: float
    gaps: Bits | None


class Study(NamedTuple):
    """A regression on combinations of the covariates whose effects have uncorrelated errors.

    The groups are dealt into *batches*, which are the independent units. Unless the data are large, each
    group is a batch.

    Attributes
    ----------
    layout, codes
        The combinations, the groups and the batches; and each curve's group, or -1 if the curve is empty.
    leverages, variances
        Each batch's X'WX for complete curves; and its share of the errors' covariance if the groups also have
        random slopes, which sets the degrees of freedom. Both sum to the identity.
    to_effects, to_terms
        The map from the combinations' coefficients to the *effects*, which are the mean curve and the slopes
        of the standardised covariates; and that from the effects to the coefficients of the design matrix.
    """

    layout: Layout
    codes: Integers
    leverages: Floats
    variances: Floats
    to_effects: Floats
    to_terms: Floats

    @classmethod
    def of(cls, covariates: Covariates, summary: Summary) -> "Study":
        """The study of curves that have had their first read. Empty ones are left out."""
        rows = np.flatnonzero(summary.counts())
        present, codes = np.unique(covariates.groups.codes[rows], return_inverse=True)
        groups = Groups(as_int64(codes), len(present))
        check_counts(covariates, groups)
        standard, to_standard = _standardised(covariates, rows)
        levels, is_seen = (array[rows] for array in _local_levels(summary))
        ratio = _working_ratio(standard, groups, levels, is_seen)

        # Taking a part of each group's mean from its rows turns generalised least squares into ordinary ones.
        sizes = groups.sizes(np.ones(len(rows)))
        means = (groups.sums(standard) / sizes[:, None])[codes]
        whitened = standard - (1 - (1 + ratio * sizes[codes, None]) ** -0.5) * means
        centring, to_effects = _decorrelating(whitened, covariates.has_intercept)
        rotation = centring @ to_effects
        whitened = whitened @ rotation
        check_no_lone_group(covariates, whitened, present[codes], rotation)

        count = min(groups.n_groups, _affordable_batches(len(rotation) * len(summary.shift)))
        batches = _ranks(*(groups.sizes((array**2).sum(axis=1)) for array in (whitened, levels))) % count
        by_batch = Groups(batches[codes], count)
        leverages = _grams(whitened, by_batch)
        variances = _with_slopes(leverages, _grams((standard - means) @ rotation, by_batch))

        X, all_codes = np.zeros(covariates.matrix.shape), np.full(summary.n_curves, -1, np.int64)
        X[rows], all_codes[rows] = standard @ rotation, codes
        members, starts = as_int64(rows[np.argsort(codes, kind="stable")]), np.append(0, sizes.cumsum())
        gaps = None if summary.gaps is None else summary.gaps.bits
        layout = Layout(X, members, starts.astype(np.int64), batches, ratio, gaps)
        return cls(layout, all_codes, leverages, variances, to_effects, to_standard @ centring)


def _standardised(covariates: Covariates, rows: Integers) -> tuple[Floats, Floats]:
    """The columns at unit length, and centred if there is an intercept; and the matrix that makes them so."""
    X = covariates.matrix[rows]
    largest = np.abs(X).max(axis=0)
    centres = X.mean(axis=0) * covariates.has_intercept
    centres[0] = 0
    centred = (X - centres) / np.where(largest > 0, largest, 1)
    check_columns(covariates, centred)
    lengths, centring = np.linalg.norm(centred, axis=0), np.eye(len(centres))
    centring[0] -= centres
    return centred / lengths, centring / largest / lengths


def _working_ratio(X: Floats, groups: Groups, levels: Floats, is_seen: Floats) -> float:
    """The variance of the groups' intercepts over that within groups, from the curves' local levels."""
    if groups.n_groups == len(X):
        return 0.0
    orthonormal = MeanDesign(np.linalg.qr(X)[0])
    return RandomIntercepts(orthonormal, groups, is_seen).ratios(levels, pooled=True).item()


def _affordable_batches(values_by_batch: int) -> int:
    return int(np.clip(_INFLUENCE_VALUES // values_by_batch, _FEWEST_BATCHES, _MOST_BATCHES))


def _decorrelating(X: Floats, has_intercept: bool) -> tuple[Floats, Floats]:
    """The matrix that centres and scales the columns, and that which then makes them orthonormal.

    The second changes each column as little as it can.
    """
    centring = np.eye(X.shape[1])
    if has_intercept:
        centring[0, 1:] = -(X[:, 0] @ X[:, 1:]) / (X[:, 0] @ X[:, 0])
    centring /= np.linalg.norm(X @ centring, axis=0)
    _, singular, axes = np.linalg.svd(X @ centring, full_matrices=False)
    return centring, axes.T / singular @ axes


def _grams(X: Floats, batches: Groups) -> Floats:
    """X'X of each batch's rows."""
    return np.stack([batches.sums(X * column[:, None]) for column in X.T], axis=1)


def _with_slopes(leverages: Floats, inside: Floats) -> Floats:
    """Each batch's share of the covariance, given the part of its leverage that is `inside` groups.

    A group's own slope enters an estimate by that part, and so its variance by the square. Where groups
    differ in it, fewer of them then make up the error than their leverages say.
    """
    floor = ROUNDING * np.eye(leverages.shape[1])  # the intercept, at least, has no such part
    to_unit = symmetric_power((inside @ inside).sum(axis=0) + floor, -0.5)
    roots = symmetric_power(inside.sum(axis=0) + floor, 0.5) @ to_unit @ inside
    return np.asarray(leverages + _SLOPES * (roots @ roots.swapaxes(1, 2) - inside))


def _local_levels(summary: Summary) -> tuple[Floats, Floats]:
    """Each curve's mean under each spline of the first read; and 1 where it has a value there, or else 0."""
    ones = np.ones(len(summary.shift))
    whole = summary.design.project(ones)
    masses = np.tile(whole, (summary.n_curves, 1))
    if summary.gaps is not None:
        masses[summary.gaps.incomplete] -= summary.gaps.projections(summary.design, ones)
    is_seen = masses > ROUNDED_SIZE * whole
    return summary.projections / np.where(is_seen, masses, np.inf), is_seen.astype(float)


def _ranks(leverages: Floats, sizes: Floats) -> Integers:
    """The order in which groups are dealt out, which does not depend on that of the rows or of the labels.

    It is by leverage, so that the few groups that show a rare level get different batches. Ties are shuffled
    from the order of the curves' sizes, since batches that were balanced by size would vary too little.
    """
    shuffled = np.argsort(sizes, kind="stable")[np.random.default_rng(0).permutation(len(sizes))]
    order = shuffled[np.argsort(leverages[shuffled].astype(np.float32), kind="stable")]
    return as_int64(np.argsort(order))
