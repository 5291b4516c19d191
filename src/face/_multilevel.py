"""Multilevel FACE: components between and within subjects, from group sums of the projections."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ._covariance import RANK_TOLERANCE, Moments, principal_components
from ._estimate import Estimate, estimate
from ._filling import fill
from ._fit import about_mean, curves_and_grid
from ._groups import Groups
from ._joint import joint_scores, without
from ._labels import encode_rows
from ._mean import Mean
from ._multilevel_result import MultilevelFPCA, Visits
from ._options import MAX_ITER, TOL, Options
from ._prior import Prior
from ._reading import summarise_for_fit
from ._result import FPCA
from ._runtime import threads
from ._scores import Projected
from ._space import Space, get_space
from ._state import State
from ._typing import Curves, Floats

_Count: TypeAlias = int | None
_Smoothing: TypeAlias = float | None


def fit_multilevel(
    Y: Curves,
    subject: Any,
    visit: Any = None,
    t: ArrayLike | None = None,
    *,
    n_components: _Count | tuple[_Count, _Count] = None,
    pve: float | tuple[float, float] = 0.99,
    knots: int | ArrayLike | None = None,
    degree: int = 3,
    penalty_order: int = 2,
    period: object = None,
    smoothing: _Smoothing | tuple[_Smoothing, _Smoothing] = None,
    gcv_alpha: float | tuple[float, float] = 1.0,
    center: bool = True,
    max_iter: int = MAX_ITER,
    tol: float = TOL,
    n_threads: int | None = None,
    progress: bool = False,
) -> MultilevelFPCA:
    """Principal components between and within subjects, for repeated curves.

    The model is curve = mean of its visit + subject's effect + own deviation + noise. The within
    covariance comes from the differences of all pairs of one subject's curves, and the between covariance
    is the total less that. Each is smoothed with its own λ before negative eigenvalues are dropped.

    Parameters
    ----------
    Y : array of shape (I, J)
        As in `fit`, gaps included. Rows may be in any order.
    subject : array of shape (I,)
        Labels of any hashable type. Subjects may have any number of curves, but some need two or more.
    visit : array of shape (I,), optional
        Labels of visits or conditions, each of which gets its own mean.
    n_components, pve, smoothing, gcv_alpha
        As in `fit`: one value for both levels, or a pair (between, within).
    t, knots, degree, penalty_order, period, center, max_iter, tol, n_threads, progress
        As in `fit`.

    Returns
    -------
    MultilevelFPCA

    Examples
    --------
    >>> import face, numpy as np
    >>> subject = np.repeat(np.arange(100), 2)
    >>> Y = face.simulate.curves(1, 100, seed=0).signal[subject] + face.simulate.curves(2, 200, seed=1).Y
    >>> model = face.fit_multilevel(Y, subject, n_components=(3, 2))
    >>> model.between.scores.shape, model.within.scores.shape
    ((100, 3), (200, 2))
    """
    pairs = _per_level(n_components=n_components, pve=pve, smoothing=smoothing, gcv_alpha=gcv_alpha)
    upper, lower = (Options(**level, center=center, max_iter=max_iter, tol=tol) for level in pairs)
    if visit is not None and not center:
        raise ValueError("visit asks for visit means, but center=False takes the curves as centred")
    with threads(n_threads):
        source, grid = curves_and_grid(Y, t)
        labels, subjects = encode_rows(Y, subject, "subject", source.shape[0])
        _check_repeats(subjects.sizes(np.ones(source.shape[0])))
        visit_labels, by_visit = (
            (None, None) if visit is None else encode_rows(Y, visit, "visit", source.shape[0])
        )
        if by_visit is not None and by_visit.n_groups == source.shape[0]:
            raise ValueError("every curve has a visit of its own, so visit means would leave no variation")

        space = get_space(grid, knots, degree, penalty_order, period)
        summary = summarise_for_fit(source, space.design, center, progress)
        deficits = summary.deficits()
        marginal = estimate(space, summary, deficits, lower, progress)
        mean = marginal.mean.at(space.design, space.design.t)
        curves = about_mean(summary, mean, deficits)

        present = (curves.counts > 0).astype(float)
        X, unexplained = _completed(marginal, curves)
        visits = None
        if center:
            groups = by_visit or Groups(np.zeros(len(X), np.int64), 1)
            sizes = np.maximum(groups.sizes(present), 1)
            means = groups.sums(X) / sizes[:, None]
            X -= means[groups.codes] * present[:, None]
            if visit_labels is not None:
                smooth = space.smooth(means, marginal.moments.residual / sizes)[0]
                visits = Visits(visit_labels, smooth @ space.transform.T)
                curves = without(curves, space.design.gram, visits.coefficients[groups.codes])

        between, within = _levels(marginal, X, unexplained, subjects, present, upper, lower)
        scores = joint_scores(between, within, curves, subjects)
        return MultilevelFPCA(FPCA(between, scores[0], mean), FPCA(within, scores[1]), labels, visits)


def _per_level(**options: Any) -> list[dict[str, Any]]:
    pairs = {name: value if np.ndim(value) else (value, value) for name, value in options.items()}
    for name, pair in pairs.items():
        if len(pair) != 2:
            raise ValueError(f"{name} must be one value or a pair (between, within), not {len(pair)} values")
    return [{name: pair[level] for name, pair in pairs.items()} for level in (0, 1)]


def _check_repeats(sizes: Floats) -> None:
    if sizes.max() < 2:
        raise ValueError(
            "no subject has two curves, and repeats are needed to tell variation between subjects from "
            "variation within them; check subject, or use face.fit"
        )
    if np.count_nonzero(sizes) < 2:
        raise ValueError("all the curves belong to one subject, so there is no between level; use face.fit")


def _completed(marginal: Estimate, curves: Projected) -> tuple[Floats, Floats | float]:
    """Each curve's expected coordinates given its own points, and their mean conditional covariance."""
    A = marginal.space.transform
    if curves.deficits is None:
        return curves.projections @ A, 0.0
    prior = marginal.prior
    deficits = curves.deficits * (curves.counts > 0)[:, None, None]
    filled, spread = fill(curves.projections, deficits, prior.hat(marginal.space.design.gram))
    return filled @ A, A.T @ spread @ A * (prior.noise / marginal.moments.n_curves)


def _levels(
    marginal: Estimate,
    X: Floats,
    unexplained: Floats | float,
    subjects: Groups,
    present: Floats,
    upper: Options,
    lower: Options,
) -> tuple[State, State]:
    """Split the covariance of centred coordinates X into its two levels."""
    space, n_curves, sizes = marginal.space, marginal.moments.n_curves, subjects.sizes(present)
    _check_repeats(sizes)
    n_subjects = int(np.count_nonzero(sizes))
    residual = marginal.moments.residual * n_curves / marginal.moments.dof

    # Half the mean squared difference over all pairs of one subject's curves is Σ (n X'X - sum sum') / pairs.
    sums, pairs = subjects.sums(X), float(sizes @ (sizes - 1))
    weighted, scaled_means = (
        X * np.sqrt(sizes)[subjects.codes, None],
        sums / np.sqrt(np.maximum(sizes, 1))[:, None],
    )
    total, of_means = X.T @ X, scaled_means.T @ scaled_means
    inside = (weighted.T @ weighted - sums.T @ sums) / pairs + unexplained
    dof = max(round(pairs**2 / float(sizes**2 @ (sizes - 1))), 1)  # Satterthwaite's
    inside *= inside.trace() > RANK_TOLERANCE * total.trace() / n_curves  # or all is rounding error
    within = replace(
        marginal, moments=Moments(inside, residual, dof, dof), mean=Mean.zero(space.design), fitted_prior=None
    ).smoothed(lower)

    # The signed matrix gives the components; that of the subject means, which is positive, gives λ.
    signed = Moments(total / n_curves + unexplained - inside, 0.0, n_subjects, n_subjects)
    positive = Moments(of_means / n_subjects + unexplained, residual, n_subjects, n_subjects)
    smoothing = positive.choose_smoothing(space, upper)
    components = principal_components(space, signed, space.shrinkage(smoothing), upper)
    between = marginal.state(components, within.noise_variance, smoothing)
    return replace(
        between, n_curves=len(sizes), source=_SubjectPrior(space, signed, smoothing, within)
    ), within


@dataclass(frozen=True)
class _SubjectPrior:
    """The whole smoothed between covariance, so that filling gaps does not depend on what is kept."""

    space: Space
    signed: Moments
    smoothing: float
    within: State

    @cached_property
    def prior(self) -> Prior:
        every = principal_components(
            self.space, self.signed, self.space.shrinkage(self.smoothing), Options(pve=1)
        )
        root = every.coefficients.T * np.sqrt(every.values)
        return Prior(root if root.size else np.zeros((len(root), 1)), self.within.source.prior.noise)
