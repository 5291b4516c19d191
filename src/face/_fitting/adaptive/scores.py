"""The step from smooth loadings to better scores, and the test of whether that changes anything."""

from typing import NamedTuple

import numpy as np

from ..._kernels.eigen import falling_pairs
from ..._linalg.products import forms, gram, orthonormaliser, squares
from ..._typing import Floats
from ..noise import ERRORS, is_even
from ..rank import noise_limit
from .block import Block, Noise
from .curve_noise import capped_precisions, revised_noise
from .plan import Plan
from .separation import Separation

_SETTLED = 0.01  # of a score's variance, and of the variance that the components leave
_LOCAL = 0.02  # of the noise at any one point
_PROMISING = 0.5  # of the half-width of the noise's spectrum
_ROUNDING = 1e-9  # of the curves' variance


class Step(NamedTuple):
    """What the next block starts from, and whether it can be expected to need no other."""

    scores: Floats
    noise: Noise
    is_last: bool


def more_scores(block: Block, found: Separation, size: int) -> Step:
    """The block's own after one more iteration, and arbitrary ones up to this size."""
    deviations = np.sqrt(found.noise)
    more = block.sample.arbitrary_rows(size - len(block))
    rows = np.concatenate([found.rotation @ block.loadings / deviations, more]) / deviations
    scores = block.sample.scores_along(rows, block.sample.quadrature).products
    return Step(scores, block.noise._replace(by_point=found.noise), is_last=False)


def towards_all(block: Block, found: Separation, plan: Plan) -> Step | None:
    """Scores along the smoothed loadings and a few candidates, or None if those would change nothing."""
    sample = block.sample
    noise = found.noise
    count = plan.n_kept
    rotation = found.rotation[:count]
    rough, measured, smooth = found.nearest
    rows, inside = _smoothed(block, found, np.concatenate([rotation, smooth]))
    if rows is None:  # the summary gives the scores
        inner = inside @ inside.T
        to_unit = orthonormaliser(inner[:count, :count])
        scores = sample.spline_scores(inside) / np.sqrt(noise[0])
        total = sample.total / noise[0]
        following, is_revised = block.noise._replace(by_point=noise), False
    else:
        areas = sample.quadrature / noise.mean()  # without units, the scores' squares cannot overflow
        rows = np.concatenate([rows, rough @ block.loadings / noise, measured @ block.loadings * areas])
        inner = gram(rows, noise)
        to_unit = orthonormaliser(inner[:count, :count])
        scores, sums, roughness = sample.scores_along(rows, 1 / noise, capped_precisions(noise))
        total = float(block.weights @ sums)
        residuals = sums - ((to_unit @ scores[:count]) ** 2).sum(axis=0)
        following, is_revised = revised_noise(
            block, found, count, plan.n_wanted, residuals / len(noise), roughness
        )
    if block.is_whole:
        return Step(block.scores, following, is_last=True) if is_revised else None

    has, lacks = _variances(block, rotation, scores)
    wanted = slice(max(min(found.n_clear, plan.n_wanted), 1))
    lost = to_unit @ lacks[:count, :count] @ to_unit.T
    left = total - np.vdot(to_unit @ has[:count, :count], to_unit)
    is_settled = (lacks.diagonal() <= _SETTLED * has.diagonal())[wanted].all()
    is_settled &= lost.trace() <= _SETTLED * left + _ROUNDING * total
    if is_settled and rows is not None and not is_even(noise):  # the scores' error may have inflated b
        values, vectors = falling_pairs(lost)
        root = np.sqrt(values.clip(0))[:, None] * vectors @ to_unit
        is_settled = (squares(root, rows[:count])[0] * noise).max() < _LOCAL
    may_be_more = found.n_clear <= plan.n_wanted + 1 and bool(
        (lacks.diagonal() > _promising(block, found) * inner.diagonal())[count:].any()
    )
    if is_settled and not may_be_more and not is_revised:
        return None
    return Step(scores, following, is_last=not may_be_more)


def towards_leading(block: Block, found: Separation, plan: Plan) -> Step | None:
    """The same, where not all the clear components are kept.

    Those that are left out then disturb the scores more than the noise does. So the scores are integrals,
    and the iteration tends to the leading components under the quadrature.
    """
    sample = block.sample
    rotation = found.rotation[: plan.n_wanted]
    rows = block.loadings[: 0 if block.is_whole else None] * sample.quadrature
    scores, sums, roughness = sample.scores_along(rows, sample.quadrature, capped_precisions(found.noise))
    if block.is_whole:
        scores = block.quadrature_gram @ block.scores
    taken = found.rotation[: min(found.n_clear, block.most_taken)]
    sizes = forms(found.rotation, block.quadrature_gram)
    scores = found.rotation @ scores / np.sqrt(sizes + 1e-300)[:, None]  # along loadings of unit norm
    residuals = (sums - (scores[: len(taken)] ** 2).sum(axis=0)) / (found.noise @ sample.quadrature)
    following, is_revised = revised_noise(block, found, len(taken), plan.n_wanted, residuals, roughness)
    if block.is_whole:
        return Step(block.scores, following, is_last=True) if is_revised else None

    lacks = _variances(block, found.rotation, scores[: len(rotation)])[1].diagonal()
    allowed = _SETTLED * (block.variance_beyond(rotation, 0 * found.noise) + _ROUNDING * sizes[0])
    if lacks.sum() <= allowed and not is_revised:
        return None
    # Each round shrinks what is lacking by the square of the ratio of the block's last eigenvalue to its own.
    return Step(scores, following, lacks @ (sizes.min() / sizes[: len(rotation)]) ** 2 <= allowed)


def _promising(block: Block, found: Separation) -> float:
    """The variance that a candidate must reach to be followed: the edge, or less if it started far below."""
    n_points = len(found.noise)
    total, _, top = block.profile
    best = found.nearest[0][:1]
    gain = top * (total + _PROMISING * np.sqrt(total * n_points))  # what one step adds under noise alone
    return min(noise_limit(block.profile, n_points), float(np.vdot(best @ found.whitened, best) + gain))


def _smoothed(block: Block, found: Separation, rotation: Floats) -> tuple[Floats | None, Floats]:
    """Quickly smoothed loadings over the noise, or None if splines suffice; and their whitened coordinates.

    The splines' part of each is smoothed, and all the rest is shrunk by one factor.
    """
    sample = block.sample
    space = sample.space
    deviations = np.sqrt(found.noise)
    whitened, every = found.whitened, found.coordinates
    if every is None:
        whitened, every = (
            gram(block.loadings, 1 / found.noise),
            sample.coordinates_of(block.loadings / deviations),
        )
    coordinates = rotation @ every
    errors = forms(rotation, block.errors)
    inside = coordinates * space.shrinkage(space.choose_for_noise(coordinates**2, errors))
    within = every @ every.T
    outside = whitened - within
    if _splines_suffice(block, found, within, outside):
        return None, inside

    beyond = forms(rotation, outside)
    kept = 1 - errors * space.spare_points / np.maximum(beyond, errors * space.spare_points + 1e-300)
    rows = (kept[:, None] * rotation) @ block.loadings
    rows /= deviations
    rows += space.design.expand((inside - kept[:, None] * coordinates) @ space.transform.T)
    rows /= deviations
    return rows, inside


def _splines_suffice(block: Block, found: Separation, inside: Floats, outside: Floats) -> bool:
    """Whether a read would not improve the splines' scores, given Gram matrices of the loadings' two parts.

    Outside the splines there must be only even noise. The lesser part of each component may lie there too, if
    all their scores are precise without it.
    """
    sample = block.sample
    noise = found.noise
    n_points = sample.space.spare_points
    if n_points < len(sample.space.s) or not is_even(noise):
        return False
    sizes, directions = falling_pairs(inside)
    missed = forms(directions, outside)
    is_precise = (_SETTLED * sizes > 1) & (sizes > missed)
    is_precise &= np.count_nonzero(is_precise) >= found.n_clear
    left = sample.crude_noise / noise[0] - missed[is_precise].sum() / n_points
    observed = 1 if sample.shares is None else sample.shares.mean()
    expected = observed * block.noise_left(directions[is_precise])
    if is_precise.all() or abs(left / expected - 1) > ERRORS * np.sqrt(2 / block.n_curves / n_points):
        return False
    others = directions[~is_precise]
    to_unit = orthonormaliser(others @ block.errors @ others.T) @ others
    limit = noise_limit((len(others), len(others), 1), n_points)
    return bool(falling_pairs(to_unit @ outside @ to_unit.T)[0][0] < limit)


def _variances(block: Block, rotation: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """The covariance of new scores, and the part of it that those of these components do not explain."""
    means = scores @ block.weights * block.center
    has = gram(scores, block.weights) - means * means[:, None]
    known = scores * block.weights @ block.scores.T @ rotation.T
    return has, has - known @ known.T
