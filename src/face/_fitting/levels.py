"""The covariances between and within subjects, from group sums of the curves' coordinates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._inputs.groups import Groups
from .._inputs.options import Options
from .._model.components import Projected
from .._model.mean import Mean
from .._model.model import State
from .._model.posterior import fill
from .._model.prior import Prior
from .._splines.space import Space
from .._typing import Floats
from .estimate import Estimate
from .smoothing import RANK_TOLERANCE, Moments, principal_components

_MAX_ROUNDS = 12  # more would only amplify noise where few pairs of curves are both observed
_SETTLED = 0.01  # of the within covariance


@dataclass(frozen=True)
class Completed:
    """Each curve's expected coordinates given its own points, and what filling its gaps involved.

    Attributes
    ----------
    coordinates, present
        A row for each curve, and 1 for each curve that has any value.
    unexplained
        The mean conditional covariance of the coordinates.
    deficits, hat
        The arguments of `fill`; None for complete curves.
    """

    coordinates: Floats
    present: Floats
    unexplained: Floats | float = 0.0
    deficits: Floats | None = None
    hat: Floats | None = None

    @classmethod
    def of(cls, marginal: Estimate, curves: Projected) -> "Completed":
        """Complete the curves under the model that ignores subjects."""
        A, present = marginal.space.transform, (curves.counts > 0).astype(float)
        if curves.deficits is None:
            return cls(curves.projections @ A, present)
        deficits, hat = (
            curves.deficits * present[:, None, None],
            marginal.prior.hat(marginal.space.design.gram),
        )
        filled, spread = fill(curves.projections, deficits, hat)
        unexplained = A.T @ spread @ A * (marginal.prior.noise / present.sum())
        return cls(filled @ A, present, unexplained, deficits, hat)


def check_repeats(sizes: Floats) -> None:
    """Refuse subjects with these numbers of curves if they cannot give two levels."""
    if sizes.max() < 2:
        raise ValueError(
            "no subject has two curves, and repeats are needed to tell variation between subjects from "
            "variation within them; check subject, or use face.fit"
        )
    if np.count_nonzero(sizes) < 2:
        raise ValueError("all the curves belong to one subject, so there is no between level; use face.fit")


def split_levels(
    marginal: Estimate, curves: Completed, subjects: Groups, upper: Options, lower: Options
) -> tuple[State, State]:
    """The between and within models of centred curves, with the options `upper` and `lower`."""
    space, X, sizes = marginal.space, curves.coordinates, subjects.sizes(curves.present)
    check_repeats(sizes)
    n_curves, n_subjects = marginal.moments.n_curves, int(np.count_nonzero(sizes))
    residual = marginal.moments.residual * n_curves / marginal.moments.dof

    # Half the mean squared difference over all pairs of one subject's curves is Σ (n X'X - sum sum') / pairs.
    sums, pairs = subjects.sums(X), float(sizes @ (sizes - 1))
    weighted = X * np.sqrt(sizes)[subjects.codes, None]
    inside = (weighted.T @ weighted - sums.T @ sums) / pairs + curves.unexplained
    total = X.T @ X / n_curves + curves.unexplained
    inside *= inside.trace() > RANK_TOLERANCE * total.trace()  # or all of it is rounding error

    # The between matrix is signed, so its λ comes from that of the subject means.
    means = sums / np.sqrt(np.maximum(sizes, 1))[:, None]
    positive = Moments(means.T @ means / n_subjects + curves.unexplained, residual, n_subjects, n_subjects)
    smoothing = positive.choose_smoothing(space, upper)
    shrinkage = space.shrinkage(smoothing)
    inside -= _misplaced_by_gaps(space, curves, subjects, total - inside, inside, shrinkage)

    dof = max(round(pairs**2 / float(sizes**2 @ (sizes - 1))), 1)  # Satterthwaite's
    moments, signed = (
        Moments(inside, residual, dof, dof),
        Moments(total - inside, 0.0, n_subjects, n_subjects),
    )
    within = replace(marginal, moments=moments, mean=Mean.zero(space.design), fitted_prior=None).smoothed(
        lower
    )
    components = principal_components(space, signed, shrinkage, upper)
    between = marginal.state(components, within.noise_variance, smoothing)
    source = _SubjectPrior(space, signed, shrinkage, within)
    return replace(between, n_curves=len(sizes), source=source), within


def _misplaced_by_gaps(
    space: Space, curves: Completed, subjects: Groups, between: Floats, within: Floats, shrinkage: Floats
) -> Floats | float:
    """The part of the between covariance that filling each curve alone has moved to the within one.

    Of a subject effect R ξ, filling loses U_i ξ, where U_i = T_i (I - V B'B) R as in `_kernels/fill.pyx`. So
    two curves of a subject have the cross moment (R - U_i)(R - U_j)', not R R'. The shortfall depends on R,
    which depends on the shortfall, hence the iteration.
    """
    if curves.deficits is None or curves.hat is None:
        return 0.0
    A, V, deficits = space.transform, curves.hat, curves.deficits
    sizes, gappy = subjects.sizes(curves.present), np.asarray(deficits.any(axis=(1, 2)))
    groups = [(n - 1, rows[gappy[rows]]) for n, rows in zip(sizes, subjects.members(), strict=True) if n > 1]
    no_curve, shortfall = np.zeros((1, len(V))), np.zeros_like(between)
    for _ in range(_MAX_ROUNDS):
        values, vectors = np.linalg.eigh((between + shortfall) * np.outer(shrinkage, shrinkage))
        large = values > max(1e-4 * values[-1], 0)
        R = vectors[:, large] * np.sqrt(values[large])
        W = A @ R - V @ space.design.gram @ A @ R
        single, double = np.zeros_like(W), np.zeros_like(V)
        for partners, rows in groups:
            earlier = np.zeros_like(W)
            for i in rows:
                U = fill(no_curve, deficits[i : i + 1], V)[1] @ W
                double += U @ earlier.T if i != rows[0] else 0
                earlier += U
            single += partners * earlier
        half = A.T @ (single @ R.T - double @ A) / (sizes @ (sizes - 1))
        previous, shortfall = shortfall, half + half.T
        if np.linalg.norm(shortfall - previous) <= _SETTLED * np.linalg.norm(within):
            break
    return shortfall


@dataclass(frozen=True)
class _SubjectPrior:
    """The whole smoothed between covariance, so that filling gaps does not depend on what is kept."""

    space: Space
    signed: Moments
    shrinkage: Floats
    within: State

    @cached_property
    def prior(self) -> Prior:
        every = principal_components(self.space, self.signed, self.shrinkage, Options(pve=1))
        root = every.coefficients.T * np.sqrt(every.values)
        return Prior(root if root.size else np.zeros((len(root), 1)), self.within.source.prior.noise)
