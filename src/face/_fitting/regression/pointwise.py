"""The regression at each point, on the curves that observe it; and each batch's influence on the result.

The influences' cross products are the sandwich estimate of the covariance. They have Bell and McCaffrey's
(2002) correction, which makes that unbiased under the working model however few the batches are.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._kernels.grouped import add_products, remove_gaps
from ..._linalg.decompose import ROUNDING
from ..._model.leverage import squared_sizes, times, unshrunk
from ..._runtime.tasks import in_parallel
from ..._runtime.threads import threads_for
from ..._summaries.blocks import blocks, cached_stretches
from ..._typing import Flags, Floats, Sliceable
from .study import Study

# Information below this share of that in complete curves is rounding error.
_RIDGE = 1e-9
# Only a batch with a larger squared leverage can be the sole source of an effect.
_SUSPECT = 0.999


class Pointwise(NamedTuple):
    """The unsmoothed regression.

    Attributes
    ----------
    effects, influences
        The effects (p x J), and each batch's part of their errors (p x batches x J).
    precision
        At each point, the share of complete curves' information that the gaps leave. It is 0 where the
        effects are not determined, or where one batch alone determines some.
    dof_shares
        As in `Terms`.
    """

    effects: Floats
    influences: Floats
    precision: Floats
    dof_shares: Floats


def solve(Y: Sliceable, shift: Floats, study: Study, has_gaps: Flags) -> Pointwise:
    """Read Y once, and regress Y - shift. `has_gaps` marks the points that some curve lacks."""
    n_batches, n_terms, _ = study.leverages.shape
    n_points = len(shift)
    products = np.zeros((n_terms, n_batches, n_points))
    for rows, columns, values in blocks(Y):
        groups = np.unique(study.codes[rows])
        groups = groups[groups >= 0]
        groups = groups[np.argsort(study.layout.batches[groups], kind="stable")]  # for the cache
        n_threads = threads_for(values.size)
        add_products(values, rows.start, columns.start, shift, *study.layout, groups, products, n_threads)

    shares = np.ones((n_terms, n_points if has_gaps.any() else 1))
    result = Pointwise(np.empty((n_terms, n_points)), products, np.ones(n_points), shares)
    identities = np.tile(np.eye(n_terms), (n_batches, 1, 1))
    corrections = study.to_effects @ unshrunk(study.leverages[..., None], identities)
    values_by_point = study.leverages.size if has_gaps.any() else n_batches * n_terms
    tasks = [
        partial(_solve_with_gaps, result, points, study)
        if has_gaps[points].any()
        else partial(_solve_complete, result, points, study, corrections)
        for points in cached_stretches(n_points, values_by_point)
    ]
    list(in_parallel(tasks, products.size))
    return result


def _solve_complete(result: Pointwise, points: slice, study: Study, corrections: Floats) -> None:
    """Turn the products on a stretch into influences, in place. X'WX is the identity at all its points."""
    products = result.influences[..., points].swapaxes(0, 1)
    solution = products.sum(axis=0)
    result.effects[:, points] = study.to_effects @ solution
    residuals = study.leverages @ solution
    np.subtract(products, residuals, out=residuals)
    np.matmul(corrections, residuals, out=products)


def _solve_with_gaps(result: Pointwise, points: slice, study: Study) -> None:
    """Turn the products on a stretch into influences, in place, where gaps give each point its own X'WX."""
    products = result.influences[..., points].swapaxes(0, 1)
    grams = _grams(study, points)
    information = grams.sum(axis=0)
    inverse, is_regular = _inverses(information)
    leverages = np.einsum("abj,ubcj->uacj", inverse, grams)
    batch, point = np.nonzero(squared_sizes(leverages) > _SUSPECT)
    is_regular[point[~_inverses(information[..., point] - grams[batch, :, :, point].T)[1]]] = False
    inverse *= is_regular
    leverages *= is_regular

    parts = np.einsum("abj,ubj->uaj", inverse, products)
    solution = parts.sum(axis=0)
    result.effects[:, points] = study.to_effects @ solution
    products[:] = study.to_effects @ unshrunk(leverages, parts - times(leverages, solution[None]))
    result.precision[points] = len(inverse) / np.where(is_regular, inverse.trace(), np.inf)

    rows = _unit_rows(study)
    complete = _spare_batches(study.leverages[..., None], rows[..., None])
    shares = _spare_batches(grams, np.tensordot(rows, inverse, 1)) / complete
    result.dof_shares[:, points] = shares.clip(ROUNDING, 1) * is_regular


def least_determined(study: Study, point: int) -> int:
    """The term whose variance at this point grows most when a batch is left out.

    The first term is usually the intercept, which a user cannot drop, so it is named only if it is alone.
    """
    grams = _grams(study, slice(point, point + 1))[..., 0]
    inverses, rows = _inverses((grams.sum(axis=0) - grams).T)[0], _unit_rows(study)
    growth = np.einsum("ma,abu,mb->mu", rows, inverses, rows).max(axis=1)
    return int(growth[1:].argmax()) + 1 if len(growth) > 1 else 0


def _unit_rows(study: Study) -> Floats:
    """Each term as a combination of the uncorrelated coefficients, at unit length."""
    rows = study.to_terms / np.abs(study.to_terms).max(axis=1, keepdims=True) @ study.to_effects
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))


def _grams(study: Study, points: slice) -> Floats:
    """Each batch's X'WX at each of these points."""
    grams = np.repeat(study.leverages[..., None], points.stop - points.start, axis=3)
    remove_gaps(grams, points.start, *study.layout)
    return grams


def _inverses(matrices: Floats) -> tuple[Floats, Flags]:
    """The inverses of information matrices (p x p x points), and which of them are not singular."""
    inverses = np.linalg.inv(matrices.T + _RIDGE * np.eye(len(matrices))).T
    return np.ascontiguousarray(inverses), np.abs(inverses.trace()) < 0.1 / _RIDGE


def _spare_batches(grams: Floats, rows: Floats) -> Floats:
    """One less than the number of equal batches that would share a term's variance as evenly as these do."""
    pairs = (rows[:, :, None] * rows[:, None]).reshape(len(rows), -1, rows.shape[2])
    variances = np.einsum("uaj,maj->umj", grams.reshape(len(grams), *pairs.shape[1:]), pairs)
    return np.asarray(variances.sum(axis=0) ** 2 / ((variances**2).sum(axis=0) + np.finfo(float).tiny) - 1)
