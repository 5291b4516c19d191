"""Joint prediction of the two levels of y = subject effect + own deviation + noise.

Write a subject's effect as R ξ with ξ standard normal, and let V map a complete curve's B'y to its own
deviation when there is no subject effect. With W = (I - V B'B) R, eliminating the deviations leaves

    (σ² I + n R'B'B W) ξ = W' Σ B'y

for a subject with n curves. Gaps replace each B'y by its expectation, and take W' T W off the matrix,
with T as in `_kernels/fill.pyx`. So no system is larger than one level.
"""

import numpy as np

from .._inputs.groups import Groups
from .._typing import Floats
from .components import Projected, band_product, blup_map
from .model import State
from .posterior import fill
from .prior import NOISE_FLOOR


def without(curves: Projected, gram: Floats, coefficients: Floats) -> Projected:
    """The curves less one spline each."""
    Z = curves.projections - coefficients @ gram
    if curves.deficits is not None:
        Z += band_product(curves.deficits, coefficients)
    return Projected(Z, curves.deficits, curves.counts)


def joint_scores(between: State, within: State, curves: Projected, subjects: Groups) -> tuple[Floats, Floats]:
    """The BLUP scores of each subject and each curve; with gaps, their expectations."""
    gram, present = within.design.gram, (curves.counts > 0).astype(float)
    Z = _filled(between, within, curves, subjects, present) * present[:, None]

    deviations = np.sqrt(between.components.values)
    R = between.components.coefficients.T * deviations
    seen = gram @ R
    # Where both levels span one direction, only their variances can divide it, and that takes some noise.
    noise = max(within.noise_variance, NOISE_FLOOR * float(np.vdot(R, seen)))
    own = blup_map(gram, within.components, noise)
    W = R - own @ (within.components.coefficients @ seen)
    information, axes = np.linalg.eigh(seen.T @ W)
    scale = noise + np.outer(subjects.sizes(present), np.maximum(information, 0))
    xi = (subjects.sums(Z @ (W @ axes)) / scale) @ axes.T
    return xi * deviations, (Z @ own - xi[subjects.codes] @ (seen.T @ own)) * present[:, None]


def _filled(between: State, within: State, curves: Projected, subjects: Groups, present: Floats) -> Floats:
    """Each curve's expected B'y had it been complete, given all the curves of its subject."""
    if curves.deficits is None:
        return curves.projections
    gram, V, R = within.design.gram, within.hat, between.source.prior.root
    seen = gram @ R
    W = R - V @ seen
    information = seen.T @ W
    noise = max(within.source.prior.noise, NOISE_FLOOR * float(np.vdot(R, seen))) * np.eye(R.shape[1])
    effects = np.zeros((subjects.n_groups, len(gram)))
    for effect, members in zip(effects, subjects.members(), strict=True):
        rows = members[present[members] > 0]
        if (curves.counts[rows] < len(within.design.t)).any():
            alone, lost = fill(curves.projections[rows], curves.deficits[rows], V)
            precision = noise + len(rows) * information - W.T @ lost @ W
            effect[:] = R @ np.linalg.solve(precision, alone.sum(axis=0) @ W)
    shared = effects[subjects.codes]
    deficits = curves.deficits * present[:, None, None]
    return fill(without(curves, gram, shared).projections, deficits, V)[0] + shared @ gram
