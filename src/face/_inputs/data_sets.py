"""What users pass to `fit_many`: several data sets, and the weights of each."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from .arrays import is_instance, unwrap


class DataSets(NamedTuple):
    """The keys or positions of the data sets; and what gives each one, and its weights, under its key."""

    keys: Sequence[Any]
    curves: Any
    weights: Any

    @classmethod
    def of(cls, data_sets: Any, sample_weight: Any) -> "DataSets":
        """The checked arguments. An array stays in its file until one of its data sets is asked for."""
        shape = getattr(data_sets, "shape", None)
        keys: Sequence[Any]
        if isinstance(data_sets, Mapping):
            keys = list(data_sets)
        elif shape is not None and len(shape) == 3:
            keys = range(shape[0])
            data_sets = data_sets if is_instance(data_sets, "xarray", "DataArray") else unwrap(data_sets)
        elif shape is not None and len(shape) != 1:
            raise ValueError(
                f"data_sets must be data sets x curves x points, but has shape {tuple(shape)}; for one data "
                "set, use face.fit"
            )
        elif isinstance(data_sets, Iterable) and not isinstance(data_sets, str):
            data_sets = list(data_sets)
            keys = range(len(data_sets))
        else:
            raise TypeError(
                f"data_sets must be a 3-D array, a sequence or a mapping, not {type(data_sets).__name__}"
            )
        return cls(keys, data_sets, None if sample_weight is None else _by_key(sample_weight, keys))

    def at(self, place: int) -> tuple[Any, Any]:
        """The curves and the weights at this position."""
        key = self.keys[place]
        return self.curves[key], None if self.weights is None else self.weights[key]


def _by_key(sample_weight: Any, keys: Sequence[Any]) -> Mapping[Any, Any]:
    if not isinstance(sample_weight, Mapping) and isinstance(sample_weight, Iterable):
        sample_weight = dict(enumerate(unwrap(sample_weight))) if isinstance(keys, range) else None
    if not isinstance(sample_weight, Mapping) or set(sample_weight) != set(keys):
        raise ValueError(
            f"sample_weight must have an entry for each of the {len(keys)} data sets, under the same "
            "positions or keys"
        )
    if any(
        getattr(weights, "ndim", 1) == 0 or isinstance(weights, int | float)
        for weights in sample_weight.values()
    ):
        raise ValueError(
            "each entry of sample_weight must be the weights of a data set's curves, not a number"
        )
    return sample_weight
