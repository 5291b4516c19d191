"""Multilevel FACE: components between and within subjects."""

from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._errors import warn
from .._fitting.levels.fit import fit_levels
from .._fitting.levels.split import Study, check_repeats, subject_weights
from .._inputs.labels import encode_rows
from .._inputs.names import Names
from .._inputs.options import MAX_ITER, TOL, Options
from .._inputs.times import curves_and_grid
from .._inputs.weights import effective
from .._model.mean import MeanDesign
from .._results.fpca import FPCA
from .._results.multilevel import MultilevelFPCA
from .._runtime.threads import threads
from .._splines.basis import Recipe
from .._typing import Curves, Floats

_DOMINANT = 0.2  # a subject with over this share of the curves, and
_UNUSUAL = 4  # this many times the average of the others, outweighs them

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
    adaptive: bool = False,
    correlated_noise: bool = False,
    weighting: Literal["curve", "subject"] = "curve",
    max_iter: int = MAX_ITER,
    tol: float = TOL,
    n_threads: int | None = None,
    progress: bool = False,
) -> MultilevelFPCA:
    """Principal components between and within subjects, for repeated curves.

    The model is curve = mean of its visit + subject's effect + own deviation + noise. The within
    covariance comes from the differences of all pairs of one subject's curves, and the between covariance
    is the total less that. Each is smoothed with its own λ before negative eigenvalues are dropped.
    Sparse curves get the model of `fit_irregular`, whose covariance is then divided between the levels.

    Parameters
    ----------
    Y : array of shape (I, J)
        As in `fit`, gaps included. Rows may be in any order.
    subject : array of shape (I,)
        Labels of any hashable type. Subjects may have any number of curves, but some need two or more.
    visit : array of shape (I,), optional
        Labels of visits or conditions, each of which gets its own mean. Those are a mixed model's, so they
        allow for which subjects came.
    n_components, pve, smoothing, gcv_alpha
        As in `fit`: one value for both levels, or a pair (between, within).
    weighting : {"curve", "subject"}
        Whether every curve and every pair of one subject's curves counts equally, or every subject does.
    t, knots, degree, penalty_order, period, center, adaptive, correlated_noise, max_iter, tol, n_threads, \
progress
        As in `fit`.

    Returns
    -------
    MultilevelFPCA

    References
    ----------
    Xiao, Zipunnikov, Ruppert and Crainiceanu (2016). Fast covariance estimation for high-dimensional
    functional data. Statistics and Computing 26, 409-421. https://doi.org/10.1007/s11222-014-9485-x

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
    upper, lower = (
        Options(
            **level,
            center=center,
            max_iter=max_iter,
            tol=tol,
            adaptive=adaptive,
            correlated_noise=correlated_noise,
        )
        for level in pairs
    )
    if visit is not None and not center:
        raise ValueError("visit asks for visit means, but center=False takes the curves as centred")
    with threads(n_threads, progress=progress):
        source, grid = curves_and_grid(Y, t, period)
        n_curves = source.shape[0]
        labels, subjects = encode_rows(Y, subject, "subject", n_curves)
        check_repeats(subjects.sizes(np.ones(n_curves)))
        visit_labels, by_visit = encode_rows(
            Y, np.zeros(n_curves) if visit is None else visit, "visit", n_curves
        )
        if by_visit.n_groups == n_curves:
            raise ValueError("every curve has a visit of its own, so visit means would leave no variation")

        sizes = subjects.sizes(np.ones(n_curves))
        by_curve = subject_weights(sizes, weighting)[0][subjects.codes]
        weights = None if np.ptp(by_curve) == 0 else effective(by_curve)
        if weights is None:
            _warn_if_one_dominates(sizes, labels)

        recipe = Recipe(knots, degree, penalty_order, period)
        mean_design = (
            MeanDesign.constant(n_curves, lower.n_means) if visit is None else MeanDesign.indicators(by_visit)
        )
        study = Study(subjects, mean_design, visit is not None, weighting)
        predictor, fit = fit_levels(source, grid, recipe, weights, study, upper, lower)
        levels, scores = predictor.levels, predictor.by_level(fit.scores)
        names = Names.of(Y, t)
        of_subjects = replace(
            names, rows=labels, row_titles=(str(getattr(subject, "name", None) or "subject"),)
        )
        between, within = (
            FPCA(levels.between, scores[0], names=of_subjects),
            FPCA(levels.within, scores[1], names=names),
        )
        return MultilevelFPCA(
            between, within, labels, None if visit is None else visit_labels, levels.effects, fit.report
        )


def _per_level(**options: Any) -> list[dict[str, Any]]:
    pairs = {name: value if np.ndim(value) else (value, value) for name, value in options.items()}
    for name, pair in pairs.items():
        if len(pair) != 2:
            raise ValueError(f"{name} must be one value or a pair (between, within), not {len(pair)} values")
    return [{name: pair[level] for name, pair in pairs.items()} for level in (0, 1)]


def _warn_if_one_dominates(sizes: Floats, labels: Any) -> None:
    largest = int(sizes.argmax())
    share = sizes[largest] / sizes.sum()
    if share > _DOMINANT and sizes[largest] > _UNUSUAL * np.delete(sizes, largest).mean():
        warn(
            "dominant_subject",
            f"subject {labels[largest]} has {share:.0%} of the curves, and so outweighs the others in both "
            "levels; pass weighting='subject' to count each subject once",
        )
