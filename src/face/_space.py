"""The spline space on a grid, in the coordinates that make the smoother diagonal (the paper's steps 1, 2)."""

from functools import lru_cache
from typing import Any

import numpy as np
import scipy.linalg

from ._basis import Basis, make_basis
from ._design import Design
from ._inputs import as_grid
from ._kernels import scan
from ._options import check_integer
from ._runtime import team
from ._typing import Floats

_UNSEEN = 1e-10  # a direction that the grid informs less than this, beside the penalty, is dropped
_SMOOTH = 1e-4  # penalties below this lose digits in an eigensolver, and are found again by SVD
_MAX_CACHED_POINTS = 2**20
_MAX_CACHED_SIZE = 1024


class Space:
    """Coordinates in which B'B is the identity and the penalty is diag(s).

    Parameters
    ----------
    design
        The grid on which results are reported.
    penalty
        A matrix D whose D'D is the penalty on the free coefficients, and the dimension of its null space.
    gram, n_points
        B'B and J of the observations, where they are not the grid's.

    Attributes
    ----------
    transform
        The paper's A_S is B @ transform. It maps coordinates to coefficients, and its transpose maps
        projections B'y to coordinates.
    s
        The penalty's spectrum, rising.
    probe
        A coarse, rising grid on which signs are decided.
    metric
        A lower triangle L with L L' = A_S' diag(weights) A_S, or a number if that is a multiple of the
        identity, as on an even grid.
    """

    def __init__(
        self,
        design: Design,
        penalty: tuple[Floats, int],
        gram: Floats | None = None,
        n_points: float | None = None,
    ) -> None:
        self.design, self.penalty = design, penalty
        self.n_points = len(design.t) if n_points is None else n_points
        self.transform, self.s = _diagonalise(design.basis, design.gram if gram is None else gram, *penalty)
        self.probe = Design(design.basis, np.linspace(design.t.min(), design.t.max(), 2 * design.basis.size))
        self.metric: Floats | float
        weights = design.weights
        if gram is None and np.ptp(weights) <= 1e-9 * weights[0]:
            self.metric = float(np.sqrt(weights.mean()))
        else:
            inner = self.transform.T @ design.weighted_gram(weights) @ self.transform
            if gram is not None:  # the grid need not see all that the observations do
                inner += 1e-11 * inner.diagonal().max() * np.eye(len(inner))
            self.metric = np.asarray(np.linalg.cholesky(inner), float)

    @property
    def spare_points(self) -> float:
        """The degrees of freedom of a curve that lie outside the space."""
        return self.n_points - len(self.s)

    def shrinkage(self, smoothing: float | Floats) -> Floats:
        """The diagonal of the smoother, Σ_S; a row for each λ if there are several."""
        return 1 / (1 + np.multiply.outer(smoothing, self.s))

    def choose_smoothing(self, energy: Floats, residual: float | Floats, alpha: float = 1.0) -> Floats:
        """The λ that minimises PGCV, for each row of squared coordinates and sum of squares left outside."""
        energy = np.ascontiguousarray(energy).reshape(-1, len(self.s))
        if self.s[-1] <= 0:
            return np.zeros(len(energy))
        outside = np.maximum(residual, np.zeros(len(energy))) * (self.spare_points > 0)
        chosen = scan.choose(self.s, energy, outside, self.n_points, alpha, team(32 * energy.size))
        if np.isnan(chosen).any():
            raise ValueError(
                f"gcv_alpha = {alpha:g} leaves no admissible smoothing on {self.n_points:g} points; "
                "lower gcv_alpha or penalty_order, or fix smoothing"
            )
        return chosen


def _diagonalise(basis: Basis, gram: Floats, D: Floats, nullity: int) -> tuple[Floats, Floats]:
    """Solve D'D v = s B'B v.

    B'B is singular where knot intervals are empty, so the pencil is taken against B'B + D'D, which is
    not. Dropping the directions that the grid cannot see leaves the penalty to bridge the holes.
    """
    free = np.arange(basis.size) % basis.n_free
    if basis.periodic:
        fold = np.eye(basis.n_free)[free]
        gram = fold.T @ gram @ fold
    penalty = D.T @ D
    balance = gram.trace() / (penalty.trace() or 1.0)
    penalty *= balance
    try:
        rough, vectors = scipy.linalg.eigh(penalty, gram + penalty, check_finite=False)
    except np.linalg.LinAlgError as error:
        raise ValueError(
            "the observed times are too few, or too bunched, for this penalty; lower penalty_order"
        ) from error

    low = max(int(np.searchsorted(rough, _SMOOTH)), nullity)
    if nullity < low <= len(D):
        _, singular, rotation = np.linalg.svd(D @ vectors[:, :low], full_matrices=False)
        vectors[:, :low] = vectors[:, :low] @ rotation[::-1].T
        rough[:low] = balance * singular[::-1] ** 2
    rough[:nullity] = 0
    seen = 1 - rough
    kept = int(np.count_nonzero(seen > _UNSEEN))
    return vectors[free, :kept] / np.sqrt(seen[:kept]), np.maximum(rough / balance, 0)[:kept] / seen[:kept]


def resolve_grid(t: Any, n_points: int | None = None) -> Floats:
    """`t` as a checked grid, or the default grid."""
    if t is None and n_points is not None:
        if n_points < 2:
            raise ValueError(f"the curves are too short: Y has {n_points} column(s), and curves are rows")
        return np.arange(0.5, n_points) / n_points
    return as_grid(t)


def difference_penalty(basis: Basis, penalty_order: int) -> tuple[Floats, int]:
    """The P-spline penalty, with its order checked."""
    if check_integer("penalty_order", penalty_order, 0) > min(basis.n_free, 8):
        raise ValueError(
            f"penalty_order must be at most 8 and at most the number of basis functions, {basis.n_free}"
        )
    return basis.difference_penalty(penalty_order)


def get_space(grid: Floats, knots: Any, degree: int, penalty_order: int, period: Any) -> Space:
    """The P-spline space on a grid. The last few are kept, since set-up costs more than a small fit."""
    start, stop = sorted((float(grid[0]), float(grid[-1])))
    basis = make_basis(start, stop, len(grid), knots, degree, period)
    check_integer("penalty_order", penalty_order, 0)
    small = len(grid) <= _MAX_CACHED_POINTS and basis.size <= _MAX_CACHED_SIZE
    return (_space if small else _space.__wrapped__)(grid.tobytes(), basis, penalty_order)


@lru_cache(maxsize=4)
def _space(grid: bytes, basis: Basis, penalty_order: int) -> Space:
    return Space(Design(basis, np.frombuffer(grid)), difference_penalty(basis, penalty_order))
