"""Results as tables: a summary that prints, and pandas frames."""

import html
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import import_extra
from .._fitting.rank import bulk_edge
from .._inputs.names import Names
from .._inputs.times import Axis
from .._model.limits import Report
from .._model.model import Model
from .._typing import Floats

MAX_ROWS = 12  # of one level, in a summary
_FAR = 4  # times the largest eigenvalue of noise
_HEADER = "component", "eigenvalue", "share", "cumulative"


@dataclass(frozen=True, repr=False)
class Table:
    """What `summary` gives: a few lines over a table, as text in a terminal and as HTML in a notebook.

    Attributes
    ----------
    facts, header : tuple of str
    rows : tuple of tuples of str
    """

    facts: tuple[str, ...]
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]

    def __repr__(self) -> str:
        lines = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        table = ("  ".join(cell.rjust(n) for cell, n in zip(line, widths, strict=True)) for line in lines)
        return "\n".join([*self.facts, *table])

    def _repr_html_(self) -> str:
        def row(cells: tuple[str, ...], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        facts = "<br>".join(map(html.escape, self.facts))
        body = "".join(row(cells, "td") for cells in self.rows)
        return f"<p>{facts}</p><table><thead>{row(self.header, 'th')}</thead><tbody>{body}</tbody></table>"


def summary_table(facts: list[str], levels: Mapping[str, Model]) -> Table:
    """The table of each level's eigenvalues and their shares; a lone level is named ""."""
    rows = []
    for name, model in levels.items():
        values = model.components.values
        shares = values / (model.components.total or 1)
        cells = zip(values, shares, shares.cumsum(), strict=True)
        level_rows: list[tuple[str, ...]] = [
            (str(k), f"{x:.4g}", f"{share:.1%}", f"{upto:.1%}") for k, (x, share, upto) in enumerate(cells, 1)
        ]
        rows += [(name,) * bool(name) + line for line in abridged(level_rows)]
    return Table(
        (*facts, _describe_shares(list(levels.values()))), ("level",) * any(levels) + _HEADER, tuple(rows)
    )


def _describe_shares(levels: list[Model]) -> str:
    """What the kept components explain of the signal, and of the signal and the noise as PCA counts them."""
    kept = sum(model.components.values.sum() for model in levels)
    signal = sum(model.components.total for model in levels)
    noise = sum(
        line.scale**2 * line.noise_variance * (line.weights @ line.design.relative_noise())
        for line in levels[-1].line_models
    )
    return (
        f"the components explain {kept / (signal or 1):.1%} of the signal, and "
        f"{kept / (signal + noise or 1):.1%} of all the variance, noise included"
    )


def abridged(rows: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """The rows of a table; or if they are too many to show, the first few, a row of dots, and the last."""
    return rows if len(rows) <= MAX_ROWS else [*rows[: MAX_ROWS - 2], ("...",) * len(rows[0]), rows[-1]]


def describe_grid(t: Floats, axis: Axis) -> str:
    """The grid, for a summary."""
    return f"{len(t):,} points from {axis.text(t[0])} to {axis.text(t[-1])}"


def describe_fit(model: Model) -> str:
    """The noise, the smoothing and any iterations, for a summary."""
    noise = model.noise_variance * model.design.relative_noise()
    uneven = f" ({noise.min():.3g} to {noise.max():.3g})" if np.ptp(noise) else ""
    correlated = "".join(f", correlated {x:.2f} between neighbours" for x in model.noise_correlations[1:2])
    ending = "converged" if model.converged else "NOT converged"
    loop = f"; {ending} in {model.n_iter} iteration(s)" if model.n_iter else ""
    lambdas = ", ".join(f"{x:.3g}" for x in np.ravel(model.smoothing))
    return f"noise variance {model.noise_variance:.4g}{uneven}{correlated}; smoothing {lambdas}{loop}"


def describe_robust(report: Report) -> list[str]:
    """What a robust fit set aside, for a summary."""
    if report.left_out is None:
        return []
    return [
        f"robust: {report.n_spikes:,} spike(s) taken as missing; {report.left_out.sum():,} of "
        f"{len(report.left_out):,} curves left out"
    ]


def largest_noise_eigenvalue(model: Model) -> float:
    """About the largest eigenvalue that the model's noise would give by itself."""
    size = min(model.design.size, len(model.weights))
    # The paper's σ² includes what smoothing has lost.
    noise = min(model.residual_unit * model.inflation, model.prior.noise)
    return float(noise * model.weights.mean() * bulk_edge(size / (model.n_curves or np.inf)))


def describe_cut(model: Model, edge: float, level: str = "") -> list[str]:
    """The components that were left out though they are far above this eigenvalue, for a summary."""
    components = model.components
    further = model.components.further_values()
    count = int(np.count_nonzero(further > _FAR * edge))
    if not count:
        return []
    unseen = components.unexplained - further.sum()
    at_least = "at least " * bool(count == len(further) and unseen > _FAR * edge)
    keep = "pve=1"
    if not (at_least or level):
        keep = f"n_components={len(components.values) + count}, or {keep}"
    which = f"{at_least}{count} more {level} component(s)".replace("  ", " ")
    return [f"{which} stand far above the noise; keep them with {keep}"]


def _pandas() -> Any:
    return import_extra("pandas", "cli")


def component_names(count: int, prefix: str = "PC") -> list[str]:
    """The columns of frames."""
    return [f"{prefix}{k + 1}" for k in range(count)]


def scores_frame(scores: Floats | None, count: int, names: Names) -> Any:
    """A row for each curve, under the labels that it came with; no rows if there are no scores."""
    pandas = _pandas()
    index = None
    if scores is not None and names.rows is not None:
        titles = [title or None for title in names.row_titles]
        if len(titles) > 1:
            index = pandas.MultiIndex.from_tuples(list(names.rows), names=titles)
        else:
            index = pandas.Index(list(names.rows), name=titles[0] if titles else None, tupleize_cols=False)
    values = np.empty((0, count)) if scores is None else scores.copy()
    return pandas.DataFrame(values, index, component_names(count))


def points_frame(t: Floats, axis: Axis, names: list[str], functions: Floats) -> Any:
    """A row for each point, and a column for each of the named functions."""
    pandas = _pandas()
    index = pandas.Index(axis.values(t), name="t")
    if axis.zone:
        index = index.tz_localize("UTC").tz_convert(axis.known_zone())
    return pandas.DataFrame(functions.T, index, names, copy=True)


def functions_frame(t: Floats, axis: Axis, mean: Floats, eigenfunctions: Mapping[str, Floats]) -> Any:
    """A row for each point, with the mean and then each set of functions under its prefix."""
    names = [name for prefix, rows in eigenfunctions.items() for name in component_names(len(rows), prefix)]
    return points_frame(t, axis, ["mean", *names], np.vstack([mean, *eigenfunctions.values()]))


def terms_frame(names: tuple[str, ...], p_values: Floats, dof: Floats) -> Any:
    """A row for each term of a regression."""
    pandas = _pandas()
    return pandas.DataFrame({"p_value": p_values, "dof": dof}, pandas.Index(names, name="term"), copy=True)


def variance_frame(values: Floats, shares: Floats) -> Any:
    """A row for each component."""
    pandas = _pandas()
    columns = {"eigenvalue": values.copy(), "share": shares.copy(), "cumulative": shares.cumsum()}
    return pandas.DataFrame(columns, pandas.Index(component_names(len(values)), name="component"))


def one_below_another(frames: Mapping[Any, Any], title: str) -> Any:
    """The frames under one more level of index."""
    return _pandas().concat(frames, names=[title])
