"""Curves with several channels, as one two-dimensional source for each channel."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._typing import Floats, Sliceable
from .arrays import View, as_curves, as_floats, is_dask, is_instance, unwrap
from .times import as_grid, default_grid


def _channel_of(source: Any, index: int) -> View:
    """One channel of a three-dimensional array in a file."""
    chunks = getattr(source, "chunks", None)
    return View(
        (source.shape[0], source.shape[2]),
        lambda rows, columns: source[rows, index, columns],
        chunks[::2] if chunks else None,
        getattr(source, "dtype", None),
    )


def split_channels(Y: Any) -> dict[Any, Any]:
    """Each channel under its name, or its position if it has none. Nothing is read or copied."""
    if isinstance(Y, Mapping):
        if not Y:
            raise ValueError("Y has no channel")
        return dict(Y)
    source = unwrap(Y)
    source = source if hasattr(source, "shape") else as_floats(source, "Y")
    if len(source.shape) != 3 or not source.shape[1]:
        raise ValueError(
            "Y must be curves x channels x points, or a mapping of 2-D arrays, but has shape "
            f"{source.shape}; for a single curve pass Y[None], and for a single channel use face.fit"
        )
    index = Y.indexes.get(Y.dims[1]) if is_instance(Y, "xarray", "DataArray") else None
    names = range(source.shape[1]) if index is None or not index.is_unique else index.tolist()
    has_views = isinstance(source, np.ndarray) or is_dask(source)
    return {name: source[:, k] if has_views else _channel_of(source, k) for k, name in enumerate(names)}


def by_channel(value: Any, names: list[Any], what: str) -> list[Any]:
    """A value for each channel, from a mapping by the channels' names or from one that they share."""
    if not isinstance(value, Mapping):
        return [value] * len(names)
    if set(value) != set(names):
        raise ValueError(f"{what} must have the channels {names!r:.200}, but has {list(value)!r:.200}")
    return [value[name] for name in names]


def channel_curves(channels: Mapping[Any, Any], lengths: list[int | None]) -> list[Sliceable]:
    """The checked curves of each channel, on grids of these lengths where they are known."""
    sources = []
    for (name, values), length in zip(channels.items(), lengths, strict=True):
        try:
            sources.append(as_curves(values, length))
        except ValueError as error:
            raise ValueError(f"in channel {name!r}, {error}") from error
        if sources[-1].shape[0] != sources[0].shape[0]:
            raise ValueError(
                f"channel {name!r} has {sources[-1].shape[0]} curves but the first has "
                f"{sources[0].shape[0]}; give a row of NaN for each curve that lacks the channel"
            )
    return sources


def channels_and_grids(channels: Mapping[Any, Any], times: list[Any]) -> tuple[list[Sliceable], list[Floats]]:
    """The curves and the grid of each channel, checked against each other."""
    grids = [None if t is None else as_grid(t) for t in times]
    sources = channel_curves(channels, [None if grid is None else len(grid) for grid in grids])
    pairs = zip(sources, grids, strict=True)
    return sources, [default_grid(source.shape[1]) if grid is None else grid for source, grid in pairs]


def as_scales(scale: Any, names: list[Any]) -> Floats | None:
    """The factor of each channel, or None if they are to be estimated."""
    if isinstance(scale, bool | np.bool_):
        return None if scale else np.ones(len(names))
    factors = as_floats(by_channel(scale, names, "scale") if isinstance(scale, Mapping) else scale, "scale")
    if factors.shape != (len(names),) or not (np.isfinite(factors) & (factors > 0)).all():
        raise ValueError(
            f"scale must be True, False, or a positive factor for each of the {len(names)} channels"
        )
    return factors.copy()
