"""Curves on covariates."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import check_flag
from .._fitting.regression.fit import fit_terms
from .._inputs.covariates import Coding, Covariates, check_rows_match
from .._inputs.labels import Groups, check_same_order, encode_rows
from .._inputs.names import Names
from .._inputs.options import as_generator
from .._inputs.times import curves_and_grid
from .._results.regression import Regression
from .._runtime.threads import threads
from .._typing import Curves


def regress(
    Y: Curves,
    X: Any,
    t: ArrayLike | None = None,
    *,
    groups: Any = None,
    intercept: bool = True,
    period: object = None,
    seed: "int | np.random.Generator | None" = 0,
    n_threads: int | None = None,
    progress: bool = False,
) -> Regression:
    """How curves differ with covariates: a smooth coefficient function for each, with bands and a test.

    The model is curve = Σ covariate x coefficient function + error. The errors may have any covariance along
    the grid and within a group, and it may differ between groups. `Y` is read twice, in blocks.

    Parameters
    ----------
    Y : array of shape (I, J)
        As in `fit`. Each point uses the curves that observe it, so gaps may depend on the covariates but not
        on the curves' values. Curves that are too sparse for that are refused.
    X : array, frame or mapping of columns, with I rows
        Numbers are taken as they are. Text and categories become indicators against their first level, which
        for text is the first in sorted order. A design matrix of patsy or formulaic is used as it is.
    t, period, n_threads, progress
        As in `fit`.
    groups : array of shape (I,), optional
        The subject of each curve, which is needed if subjects have several. Groups are taken as independent.
    intercept : bool
        Add an intercept, unless `X` has one: a column of ones with no name, or with one such as ``const``.
    seed : int or Generator, optional
        The seed of the simulation behind simultaneous bands and p-values. Nothing else depends on it.

    Returns
    -------
    Regression

    Notes
    -----
    The groups, and not the curves, set the degrees of freedom. With six to ten groups the bands still hold,
    but those of a covariate that is constant within groups are wide.

    Examples
    --------
    >>> import face, numpy as np
    >>> data = face.simulate.curves(1, n_curves=120, n_points=200, seed=0)
    >>> dose = np.arange(120) % 3
    >>> Y = data.Y + np.outer(dose, np.exp(-200 * (data.t - 0.5) ** 2))
    >>> result = face.regress(Y, {"dose": dose}, data.t, groups=np.arange(120) // 3)
    >>> result.names, bool(result.p_values[1] < 0.01)
    (('intercept', 'dose'), True)
    >>> lower, upper = result.interval(simultaneous=True)
    """
    check_flag("intercept", intercept)
    draws_seed = int(as_generator(seed).integers(2**31))
    curves, grid = curves_and_grid(Y, t, period)
    n_curves = curves.shape[0]
    coding = Coding.of(X, n_curves, intercept)
    check_rows_match(Y, X)
    labels, units = None, Groups(np.arange(n_curves), n_curves)
    if groups is not None:
        check_same_order(X, groups, "groups", "X")
        labels, units = encode_rows(Y, groups, "groups", n_curves)
    covariates = Covariates(
        coding.matrix(X, n_curves), coding.terms, coding.intercept is not None, units, labels
    )
    with threads(n_threads, progress=progress):
        terms = fit_terms(curves, grid, period, covariates, draws_seed)
        return Regression(terms, coding.terms, grid.copy(), Names.of(Y, t), coding)
