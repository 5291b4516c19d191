"""The five simulation designs of the FACE paper, and its gaps."""

from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ._errors import check_integer, check_positive
from ._inputs.arrays import as_floats
from ._typing import Floats

__all__ = ["Sample", "curves", "gaps"]

_Seed: TypeAlias = "int | np.random.Generator | None"

_MAX_TERMS = 500  # of an infinite expansion; the rest holds about 0.1% of the variance or less
_MATERN_NODES = 1000
_MATERN_RANGE = 0.07


@dataclass(frozen=True, eq=False)
class Sample:
    """Simulated curves and the truth behind them.

    Attributes
    ----------
    t : ndarray of shape (J,)
        The grid 1/J, 2/J, ..., 1.
    Y, signal : ndarray of shape (I, J)
        The curves with and without noise.
    eigenvalues, eigenfunctions : ndarray of shapes (K,) and (K, J)
        Every term that the signal was drawn from.
    noise_variance : float
    """

    t: Floats
    Y: Floats
    signal: Floats
    eigenvalues: Floats
    eigenfunctions: Floats
    noise_variance: float


def curves(
    case: int = 1,
    n_curves: int = 50,
    n_points: int = 3000,
    *,
    noise_variance: float | None = None,
    seed: _Seed = None,
) -> Sample:
    """Draw Gaussian curves with mean zero on [0, 1].

    Parameters
    ----------
    case : {1, 2, 3, 4, 5}
        Three sinusoids; three Legendre polynomials; Brownian motion; the Brownian bridge; a Matérn process
        of order 1 and range 0.07. The last three are cut at ``min(J // 2, 500)`` terms.
    n_curves, n_points : int
        I and J.
    noise_variance : float, optional
        By default the sum of the eigenvalues, which makes the signal-to-noise ratio 1.
    seed : int or Generator, optional

    Returns
    -------
    Sample

    Examples
    --------
    >>> import face
    >>> face.simulate.curves(2, seed=0).eigenvalues.tolist()
    [1.0, 0.5, 0.25]
    """
    check_integer("n_curves", n_curves, 1)
    t = np.arange(1, check_integer("n_points", n_points, 2) + 1) / n_points
    values, functions = _eigenpairs(check_integer("case", case, 1, 5), t)
    if noise_variance is None:
        noise_variance = float(values.sum())
    deviation = check_positive("noise_variance", noise_variance, or_zero=True) ** 0.5

    rng = np.random.default_rng(seed)
    signal = (rng.standard_normal((n_curves, len(values))) * np.sqrt(values)) @ functions
    Y = rng.normal(scale=deviation, size=signal.shape)
    Y += signal
    return Sample(t, Y, signal, values, functions, noise_variance)


def gaps(Y: ArrayLike, *, width: float = 0.065, seed: _Seed = None) -> Floats:
    """A copy of `Y` in which each curve misses one, two or three stretches, which may overlap.

    Parameters
    ----------
    Y : array of shape (I, J)
    width : float
        Each stretch's share of the grid. The default removes about 13% of the values.
    seed : int or Generator, optional

    Returns
    -------
    ndarray of shape (I, J)
    """
    punched = as_floats(Y, "Y").copy()
    rng = np.random.default_rng(seed)
    if punched.ndim != 2:
        raise ValueError(f"Y must be 2-D, with a curve in each row, but has shape {punched.shape}")
    length = round(check_positive("width", width, most=1) * punched.shape[1])
    for curve in punched:
        for start in rng.integers(len(curve) - length + 1, size=rng.integers(1, 4)):
            curve[start : start + length] = np.nan
    return punched


def _eigenpairs(case: int, t: Floats) -> tuple[Floats, Floats]:
    halving = np.array([1, 0.5, 0.25])
    n_terms = min(len(t) // 2, _MAX_TERMS)
    if case == 1:
        angle = 2 * np.pi * t
        return halving, 2**0.5 * np.stack([np.sin(angle), np.cos(2 * angle), np.sin(2 * angle)])
    if case == 2:
        polynomials = np.polynomial.legendre.legvander(2 * t - 1, 3).T[1:]
        return halving, np.asarray(np.sqrt([[3], [5], [7]]) * polynomials)
    if case == 5:
        from scipy.interpolate import CubicSpline

        nodes, values, functions = _matern()
        return values[:n_terms].copy(), CubicSpline(nodes, functions[:n_terms], axis=1)(t)
    frequencies = np.pi * (np.arange(n_terms) + (0.5 if case == 3 else 1.0))
    return 1 / frequencies**2, 2**0.5 * np.sin(frequencies[:, None] * t)


@cache
def _matern() -> tuple[Floats, Floats, Floats]:
    """Nodes, eigenvalues and eigenfunctions by the midpoint rule, for there is no closed form."""
    from scipy.linalg import toeplitz
    from scipy.special import k1

    nodes = np.arange(0.5, _MATERN_NODES) / _MATERN_NODES
    distance = (nodes[1:] - nodes[0]) / _MATERN_RANGE
    values, vectors = np.linalg.eigh(toeplitz(np.append(1.0, distance * k1(distance))) / _MATERN_NODES)
    return nodes, values[::-1], (vectors * np.sign(vectors[0])).T[::-1] * _MATERN_NODES**0.5
