"""Joint prediction of the two levels of y = subject effect + own deviation + noise.

Write a subject's effect as R ξ with ξ standard normal, and let V map a complete curve's B'y to its own
deviation when there is no subject effect. With W = (I - V B'B) R, eliminating the deviations leaves

    (σ² I + n R'B'B W) ξ = W' Σ B'y

for a subject with n curves. Gaps replace each B'y by its expectation, and take W' T W off the matrix,
where T is the scatter of `Posterior`. So no system is larger than one level.
"""

from dataclasses import replace

import numpy as np

from .._inputs.groups import Groups
from .._splines.band import band_product
from .._summaries.summary import Summary
from .._typing import Floats
from .model import Model
from .posterior import NOISE_FLOOR


def without(curves: Summary, coefficients: Floats) -> Summary:
    """The curves less one spline each. Only the projections are moved, so it serves for scores alone."""
    Z = curves.projections - coefficients @ curves.design.gram
    if curves.gaps is not None:
        Z += band_product(curves.missing_grams(), coefficients)
    return replace(curves, projections=Z)


def joint_scores(between: Model, within: Model, curves: Summary, subjects: Groups) -> tuple[Floats, Floats]:
    """The BLUP scores of each subject and each curve; with gaps, their expectations."""
    gram = within.design.gram
    present = (curves.counts() > 0).astype(float)
    Z = _filled(between, within, curves, subjects) * present[:, None]

    upper = between.components.with_dropped()
    lower = within.components.with_dropped()
    R = upper.loadings
    seen = gram @ R
    # Where both levels span one direction, only their variances can divide it, and that takes some noise.
    noise = max(within.noise_variance, NOISE_FLOOR * float(np.vdot(R, seen)))
    own = lower.blup_map(within.design.gram_band, noise)
    W = R - own @ (lower.coefficients @ seen)
    information, axes = np.linalg.eigh(seen.T @ W)
    scale = noise + np.outer(subjects.sizes(present), np.maximum(information, 0))
    xi = (subjects.sums(Z @ (W @ axes)) / scale) @ axes.T
    own_scores = (Z @ own - xi[subjects.codes] @ (seen.T @ own)) * present[:, None]
    shared_scores = xi * np.sqrt(upper.values)
    return shared_scores[:, : len(between.components.values)], own_scores[:, : len(within.components.values)]


def _filled(between: Model, within: Model, curves: Summary, subjects: Groups) -> Floats:
    """Each curve's expected B'y had it been complete, given all the curves of its subject."""
    if curves.gaps is None:
        return curves.projections
    design = within.design
    prior = within.prior
    R = between.prior.loadings
    if not R.size:
        return prior.filled(curves)
    seen = design.gram @ R
    W = R - prior.condition(design.gram_band, seen.T).means.T
    information = seen.T @ W
    noise = max(prior.noise, NOISE_FLOOR * float(np.vdot(R, seen))) * np.eye(R.shape[1])

    counts = curves.counts()
    missing = curves.missing_grams()
    effects = np.zeros((subjects.n_groups, len(R)))
    for effect, members in zip(effects, subjects.members(), strict=True):
        rows = members[counts[members] > 0]
        if (counts[rows] < len(design.t)).any():
            alone = prior.condition(
                design.gram_band, curves.projections[rows], missing[rows], weights=np.ones(len(rows))
            )
            precision = noise + len(rows) * information - W.T @ alone.scatter @ W
            effect[:] = R @ np.linalg.solve(precision, alone.filled.sum(axis=0) @ W)
    shared = effects[subjects.codes]
    return prior.filled(without(curves, shared)) + shared @ design.gram
