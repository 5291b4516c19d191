"""What curves say about their ξ, which is standard normal under the model of each curve alone.

Channels keep that model, and estimate only how the ξ of different channels are related.
"""

from dataclasses import dataclass

import numpy as np

from ..._model.model import Model
from ..._model.posterior import Prior
from ..._summaries.summary import Summary
from ..._typing import Floats, Integers
from ..sparse.covariance import rescaled

N_STEPS = 20  # of `better_root`; directions that still move after these are hardly informed
_SHOWN = 2  # the squared reliabilities of a direction, summed over curves; with less, no relation shows
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Latent:
    """For each curve, the gradient and the information of its log-likelihood in the mean of ξ.

    Under the standard normal those are E[ξ], and I - Cov[ξ], whose diagonal holds the reliabilities.
    """

    gradients: Floats
    informations: Floats

    def __getitem__(self, rows: Integers) -> "Latent":
        return Latent(self.gradients[rows], self.informations[rows])

    def with_covariance(self, change: Floats) -> tuple["Latent", Floats]:
        """The same once `change` is added to the covariance of ξ, and the gain in each log-likelihood."""
        system = np.eye(len(change)) + self.informations @ change
        solved = np.asarray(np.linalg.solve(system, np.dstack([self.gradients, self.informations])), float)
        gradients = solved[..., 0]
        gains = ((self.gradients @ change * gradients).sum(axis=1) - np.linalg.slogdet(system)[1]) / 2
        return Latent(gradients, solved[..., 1:]), gains

    def better_root(self, root: Floats, weights: Floats, strength: float) -> Floats:
        """An M step for the covariance root root', shrunk to the identity's shape as if by so many curves."""
        scatter = self.gradients.T * weights @ self.gradients
        return rescaled(
            root, scatter, np.tensordot(weights, self.informations, 1), np.eye(len(root)), strength
        )


def best_informed(prior: Prior, summary: Summary, most: int) -> tuple[Latent, Floats]:
    """What the curves say along the directions of ξ that they show best; and those directions, as columns."""
    n_curves = summary.n_curves
    total = sum(found.informations.sum(axis=0) for _, found in prior.posteriors(summary, with_scores=True))
    precisions, vectors = np.linalg.eigh(total / n_curves)
    n_shown = int(np.count_nonzero(n_curves * (1 - 1 / precisions) ** 2 > _SHOWN))
    directions = vectors[:, ::-1][:, : min(max(n_shown, 1), most)]
    count = directions.shape[1]

    gradients = np.empty((n_curves, count))
    informations = np.empty((n_curves, count, count))
    for rows, found in prior.posteriors(summary, with_scores=True):
        gradients[rows] = found.scores @ directions
        informations[rows] = np.eye(count) - directions.T @ np.linalg.solve(
            found.informations, directions[None]
        )
    return Latent(gradients, informations), directions


def among_components(model: Model, directions: Floats) -> Floats:
    """Those directions for the standardised scores of the components, which nearly span the prior."""
    overlap = model.design.times_gram(model.components.loadings.T) @ model.prior.loadings
    return unit_rows(overlap) @ directions


def unit_rows(matrix: Floats) -> Floats:
    """The nearest matrix whose rows are orthonormal; or whose columns are, if those are fewer."""
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(left @ right)


def outside(directions: Floats) -> Floats:
    """A root of the covariance that standard normals have apart from these directions."""
    values, vectors = np.linalg.eigh(np.eye(len(directions)) - directions @ directions.T)
    return np.asarray(vectors * np.sqrt(values.clip(0)))[:, values > _ROUNDING]
