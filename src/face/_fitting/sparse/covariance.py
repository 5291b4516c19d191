"""The full covariance, shrunk to the kernel as if by ν more curves; ν is chosen on held-out curves.

The estimate Σ maximises the log-likelihood less ν (γ tr Σ⁻¹K + log det Σ/γ) / 2. The factor γ is free, so Σ
is drawn to the shape of K but not to its size.

Where few curves are observed, the likelihood is nearly flat in the variance, and a huge one there may
improve the fit elsewhere a little. So the covariance Σ is fitted subject to a bound on tr(GΣ), where G is the
splines' mean Gram matrix over the grid.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._model.posterior import Prior
from ..._splines.basis import Basis
from ..._splines.design import Design
from ..._splines.quadrature import quadrature
from ..._typing import Floats
from ..repeats import split_into_folds
from .evidence import Evidence, Subjects, e_step
from .layout import Layout

_ALLOWED = 1.5  # times the observed variance
_MOST_SECANTS = 8
_TOLERANCE = 1e-3

STRENGTHS = np.array([1024, 128, 32, 8, 2, 0.5])  # the ν to try; the first is nearly the kernel alone
_FEW = 10  # if ν is this many times the number of curves, the estimate is the kernel
TUNING_STEPS = 2  # for each ν; it starts from the estimate for the one before
_HOPELESS = 5  # once the held-out log-likelihood is this far below its best, a smaller ν will not do
_LEAST_DOF = 1e-3  # left for σ², however nearly the curves are interpolated
_RANGE = 1e-14  # of one step's eigenvalues; smaller ones are rounding error


class Ceiling(NamedTuple):
    """G, and the variance of the observed values about the mean."""

    gram: Floats
    observed: float

    @classmethod
    def of(cls, basis: Basis, layout: Layout, residuals: Floats, weights: Floats) -> "Ceiling":
        """Estimate the ceiling from each value's residual about the mean, and its weight."""
        pooled = layout.pooled
        squares = np.bincount(pooled.places, weights * residuals**2)
        # The values may be crowded where curves vary little, or where they vary much.
        by_value = squares.sum() / pooled.weights.sum()
        by_time = np.average(squares / pooled.weights, weights=quadrature(pooled.times))
        gram = Design(basis, layout.grid).weighted(layout.weights / layout.weights.sum()).gram
        return cls(gram, float(max(by_value, by_time)))

    def variance_of(self, loadings: Floats) -> float:
        """tr(GΣ), where Σ has these loadings."""
        return float(np.vdot(loadings, self.gram @ loadings))

    def impose(self, step: Callable[[Floats], Floats]) -> Floats:
        """The loadings of an M step that adds its argument to the information, within the bound.

        That argument is G times a Lagrange multiplier, in which 1 / tr(GΣ)² is nearly linear.
        """

        def tried(multiplier: float) -> tuple[Floats, float]:
            loadings = step(multiplier / self.observed * self.gram)
            return loadings, (_ALLOWED * self.observed / self.variance_of(loadings)) ** 2 - 1

        loadings, room = tried(0.0)
        if room >= 0:
            return loadings
        multiplier = move = 1.0
        for _ in range(_MOST_SECANTS):
            earlier = room
            loadings, room = tried(multiplier)
            if abs(room) < _TOLERANCE or (room - earlier) * move <= 0:
                break
            move = max(move * room / (earlier - room), -multiplier)
            multiplier += move
        return loadings


class Tuning(NamedTuple):
    """The ν of a kernel, and the log-likelihood of the held-out curves at the best ν that was tried."""

    strength: float
    log_likelihood: float


def m_step(
    current: Prior,
    kernel: Prior,
    subjects: Subjects,
    evidence: Evidence,
    strength: float,
    ceiling: Ceiling | None = None,
) -> Prior:
    """A better Σ and σ², given the evidence under the current ones."""
    scatter = evidence.score_squares / current.noise**2
    information = evidence.information / current.noise

    def step(penalty: Floats | float = 0.0) -> Floats:
        return rescaled(current.loadings, scatter, information + penalty, kernel.loadings, strength)

    return Prior(step() if ceiling is None else ceiling.impose(step), _noise(subjects, evidence))


def rescaled(L: Floats, scatter: Floats, information: Floats, kernel: Floats, strength: float) -> Floats:
    """A root of LXL', where X A X = S: S is the scatter of the gradients, and A what is expected of it.

    That has the fixed point of EM, but is much quicker in directions that the curves hardly inform.
    """
    size = L.shape[1]
    target = np.linalg.solve(L[:size], kernel[:size])  # a root of K, in the basis of L's columns
    scatter = L.T @ scatter @ L + target @ target.T * (strength * size / np.vdot(target, target))
    values, vectors = np.linalg.eigh(L.T @ information @ L)
    scales = np.sqrt(np.maximum(values, 0) + strength)
    inner, turn = np.linalg.eigh((vectors * scales).T @ scatter @ (vectors * scales))
    half = vectors / scales @ turn * np.maximum(inner, _RANGE * inner[-1]) ** 0.25
    return np.asarray(L @ np.linalg.cholesky(half @ half.T))


def _noise(subjects: Subjects, evidence: Evidence) -> float:
    return max(evidence.residual / max(subjects.n_values - evidence.dof, _LEAST_DOF), subjects.least_noise)


def choose_strength(subjects: Subjects, kernel: Prior, mean: Floats) -> Tuning:
    """The tuning that suits this kernel.

    ν is the geometric mean of those tried, weighted by the likelihood that they give held-out curves.
    """
    rows = np.arange(len(subjects))
    if len(folds := split_into_folds(rows, len(rows))) < 2:
        return Tuning(float(STRENGTHS[0]), 0.0)
    splits = [(subjects[np.delete(rows, fold)], subjects[fold]) for fold in folds]
    n_curves = subjects.weights.sum()
    priors = [kernel] * len(folds)
    scores = []
    for strength in STRENGTHS:
        n_steps = TUNING_STEPS if strength < n_curves else int(strength < _FEW * n_curves)
        deviance = 0.0
        for k, (fitted, held_out) in enumerate(splits):
            for _ in range(n_steps):
                priors[k] = m_step(priors[k], kernel, fitted, e_step(fitted, priors[k], mean), strength)
            noise = priors[k].noise
            evidence = e_step(held_out, priors[k], mean)
            deviance += (
                evidence.quadratic / noise + evidence.log_determinant + held_out.n_values * math.log(noise)
            )
        scores.append(-deviance / 2)
        if scores[-1] < max(scores) - _HOPELESS:
            break
    return Tuning(likely_strength(np.array(scores)), max(scores))


def likely_strength(log_likelihoods: Floats) -> float:
    """The geometric mean of the first so many `STRENGTHS`, weighted by these likelihoods."""
    weights = np.exp(log_likelihoods - log_likelihoods.max())
    return math.exp(np.average(np.log(STRENGTHS[: len(weights)]), weights=weights))
