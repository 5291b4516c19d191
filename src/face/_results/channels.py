"""The result of `fit_channels`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from types import MappingProxyType
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._inputs.channels import channel_curves, split_channels
from .._inputs.labels import pack_labels, unpack_labels
from .._inputs.names import Names, in_fitted_order
from .._inputs.times import Axis
from .._model.bands import Bands
from .._model.channels import ChannelsModel
from .._model.imputation import imputed
from .._model.report import Limits, Report
from .._model.scoring import is_fine
from .._runtime.threads import threads
from .._summaries.reading import over_channels
from .._summaries.spikes import despiked
from .._summaries.summary import Summary, warn_if_empty
from .._typing import Arrays, Block, Flags, Floats, Sliceable
from . import archive, tables
from .diagnosis import Diagnosis, diagnose, measure
from .format import (
    model_from_arrays,
    model_to_arrays,
    names_from_arrays,
    names_to_arrays,
    optional_field,
    prior_from_arrays,
    prior_to_arrays,
    report_from_arrays,
    report_to_arrays,
)
from .fpca import FPCA
from .immutable import Immutable
from .plots.figures import Kind, plot_channels

_MAX_DRAWN = 10  # channels

ByChannel = Floats | dict[Any, Floats]


@dataclass(frozen=True, eq=False)
class ChannelPart:
    """One channel's part of a `MultichannelFPCA`, in its own units.

    Attributes
    ----------
    t, weights, mean, eigenfunctions, noise_variance, smoothing
        As in `FPCA`.
    scale : float
        What its values were multiplied by. Its inner product is weighted by the square of that.
    """

    t: Floats
    weights: Floats
    mean: Floats
    eigenfunctions: Floats
    noise_variance: float
    smoothing: float
    scale: float


class MultichannelFPCA(Immutable):
    """Principal components that several channels share. Immutable and picklable.

    Methods take and give curves in the form that was fitted: an array of shape (n, K, J), or a mapping of
    arrays of shape (n, J_k). A channel that a mapping leaves out counts as missing.

    Attributes
    ----------
    channels : mapping
        A `ChannelPart` for each name or position. The sum over channels of
        ``scale**2 * (eigenfunctions * weights) @ eigenfunctions.T`` is the identity.
    eigenvalues, explained_variance_ratio : ndarray of shape (N,)
    scores : ndarray of shape (I, N)
    n_components : int
    left_out, n_spikes
        As in `FPCA`; the spikes are those of all channels.
    """

    channels: Mapping[Any, ChannelPart]
    eigenvalues: Floats
    explained_variance_ratio: Floats
    scores: Floats
    n_components: int
    left_out: Flags | None
    n_spikes: int
    _report: Report
    _model: ChannelsModel
    _parts: dict[Any, FPCA]
    _as_mapping: bool

    def __init__(
        self,
        model: ChannelsModel,
        scores: Floats,
        names: Mapping[Any, Names],
        as_mapping: bool,
        report: Report,
        spike_limits: Sequence[Floats | None],
        means: Sequence[Floats | None] = (),
    ) -> None:
        each = zip(names.items(), model.models, means or [None] * len(names), spike_limits, strict=True)
        parts = {
            label: FPCA(own, scores, mean, Report(spike_limits=limits), own_names)
            for (label, own_names), own, mean, limits in each
        }
        channels = {
            label: ChannelPart(
                p.t, p.weights, p.mean, p.eigenfunctions, p.noise_variance, p.smoothing, float(scale)
            )
            for (label, p), scale in zip(parts.items(), model.scales, strict=True)
        }
        first = next(iter(parts.values()))
        self._freeze(
            channels=MappingProxyType(channels),
            eigenvalues=first.eigenvalues,
            explained_variance_ratio=first.explained_variance_ratio,
            scores=scores,
            n_components=first.n_components,
            left_out=report.left_out,
            n_spikes=report.n_spikes,
            _report=report,
            _model=model,
            _parts=parts,
            _as_mapping=as_mapping,
        )

    def __repr__(self) -> str:
        return (
            f"MultichannelFPCA(n_curves={len(self.scores)}, n_channels={len(self.channels)}, "
            f"n_components={self.n_components}, explained={self.explained_variance_ratio.sum():.1%})"
        )

    def transform(self, Y: Any, *, n_threads: int | None = None, progress: bool = False) -> Floats:
        """The BLUP scores of curves, with shape (n, N), from all the channels and points that each has."""
        with threads(n_threads, progress=progress):
            model = self._model
            sources = self._despiked(self._sources(Y))
            means = [part.mean for part in self._parts.values()]
            is_any_fine = any(is_fine(own.design) for own in model.models)
            if is_any_fine and (scores := model.scores_if_complete(sources, means)) is not None:
                return scores
            return model.scores(self._summarise(sources), means)

    def inverse_transform(self, scores: ArrayLike, *, derivative: int = 0) -> ByChannel:
        """The curves that have these scores, or the first few, in the original units; or a derivative."""
        parts = self._parts.values()
        return self._in_fitted_form([part.inverse_transform(scores, None, derivative) for part in parts])

    def predict(self, Y: Any, *, derivative: int = 0) -> ByChannel:
        """Denoised curves, with gaps and missing channels filled: ``inverse_transform(transform(Y))``."""
        return self.inverse_transform(self.transform(Y), derivative=derivative)

    @overload
    def impute(self, Y: Any, *, return_std: Literal[False] = False) -> ByChannel: ...
    @overload
    def impute(self, Y: Any, *, return_std: Literal[True]) -> tuple[ByChannel, ByChannel]: ...
    def impute(self, Y: Any, *, return_std: bool = False) -> ByChannel | tuple[ByChannel, ByChannel]:
        """`FPCA.impute`, from all the channels and points that each curve has."""
        with threads():
            given = self._sources(Y)
            used = self._despiked(given)
            each = zip(given, used, self._model.fill(used, return_std), strict=True)
            found = [imputed(*channel, return_std) for channel in each]
        filled = self._in_fitted_form([own[0] for own in found])
        return (filled, self._in_fitted_form([own[1] for own in found])) if return_std else filled

    def bands(
        self, Y: Any, level: float = 0.95, simultaneous: bool = False, noise: bool = False
    ) -> tuple[ByChannel, ByChannel]:
        """The lower and upper ends of `FPCA.bands`; simultaneous ones hold for each channel by itself."""
        model = self._model
        with threads():
            bands = [
                Bands(model.models[k], model.models[k].design, level, simultaneous, noise, remainder)
                for k, remainder in zip(model.live, model.remainders(), strict=True)
            ]
            summaries = self._summarise(self._despiked(self._sources(Y)))
            n_curves = summaries[0].n_curves
            found = list(model.posteriors(summaries, max(own.covariance_width for own in bands)))
            ends = [(np.tile(part.mean, (n_curves, 1)),) * 2 for part in self._parts.values()]
            for place, (k, own) in enumerate(zip(model.live, bands, strict=True)):
                ends[k] = own.around(((rows, scores, each[place]) for rows, scores, each in found), n_curves)
        return self._in_fitted_form([end[0] for end in ends]), self._in_fitted_form([end[1] for end in ends])

    def diagnose(self, Y: Any) -> Diagnosis:
        """`FPCA.diagnose`, by the joint scores and the residuals of all the channels that vary."""
        model = self._model
        scores = self.transform(Y)
        distances = scores**2 @ (1 / self.eigenvalues)

        def distances_and_fit(part: FPCA, _: Block, rows: slice) -> tuple[Floats, Floats]:
            return distances[rows], part.inverse_transform(scores[rows])

        with threads():
            each = zip(self._parts.values(), self._sources(Y), strict=True)
            parts = [measure(part._model, source, partial(distances_and_fit, part)) for part, source in each]
        first = Y if not isinstance(Y, Mapping) else next(iter(Y.values()))
        limits = self._report.limits or Limits.gaussian(
            self.n_components, len(self.scores), model.dropped_variance
        )
        return diagnose(parts, limits, Axis(), Names.of(first, None).rows, self._in_fitted_form, model.live)

    def summary(self) -> tables.Table:
        """`FPCA.summary`, for the joint components."""
        facts = [f"{len(self.scores):,} curves of {len(self.channels)} channel(s)"]
        for label, part in list(self._parts.items())[: tables.MAX_ROWS]:
            grid = tables.describe_grid(part.t, part._names.axis)
            facts.append(
                f"{label}: {grid}; scale {self.channels[label].scale:.3g}; {tables.describe_fit(part._model)}"
            )
        facts += ["..."] * (len(self.channels) > tables.MAX_ROWS)
        model = self._model
        edge = sum(
            tables.largest_noise_eigenvalue(model.models[k]) * model.scales[k] ** 2 for k in model.live
        )
        facts += tables.describe_robust(self._report) + tables.describe_cut(model.models[model.live[0]], edge)
        return tables.summary_table(facts, {"": (self.eigenvalues, self.explained_variance_ratio)})

    def to_frames(self) -> dict[str, Any]:
        """`FPCA.to_frames`; the rows of ``functions`` are by channel and t."""
        frames = {label: part.to_frames() for label, part in self._parts.items()}
        functions = tables.one_below_another(
            {label: own["functions"] for label, own in frames.items()}, "channel"
        )
        return next(iter(frames.values())) | {"functions": functions}

    def save(self, path: archive.StrPath) -> None:
        """Write the model to `path` as a versioned .npz with no pickle, atomically; `load` reads it."""
        archive.write(path, "MultichannelFPCA", self._to_arrays())

    def plot(
        self,
        ax: Any = None,
        *,
        kind: Kind = "overview",
        n_components: int = 3,
        channels: Sequence[Any] | None = None,
    ) -> NDArray[Any]:
        """Draw the components channel by channel. The figure says if it shows only some of the channels.

        Parameters
        ----------
        ax : array of Axes, optional
            One for each panel, in order; further panels are left out. A new figure by default.
        kind : {"overview", "modes", "covariance"}
            The scree, the scores, and each channel's eigenfunctions; a row for each channel, of its mean plus
            and minus each component; or each channel's own covariance.
        n_components : int
            How many components to show at most.
        channels : sequence, optional
            Which to show; by default the first 10.

        Returns
        -------
        1-D ndarray of Axes
        """
        labels = list(self._parts)[:_MAX_DRAWN] if channels is None else list(channels)
        self._check_known(labels)
        return plot_channels(
            {k: self._parts[k]._drawn() for k in labels}, len(self._parts), ax, kind, n_components
        )

    def _check_known(self, labels: Sequence[Any]) -> None:
        if not labels or not set(labels) <= set(self._parts):
            raise ValueError(
                f"the model has the channels {list(self._parts)!r:.200}, not {list(labels)!r:.200}"
            )

    def _sources(self, Y: Any) -> list[Sliceable]:
        given = split_channels(Y)
        if not isinstance(Y, Mapping) and set(given) != set(self._parts):
            positions = list(range(len(self._parts)))
            if len(given) != len(positions) or positions not in (list(given), list(self._parts)):
                raise ValueError(
                    f"Y must have the channels {list(self._parts)!r:.200}, but has {list(given)!r:.200}"
                )
            given = dict(zip(self._parts, given.values(), strict=True))
        self._check_known(list(given))
        ordered = {
            label: in_fitted_order(own, self._parts[label]._names.columns) for label, own in given.items()
        }
        curves = dict(
            zip(given, channel_curves(ordered, [len(self._parts[label].t) for label in given]), strict=True)
        )
        n_curves = next(iter(curves.values())).shape[0]
        return [
            curves[label] if label in curves else np.broadcast_to(np.nan, (n_curves, len(part.t)))
            for label, part in self._parts.items()
        ]

    def _despiked(self, sources: Sequence[Sliceable]) -> list[Sliceable]:
        return [
            despiked(Y, part._report.spike_limits)
            for Y, part in zip(sources, self._parts.values(), strict=True)
        ]

    def _summarise(self, sources: Sequence[Sliceable]) -> list[Summary]:
        designs = [model.design for model in self._model.models]
        means = [part.mean for part in self._parts.values()]
        summaries = over_channels(sources, designs, means, lambda _, summary: summary)
        warn_if_empty(np.sum([summary.counts() for summary in summaries], axis=0))
        return summaries

    def _in_fitted_form(self, curves: list[Floats]) -> ByChannel:
        return dict(zip(self._parts, curves, strict=True)) if self._as_mapping else np.stack(curves, axis=-2)

    def _to_arrays(self) -> Arrays:
        model = self._model
        arrays = prior_to_arrays(model.prior) | report_to_arrays(self._report)
        arrays |= {
            "channels": pack_labels(np.fromiter(self._parts, object)),
            "scales": model.scales,
            "live": np.isin(np.arange(len(model.models)), model.live),
            "as_mapping": np.array(self._as_mapping),
            "scores": self.scores,
        }
        for k, part in enumerate(self._parts.values()):
            own = model_to_arrays(part._model) | names_to_arrays(part._names) | report_to_arrays(part._report)
            arrays |= archive.with_prefix(str(k), own)
        return arrays

    @classmethod
    def _from_arrays(cls, arrays: Arrays) -> "MultichannelFPCA":
        labels = unpack_labels(arrays, "channels").tolist()
        own_arrays = [archive.under_prefix(str(k), arrays) for k in range(len(labels))]
        models = [model_from_arrays(own, is_part=True) for own in own_arrays]
        live = np.flatnonzero(archive.field(arrays, "live", len(labels))).tolist()
        shapes = {(model.design.width, model.n_curves, len(model.components.values)) for model in models}
        with_dropped = {len(model.components.with_dropped().values) for model in models}
        if len(shapes) != 1 or len(with_dropped) != 1 or not live or len(set(labels)) != len(labels):
            raise ValueError("its channels do not agree with one another")
        prior = prior_from_arrays(arrays, np.vstack([models[k].design.gram_band for k in live]))
        model = ChannelsModel(models, archive.field(arrays, "scales", len(labels)), live, prior)
        names = {
            label: names_from_arrays(own, part)
            for label, own, part in zip(labels, own_arrays, models, strict=True)
        }
        scores = archive.field(arrays, "scores", *shapes.pop()[1:])
        as_mapping = bool(archive.field(arrays, "as_mapping"))
        spike_limits = [
            optional_field(own, "spike_limits", len(part.design.t))
            for own, part in zip(own_arrays, models, strict=True)
        ]
        return cls(model, scores, names, as_mapping, report_from_arrays(arrays, len(scores)), spike_limits)
