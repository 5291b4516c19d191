"""The EM loop for incomplete curves (the paper's section 4.2), on per-curve summaries alone."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ._blocks import with_progress
from ._covariance import Moments, check_varies
from ._errors import ConvergenceWarning, warn
from ._filling import fill
from ._options import Options
from ._prior import Prior, floor_noise, refine, P
from ._reading import check_enough_curves
from ._space import Space
from ._typing import Floats, Integers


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
    present = data.counts > 0
    n, n_observed = int(present.sum()), int(data.counts.sum())
    check_enough_curves(n)
    if n_observed < 2 * n or n_observed <= data.n_means:
        raise ValueError(
            f"the curves are too sparse to separate signal from noise: {n} curves have {n_observed} "
            "observed values between them; FACE needs densely sampled curves that overlap"
        )
    check_varies(data.total)
    rows = slice(None) if present.all() else present
    A, size, dof = space.transform, len(space.s), n - options.center
    deficits = data.deficits[rows]

    # As in the paper, each curve starts as a smooth of its own points, which levels off beyond them.
    variance = data.total / n_observed
    decay = 1 / np.arange(1.0, size + 1) ** 2
    noise = variance / 10
    root = np.diag(np.sqrt(variance * space.n_points * decay / decay.sum()))
    spectrum, mean, previous = None, np.zeros(size), np.zeros((n, size))
    recentre_at = [1e-2, 1e-3] if recentre else []
    converged, n_iter = False, 0

    for n_iter in with_progress(range(1, options.max_iter + 1), progress, "filling gaps"):
        prior = Prior(A @ root, noise)
        hat = Prior(root, noise).hat(np.eye(size))
        Z, offset = data.projections[rows], mean - hat @ mean
        filled, spread = fill(Z, deficits, A @ hat @ A.T, A @ offset)
        observed, completed, spread = Z @ A, filled @ A, A.T @ spread @ A
        fitted = completed @ hat + offset

        misfit = data.total + np.vdot(fitted, fitted - completed - observed)
        used = n * hat.trace() - np.vdot(spread, hat - hat @ hat)
        left = max(n_observed - used, 1.0) * (1 - data.n_means / n_observed)
        if options.center:
            mean = completed.mean(axis=0)
        completed -= mean
        matrix = (completed.T @ completed + noise * spread) / n
        old_noise = noise
        noise = floor_noise(misfit / left, Moments(matrix, 0, n, dof))
        moments = Moments(matrix, noise * space.spare_points * dof / n, n, dof)

        change = np.linalg.norm(completed - previous) / np.sqrt(n * matrix.trace())
        if P("V", 0): print(n_iter, change, noise, root.shape[1] - size)
        previous = completed
        converged = bool(change <= options.tol) and not recentre_at
        if converged or n_iter == options.max_iter:
            break
        if recentre and recentre_at and change <= max(recentre_at[0], options.tol):
            recentre_at.pop(0)
            data, mean = recentre(_scatter(fitted - mean, present) @ A.T), np.zeros(size)
        robust = moments
        if P("ROB", 2):
            q = (completed**2 / matrix.diagonal()).mean(axis=1)
            w = np.minimum(1, P("ROB", 2) * np.median(q) / q)
            robust = Moments(((completed.T * w) @ completed + noise * spread) / n, 0, n, dof)
        root, spectrum = refine(space, robust, noise, np.full(size, noise) if spectrum is None else spectrum)

    if not converged:
        warn(
            f"filling the gaps did not converge in {n_iter} iterations (last change {change:.1e}, "
            f"tol {options.tol:g}); raise max_iter, or use fewer knots if the curves are sparse",
            ConvergenceWarning,
        )
    return Completion(moments, prior, _scatter(fitted - mean, present) @ A.T, mean, n_iter, converged)


def _scatter(values: Floats, present: np.typing.NDArray[np.bool_]) -> Floats:
    """Rows for the curves that are present, with zeros for the others."""
    out = np.zeros((len(present), values.shape[1]))
    out[present] = values
    return out
