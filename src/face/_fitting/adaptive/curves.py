"""The adaptive fit of curves on one grid."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ..._errors import warn
from ..._inputs.options import Options
from ..._model.model import Model
from ..._model.prior import estimate_prior
from ..._model.scoring import missing_values, projections_times, read_scores
from ..._summaries.moments import check_varies
from ..._typing import Floats
from ..estimate import estimate
from ..smoothing import keep
from .gaps import fit_completed
from .model import Splines
from .signal import find_signal
from .start import Sample


class _Fit(NamedTuple):
    """A model with all the components that were found; and its splines, if further ones were left out."""

    model: Model
    n_clear: int = 0
    cut_short: Splines | None = None


def fit_adaptively(sample: Sample, options: Options) -> tuple[Model, Floats, Floats]:
    """The model, the scores of the curves, and the mean on the grid."""
    summary = sample.summary
    plain = None if summary.gaps is None else estimate(sample.space, summary, options, sample.progress)[0]

    def fit(samples: Sequence[Sample]) -> _Fit:
        return _fit_complete(samples[0], plain, options)

    def fill(fitted: _Fit) -> list[tuple[Floats | None, float]]:
        return [(missing_values(fitted.model, sample.Y), fitted.model.prior.noise)]

    def is_final(fitted: _Fit) -> bool:
        return fitted.model.design is summary.design  # it has the plain fit's prior, and would fill alike

    model, n_clear, cut_short = fit_completed(
        [sample], _Fit(plain) if plain else None, fit, fill, options, is_final
    )
    if not n_clear and options.n_components is None:
        warn("no component stands above the noise, so the one that is kept may mean nothing")
    model = replace(model, components=keep(model.components, options))
    if cut_short is not None:
        model = cut_short.with_integral_scores(model)
    if plain is not None:
        model = replace(model, n_iter=plain.n_iter, converged=plain.converged)

    mean = model.mean.at(model.design)
    if model.design is summary.design:
        return model, model.fitted_scores(summary, mean), mean
    scores = (
        None if plain else projections_times(model.blup, sample.values, model.design, mean, sample.progress)
    )
    return model, read_scores(model, sample.values, mean, sample.progress) if scores is None else scores, mean


def _fit_complete(sample: Sample, plain: Model | None, options: Options) -> _Fit:
    check_varies(sample.total)
    signal = find_signal(sample, options)
    splines = Splines.suited_to(sample, signal)
    every = splines.components(signal.loadings.root, signal.loadings.beyond)
    is_coarse = splines.design is sample.space.design and splines.design.basis.n_free < len(signal.noise) / 2
    if is_coarse and (plain or signal.are_curves_alike):
        # The plain fit's assumptions hold. Its prior knows how smooth the rest is, and so fills gaps better.
        prior = plain.prior if plain else estimate_prior(sample.moments, splines.level)
        prior = replace(prior, noise_by_curve=True)
    else:
        prior = splines.prior(every.loadings, signal.rest)
    return _Fit(splines.model(every, prior), signal.n_clear, splines if signal.is_cut else None)
