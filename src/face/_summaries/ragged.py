"""Curves that each have their own times, laid end to end and summarised like curves with gaps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._inputs.arrays import as_floats, as_times, is_instance
from .._inputs.labels import encode_labels
from .._model.components import Projected, blup_map
from .._model.model import State
from .._model.posterior import fill
from .._splines.design import Design, to_band
from .._typing import Floats, Integers


@dataclass(frozen=True)
class Ragged:
    """Curve i is values[starts[i]:starts[i + 1]], at those `times`. Missing values are left out."""

    values: Floats
    times: Floats
    starts: Integers

    @property
    def counts(self) -> Integers:
        """The length of each curve."""
        return np.diff(self.starts)

    def grams(self, design: Design) -> Floats:
        """The band of each curve's B'B; `design` is at `times`."""
        return design.banded_grams(np.ones(len(self.times)), self.starts)


def score_ragged(state: State, curves: Ragged, design: Design) -> Floats:
    """The expected BLUP scores of the curves had they been on the model's grid; `design` is at their times.

    A curve with several times as many points as the grid is taken to repeat it, so that a coarse grid
    shrinks no score.
    """
    Z = design.project_ragged(curves.values - state.mean.at(design, state.design.t), curves.starts)
    Projected(Z, None, curves.counts).warn_if_empty()
    grams = curves.grams(design)
    repeats = 2 ** np.log2(np.maximum(curves.counts / len(state.design.t), 1)).round()
    scores = np.empty((len(Z), len(state.components.values)))
    for count in np.unique(repeats):
        rows, gram = repeats == count, count * state.design.gram
        filled = fill(Z[rows], to_band(gram, design.order) - grams[rows], state.source.prior.hat(gram))[0]
        scores[rows] = filled @ blup_map(gram, state.components, state.noise_variance)
    return scores


def as_ragged(values: Any, times: Any, ids: Any) -> Ragged:
    """From one array per curve, or from the columns of a long table if `ids` is given."""
    if ids is not None:
        y, t = _as_curve(values, times, "")
        labels, curve = encode_labels(ids, "ids", len(y))
        order = np.argsort(curve, kind="stable")
        y, t, curve, n_curves = y[order], t[order], curve[order], len(labels)
    else:
        values, times = _as_rows(values, "values"), _as_rows(times, "times")
        if len(values) != len(times):
            raise ValueError(f"values has {len(values)} curves but times has {len(times)}; pass one of each")
        pairs = [_as_curve(*pair, f"[{i}]") for i, pair in enumerate(zip(values, times, strict=True))]
        y, t = (np.concatenate([np.empty(0), *(pair[k] for pair in pairs)]) for k in (0, 1))
        n_curves = len(pairs)
        curve = np.repeat(np.arange(n_curves), [len(pair[0]) for pair in pairs])
    observed = ~np.isnan(y)
    return Ragged(y[observed], t[observed], np.searchsorted(curve[observed], np.arange(n_curves + 1)))


def _as_rows(curves: Any, name: str) -> list[Any]:
    if is_instance(curves, "pandas", "DataFrame") or is_instance(curves, "polars", "DataFrame"):
        curves = curves.to_numpy()
    if not np.iterable(curves) or isinstance(curves, dict | str):
        raise TypeError(f"{name} must be a sequence with one array per curve, not {type(curves).__name__}")
    return list(curves)


def _as_curve(values: Any, times: Any, place: str) -> tuple[Floats, Floats]:
    y, t = as_floats(values, f"values{place}"), as_times(times, f"times{place}")
    if y.ndim != 1 or t.ndim != 1:
        raise ValueError(
            f"values{place} and times{place} must be 1-D, but have shapes {y.shape} and {t.shape}; "
            "pass one array per curve in each, or the columns of a long table together with ids"
        )
    if len(y) != len(t):
        raise ValueError(f"values{place} has length {len(y)} but times{place} has length {len(t)}")
    if (np.abs(y) > 1e135).any():
        where = int((np.abs(y) > 1e135).argmax())
        raise ValueError(
            f"values{place} is infinite or too large to square at position {where}; "
            "correct it, or replace it with NaN to treat it as missing"
        )
    return y, t
