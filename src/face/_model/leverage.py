"""What independent units, such as groups of curves, do to their own residuals and to the degrees of freedom.

A unit's leverage H is a matrix: its share of the information about p coefficients. The corrections are those
of Bell and McCaffrey (2002). In the arrays here, units are the first axis and points the last.
"""

import numpy as np

from .._typing import Floats

# Below this squared leverage, the binomial series errs by under 1 in 2,000 after its cubic term.
_SMALL = 0.04
# So many steps of Newton and Schulz serve for leverages up to 1 - 1e-7.
_MOST_STEPS = 24
# Tails are matched where the log determinant has this value, which is near the probability 0.005.
_MATCHED = 8.0
_ITERATIONS = 8


def times(matrices: Floats, vectors: Floats) -> Floats:
    """For each unit and point, its matrix times its vector."""
    return np.asarray(np.einsum("uabj,ubj->uaj", matrices, vectors))


def squared_sizes(leverages: Floats) -> Floats:
    """For each unit and point, the sum of the squared eigenvalues of its leverage."""
    return np.asarray(np.einsum("uabj,ubaj->uj", leverages, leverages))


def unshrunk(leverages: Floats, vectors: Floats, steps: int = _MOST_STEPS) -> Floats:
    """(1 - H)^(-1/2) v, which undoes what fitting has taken from a unit's residuals.

    An eigenproblem for each unit and point would be slow. A small leverage takes the binomial series. A large
    one is first made smaller by steps of Newton and Schulz, each of which splits off the factor 1 + H/2.
    """
    total = vectors + times(
        leverages, vectors / 2 + times(leverages, 3 / 8 * vectors + 5 / 16 * times(leverages, vectors))
    )
    large = (squared_sizes(leverages) > _SMALL).any(axis=1)
    if steps and large.any():
        H, vectors = leverages[large], vectors[large]
        squares = np.einsum("uabj,ubcj->uacj", H, H)
        smaller = (3 * squares + np.einsum("uabj,ubcj->uacj", squares, H)) / 4
        total[large] = unshrunk(smaller, vectors + times(H, vectors) / 2, steps - 1)
    return total


def degrees_of_freedom(leverages: Floats, rows: Floats) -> Floats:
    """The degrees of freedom of each row's combination of coefficients. The leverages sum to the identity.

    Under the working model, an estimated variance over the true one is a sum of squared normals, weighted by
    the eigenvalues of a matrix W = diag(a) - FF'. Matching two moments of χ² to it, as Satterthwaite did,
    makes Student's tails several times too long if the units are few and unequal. The tail at a critical
    value u is governed by det(1 + u² W), so that is matched instead.
    """
    rows = rows / np.abs(rows).max(axis=1, keepdims=True)
    corrected = unshrunk(leverages[..., None], np.tile(rows.T, (len(leverages), 1, 1)))
    F = leverages @ corrected
    a = (F * corrected).sum(axis=1)
    trace = a.sum(axis=0) - (F**2).sum(axis=(0, 1))

    logarithm = u2 = np.full(len(rows), _MATCHED)
    for _ in range(_ITERATIONS):
        u2 = u2 * _MATCHED / logarithm
        scale = u2 / trace
        inner = np.eye(F.shape[1]) - np.einsum("uam,ubm->mab", F * (scale / (1 + scale * a))[:, None], F)
        logarithm = np.log1p(scale * a).sum(axis=0) + np.linalg.slogdet(inner)[1]

    # With n equal weights, this share is log(1 + y) / y for y = u² / n. Newton's method finds y from above.
    share = logarithm / u2
    y = share**-2 - 1
    for _ in range(_ITERATIONS):
        y -= (np.log1p(y) - share * y) / (1 / (1 + y) - share)
    return np.asarray(u2 / y)
