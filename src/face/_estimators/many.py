"""FACE for many data sets on one grid, with the cores shared among the fits."""

import statistics
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._errors import Doubt, FaceWarning, holding_warnings, warn
from .._fitting.curves import fit_curves
from .._fitting.finish import Fit
from .._fitting.reading import first_space
from .._inputs.arrays import as_curves, check_enough_curves
from .._inputs.data_sets import DataSets
from .._inputs.names import Names
from .._inputs.options import MAX_ITER, TOL, Options
from .._inputs.times import as_grid, check_period_of_default_grid, default_grid
from .._inputs.weights import as_weights
from .._results.fpca import FPCA
from .._runtime.progress import with_progress
from .._runtime.tasks import in_parallel
from .._runtime.threads import threads, usable_cores
from .._runtime.workers import in_processes
from .._splines.basis import Recipe
from .._splines.space import Space
from .._summaries.reading import in_memory
from .._typing import Floats, Sliceable

_SMALL_VALUES = 2**18  # A larger data set takes longer to send to another process than to fit.
_ROUND_VALUES = 2**24  # Data sets are opened so many values at a time.

# A task has the curves of a data set, and their weights.
_Task = tuple[Sliceable, Floats | None]


def fit_many(
    data_sets: Any,
    t: ArrayLike | None = None,
    *,
    errors: Literal["raise", "return"] = "raise",
    n_components: int | None = None,
    pve: float = 0.99,
    knots: int | ArrayLike | None = None,
    degree: int = 3,
    penalty_order: int = 2,
    period: object = None,
    smoothing: float | None = None,
    gcv_alpha: float = 1.0,
    center: bool = True,
    adaptive: bool = False,
    correlated_noise: bool = False,
    robust: bool = False,
    sample_weight: Any = None,
    max_iter: int = MAX_ITER,
    tol: float = TOL,
    n_threads: int | None = None,
    progress: bool = False,
) -> Any:
    """`fit` for each of many data sets, such as those of devices, patients or customers, on all cores.

    Parameters
    ----------
    data_sets : 3-D array, sequence or mapping
        Each is a `Y` of `fit`. They share a grid, and may differ in their number of curves and have gaps.
    t : array of shape (J,), optional
        The grid, as in `fit`.
    errors : {"raise", "return"}
        Raise the error of the first data set that fails; or put each error in the place of its result. A
        warning that a filter turns into an error counts as one.
    sample_weight : 2-D array, sequence or mapping, optional
        The weights of each data set, or None for some, under the same positions or keys.
    n_components, pve, knots, degree, penalty_order, period, smoothing, gcv_alpha
        As in `fit`, for every data set.
    center, adaptive, correlated_noise, robust, max_iter, tol
        Likewise.
    n_threads : int, optional
        Use at most this many cores. With 1, no other process is started.
    progress : bool
        Show a tqdm bar that counts the fits.

    Returns
    -------
    list or dict of FPCA
        What `fit` gives for each; a dict if `data_sets` is a mapping. Errors and warnings start with the
        position or the key of their data set.

    Notes
    -----
    Small fits hold the GIL, so they are shared with worker processes. Those take about half a second to
    start, in which the caller works alone, and they stay for a minute in case of another call. A script needs
    no ``if __name__ == "__main__"``. Large fits are shared among threads.

    Examples
    --------
    >>> import face
    >>> devices = {name: face.simulate.curves(1, 30, 100, seed=k).Y for k, name in enumerate("abc")}
    >>> face.fit_many(devices, n_components=3)["b"].scores.shape
    (30, 3)
    """
    if errors not in ("raise", "return"):
        raise ValueError(f"errors must be 'raise' or 'return', not {errors!r}")
    options = Options(
        n_components, pve, smoothing, gcv_alpha, center, max_iter, tol, adaptive, robust, correlated_noise
    )
    recipe = Recipe(knots, degree, penalty_order, period)
    given = DataSets.of(data_sets, sample_weight)
    if t is None:
        check_period_of_default_grid(period)
    entries = []
    with threads(n_threads, progress=progress):
        keys = with_progress(given.keys, "fitting")
        with closing(_outcomes(given, t, recipe, options, usable_cores(n_threads))) as outcomes:
            for key, (outcome, doubts) in zip(keys, outcomes, strict=True):
                entries.append(entry := _named(key, outcome, doubts))
                if errors == "raise" and isinstance(entry, Exception):
                    raise entry
    return dict(zip(given.keys, entries, strict=True)) if isinstance(data_sets, Mapping) else entries


class _Opened(NamedTuple):
    """A data set that has passed the checks of its arguments, with any doubts that those raised."""

    curves: Sliceable
    weights: Floats | None
    names: Names
    doubts: list[Doubt]


def _outcomes(
    given: DataSets, t: Any, recipe: Recipe, options: Options, n_cores: int
) -> Generator[tuple[FPCA | Exception, list[Doubt]], None, None]:
    """The result or the error of each data set, and its doubts. The default grid is that which most have."""
    grid = None if t is None else as_grid(t)
    for entries in _rounds(given, t, None if grid is None else len(grid)):
        tasks = [(entry.curves, entry.weights) for entry in entries if isinstance(entry, _Opened)]
        if grid is None and tasks:
            grid = default_grid(statistics.mode(curves.shape[1] for curves, _ in tasks))
        with closing(_fits(tasks, grid, recipe, options, n_cores)) as fits:
            for entry in entries:
                if isinstance(entry, Exception):
                    yield entry, []
                    continue
                outcome, doubts = next(fits)
                result = outcome if isinstance(outcome, Exception) else FPCA(*outcome, entry.names)
                yield result, entry.doubts + doubts


def _fits(
    tasks: list[_Task], grid: Floats | None, recipe: Recipe, options: Options, n_cores: int
) -> Generator[tuple[Fit | Exception, list[Doubt]], None, None]:
    """Small fits are shared among processes, and large ones among threads. A file may allow neither."""
    assert grid is not None
    space = first_space(grid, recipe, options)
    fit = partial(_fit, space, recipe, options)
    n_values = sum(curves.shape[0] * len(grid) for curves, _ in tasks)
    are_arrays = all(isinstance(curves, np.ndarray) for curves, _ in tasks)
    if are_arrays and n_values <= _SMALL_VALUES * len(tasks) and space.cached_as is not None:
        with threads(1):
            yield from in_processes(fit, tasks, n_cores)
    else:
        with threads(n_cores):
            yield from in_parallel([partial(fit, task) for task in tasks], are_arrays * n_values)


def _rounds(given: DataSets, t: Any, n_points: int | None) -> Iterator[list[_Opened | Exception]]:
    """Consecutive data sets, as many at a time as are safe to hold."""
    entries: list[_Opened | Exception] = []
    n_values = 0
    for place in range(len(given.keys)):
        with holding_warnings() as doubts:
            try:
                Y, sample_weight = given.at(place)
                curves = as_curves(Y, n_points)
                check_enough_curves(curves.shape[0])
                n_values += (size := curves.shape[0] * curves.shape[1])
                if size <= _SMALL_VALUES and type(curves) is not np.ndarray:
                    curves = in_memory(curves)
                weights = as_weights(Y, sample_weight, curves.shape[0])
                entries.append(_Opened(curves, weights, Names.of(Y, t), doubts))
            except Exception as error:
                entries.append(error)
        if n_values >= _ROUND_VALUES:
            yield entries
            entries, n_values = [], 0
    yield entries


def _fit(space: Space, recipe: Recipe, options: Options, task: _Task) -> tuple[Fit | Exception, list[Doubt]]:
    """The fit of one data set or its error, and its doubts, in whichever process or thread."""
    (curves, weights), grid = task, space.design.t
    with holding_warnings() as doubts:
        try:
            if curves.shape[1] != len(grid):
                raise ValueError(f"it has {curves.shape[1]} points, but the shared grid has {len(grid)}")
            return fit_curves(curves, grid, recipe, weights, options, space), doubts
        except Exception as error:
            return error, doubts


def _named(key: Any, outcome: FPCA | Exception, doubts: list[Doubt]) -> FPCA | Exception:
    """Warn of the doubts under the data set's name, and put that in any error."""
    if not (doubts or isinstance(outcome, Exception)):
        return outcome
    name = f"data set {key.item() if isinstance(key, np.generic) else key!r}"
    if isinstance(outcome, ValueError | TypeError):
        return (ValueError if isinstance(outcome, ValueError) else TypeError)(f"{name}: {outcome}")
    if isinstance(outcome, Exception):
        outcome.add_note(f"This was raised for {name}.")
        return outcome
    try:
        for code, message in doubts:
            warn(code, f"{name}: {message}")
    except FaceWarning as error:
        return error.with_traceback(None)
    return outcome
