"""FACE in c dimensions: from second moments to smoothed principal components (the paper's steps 4 to 7)."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from .._errors import warn
from .._inputs.options import Options
from .._kernels.lanczos import leading_pairs
from .._linalg.products import Eigensystem, crossproduct
from .._model.components import Components
from .._model.model import Model
from .._model.prior import smoothing_for_known_noise
from .._splines.space import Space
from .._summaries.moments import Moments
from .._typing import Floats
from .noise_bound import is_short, noise_bound

RANK_TOLERANCE = 1e-13  # eigenvalues below this share of the largest are rounding error
_MUCH = 0.1  # of the curves' variance in the splines
_STILL_ORTHOGONAL = 1e-5  # of the largest eigenvalue; dividing by a smaller one costs orthogonality

# Falling eigenvalues, and a function that gives the first so many vectors as columns.
Pairs = tuple[Floats, Callable[[int], Floats]]


def smooth(model: Model, moments: Moments, options: Options) -> Model:
    """The model with FACE's components: choose λ, and diagonalise the smoothed moments."""
    smoothing = choose_smoothing(moments, options)
    components = principal_components(moments, moments.space.shrinkage(smoothing), options)
    noise = moments.noise_variance(smoothing)
    return model.with_components(components, noise, smoothing)


def choose_smoothing(moments: Moments, options: Options) -> float:
    """The given λ, or that of PGCV.

    PGCV takes whatever is rough for noise. On a few points the mean of uncentred curves may well be rough,
    and it would smooth most of them away. Then λ is chosen for as much noise as they can really have.
    """
    if options.smoothing is not None:
        return float(options.smoothing)
    space = moments.space
    variances = moments.variances
    chosen = space.choose_smoothing(variances, moments.residual, options.gcv_alpha)
    if options.center or not is_short(space) or space.scan.lost(variances, chosen) < _MUCH * variances.sum():
        return chosen
    noise = np.array([options.gcv_alpha * noise_bound(moments)])
    if noise[0] > moments.noise_variance(chosen):
        return chosen
    return min(chosen, float(smoothing_for_known_noise(space, variances[None], noise)[0]))


def pooled_noise(moments: Moments) -> float:
    """σ² at the λ of PGCV, for estimators that have no single λ."""
    return moments.noise_variance(choose_smoothing(moments, Options()))


def count_components(values: Floats, options: Options) -> int:
    """How many of the positive, falling eigenvalues to keep."""
    rank = len(values)
    if options.n_components is None:
        if options.pve == 1 or rank == 0:
            return rank
        explained = values.cumsum()
        return min(int(explained.searchsorted(options.pve * explained[-1])) + 1, rank)
    if options.n_components > rank:
        warn(f"n_components = {options.n_components} exceeds the rank of the covariance; keeping {rank}")
    return min(int(options.n_components), rank)


def keep(every: Components, options: Options) -> Components:
    """Those of all the components that the options ask for."""
    return every.first(count_components(every.values, options), remember=options.adaptive)


def further_eigenvalues(model: Model) -> Floats:
    """Those that the model leaves out, as far as they are known. A plain fit did not need to find them."""
    components = model.components
    if components.further is not None:
        return components.further
    if (moments := model.moments) is None:
        return np.empty(0)
    space = moments.space
    sandwich = np.dot(np.diag(space.shrinkage(model.smoothing)), space.metric)
    if moments.full is None and moments.root is not None:
        values = pairs_of_root(moments.root @ sandwich, space.n_points)[0]
    else:
        values = positive_pairs(sandwich.T @ moments.matrix @ sandwich, space.n_points)[0]
    return values[len(components.values) :]


def principal_components(moments: Moments, shrinkage: Floats, options: Options) -> Components:
    """Eigenpairs of the sandwich S K S under the grid's quadrature. Negative ones are dropped."""
    space = moments.space
    if moments.full is None:
        assert moments.root is not None
        return components_of_root(space, moments.root, options, shrinkage)
    if isinstance(space.metric, float):
        matrix = moments.full
        scale = shrinkage * space.metric
    else:
        sandwich = shrinkage[:, None] * space.metric
        matrix = crossproduct(sandwich, crossproduct(moments.full, sandwich), symmetric=True)
        scale = np.ones(len(matrix))
    if not moments.signed and (few := _few_components(space, matrix, False, scale, options)):
        return few
    most = int(np.count_nonzero(space.weights))
    return _components(space, positive_pairs(matrix * np.outer(scale, scale), most), options)


def components_of_root(
    space: Space, root: Floats, options: Options, shrinkage: Floats | float = 1.0
) -> Components:
    """The same for the covariance root'root, which is given in coordinates."""
    scale = np.empty(root.shape[1])
    if isinstance(space.metric, float):
        np.multiply(shrinkage, space.metric, out=scale)
    else:
        root = root * shrinkage @ space.metric
        scale.fill(1)
    few = _few_components(space, root, True, scale, options)
    return few or _components(space, pairs_of_root(root * scale, len(space.weights)), options)


def _few_components(
    space: Space, matrix: Floats, is_root: bool, scale: Floats, options: Options
) -> Components | None:
    """The components, if they are few enough to be found without the rest of the spectrum."""
    if not len(matrix) or (options.n_components is None and options.pve == 1):
        return None
    count = min(options.n_components or 0, len(scale))
    found = leading_pairs(np.ascontiguousarray(matrix), is_root, scale, options.pve, count)
    if found is None:
        return None
    values, vectors, total = found
    return Components(values, to_coefficients(space, vectors.T), total)


def _components(space: Space, pairs: Pairs, options: Options) -> Components:
    values, vectors = pairs
    count = count_components(values, options)
    coefficients = to_coefficients(space, vectors(count))
    return Components(values[:count].copy(), coefficients, float(values.sum()), further=values[count:])


def positive_pairs(matrix: Floats, most: int) -> Pairs:
    """At most so many of the positive eigenvalues, and their vectors."""
    system = Eigensystem(matrix)
    floor = RANK_TOLERANCE * max(system.values[0], -system.values[-1])
    return system.values[: min(np.count_nonzero(system.values > floor), most)], system.vectors


def pairs_of_root(root: Floats, most: int) -> Pairs:
    """`positive_pairs` of root'root."""
    if not len(root):
        return np.empty(0), lambda _: root.T
    if len(root) > root.shape[1]:
        return positive_pairs(crossproduct(root), most)
    values, left = positive_pairs(crossproduct(root.T), most)

    def vectors(count: int) -> Floats:
        found = root.T @ (left(count) / np.sqrt(values[:count]))
        if count and values[count - 1] < _STILL_ORTHOGONAL * values[0]:
            return np.asarray(np.linalg.qr(found)[0], float)
        return np.asarray(found)

    return values, vectors


def from_metric(space: Space, vectors: Floats) -> Floats:
    """Spline coefficients (rows) of functions that are the columns of `vectors` under the metric."""
    if isinstance(space.metric, float):
        vectors = vectors / space.metric
    elif vectors.size:
        vectors = scipy.linalg.solve_triangular(space.metric, vectors, lower=True, trans="T")
    return np.asarray(np.dot(vectors.T, space.transform.T))


def to_coefficients(space: Space, vectors: Floats) -> Floats:
    """`from_metric`, with the sign of each function made definite."""
    coefficients = from_metric(space, vectors)
    coefficients *= space.probe.kernel.signs(coefficients)
    return coefficients
