"""What a command says when it has finished: lines for a person, or one JSON object for a program."""

import json
from pathlib import Path
from typing import Any, NamedTuple
from warnings import WarningMessage

import numpy as np

from .._errors import FaceWarning
from .._results.tables import MAX_ROWS, Table

# A summary has those of these attributes that its kind of result has.
_FIGURES = (
    *("n_curves", "n_components", "eigenvalues", "explained_variance_ratio", "noise_variance"),
    *("smoothing", "n_iter", "converged", "n_spikes", "between_share", "scale"),
)


class Report(NamedTuple):
    """What was read; the model, or one for each group; whether that is new; and what was written."""

    read: str
    model: Any
    is_fitted: bool
    outputs: list[Path]

    def lines(self) -> list[str]:
        """The report as text."""
        summary = [str(_summary_of(self.model))] if self.is_fitted else []
        return [self.read, *summary, "wrote " + ", ".join(map(str, self.outputs))]

    def fields(self) -> dict[str, Any]:
        """The report as members of a JSON object."""
        return {"read": self.read, "summary": _figures_of(self.model), "wrote": list(map(str, self.outputs))}


def as_json(fields: dict[str, Any], caught: list[WarningMessage]) -> str:
    """The fields and the warnings, on one line."""
    doubts = [
        {"code": getattr(warning.message, "code", FaceWarning.code), "message": str(warning.message)}
        for warning in caught
    ]
    return json.dumps(fields | {"warnings": doubts})


def _summary_of(model: Any) -> Table:
    if not isinstance(model, dict):
        summary: Table = model.summary()
        return summary
    rows = [
        (label, f"{fit.n_curves:,}", str(fit.n_components), f"{fit.noise_variance:.4g}")
        for label, fit in model.items()
    ]
    if len(rows) > MAX_ROWS:
        rows[MAX_ROWS - 2 : -1] = [("...", "...", "...", "...")]
    return Table(
        (f"{len(model):,} models",), ("group", "curves", "components", "noise variance"), tuple(rows)
    )


def _figures_of(model: Any) -> dict[str, Any]:
    """The figures of a result, with those of its levels, its channels or its groups inside."""
    if isinstance(model, dict):
        return {"groups": {label: _figures_of(fit) for label, fit in model.items()}}
    figures = {"kind": type(model).__name__}
    figures |= {name: np.asarray(getattr(model, name)).tolist() for name in _FIGURES if hasattr(model, name)}
    parts: dict[str, Any] = {
        name: _figures_of(getattr(model, name)) for name in ("between", "within") if hasattr(model, name)
    }
    if hasattr(model, "channels"):
        parts["channels"] = {str(label): _figures_of(part) for label, part in model.channels.items()}
        parts["n_curves"] = len(model.scores)
    return figures | parts
