"""The result of `fit_channels`."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import naming_points
from .._inputs.channels import channel_curves, split_channels
from .._inputs.labels import pack_labels, unpack_labels
from .._inputs.names import Names, in_fitted_order
from .._model.limits import Limits, Report
from .._model.model import Model
from .._summaries.views import side_by_side
from .._typing import Arrays, Flags, Floats
from . import archive, tables
from .format import fit_from_arrays, fit_to_arrays, names_from_arrays, names_to_arrays
from .fpca import FPCA
from .plots.figures import Kind, plot_channels
from .result import Given, OneLevel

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


class MultichannelFPCA(OneLevel[ByChannel]):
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
    _parts: dict[Any, FPCA]
    _as_mapping: bool
    _keeps_dask_lazy = False

    def __init__(
        self, model: Model, scores: Floats, report: Report, names: Mapping[Any, Names], as_mapping: bool
    ) -> None:
        lines = zip(names.items(), model.parts, strict=True)
        parts = {label: FPCA(line, scores, None, line_names) for (label, line_names), line in lines}
        channels = {
            label: ChannelPart(
                p.t, p.weights, p.mean, p.eigenfunctions, p.noise_variance, p.smoothing, line.scale
            )
            for (label, p), line in zip(parts.items(), model.parts, strict=True)
        }
        super().__init__(
            model,
            scores,
            report,
            Names(),
            channels=MappingProxyType(channels),
            left_out=report.left_out,
            n_spikes=report.n_spikes,
            _parts=parts,
            _as_mapping=as_mapping,
        )

    def __repr__(self) -> str:
        return (
            f"MultichannelFPCA(n_curves={len(self.scores)}, n_channels={len(self.channels)}, "
            f"n_components={self.n_components}, explained={self.explained_variance_ratio.sum():.1%})"
        )

    def inverse_transform(self, scores: ArrayLike, *, derivative: int = 0) -> ByChannel:
        """The curves that have these scores, or the first few, in the original units; or a derivative."""
        parts = self._parts.values()
        return self._by_channel([part.inverse_transform(scores, None, derivative) for part in parts])

    def predict(self, Y: Any, *, derivative: int = 0) -> ByChannel:
        """Denoised curves, with gaps and missing channels filled: ``inverse_transform(transform(Y))``."""
        return self.inverse_transform(self.transform(Y), derivative=derivative)

    def to_frames(self) -> dict[str, Any]:
        """`FPCA.to_frames`; the rows of ``functions`` are by channel and t."""
        frames = {label: part.to_frames() for label, part in self._parts.items()}
        functions = tables.one_below_another(
            {label: part_frames["functions"] for label, part_frames in frames.items()}, "channel"
        )
        return next(iter(frames.values())) | {"functions": functions}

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

    def _given(self, Y: Any) -> Given[ByChannel]:
        """The channels end to end, of which any that a mapping leaves out are missing."""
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
            label: in_fitted_order(channel, self._parts[label]._names.columns)
            for label, channel in given.items()
        }
        curves = dict(
            zip(given, channel_curves(ordered, [len(self._parts[label].t) for label in given]), strict=True)
        )
        n_curves = next(iter(curves.values())).shape[0]
        if self._is_end_to_end(Y):
            return Given(Y.reshape(n_curves, self._model.design.n_points), self._in_fitted_form)
        sources = [
            curves[label] if label in curves else np.broadcast_to(np.nan, (n_curves, len(part.t)))
            for label, part in self._parts.items()
        ]
        return Given(side_by_side(sources), self._in_fitted_form)

    def _is_end_to_end(self, Y: Any) -> bool:
        """Whether Y has the channels one after another in memory, in the model's order."""
        return type(Y) is np.ndarray and Y.flags.c_contiguous and list(split_channels(Y)) == list(self._parts)

    def _in_fitted_form(self, rows: Floats) -> ByChannel:
        lines = self._model.design.lines
        if not self._as_mapping:
            return rows.reshape(*rows.shape[:-1], len(lines), lines[0].design.n_points)
        return self._by_channel([rows[..., line.points].copy() for line in lines])

    def _by_channel(self, curves: list[Floats]) -> ByChannel:
        return dict(zip(self._parts, curves, strict=True)) if self._as_mapping else np.stack(curves, axis=-2)

    def _points(self) -> ByChannel:
        return self._by_channel([part.t for part in self._parts.values()])

    def _row_labels(self, Y: Any) -> Any:
        return super()._row_labels(next(iter(Y.values())) if isinstance(Y, Mapping) else Y)

    def _naming_points(self) -> AbstractContextManager[None]:
        starts = [line.points.start for line in self._model.design.lines]
        return naming_points(lambda column: column - max(start for start in starts if start <= column))

    def _overlaps(self, other: Self, count: int) -> Floats:
        overlaps = [
            self.channels[label].scale ** 2 * part._overlaps(other._parts[label], count)
            for label, part in self._parts.items()
            if label in other._parts
        ]
        if not overlaps:
            raise ValueError("the two results have no channel in common, so their signs cannot be compared")
        return np.asarray(np.sum(overlaps, axis=0))

    def _with_model(self, model: Model, scores: Floats) -> Self:
        names = {label: part._names for label, part in self._parts.items()}
        return type(self)(model, scores, self._report, names, self._as_mapping)

    def _facts(self) -> list[str]:
        facts = [f"{len(self.scores):,} curves of {len(self.channels)} channel(s)"]
        for label, part in list(self._parts.items())[: tables.MAX_ROWS]:
            grid = tables.describe_grid(part.t, part._names.axis)
            facts.append(
                f"{label}: {grid}; scale {part._model.scale:.3g}; {tables.describe_fit(part._model)}"
            )
        facts += ["..."] * (len(self.channels) > tables.MAX_ROWS)
        varying = [part for part in self._model.parts if not part.is_flat]
        edge = sum(tables.largest_noise_eigenvalue(part) * part.scale**2 for part in varying)
        return facts + tables.describe_robust(self._report) + tables.describe_cut(self._model, edge)

    def _to_arrays(self) -> Arrays:
        arrays = fit_to_arrays(self._model, self.scores, self._report)
        arrays |= {
            "channels": pack_labels(np.fromiter(self._parts, object)),
            "as_mapping": np.array(self._as_mapping),
        }
        for k, part in enumerate(self._parts.values()):
            arrays |= archive.with_prefix(str(k), names_to_arrays(part._names))
        return arrays

    @classmethod
    def _from_arrays(cls, arrays: Arrays) -> "MultichannelFPCA":
        model, scores, report = fit_from_arrays(arrays)
        labels = unpack_labels(arrays, "channels").tolist()
        if scores is None or not len(model.parts) == len(labels) == len(set(labels)):
            raise ValueError("it has no scores, or its channels do not match their labels")
        names = {
            label: names_from_arrays(
                archive.under_prefix(str(k), arrays), part.n_curves, part.design.n_points
            )
            for k, (label, part) in enumerate(zip(labels, model.parts, strict=True))
        }
        limits = report.limits or Limits.gaussian(scores.shape[1], len(scores), model.dropped_variance)
        return cls(
            model, scores, report._replace(limits=limits), names, bool(archive.field(arrays, "as_mapping"))
        )
