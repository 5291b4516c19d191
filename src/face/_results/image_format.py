"""Models of images as the named arrays of saved files and pickles; docs/format.md lists them."""

import json

import numpy as np

from .._inputs.coordinates import Coordinates
from .._inputs.times import as_grid
from .._model.components import Components
from .._model.images import ImageModel
from .._model.patches import MOST_CORRELATED, ImagePrior
from .._splines.lattice import Lattice
from .._typing import Arrays, Floats
from .archive import field
from .format import number


def images_to_arrays(model: ImageModel, scores: Floats, coordinates: Coordinates) -> Arrays:
    """The members of a saved file. Coordinates that are objects become text."""
    prior = model.prior
    lattice = prior.lattice
    dims = {name: own for name, (own, _) in coordinates.variables.items()}
    values = {
        "mask": lattice.mask,
        **{f"axis_{k}": t for k, t in enumerate(lattice.axes)},
        "periods": [period or 0.0 for period in lattice.periods],
        "weights": lattice.areas,
        "mean": prior.mean,
        "eigenvalues": model.components.values,
        "eigenfunctions": model.components.coefficients,
        "total_variance": model.components.total,
        "score_map": model.scoring,
        "scores": scores,
        "noise_variance": model.noise,
        "smoothing": model.smoothing,
        "prior_root": prior.root,
        "prior_spread": prior.spread,
        "prior_correlations": prior.correlations,
        "n_iter": model.n_iter,
        "converged": model.converged,
        "dimensions": json.dumps([coordinates.dims, dims]),
        **{
            f"coordinate_{k}": np.array([*map(str, own.flat)]).reshape(own.shape)
            if own.dtype.hasobject
            else own
            for k, (_, own) in enumerate(coordinates.variables.values())
        },
    }
    return {name: np.asarray(value) for name, value in values.items()}


def images_from_arrays(arrays: Arrays) -> tuple[ImageModel, Floats, Coordinates]:
    """The inverse of `images_to_arrays`; raises ValueError if the arrays do not agree."""
    lattice = _lattice(arrays)
    size = lattice.size
    values = field(arrays, "eigenvalues", None)
    spread = field(arrays, "prior_spread", size)
    correlations = field(arrays, "prior_correlations", len(lattice.long_axes))
    total = number(arrays, "total_variance")
    if min(total, spread.min(), *values) <= 0 or not np.array_equal(
        correlations.clip(0, MOST_CORRELATED), correlations
    ):
        raise ValueError("its variances are not positive, or its correlations are out of range")
    scores = field(arrays, "scores", None, len(values))
    model = ImageModel(
        ImagePrior(
            lattice,
            field(arrays, "mean", size),
            field(arrays, "prior_root", None, size),
            spread,
            correlations,
        ),
        Components(values, field(arrays, "eigenfunctions", len(values), size), total),
        field(arrays, "score_map", len(values), size),
        field(arrays, "noise_variance", size),
        field(arrays, "smoothing", len(lattice.shape)),
        len(scores),
        int(number(arrays, "n_iter")),
        bool(number(arrays, "converged")),
    )
    return model, scores, _coordinates(arrays, (len(scores), *lattice.shape))


def _lattice(arrays: Arrays) -> Lattice:
    periods = field(arrays, "periods", None)
    if len(periods) not in (2, 3):
        raise ValueError("its images have neither two axes nor three")
    axes = [field(arrays, f"axis_{k}", None) for k in range(len(periods))]
    mask = field(arrays, "mask", *map(len, axes)) != 0
    size = int(np.count_nonzero(mask))
    if size < 2:
        raise ValueError("its mask is empty")
    grids = [t if len(t) == 1 else as_grid(t, "an axis") for t in axes]
    return Lattice(
        grids, [period or None for period in periods.tolist()], mask, field(arrays, "weights", size)
    )


def _coordinates(arrays: Arrays, shape: tuple[int, ...]) -> Coordinates:
    dims, named = json.loads(str(arrays.get("dimensions")))
    lengths = dict(zip(dims, shape, strict=True))
    variables = {}
    for k, (name, own) in enumerate(dict(named).items()):
        values = arrays.get(f"coordinate_{k}")
        if values is None or values.shape != tuple(map(lengths.get, own)):
            raise ValueError(f"its coordinate {name!r:.40} does not match its images")
        variables[name] = tuple(own), values
    return Coordinates(tuple(dims), variables)
