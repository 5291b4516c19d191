"""Covariates whose effects, or whose errors, cannot be estimated. Each refusal names the column."""

import numpy as np

from ..._inputs.covariates import Covariates
from ..._inputs.labels import Groups
from ..._linalg.decompose import ROUNDED_SIZE, ROUNDING
from ..._typing import Floats, Integers


def check_counts(covariates: Covariates, groups: Groups) -> None:
    """Refuse too few curves or groups; `groups` are those of the curves that have data."""
    n_terms, n_curves = len(covariates.names), len(groups.codes)
    if n_curves <= n_terms:
        raise ValueError(f"{n_terms} term(s) need more than {n_curves} curve(s) with data; drop columns of X")
    if groups.n_groups < 2:
        raise ValueError(
            "groups has only one group with data, so no error can be estimated; if its curves are "
            "independent, leave groups out"
        )


def check_columns(covariates: Covariates, centred: Floats) -> None:
    """Refuse a column that is constant, or is a linear combination of earlier ones.

    `centred` has each column about its centre, divided by its largest absolute value.
    """
    names, lengths = covariates.names, np.linalg.norm(centred, axis=0)
    if (is_constant := lengths <= ROUNDING * len(centred) ** 0.5).any():
        raise ValueError(
            f"column {names[is_constant.argmax()]!r} of X has the same value for every curve with data, so "
            "it is collinear with an intercept or has no effect; drop it"
        )
    triangle = np.asarray(np.linalg.qr(centred / lengths, mode="r"))
    if not (is_dependent := np.abs(triangle.diagonal()) < ROUNDED_SIZE).any():
        return
    k = int(is_dependent.argmax())
    is_involved = np.abs(np.linalg.solve(triangle[:k, :k], triangle[:k, k])) > ROUNDED_SIZE**0.5
    others = ", ".join(repr(names[other]) for other in np.flatnonzero(is_involved))
    remedy = "drop one" + ", or pass intercept=False if they sum to a constant" * covariates.has_intercept
    raise ValueError(
        f"column {names[k]!r} of X is collinear with {others:.200}, so their effects cannot be told apart; "
        + remedy
    )


def check_no_lone_group(
    covariates: Covariates, whitened: Floats, codes: Integers, to_columns: Floats
) -> None:
    """Refuse a combination of the columns that is zero outside one group.

    The columns of `whitened` are orthonormal, and `to_columns` takes their coefficients to those of the
    standardised covariates. `codes` has the group of each row.
    """
    for group in np.flatnonzero(np.bincount(codes, (whitened**2).sum(axis=1)) > 1 - ROUNDED_SIZE):
        _, singular, axes = np.linalg.svd(whitened[codes == group], full_matrices=False)
        if singular[0] < 1 - ROUNDED_SIZE:
            continue
        first = int(covariates.has_intercept and len(to_columns) > 1)
        name = covariates.names[first + int(np.abs(to_columns[first:] @ axes[0]).argmax())]
        unit, remedy = f"the curve in row {group}", "drop that column or merge its rare levels"
        if covariates.labels is not None:
            unit, remedy = (
                f"group {covariates.labels[group]}",
                remedy + ". Groups need no columns of their own",
            )
        raise ValueError(
            f"the effect of {name!r} is determined by {unit} alone, so its error cannot be estimated; "
            + remedy
        )
