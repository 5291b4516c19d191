"""What a command says when it has finished: lines for a person, or one JSON object for a program."""

import json
from pathlib import Path
from typing import Any, NamedTuple
from warnings import WarningMessage

import numpy as np

from .._errors import FaceWarning
from .._results.tables import Table, abridged

# A summary has those of these attributes that its kind of result has.
_FIGURES = (
    *("n_curves", "n_components", "eigenvalues", "explained_variance_ratio", "noise_variance"),
    *("smoothing", "n_iter", "converged", "n_spikes", "between_share", "scale"),
)


class Report(NamedTuple):
    """The line on what a command read, its model's summary as text and as figures, and what it wrote."""

    read: str
    summary: list[str]
    figures: dict[str, Any]
    outputs: list[Path]

    def lines(self) -> list[str]:
        """The report as text."""
        return [self.read, *self.summary, "wrote " + ", ".join(map(str, self.outputs))]

    def fields(self) -> dict[str, Any]:
        """The report as members of a JSON object."""
        return {"read": self.read, "summary": self.figures, "wrote": list(map(str, self.outputs))}


def as_json(fields: dict[str, Any], caught: list[WarningMessage]) -> str:
    """The fields and the warnings, on one line."""
    doubts = [
        {"code": getattr(warning.message, "code", FaceWarning.code), "message": str(warning.message)}
        for warning in caught
    ]
    return json.dumps(fields | {"warnings": doubts})


def summary_of(model: Any) -> str:
    """A result's summary as text; or for the models of groups, a table with a row for each."""
    if not isinstance(model, dict):
        return str(model.summary())
    rows: list[tuple[str, ...]] = [
        (label, f"{fit.n_curves:,}", str(fit.n_components), f"{fit.noise_variance:.4g}")
        for label, fit in model.items()
    ]
    header = "group", "curves", "components", "noise variance"
    return str(Table((f"{len(model):,} models",), header, tuple(abridged(rows))))


def figures_of(model: Any) -> dict[str, Any]:
    """The figures of a result, with those of its levels, its channels or its groups inside."""
    if isinstance(model, dict):
        return {"groups": {label: figures_of(fit) for label, fit in model.items()}}
    figures = {"kind": type(model).__name__}
    figures |= {name: np.asarray(getattr(model, name)).tolist() for name in _FIGURES if hasattr(model, name)}
    parts: dict[str, Any] = {
        name: figures_of(getattr(model, name)) for name in ("between", "within") if hasattr(model, name)
    }
    if hasattr(model, "channels"):
        parts["channels"] = {str(label): figures_of(part) for label, part in model.channels.items()}
        parts["n_curves"] = len(model.scores)
    return figures | parts
