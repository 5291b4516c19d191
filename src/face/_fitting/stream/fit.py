"""The model of a stream: steps 4 to 7 of `../face.py` or their adaptive counterparts, and the limits."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._errors import Doubt, warn
from ..._inputs.arrays import check_enough_curves
from ..._inputs.options import Options
from ..._model.limits import Limits
from ..._model.mean import Mean
from ..._model.model import Model
from ..._model.posterior import Prior
from ..._model.prediction import Predictor
from ..._summaries.moments import Moments, check_varies
from ..._summaries.summary import SPARSE_VALUES
from ..._typing import Floats, Integers
from ..checks import Columns, Remedies, doubt_about
from ..estimate import smooth_mean
from ..face import choose_smoothing, principal_components
from ..finish import from_summaries
from ..limits import fit_limits
from ..lined_up import LINED_UP, guarded_prior, share_at_gaps
from ..noise import paper_noise, residual_noise
from ..prior import estimate_prior
from .adaptive import adapt_to_moments
from .reservoir import Reservoir
from .state import Stream
from .totals import Totals

_REMEDIES = Remedies(
    "use face.fit with adaptive=True", "use face.fit with robust=True", None, "pass adaptive=True"
)
_MOST_GUESSED = 0.01  # A fit warns if a greater share of the values was guessed.
_LEAST_SAMPLE = 30  # A sample that stands for only part of the stream needs so many curves.


def fit_stream(stream: Stream, options: Options) -> tuple[Model, Limits]:
    """The model of all the curves so far, and the limits of its `diagnose`."""
    check_enough_curves(stream.n_curves)
    count = stream.weight.n_curves
    if round(count) < 2:
        raise ValueError(
            f"a covariance needs at least 2 curves, but those so far weigh as much as {count:.2g}; add "
            "curves, or forget less"
        )
    stream = stream.filled(options.tol)
    totals = stream.totals.without_faded(stream.space, count * stream.totals.shares)
    totals = totals if options.center else totals.about_zero(stream.space)
    space = stream.space.only_at(totals.shares > 0)
    moments = totals.moments(space, options.n_means)
    check_varies(moments.total)
    shares = None if (totals.shares == 1).all() else totals.shares

    mean = Mean.zero(space.design)
    if options.center:
        mean = smooth_mean(space, totals.means, residual_noise(moments) / count, shares)
    if options.adaptive:
        components, noise, smoothing = adapt_to_moments(moments, options)
    else:
        smoothing = choose_smoothing(moments, options)
        components, noise = principal_components(moments, smoothing, options), paper_noise(moments, smoothing)
    prior = partial(_prior, moments, totals, stream.sample)
    loop = stream.n_iter, stream.converged
    model = Model(
        space.design, space.weights, mean, components, noise, smoothing, stream.n_curves, prior, *loop
    )

    squares = None if totals.variances is None else count * totals.shares * totals.variances
    columns = Columns(squares, count, None if shares is None else count * shares)
    if doubt := _rests_on_guesses(totals) or doubt_about(model, moments, columns, options, _REMEDIES):
        warn(*doubt)
    return model, _limits(model, moments, stream, options)


def _prior(moments: Moments, totals: Totals, sample: Reservoir | None) -> Prior:
    """The prior for gaps and bands. If gaps line up, the sample shows where."""
    prior = estimate_prior(moments, residual_noise(moments))
    share = share_at_gaps(totals.shares)
    if share >= LINED_UP or sample is None or sample.curves.gaps is None or totals.variances is None:
        return prior
    curves = replace(sample.curves, weights=None, gaps=replace(sample.curves.gaps, weights=None))
    curves = replace(curves, squares=totals.variances * np.maximum(curves.column_weights(), 1))
    return guarded_prior(prior, moments.space, curves, np.arange(curves.n_curves), share * moments.dof)


def _rests_on_guesses(totals: Totals) -> Doubt | None:
    """A doubt if the curves are of a kind for which `fit` would not use the loop that has filled them."""
    is_seen = totals.shares > 0
    is_sparse = totals.shares.sum() < min(np.count_nonzero(is_seen) / 2, SPARSE_VALUES)
    if not is_sparse and totals.guessed[is_seen].mean() <= _MOST_GUESSED:
        return None
    return Doubt(
        "extrapolated",
        "the curves are sparse, or were filled before any had shown how all the points vary together, so "
        "the components rest on extrapolation; use face.fit on all the curves, or start the stream with "
        "fuller ones",
    )


def _limits(model: Model, moments: Moments, stream: Stream, options: Options) -> Limits:
    """The limits that the sampled curves give; or Gaussian ones, if a pickle came without a sample."""
    sample, weight = stream.sample, stream.totals.weight
    if sample is None or (len(sample.weights) < _LEAST_SAMPLE and sample.weights.sum() < weight.total / 2):
        return Limits.gaussian(len(model.components.values), weight.n_curves, model.dropped_variance)
    predictor, mean = Predictor(model), model.mean_values
    shift = np.where(np.isnan(sample.curves.shift), mean, sample.curves.shift)
    curves = replace(sample.curves, design=model.design, shift=shift).moved(mean - shift)
    scores, likely = from_summaries([curves], [moments], predictor)
    weights = sample.weights * (weight.n_curves / sample.weights.sum())
    if not options.adaptive:
        return fit_limits(scores, predictor, weights, likely, 0.0)

    # An adaptive model leaves only noise inside the splines, which says nothing of what lies outside them.
    inside = from_summaries([curves], [replace(moments, residual=0.0)], predictor)[1]
    outside = sample.after_step(mean - stream.totals.means, stream.space).outside / model.residual_unit

    def residuals(rows: Integers) -> tuple[Floats, Floats]:
        squares, counts = likely(rows)
        return np.where(np.isnan(outside[rows]), squares, inside(rows)[0] + outside[rows]), counts

    return fit_limits(scores, predictor, weights, residuals, 0.0)
