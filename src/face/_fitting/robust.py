"""`robust=True` changes only the first read: spikes become gaps, and outlying curves lose their weight.

A value is a spike if it is far from a robust line through the seven values around it, and at most one of
those is too; or from a line through fifteen, and at most four are too. Each test has its own limits, so
curves that have narrow peaks or bursts by nature still lose their lone spikes. A limit continues the local
tail of such distances, so it is about 7σ for normal noise, and more for skewed counts or coarse rounding.

Components are fitted to the three quarters of the curves that are most ordinary, which are then chosen anew
(the concentration steps of Rousseeuw and Van Driessen, 1999, Technometrics 41, 212-223). At most a quarter of
the curves can be left out. If over an eighth would be, and at least eight, those that are ordinary under the
components of all the curves are another regime, and stay.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._errors import holding_warnings
from .._inputs.arrays import check_enough_curves
from .._inputs.options import Options
from .._linalg.covariance import Rooted
from .._linalg.decompose import ROUNDED_SIZE, ROUNDING, decompose
from .._model.limits import Report
from .._model.posterior import prior_of
from .._splines.space import Space
from .._summaries.fill_values import warn_of_fill_value
from .._summaries.reading import summarise, summarise_for_fit, without_curves
from .._summaries.spikes import Spikes, find_spikes, sample_heights, take_out, without_spikes
from .._summaries.summary import Summary
from .._typing import Flags, Floats, Integers, Sliceable
from .gaps import estimate_with_gaps
from .noise import SECOND_DIFFERENCE
from .rank import bulk_edge
from .repeats import distinct_curves, find_repeats, merge_weights, spaced

_SUBTRACTABLE = 1e4  # times the ordinary size; subtracting more from the sums would cost too many digits
_COMPARED = 16  # projections
_ROUGH_TOL = 0.03  # gaps need only be filled well enough to tell an outlier

# The heights of so many values give each test's limits, or of four points of every curve if that is more.
_SAMPLED_HEIGHTS = 2**16, 2**14
_PER_STRETCH = 1000  # of those share a limit
# The limit continues the tail from these two quantiles, as a power law, by this many steps as long as theirs.
# So it is about 7 standard deviations for normal noise, and far out for skewed counts.
_QUANTILES = 0.85, 0.97
_TAIL_STEPS = 2
_LEAST_FACTOR = 3.2  # over the upper quantile; small counts have quantiles that tie
# Where curves often jump, as coarsely rounded ones do, two jumps in a row look like a spike. So a spike must
# also be isolated from the heights that all but a few windows have.
_JUMPS = 0.99
_MOST_SPIKES = 0.015  # runs for each value; anything more common is the nature of the data
_FALSE_PEAKS = 1e-3  # that any point has so many spikes that they pass for a real peak

_FEWEST_CURVES = 8  # with fewer there is no majority to speak of
_CORE = 0.75
_REGIME = 0.125  # of the curves; if more are unlike the others but share components, those are real
_CONCENTRATION_STEPS = 4
_MOST_COMPONENTS = 10
_FENCE = 2.5  # interquartile ranges above the upper quartile: four standard deviations, for normal values
_SCORE_FENCE = 3.0
_LEAST_RATIO = 1.5  # to the median; a curve that is only a little noisier harms nothing


class Cleaned(NamedTuple):
    """The curves without their spikes, their summary, and what was set aside."""

    curves: Sliceable
    summary: Summary
    report: Report


def read_robustly(space: Space, curves: Sliceable, weights: Floats | None, options: Options) -> Cleaned:
    """Curves that are too sparse stay as they are."""
    n_curves, n_points = curves.shape
    check_enough_curves(n_curves)
    summary = summarise(curves, space.design, None if options.center else np.zeros(n_points), weights=weights)
    counted = _distinct(summary)
    summary = summary.centred() if options.center else summary
    if summary.is_sparse():
        warn_of_fill_value(curves, summary)
        return Cleaned(curves, summary, Report(None, np.zeros(n_curves, bool)))

    limits, spikes = choose_spikes(curves, counted)
    cleaned = without_spikes(curves, spikes)
    sizes = np.abs(spikes.values - summary.shift[spikes.columns])
    if (sizes > _SUBTRACTABLE * limits[:, spikes.columns].min(axis=0)).any():
        summary = summarise_for_fit(cleaned, space.design, options.center, weights)
    elif len(spikes.rows):
        summary = take_out(summary, spikes)
        summary = summary.centred() if options.center else summary
    summary = summary if summary.gaps is None else summary.with_grams()
    warn_of_fill_value(cleaned, summary)

    coordinates = _rough_coordinates(space, summary, options)
    left_out = outlying(coordinates, spikes.roughness, summary.counts(), summary.present_weights())
    if left_out.any():
        summary = _without(summary, left_out, space, cleaned, isinstance(curves, np.ndarray), options)
    return Cleaned(cleaned, summary, Report(None, left_out, len(spikes.rows), limits))


def _distinct(summary: Summary) -> Flags:
    """One of each curve that has any weight. A few projections are compared, on a log scale."""
    compared = summary.projections[:, spaced(summary.projections.shape[1], _COMPARED)]
    unit = np.median(np.abs(compared)) or np.abs(compared).max() or 1
    return distinct_curves(np.arcsinh(compared / unit), summary.counts(), summary.present_weights())[1] > 0


def _without(
    summary: Summary,
    left_out: Flags,
    space: Space,
    cleaned: Sliceable,
    in_memory: bool,
    options: Options,
) -> Summary:
    """The summary in which those curves have no weight."""
    kept = np.where(left_out, 0.0, 1.0 if summary.weights is None else summary.weights)
    fewer = without_curves(summary, cleaned, kept) if in_memory else None
    if fewer is not None and options.center:
        fewer = fewer.centred()
    if fewer is None or (fewer.squares < summary.squares / _SUBTRACTABLE).any():
        # A wild curve may have drawn the first centre far off, and that would cost digits.
        ordinary = (
            np.average(summary.projections, axis=0, weights=summary.present_weights() * ~left_out)
            @ space.transform
        )
        centre = (
            summary.shift + space.design.expand(space.transform @ ordinary)
            if options.center
            else summary.shift
        )
        fewer = summarise(cleaned, space.design, centre, weights=kept)
        fewer = fewer.centred() if options.center else fewer
    return fewer


def _rough_coordinates(space: Space, summary: Summary, options: Options) -> Floats:
    """The coordinates of each curve, with its gaps filled well enough to tell an outlier."""
    if summary.gaps is None:
        return summary.projections @ space.transform
    with holding_warnings():
        rough = estimate_with_gaps(space, summary, replace(options, center=False, tol=_ROUGH_TOL))
    return prior_of(rough.prior_source).filled(rough.summary) @ space.transform


def choose_spikes(curves: Sliceable, counted: Flags) -> tuple[Floats, Spikes]:
    """Each test's limit at each point, and the spikes beyond one. Only `counted` curves set the limits."""
    n_points = curves.shape[1]
    counts = np.minimum(np.maximum(np.array(_SAMPLED_HEIGHTS) // counted.sum(), 4), n_points)
    columns = [spaced(n_points, count) for count in counts.tolist()]
    samples = zip(sample_heights(curves, columns), columns, strict=True)
    limits = np.array([_limits_along(heights[counted], own, n_points) for heights, own in samples])

    spikes = find_spikes(curves, limits)
    # A point at which lone spikes are too common to be faults gets no limit for runs either.
    is_natural = np.zeros(n_points, bool)
    for test, fails in enumerate(spikes.fails.T):
        failing = spikes.where(fails & counted[spikes.rows])
        is_natural |= _shared(np.bincount(failing.columns, minlength=n_points))
        cells = (failing.rows * (n_points + 1) + failing.columns)[~is_natural[failing.columns]]
        n_runs = len(cells) - np.count_nonzero(np.diff(cells) == 1)
        is_natural |= n_runs > _MOST_SPIKES * counted.sum() * n_points
        limits[test, is_natural] = np.inf
    is_real = spikes.fails & np.isinf(limits[:, spikes.columns].T)
    if is_real[:, 1:].any():  # The flanks of a natural run may lie where there is still a limit.
        return limits, replace(find_spikes(curves, limits), roughness=spikes.roughness)
    return limits, spikes.where((spikes.fails & ~is_real).any(axis=1))


def _limits_along(heights: Floats, columns: Integers, n_points: int) -> Floats:
    """One test's limit at each point, from its heights at these columns. Each stretch of them has its own."""
    n_stretches = int(np.clip(np.count_nonzero(~np.isnan(heights[..., 0])) // _PER_STRETCH, 1, len(columns)))
    stretches = np.array_split(np.arange(len(columns)), n_stretches)
    uppers, limits = np.array([_limit(heights[:, stretch]) for stretch in stretches]).T
    limits = np.maximum(limits, ROUNDED_SIZE * uppers.max())
    centres = np.array([columns[stretch].mean() for stretch in stretches])
    return np.asarray(limits[np.searchsorted((centres[1:] + centres[:-1]) / 2, np.arange(n_points))])


def _limit(heights: Floats) -> tuple[float, float]:
    at_points, beside = heights[~np.isnan(heights[..., 0])].T
    lower, upper = np.quantile(at_points, _QUANTILES).tolist() if len(at_points) else (0.0, 0.0)
    if not lower > 0:
        return upper, np.inf
    beyond_tail = upper * max((upper / lower) ** _TAIL_STEPS, _LEAST_FACTOR)
    return upper, max(beyond_tail, float(np.quantile(beside, _JUMPS)))


def _shared(per_point: Integers) -> Flags:
    """Points at which too many curves have a spike for chance, and their neighbours: a real, narrow peak."""
    from scipy.special import pdtrc  # slow to import

    shared = np.zeros(len(per_point), bool)
    while per_point[~shared].any():
        chances = pdtrc(np.arange(per_point.max()), per_point[~shared].mean())  # of more than so many
        newly_shared = ~shared & (per_point > max(int(np.sum(chances >= _FALSE_PEAKS / len(per_point))), 1))
        if not newly_shared.any():
            break
        shared |= newly_shared
    return np.convolve(shared, np.ones(3), "full")[1:-1] > 0


def outlying(coordinates: Floats, roughness: Floats, counts: Integers, weights: Floats) -> Flags:
    """Which curves to leave out, given each one's mean square second difference and its number of values."""
    rows, originals = find_repeats(coordinates, counts, weights)
    is_outlier = np.zeros(len(weights), bool)
    if len(rows) < _FEWEST_CURVES:
        return is_outlier
    merged = merge_weights(originals, weights)
    noise = float(np.median(roughness[rows])) / SECOND_DIFFERENCE
    is_outlier[rows] = _outlying(coordinates[rows], merged[rows], noise)
    return is_outlier if originals is None else is_outlier[originals]


def _outlying(X: Floats, weights: Floats, noise: float) -> Flags:
    """Which of the distinct curves, whose coordinates are X, lie beyond the fences of the most ordinary."""
    X = X - np.median(X, axis=0)
    outlyingness_under = partial(_outlyingness, X, weights, noise)
    outlyingness = np.einsum("ia,ia->i", X, X)
    for _ in range(_CONCENTRATION_STEPS):
        outlyingness = outlyingness_under(outlyingness <= quantile(outlyingness, weights, _CORE))
    # The last step readmits all that are not beyond the fences.
    outlyingness = outlyingness_under(outlyingness <= max(quantile(outlyingness, weights, _CORE), 1))
    is_outlier: Flags = outlyingness > max(quantile(outlyingness, weights, _CORE), 1)
    if weights @ is_outlier > _REGIME * weights.sum() and np.count_nonzero(is_outlier) >= _FEWEST_CURVES:
        is_outlier &= outlyingness_under(np.ones(len(X), bool)) > 1
    return is_outlier


def _outlyingness(X: Floats, weights: Floats, noise: float, core: Flags) -> Floats:
    """Each curve's distance from the components of the `core`, on a scale on which the fence is at 1."""
    total = weights[core].sum()
    size = min(total, core.sum())
    X = X - weights[core] @ X[core] / total
    root = X[core] * np.sqrt(weights[core] / total)[:, None]
    values, axes, _, _ = decompose(Rooted(root), int(np.clip(size // 5, 1, _MOST_COMPONENTS)))
    clear = values > noise * bulk_edge(float(X.shape[1] / size))
    scores = X @ axes(int(clear.sum()))
    distances = scores**2 @ (1 / values[clear])
    left = (
        np.maximum(np.einsum("ia,ia->i", X, X) - np.einsum("ik,ik->i", scores, scores), 0)
        + ROUNDING * values.sum()
    )
    # A curve draws the components towards itself if it is in the core, and otherwise meets their error.
    leverages = (1 + distances) / size
    left /= np.where(core, np.maximum(1 - leverages, 0.5), 1 + np.minimum(leverages, 1))
    return np.maximum(
        _beyond(np.cbrt(distances), weights, _SCORE_FENCE, 1.0),
        _beyond(np.log(left + 1e-300), weights, _FENCE, np.log(_LEAST_RATIO)),
    )


def _beyond(values: Floats, weights: Floats, fence: float, least: float) -> Floats:
    """The values on a scale from 0 at their median to 1 at their fence, at least `least` above it."""
    lower, median, upper = (quantile(values, weights, share) for share in (0.25, 0.5, 0.75))
    return (values - median) / max(upper + fence * (upper - lower) - median, least)


def quantile(values: Floats, weights: Floats, share: float) -> float:
    """The least value that has this share of the weight at or below it."""
    order = np.argsort(values)
    below = weights[order].cumsum()
    return float(values[order[below.searchsorted(share * below[-1])]])
