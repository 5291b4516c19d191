"""The paper's estimator for channels: each line has its own λ, and one eigenproblem joins them."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ..._errors import Doubt, holding_warnings
from ..._inputs.options import Options
from ..._linalg.covariance import Covariance, Rooted
from ..._linalg.decompose import decompose
from ..._linalg.products import crossproduct
from ..._model.channels import join
from ..._model.components import Components
from ..._model.mean import Mean
from ..._model.model import Model
from ..._model.posterior import NOISE_FLOOR, Prior
from ..._runtime.tasks import in_parallel
from ..._summaries.moments import SecondMoments
from ..._summaries.reading import summarise_for_fit
from ..._summaries.summary import Summary, lines_end_to_end
from ..._typing import Floats
from ..adaptive.filling import Loop, complete
from ..adaptive.splines import sample_on_lines
from ..checks import Columns, Remedies, doubt_about, one_curve
from ..estimate import Estimate
from ..face import choose_smoothing, estimate_moments
from ..finish import Estimated, Scorer, from_summaries, from_values
from ..noise import paper_noise
from ..prior import Part, banded_precision, finer_than_splines, settled_spectrum, split_covariance
from ..rank import count_components, signs_from_largest
from ..reading import Reading
from ..repeats import distinct_curves

_LOST_COMPONENTS = 8  # of one line's variance that filling cannot predict
_LOST_ERRORS = 2.5  # standard errors, by which such a component must stand out

_MOST_DROPPED = 16  # components that the scores allow for, beyond those that are kept


class _Stacked(NamedTuple):
    """Complete curves in the coordinates of each line.

    Attributes
    ----------
    roots, means
        Each line's Ỹ / √I, and its mean.
    parts
        Each line's space and σ².
    dof, n_means
        How many independent curves they are worth, beside those that the mean takes.
    """

    roots: Sequence[Floats]
    means: Sequence[Mean]
    parts: Sequence[Part]
    dof: float
    n_means: int

    def prior(self) -> Prior:
        """The joint prior, whose noise is 1."""
        parts = self.parts
        covariance = Covariance.of_rows(np.hstack(self.roots))
        moments = SecondMoments(covariance, self.dof, (self.dof + self.n_means) / self.dof)
        loadings, spectrum, uncertainty = split_covariance(moments, parts, *settled_spectrum(moments, parts))
        ends = np.cumsum([len(part.space.s) for part in parts])[:-1]
        blocks, bands, remainders = [], [], []
        pieces = zip(
            parts, np.split(loadings, ends), np.split(spectrum * (1 + uncertainty), ends), strict=True
        )
        for (space, noise, _), line_loadings, variances in pieces:
            blocks.append(space.transform @ line_loadings / np.sqrt(noise))
            bands.append(banded_precision(space, variances, noise))
            remainders.append(finer_than_splines(space, bands[-1]))
        return Prior(np.vstack(blocks), 1.0, np.vstack(bands), np.concatenate(remainders))


def join_by_paper(channels: dict[Any, Reading], scales: Floats | None, options: Options) -> Estimated:
    """The joint model. Without `scales`, each line is given a smoothed variance of 1."""
    readings = list(channels.values())
    tasks = [partial(estimate_moments, reading.space, reading.summary, options) for reading in readings]
    lines = list(
        in_parallel(
            tasks, sum(reading.summary.projections.size * reading.space.design.size for reading in readings)
        )
    )
    smoothings = [choose_smoothing(line.moments, options) for line in lines]
    weights = np.max([line.summary.present_weights() for line in lines], axis=0)
    parts = [_part(line, weights) for line in lines]

    scorer: Scorer
    if all(line.summary.gaps is None for line in lines):
        roots = [line.moments.covariance.rows(partial(_root_of, line.summary, line)) for line in lines]
        stacked, loop = (
            _Stacked(roots, [line.mean for line in lines], parts, lines[0].moments.dof, options.n_means),
            Loop(),
        )
        scorer = partial(from_summaries, [line.summary for line in lines], [line.moments for line in lines])
    else:  # each line fills its own gaps first, and then all the lines together do
        observed = sample_on_lines(readings, options)
        # A line that has not converged has had its warning, which names the same remedy.
        with nullcontext() if all(line.converged for line in lines) else holding_warnings():
            whole, _, loop, _ = complete(observed, options, start=_fills_of_lines(lines, readings))
        # A line's own design gives no weight to the points that no curve has.
        design = lines_end_to_end([line.summary for line in lines]).design
        summary = summarise_for_fit(whole.Y, design, options.center, whole.summary.weights)
        stacked = _stack_completed(summary, lines, parts, smoothings, options.n_means)
        scorer = partial(from_values, observed.Y)

    components, factors = _components(lines, stacked, smoothings, scales, options)
    models = map(partial(_line_model, loop), lines, parts, stacked.means, components, smoothings, factors)
    model = join(list(models), stacked.prior)
    has_fill_value = any(reading.has_fill_value for reading in readings)
    check = None if has_fill_value else partial(_doubt, list(channels), model, lines, options)
    return Estimated(model, scorer, weights, 0.0, check)


def _fills_of_lines(lines: Sequence[Estimate], readings: Sequence[Reading]) -> Floats:
    """The values that each line alone gives its gaps, row by row for all the lines end to end."""
    fills = [line.fill(reading.curves) for line, reading in zip(lines, readings, strict=True)]
    rows = np.concatenate([np.arange(len(fill.counts)).repeat(fill.counts) for fill in fills])
    return np.concatenate([fill.values for fill in fills])[np.argsort(rows, kind="stable")]


def _part(line: Estimate, weights: Floats) -> Part:
    moments = line.moments
    noise = max(line.noise, NOISE_FLOOR * float(moments.variances.sum()))
    observed = weights @ line.summary.counts() / weights.sum() / moments.space.n_points
    return Part(moments.space, noise, float(observed))


def _root_of(summary: Summary, line: Estimate) -> Floats:
    """Ỹ / √I for complete curves that have this summary on the line."""
    rows = summary.projections @ line.moments.space.transform
    rows *= np.sqrt(summary.present_weights() / summary.total_weight)[:, None]
    return rows


def _stack_completed(
    summary: Summary,
    lines: Sequence[Estimate],
    parts: Sequence[Part],
    smoothings: Sequence[float],
    n_means: int,
) -> _Stacked:
    """The coordinates of completed curves. Each line's mean moves with its fills."""
    roots, means = [], []
    for completed, line, smoothing in zip(summary.by_line(), lines, smoothings, strict=True):
        space = line.moments.space
        roots.append(_root_of(completed, line))
        moved = completed.offset_from(line.summary.shift) @ space.transform * space.shrinkage(smoothing)
        means.append(
            replace(line.mean, coefficients=line.mean.coefficients + space.transform @ moved)
            if n_means
            else line.mean
        )
    n_distinct = len(distinct_curves(summary.projections, summary.counts(), summary.present_weights())[0])
    return _Stacked(roots, means, parts, max(min(n_distinct, summary.total_weight) - n_means, 1), n_means)


def _components(
    lines: Sequence[Estimate],
    stacked: _Stacked,
    smoothings: Sequence[float],
    scales: Floats | None,
    options: Options,
) -> tuple[list[Components], list[float]]:
    """Steps 5 to 7 for all the lines together: each one's part of the components, and its scale."""
    ends = np.cumsum([root.shape[1] for root in stacked.roots])
    joint = np.empty((len(stacked.roots[0]), ends[-1]))
    blocks, lost = [], []
    for k, (line, root, end) in enumerate(zip(lines, stacked.roots, ends, strict=True)):
        space = line.moments.space
        shrinkage = space.shrinkage(smoothings[k])
        smoothed = space.metric.rows(root, shrinkage)
        rest = space.metric.rows(_unpredicted(line, root, stacked.dof + 1), shrinkage)
        factor = (np.vdot(smoothed, smoothed) + np.vdot(rest, rest)) ** -0.5 if scales is None else scales[k]
        np.multiply(smoothed, factor, out=joint[:, end - root.shape[1] : end])
        lost.append(factor * rest)
        blocks.append(ChannelBlock(root.shape[1], space.coefficients_of, space.signs, float(factor)))
    if any(map(len, lost)):
        joint = np.vstack([joint, scipy.linalg.block_diag(*lost)])
    most = sum(len(part.space.weights) for part in stacked.parts)
    return joint_components(joint, most, blocks, options), [block.factor for block in blocks]


def _unpredicted(line: Estimate, root: Floats, n_curves: float) -> Floats:
    """Rows for the variance that a line has, but its filled curves lack."""
    if line.summary.gaps is None:
        return root[:0]
    moments = line.moments
    values, vectors = np.linalg.eigh(moments.covariance.matrix - crossproduct(root))
    # The two are also of different curves, where some lack the line, and so differ by chance.
    variances = np.einsum("ak,ak->k", vectors, moments.covariance.matrix @ vectors)
    by_chance = _LOST_ERRORS * variances * np.sqrt(2 * max(1 / (moments.dof + 1) - 1 / n_curves, 0))
    rows = (vectors * np.sqrt(np.where(values > np.abs(by_chance), values, 0))).T
    return np.asarray(rows[-_LOST_COMPONENTS:])


def _line_model(
    loop: Loop, line: Estimate, part: Part, mean: Mean, components: Components, smoothing: float, scale: float
) -> Model:
    """One line's part of the model. The joint prior stands in for its own, which has only σ²."""
    design = part.space.design
    return Model(
        design,
        part.space.weights,
        mean,
        components,
        paper_noise(line.moments, smoothing),
        smoothing,
        line.summary.n_curves,
        Prior(np.zeros((design.size, 0)), part.noise),
        max(line.n_iter, loop.n_iter),
        line.converged and loop.converged,
        scale=scale,
    )


def _doubt(
    labels: Sequence[Any], model: Model, lines: Sequence[Estimate], options: Options, scores: Floats
) -> Doubt | None:
    """The checks of one line, up to the first line that is in doubt."""
    remedies = Remedies.after(options)
    for label, part, line in zip(labels, model.parts, lines, strict=True):
        if doubt := doubt_about(part, line.moments, Columns.of(line.summary), options, remedies):
            return Doubt(doubt.code, f"in channel {label!r}, {doubt.message}")
    return one_curve(model.components, scores, lines[0].summary.weights, remedies)


class ChannelBlock(NamedTuple):
    """One channel's columns in the joint root.

    Attributes
    ----------
    coefficients_of, signs
        Give the splines (rows) that columns of this size stand for; and the sign of each spline.
    factor
        What the channel's values were multiplied by.
    """

    size: int
    coefficients_of: Callable[[Floats], Floats]
    signs: Callable[[Floats], Floats]
    factor: float


def joint_components(
    root: Floats, most: int, blocks: Sequence[ChannelBlock], options: Options
) -> list[Components]:
    """Each line's part of the components of root'root, in its own units. The rank is at `most` so large."""
    values, vectors, total, _ = decompose(Rooted(root), most)
    count = count_components(values, options)
    values = values[: count + _MOST_DROPPED]
    pieces = np.split(vectors(len(values)), np.cumsum([block.size for block in blocks])[:-1])
    coefficients = [block.coefficients_of(piece) for block, piece in zip(blocks, pieces, strict=True)]
    signs = signs_from_largest(
        coefficients,
        [block.signs for block in blocks],
        lambda: [np.einsum("ak,ak->k", piece, piece) for piece in pieces],
    )
    return [
        Components(values, rows * (signs / block.factor), total).first(count, remember=True)
        for rows, block in zip(coefficients, blocks, strict=True)
    ]
