"""The model of several channels. Their coefficients are laid end to end, each over its own noise's deviation.

The Gram matrix and the banded precision are then block diagonal, so one band holds them and one posterior
serves. Only the components join the channels.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._linalg.products import crossproduct
from .._runtime.threads import threads
from .._summaries.moments import SecondMoments
from .._summaries.reading import add_up, over_channels
from .._summaries.summary import Summary
from .._typing import Floats, Integers, Sliceable
from .imputation import Fill, new_value_variances
from .model import Model, shifted_scores
from .posterior import Posterior, Prior
from .prior import Part, separate, settled_spectrum
from .scoring import projections_times
from .stationary import banded_precision, finer_than_splines

_LEAST = 1e-3  # of the prior's σ², which has a floor; a channel without noise must not divide by zero
_STIFF = 1e12  # a precision that leaves no variance


@dataclass(frozen=True)
class Stacked:
    """Each channel's Ỹ / √I for the same curves, with its space and σ²; and the curves' `dof`."""

    roots: Sequence[Floats]
    parts: Sequence[Part]
    dof: float
    center: bool

    def moments(self) -> SecondMoments:
        """Those of the coordinates end to end. With many channels the matrix is never formed."""
        root = np.hstack(self.roots)
        variances = np.einsum("ia,ia->a", root, root)
        correction = (self.dof + self.center) / self.dof
        if len(root) < len(variances):
            return SecondMoments(variances, self.dof, correction, root, None)
        return SecondMoments(variances, self.dof, correction, None, crossproduct(root))

    def prior(self) -> Prior:
        """The joint prior, whose noise is 1."""
        parts = self.parts
        moments = self.moments()
        loadings, spectrum, uncertainty = separate(moments, parts, *settled_spectrum(moments, parts))
        ends = np.cumsum([len(part.space.s) for part in parts])[:-1]
        blocks = []
        bands = []
        remainders = []
        pieces = zip(
            parts, np.split(loadings, ends), np.split(spectrum * (1 + uncertainty), ends), strict=True
        )
        for (space, noise, _), own_loadings, variances in pieces:
            blocks.append(space.transform @ own_loadings / np.sqrt(noise))
            bands.append(banded_precision(space, variances, noise))
            remainders.append(finer_than_splines(space, bands[-1]))
        return Prior(np.vstack(blocks), 1.0, np.vstack(bands), np.concatenate(remainders))


def end_to_end(loadings: Floats, priors: Sequence[Prior], width: int) -> Prior:
    """The joint prior that has these loadings, and beside them what each channel's own prior has."""
    if all(prior.precision is None for prior in priors):
        return Prior(loadings, 1.0)
    bands = []
    remainders = []
    for prior in priors:
        size = len(prior.loadings)
        bands.append(
            np.tile(_STIFF * np.eye(1, width), (size, 1)) if prior.precision is None else prior.precision
        )
        remainders.append(np.zeros(size) if prior.remainder is None else prior.remainder)
    return Prior(loadings, 1.0, np.vstack(bands), np.concatenate(remainders))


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
    for own in (rows[batch] for batch in prior.batches(len(rows))):
        found = prior.condition(
            gram,
            np.hstack([summary.projections[own] for summary in summaries]) / units,
            np.concatenate([summary.missing_grams(own) for summary in summaries], axis=1),
            mean=None if mean is None else mean / units,
            covariance_width=covariance_width,
        )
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
    stacked, known_prior
        One is given: the joint prior of the live channels, or what it follows from. The prior of a channel's
        own model gives only its σ².
    """

    models: Sequence[Model]
    scales: Floats
    live: Sequence[int]
    stacked: Stacked | None = None
    known_prior: Prior | None = None

    @cached_property
    def prior(self) -> Prior:
        """The model of all of a curve's channels, for gaps and bands."""
        if self.known_prior is not None:
            return self.known_prior
        assert self.stacked is not None
        with threads():
            return self.stacked.prior()

    @cached_property
    def _blup(self) -> Floats:
        models = [self.models[k] for k in self.live]
        parts = [model.components.with_dropped() for model in models]
        precision = np.diag(1 / parts[0].values)
        weighted = []
        for model, part in zip(models, parts, strict=True):
            weighted.append(part.coefficients / max(model.noise_variance, _LEAST * model.prior.noise))
            precision += model.design.times_gram(weighted[-1]) @ part.coefficients.T
        kept = np.eye(len(precision), len(models[0].components.values))
        return np.asarray((np.linalg.solve(precision, kept).T @ np.hstack(weighted)).T)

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
        return np.asarray(sum(shifted_scores(summaries[k], means[k], blup) for k, blup in self._blups()))

    def scores_if_complete(self, sources: Sequence[Sliceable], means: Sequence[Floats]) -> Floats | None:
        """`scores` by thin products, which need no summaries; None if any value is missing."""
        parts = []
        for k, blup in self._blups():
            if (part := projections_times(blup, sources[k], self.models[k].design, means[k])) is None:
                return None
            parts.append(part)
        return add_up(parts)

    def fill(self, sources: Sequence[Sliceable], with_variances: bool = False) -> list[Fill]:
        """For each channel, the posterior of each value that it lacks, given all the channels."""
        means = [model.mean.at(model.design) for model in self.models]
        designs = [model.design for model in self.models]
        summaries = over_channels(sources, designs, means, lambda _, summary: summary)
        parts: list[list[Fill]] = [[] for _ in self.models]
        for rows, _, found in self.posteriors(summaries, with_variances * designs[0].width):
            posteriors = dict(zip(self.live, found, strict=True))
            for k, model in enumerate(self.models):
                curves = np.tile(means[k], (len(rows), 1))
                variances = np.zeros(curves.shape) if with_variances else None
                if k in posteriors:
                    curves += designs[k].expand(posteriors[k].means)
                    variances = (
                        new_value_variances(model, posteriors[k].covariances) if with_variances else None
                    )
                parts[k].append(Fill.of(summaries[k], rows, curves, variances))
        return [Fill.joined(own) for own in parts]

    def _blups(self) -> Iterator[tuple[int, Floats]]:
        """Each live channel's place, and its rows of the map from projections to scores."""
        ends = np.cumsum([self.models[k].design.basis.size for k in self.live])
        return zip(self.live, np.split(self._blup, ends[:-1]), strict=True)
