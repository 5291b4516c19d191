"""Gaps that line up, so that only some of the curves show how their points go with the others.

The errors of loadings then look like information. Where a curve shows nothing of a component, they would
still give it a score and a narrow posterior. So information counts only beyond what those errors give.
"""

from dataclasses import replace

import numpy as np

from .._kernels.eigen import falling_pairs
from .._kernels.sums import add_all
from .._linalg.decompose import ROUNDING
from .._linalg.products import combine, gram
from .._model.posterior import NOISE_FLOOR, Prior
from .._splines.space import Space
from .._summaries.gaps import Gaps
from .._summaries.summary import Summary
from .._typing import Floats, Integers
from .repeats import spaced

LINED_UP = 0.7  # gaps line up if a smaller share of the curves has the point of a usual missing value
_INFORMATION_ERRORS = 6  # standard errors, by which information must exceed what the loadings' errors give
_CORRELATED_ERRORS = 2  # times as much is allowed, since those errors are never quite as the model says
_HIDDEN_INFORMATION = 0.25  # of a complete curve's; a curve that has more does not lack the component
_PATTERNS = 8  # curves stand for the patterns of gaps that many have


def share_at_gaps(shares: Floats) -> float:
    """The mean share of the curves that has the point of a missing value, given the share at each point.

    Points that no curve has do not count.
    """
    lacking = (1 - shares) * (shares > 0)
    return float(shares.dot(lacking) / total) if (total := add_all(lacking)) else 1.0


def information_floors(by_chance: Floats | float, dof: Floats | float, of_complete: Floats) -> Floats:
    """The information on each score that is taken for none.

    The errors of the loadings give `by_chance` on average, with these degrees of freedom.
    """
    floors = _CORRELATED_ERRORS * by_chance * (1 + _INFORMATION_ERRORS * (2 / dof) ** 0.5)
    return np.asarray(np.minimum(floors, _HIDDEN_INFORMATION * of_complete) + ROUNDING * of_complete)


def without_false_information(
    root: Floats,
    precision: Floats,
    by_chance: Floats | float,
    dof: Floats | float,
    gaps: Gaps,
    rows: Integers,
) -> Floats:
    """A covariance's root, in which a component is zero wherever the curves that lack it show only its error.

    That changes the root by less than its error, and keeps `impute` from taking the error for information.
    The noise has this `precision`, and `rows` are those of the distinct curves.
    """
    root, of_complete, counts = root.copy(), root**2 @ precision, gaps.per_curve
    rows = rows[np.argsort(counts[rows], kind="stable")][-np.count_nonzero(counts[rows]) :]
    for is_missing in gaps.unpack(rows[spaced(len(rows), _PATTERNS)]):
        is_observed = 1.0 - is_missing
        units = np.sqrt(information_floors(by_chance * is_observed.mean(), dof, of_complete))
        informations, axes = falling_pairs(gram(root, precision * is_observed) / np.outer(units, units))
        if len(unseen := axes[informations < 1]):
            root -= combine((unseen * units).T, combine(unseen / units, root)) * is_observed
    return root


def guarded_prior(prior: Prior, space: Space, summary: Summary, rows: Integers, n_showing: float) -> Prior:
    """A plain fit's prior `without_false_information`, if `n_showing` curves have the points of a usual gap.

    Its components are widened to the variance of Student's prediction from so many curves.
    """
    assert summary.gaps is not None
    if not prior.loadings.size:
        return prior
    design, size = space.design, len(space.s)
    # Where the curves vary less than the pooled σ² says, the loadings' errors are smaller too.
    variances = summary.squares / np.maximum(summary.column_weights(), 1) * design.point_weights
    precision = design.point_weights / variances.clip(NOISE_FLOOR * prior.noise, prior.noise)
    root = design.expand(prior.loadings.T)
    errors = root - without_false_information(root, precision, size / n_showing, size, summary.gaps, rows)
    loadings = prior.loadings - space.inverse_gram @ design.project_rows(errors).T
    return replace(prior, loadings=loadings * (1 + 3 / n_showing) ** 0.5)
