"""The model of several channels. Their coefficients are laid end to end, each over its own noise's deviation.

The Gram matrix and the banded precision are then block diagonal, so one band holds them and one posterior
serves. Only the components join the channels.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._summaries.reading import add_up, over_channels
from .._summaries.summary import Summary
from .._typing import Floats, Integers, Sliceable
from .components import Components
from .imputation import Fill, fill_gaps
from .model import Model, shifted_scores
from .posterior import FEW_CURVES, Posterior, Prior, PriorSource, prior_of
from .scoring import projections_times

_LEAST = 1e-3  # of the prior's σ², which has a floor; a channel without noise must not divide by zero


def joint_posteriors(
    prior: Prior,
    summaries: Sequence[Summary],
    deviations: Floats,
    rows: Integers,
    mean: Floats | None = None,
    covariance_width: int = 0,
) -> Iterator[tuple[Integers, list[Posterior]]]:
    """For batches of these rows, the posterior of each channel in its own units, given all the channels."""
    gram = np.vstack([summary.design.gram_band for summary in summaries])
    ends = np.cumsum([summary.design.basis.size for summary in summaries])
    units = np.repeat(deviations, np.diff(ends, prepend=0))
    are_complete = mean is None and len(rows) > FEW_CURVES and all(own.gaps is None for own in summaries)
    shared = prior.for_complete(gram, covariance_width) if are_complete else None
    for own in (rows[batch] for batch in prior.batches(len(rows))):
        projections = np.hstack([summary.projections[own] for summary in summaries]) / units
        if shared is not None:
            found = shared(projections)
        else:
            missing = np.concatenate([summary.missing_grams(own) for summary in summaries], axis=1)
            about = None if mean is None else mean / units
            found = prior.condition(gram, projections, missing, mean=about, covariance_width=covariance_width)
        means = found.means * units
        filled = found.filled * units
        yield (
            own,
            [
                found._replace(
                    means=means[:, at],
                    filled=filled[:, at],
                    covariances=found.covariances[:, at] if covariance_width else found.covariances,
                )
                for at in map(slice, [0, *ends[:-1]], ends)
            ],
        )


@dataclass(frozen=True)
class ChannelsModel:
    """A model for each channel, with its part of the shared components; and the factor of each channel.

    Attributes
    ----------
    live
        The places of the channels that vary. The others take no part.
    prior_source
        Of the joint prior of the live channels, as in `Model`. A channel's own prior gives only its σ².
    """

    models: Sequence[Model]
    scales: Floats
    live: Sequence[int]
    prior_source: PriorSource

    @cached_property
    def prior(self) -> Prior:
        """The model of all of a curve's channels, for gaps and bands."""
        return prior_of(self.prior_source)

    @cached_property
    def _blup(self) -> Floats:
        """That of one long curve, in which each channel is divided by its noise's deviation."""
        models = [self.models[k] for k in self.live]
        noises = [max(model.effective_noise, _LEAST * model.prior.noise) for model in models]
        units = np.repeat(np.sqrt(noises), [model.design.basis.size for model in models])
        parts = [model.components.with_dropped() for model in models]
        joint = Components(parts[0].values, np.hstack([part.coefficients for part in parts]) / units, 0.0)
        blup = joint.blup_map(np.vstack([model.design.gram_band for model in models]), 1.0)
        return np.asarray(blup[:, : len(models[0].components.values)] / units[:, None])

    @property
    def dropped_variance(self) -> float:
        """`Model.dropped_variance`, if the channels have equal parts of it."""
        each = [self.models[k].dropped_variance / self.scales[k] ** 2 for k in self.live]
        return float(np.mean(each) / len(each))

    def remainders(self) -> Sequence[Floats | None]:
        """Each live channel's part of the prior's `remainder`."""
        if self.prior.remainder is None:
            return [None] * len(self.live)
        return np.split(
            self.prior.remainder, np.cumsum([self.models[k].design.basis.size for k in self.live])[:-1]
        )

    def posteriors(
        self, summaries: Sequence[Summary], covariance_width: int = 0
    ) -> Iterator[tuple[Integers, Floats, list[Posterior]]]:
        """The rows and scores of batches of curves, and the posterior of each live channel."""
        live = [summaries[k] for k in self.live]
        deviations = np.sqrt([self.models[k].prior.noise for k in self.live])
        rows = np.arange(live[0].n_curves)
        for own, found in joint_posteriors(self.prior, live, deviations, rows, None, covariance_width):
            yield own, np.hstack([posterior.filled for posterior in found]) @ self._blup, found

    def scores(self, summaries: Sequence[Summary], means: Sequence[Floats]) -> Floats:
        """The BLUP scores of curves, given each channel's mean on its grid; with gaps, their expectations."""
        if any(summaries[k].gaps is not None for k in self.live):
            moved = [own.moved(mean - own.shift) for own, mean in zip(summaries, means, strict=True)]
            return np.vstack([scores for _, scores, _ in self.posteriors(moved)])
        return np.asarray(
            sum(
                shifted_scores(summaries[k], summaries[k].offset_from(means[k]), blup)
                for k, blup in self._blups()
            )
        )

    def scores_if_complete(self, sources: Sequence[Sliceable], means: Sequence[Floats]) -> Floats | None:
        """`scores` by thin products, which need no summaries; None if any value is missing."""
        parts = []
        for k, blup in self._blups():
            if (part := projections_times(blup, sources[k], self.models[k].design, means[k])) is None:
                return None
            parts.append(part)
        return add_up(parts)

    def fill(
        self, sources: Sequence[Sliceable], with_variances: bool = False, with_noise: bool = True
    ) -> list[Fill]:
        """For each channel, what `fill_curves` gives, but given all the channels."""
        means = [model.mean.at(model.design) for model in self.models]
        designs = [model.design for model in self.models]
        summaries = over_channels(sources, designs, means, lambda _, summary: summary)
        parts: list[list[Fill]] = [[] for _ in self.models]
        for rows, _, found in self.posteriors(summaries, with_variances * designs[0].width):
            posteriors = dict(zip(self.live, found, strict=True))
            for k, model in enumerate(self.models):
                curves = np.tile(means[k], (len(rows), 1))
                if k not in posteriors:  # a flat channel is its mean, with no noise
                    flat = fill_gaps(model, summaries[k], rows, curves, None, None)
                    parts[k].append(flat._replace(variances=np.zeros(with_variances * len(flat.values))))
                    continue
                curves += designs[k].expand(posteriors[k].means)
                covariances = posteriors[k].covariances if with_variances else None
                source = sources[k] if with_noise else None
                parts[k].append(fill_gaps(model, summaries[k], rows, curves, covariances, source))
        return [Fill.joined(own) for own in parts]

    def _blups(self) -> Iterator[tuple[int, Floats]]:
        """Each live channel's place, and its rows of the map from projections to scores."""
        ends = np.cumsum([self.models[k].design.basis.size for k in self.live])
        return zip(self.live, np.split(self._blup, ends[:-1]), strict=True)
