"""The EM loop for incomplete curves (the paper's section 4.2), on per-curve summaries alone."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._errors import ConvergenceWarning, warn
from .._inputs.options import Options
from .._model.posterior import fill
from .._model.prior import NOISE_FLOOR, Prior, estimate_prior, refine
from .._splines.space import Space
from .._summaries.blocks import with_progress
from .._typing import Floats, Integers
from .smoothing import Moments, check_varies

_MANY_CURVES = 200  # from here on half the curves fill as well as three quarters, at half the cost


@dataclass(frozen=True)
class Observed:
    """Incomplete curves, less a provisional centre.

    Attributes
    ----------
    projections, deficits, counts
        For each curve B'y, the band of the space's B'B less that of its own points, and its length.
    total
        The sum of squares of all curves.
    n_means
        How many parameters the mean takes from the residual.
    """

    projections: Floats
    deficits: Floats
    counts: Integers
    total: float
    n_means: int


@dataclass(frozen=True)
class Completion:
    """What the loop found. `fitted` holds each curve's posterior mean coefficients, about the centre."""

    moments: Moments
    prior: Prior
    fitted: Floats
    mean: Floats
    n_iter: int
    converged: bool


@dataclass
class _Fold:
    """Some curves, and the model that fills them, which is estimated from the others.

    A curve that informs its own model becomes a component of it, and the errors in its gaps then grow
    from one iteration to the next. With few or rough curves that ruins the fill.
    """

    rows: Integers
    root: Floats
    mean: Floats
    spectrum: Floats | None = None

    def refit(self, space: Space, moments: Moments, mean: Floats, noise: float) -> None:
        spectrum = np.full(len(mean), noise) if self.spectrum is None else self.spectrum
        self.root, self.spectrum = refine(space, moments, noise, spectrum)
        self.mean = mean


@dataclass(frozen=True)
class _Expectation:
    """An E step, in coordinates: the completed and fitted curves, and each fold's sum of covariances."""

    completed: Floats
    fitted: Floats
    spreads: list[Floats]
    misfit: float
    used_dof: float


def complete(
    space: Space,
    data: Observed,
    options: Options,
    progress: bool,
    recentre: Callable[[Floats], Observed] | None = None,
) -> Completion:
    """Alternate between predicting each curve's gaps and estimating the model from the completed curves.

    `recentre` takes each curve's fitted deviation from the mean, and gives the data about a better centre.
    It costs more with J, so it is called twice at most.
    """
    present = np.flatnonzero(data.counts)
    n, n_observed = len(present), int(data.counts.sum())
    _check_enough_data(data, n, n_observed)
    resolved = _resolved_coordinates(space, int(np.median(data.counts[present])))
    dof, variance = n - options.center, data.total / n_observed
    folds, noise = _first_folds(space, data, present, variance), variance / 2
    recentre_at, previous = [3e-2, 3e-3] if recentre else [], np.zeros((len(data.counts), len(space.s)))

    for n_iter in with_progress(range(1, options.max_iter + 1), progress, "filling gaps"):
        step = _expect(space, data, folds, noise)
        mean = step.completed.sum(axis=0) / n * options.center
        centred, fitted = step.completed, step.fitted
        centred[present] -= mean
        fitted[present] -= mean
        scatter = centred.T @ centred + sum(step.spreads)
        left_dof = max(n_observed - step.used_dof, 1.0) * (1 - data.n_means / n_observed)
        noise = max(step.misfit / left_dof, NOISE_FLOOR * float(scatter.trace()) / n)

        change, previous = float(np.linalg.norm(centred - previous) / np.sqrt(scatter.trace())), centred
        converged = change <= options.tol and not recentre_at
        if converged or n_iter == options.max_iter:
            break
        if recentre and recentre_at and change <= max(recentre_at[0], options.tol):
            recentre_at.pop(0)
            data, mean = recentre(fitted @ space.transform.T), np.zeros(len(mean))
        for fold, spread in zip(folds, step.spreads, strict=True):
            others, offset = _other_folds(scatter, centred[fold.rows], spread, n, options.center)
            fold.refit(space, others, mean + offset, noise)
            fold.root[space.ranks > resolved] = 0

    if not converged:
        warn(
            f"filling the gaps did not converge in {n_iter} iterations (last change {change:.1e}, "
            f"tol {options.tol:g}); raise max_iter, or use fewer knots if the curves are sparse",
            ConvergenceWarning,
        )
    moments = Moments(scatter / n, noise * space.spare_points * dof / n, n, dof)
    prior = estimate_prior(space, moments, noise)
    return Completion(moments, prior, fitted @ space.transform.T, mean, n_iter, converged)


def _check_enough_data(data: Observed, n_curves: int, n_observed: int) -> None:
    if n_observed < 2 * n_curves or n_observed <= data.n_means:
        raise ValueError(
            f"the curves are too sparse to separate signal from noise: {n_curves} curves have {n_observed} "
            "observed values between them; FACE needs densely sampled curves that overlap"
        )
    check_varies(data.total)


def _resolved_coordinates(space: Space, typical_length: int) -> int:
    """How many of the smoothest coordinates hold signal: sparse curves cannot tell the rest from noise."""
    if typical_length < len(space.s) / 2:
        warn(
            f"the curves are too sparse for {len(space.s)} basis functions (a typical one has "
            f"{typical_length} values), so only their coarse shape is estimated; use fewer knots, and check "
            "the fit on held-out values"
        )
    return len(space.s) if typical_length >= space.n_points / 2 else max(typical_length // 2, 10)


def _first_folds(space: Space, data: Observed, present: Integers, variance: float) -> list[_Fold]:
    """As in the paper, each curve starts as a smooth of its own points, which levels off beyond them."""
    decay = 1 / space.ranks**4
    root = np.diag(np.sqrt(variance * space.n_points * decay / decay.sum()))
    # Dealt by size, so that the folds are alike and do not depend on the order of the rows.
    ranked = present[np.argsort(np.linalg.norm(data.projections, axis=1)[present])]
    n_folds = 1 if len(ranked) == 2 else min(len(ranked), 4) if len(ranked) < _MANY_CURVES else 2
    return [_Fold(ranked[k::n_folds], root, np.zeros(len(root))) for k in range(n_folds)]


def _other_folds(
    scatter: Floats, own: Floats, spread: Floats, n: int, center: bool
) -> tuple[Moments, Floats]:
    """The moments of n centred curves less a fold's own, and their mean. A lone fold has to use itself."""
    if len(own) == n:
        return Moments(scatter / n, 0.0, n, n - center), np.zeros(len(scatter))
    count = n - len(own)
    mean = -own.sum(axis=0) / count * center
    matrix = (scatter - own.T @ own - spread) / count - np.outer(mean, mean)
    return Moments(matrix, 0.0, count, count - center), mean


def _expect(space: Space, data: Observed, folds: list[_Fold], noise: float) -> _Expectation:
    A, size = space.transform, len(space.s)
    completed, fitted = np.zeros((2, len(data.counts), size))
    spreads, used_dof = [], 0.0
    for fold in folds:
        hat = Prior(fold.root, noise).hat(np.eye(size))
        offset = fold.mean - hat @ fold.mean
        filled, spread = fill(
            data.projections[fold.rows], data.deficits[fold.rows], A @ hat @ A.T, A @ offset
        )
        filled, spread = filled @ A, A.T @ spread @ A
        completed[fold.rows], fitted[fold.rows] = filled, filled @ hat + offset
        used_dof += len(filled) * hat.trace() - np.vdot(spread, hat - hat @ hat)
        spreads.append(noise * spread)
    misfit = data.total + np.vdot(fitted, fitted - completed - data.projections @ A)
    return _Expectation(completed, fitted, spreads, float(misfit), float(used_dof))
