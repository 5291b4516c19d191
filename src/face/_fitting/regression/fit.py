"""The whole of a regression, in two reads of the curves."""

from functools import partial

import numpy as np

from ..._errors import warn
from ..._inputs.covariates import Covariates
from ..._kernels.windows import bridge
from ..._linalg.decompose import ROUNDING
from ..._model.confidence import sketches_of
from ..._model.terms import Effects, Terms
from ..._runtime.tasks import in_parallel
from ..._splines.basis import as_period, basis_along
from ..._splines.design import Design
from ..._summaries.blocks import cached_stretches
from ..._summaries.fill_values import warn_of_fill_value
from ..._summaries.moments import check_varies
from ..._summaries.reading import summarise_for_fit
from ..._typing import Flags, Floats, Sliceable
from .pointwise import Pointwise, least_determined, solve
from .smoothing import smooth
from .study import Study

# The variance between groups is estimated from curves smoothed to so many knot intervals.
_INTERVALS = 12
# Curves are refused if over this share of their values lies at points that have no regression.
_MOST_UNUSED = 0.25


def fit_terms(Y: Sliceable, t: Floats, period: object, covariates: Covariates, seed: int) -> Terms:
    """The smooth coefficients of the design matrix, with their errors."""
    summary = summarise_for_fit(Y, Design(basis_along(t, _INTERVALS, 1, period), t), center=True)
    study = Study.of(covariates, summary)
    check_varies(float(summary.squares.sum()))
    warn_of_fill_value(Y, summary)

    # With an intercept, the curves are regressed about their means, so that an offset costs no digits.
    shift = summary.shift * covariates.has_intercept
    n_curves, n_observing = len(study.layout.members), summary.column_weights()
    raw = solve(Y, shift, study, n_observing < n_curves)
    raw.effects[0] += shift / study.to_terms[0, 0]
    if n_observing @ (raw.precision == 0) > _MOST_UNUSED * n_observing.sum():
        raise ValueError(_too_few(n_observing * (raw.precision == 0), study, covariates.names, ""))

    for rows in raw.effects, *raw.influences:
        _interpolate(rows, raw.precision > 0)
    smooth(raw, study.to_effects, t, as_period(period))
    is_determined = np.broadcast_to(raw.dof_shares[0], len(t)) > 0
    if (unused := n_observing * ~is_determined).any():
        outcome = ", so the coefficients are interpolated there and their bands are infinite"
        warn("undetermined_points", _too_few(unused, study, covariates.names, outcome))
    _interpolate(raw.effects, is_determined)
    errors = _covariance(raw), sketches_of(raw.influences), study.variances, study.to_effects
    effects = Effects(raw.effects, *errors, n_curves, len(study.layout.batches), seed)
    return Terms.of(effects, study.to_terms, raw.dof_shares)


def _interpolate(rows: Floats, is_known: Flags) -> None:
    """Interpolate each row across the points that are not known, in place. The ends stay level."""
    if not is_known.all():
        for row in rows:
            bridge(row, is_known)


def _covariance(raw: Pointwise) -> Floats:
    """The covariance of the effects' errors at each point, with a floor for rounding error."""
    n_terms, n_points = raw.effects.shape
    covariance = np.empty((n_terms, n_terms, n_points))

    def write(points: slice) -> None:
        influences = raw.influences[..., points]
        for k, rows in enumerate(influences):
            covariance[k, k:, points] = covariance[k:, k, points] = np.einsum(
                "uj,buj->bj", rows, influences[k:]
            )

    stretches = cached_stretches(n_points, raw.influences[..., 0].size)
    list(in_parallel([partial(write, points) for points in stretches], raw.influences.size))
    covariance[np.diag_indices(n_terms)] += ROUNDING**2 * (raw.effects**2).sum(axis=0).max()
    return covariance


def _too_few(unused: Floats, study: Study, names: tuple[str, ...], outcome: str) -> str:
    """The message about points that have these numbers of observed values, but no regression."""
    point = int(unused.argmax())
    name = names[least_determined(study, point)]
    return (
        f"at {np.count_nonzero(unused):,} of the {len(unused):,} points, such as column {point} of Y, too "
        f"few independent curves are observed to estimate the effect of {name!r} and its error{outcome}; if "
        "the curves are sparse, average them over wider intervals, so that many share each point; otherwise "
        "drop those points, or that column of X"
    )
