"""A stream as the named arrays of an accumulator's pickle."""

from dataclasses import fields

import numpy as np
from numpy.typing import NDArray

from .._fitting.stream.filling import BATCH_CURVES
from .._fitting.stream.reservoir import SAMPLED_CURVES, Reservoir
from .._fitting.stream.state import Stream
from .._fitting.stream.totals import Totals, Weight
from .._splines.space import Space
from .._summaries.gaps import Gaps, no_gaps
from .._summaries.summary import Summary
from .._typing import Arrays
from .archive import under_prefix, with_prefix


def stream_to_arrays(stream: Stream) -> Arrays:
    """A stream's arrays, with room for a full sample and a batch, so that its pickle keeps its size."""
    totals = {field.name: getattr(stream.totals, field.name) for field in fields(Totals)}
    counts = {"count": stream.n_curves, "n_iter": stream.n_iter, "converged": stream.converged}
    arrays = {name: np.array(value) for name, value in (totals | counts).items() if value is not None}
    has_gaps = stream.waiting is not None or stream.n_iter > 0
    if (sample := stream.sample) is not None:
        arrays |= with_prefix("sample", _summary_to_arrays(sample.curves, SAMPLED_CURVES, has_gaps))
        arrays["sample.priorities"] = _padded(sample.priorities, SAMPLED_CURVES)
        arrays["sample.outside"] = _padded(sample.outside, SAMPLED_CURVES)
    if has_gaps:
        zeros, design = np.zeros(len(stream.totals.shift)), stream.space.design
        waiting = stream.waiting or Summary(design, zeros, np.empty((0, design.size)), zeros, zeros)
        arrays |= with_prefix("waiting", _summary_to_arrays(waiting, BATCH_CURVES, has_gaps))
    return arrays


def stream_from_arrays(arrays: Arrays, space: Space) -> Stream:
    """The inverse of `stream_to_arrays`."""
    count = int(arrays["count"])
    if "scatter" in arrays:
        return Stream(space, count, _totals_of_sums(arrays, count))
    totals = Totals(
        Weight(*arrays["weight"].tolist()),
        arrays["shift"],
        arrays["offset"],
        arrays["covariance"],
        float(arrays["squares"]),
        arrays.get("variances"),
        arrays["shares"],
        arrays["guessed"],
    )
    sample = None
    if (curves := _summary_from_arrays(under_prefix("sample", arrays), space)) is not None:
        rows = slice(curves.n_curves)
        sample = Reservoir(curves, arrays["sample.priorities"][rows], arrays["sample.outside"][rows])
    waiting = _summary_from_arrays(under_prefix("waiting", arrays), space)
    return Stream(space, count, totals, waiting, sample, int(arrays["n_iter"]), bool(arrays["converged"]))


def _totals_of_sums(arrays: Arrays, count: int) -> Totals:
    """Earlier releases kept sums over complete curves that each had the weight 1."""
    divisor, ones = max(count, 1), np.ones(len(arrays["shift"]))
    return Totals(
        Weight(count, count, 1),
        arrays["shift"],
        arrays["offset"],
        arrays["scatter"] / divisor,
        float(arrays["squares"]) / divisor,
        arrays["column_squares"] / divisor if "column_squares" in arrays else None,
        ones * bool(count),
        0 * ones,
    )


def _summary_to_arrays(summary: Summary, room: int, with_bits: bool) -> Arrays:
    others = {
        "count": summary.n_curves,
        "shift": summary.shift,
        "sums": summary.sums,
        "squares": summary.squares,
    }
    by_curve: Arrays = {"projections": summary.projections, "weights": summary.present_weights()}
    if summary.gaps is not None or with_bits:
        by_curve["bits"] = summary.gaps.bits if summary.gaps else no_gaps(0, len(summary.shift))
    arrays = {name: np.array(value) for name, value in others.items()}
    return arrays | {name: _padded(rows, room) for name, rows in by_curve.items()}


def _summary_from_arrays(arrays: Arrays, space: Space) -> Summary | None:
    if not (count := int(arrays.get("count", 0))):
        return None
    weights, bits = arrays["weights"][:count], arrays.get("bits", np.empty(0))[:count]
    gaps = Gaps(bits, space.design.n_points, weights) if bits.any() else None
    sums = arrays["projections"][:count], arrays["sums"], arrays["squares"]
    return Summary(space.design, arrays["shift"], *sums, gaps, weights)


def _padded(rows: NDArray[np.generic], length: int) -> NDArray[np.generic]:
    return np.concatenate([rows, np.zeros((max(length - len(rows), 0), *rows.shape[1:]), rows.dtype)])
