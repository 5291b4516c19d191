"""The result of `bootstrap`."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from .._errors import check_integer
from .._inputs.options import check_level
from .._model.replicates import Replicates
from .._runtime.threads import threads
from .._typing import Arrays, Floats
from .archive import under_prefix, with_prefix
from .format import design_from_arrays, design_to_arrays
from .fpca import FPCA
from .immutable import Immutable
from .plots.figures import plot_intervals


class Bootstrap(Immutable):
    """A fit, and how its mean and components vary between resamples of the curves.

    Immutable and picklable, with no reference to the curves.

    Attributes
    ----------
    model : FPCA
        What `fit` gives with the same options.
    """

    model: FPCA
    _replicates: Replicates

    def __init__(self, model: FPCA, replicates: Replicates) -> None:
        self._freeze(model=model, _replicates=replicates)

    def __repr__(self) -> str:
        return f"Bootstrap(n_resamples={len(self._replicates.values)}, model={self.model!r})"

    def interval(
        self,
        name: Literal["mean", "eigenvalues", "eigenfunctions"],
        level: float = 0.95,
        simultaneous: bool = False,
    ) -> tuple[Floats, Floats]:
        """Confidence intervals around one of the model's attributes.

        They allow for sampling error, and not for the bias of smoothing. A plain fit shrinks its eigenvalues
        and bends its eigenfunctions, so only an adaptive fit's intervals can be trusted to cover those.

        Parameters
        ----------
        name : {"mean", "eigenvalues", "eigenfunctions"}
        level : float
            The probability of coverage, between 0 and 1.
        simultaneous : bool
            Cover the whole mean, each whole eigenfunction, or all the eigenvalues with that probability.

        Returns
        -------
        lower, upper : ndarray
            In the shape of that attribute.
        """
        check_level(level)
        model = self.model
        if name == "eigenvalues":
            return self._replicates.around_eigenvalues(model.eigenvalues, level, simultaneous)
        if name == "mean":
            return self._band(0, level, simultaneous)
        if name != "eigenfunctions":
            raise ValueError(f"name must be 'mean', 'eigenvalues' or 'eigenfunctions', not {name!r}")
        lower, upper = np.empty((2, *model.eigenfunctions.shape))
        for k in range(model.n_components):
            lower[k], upper[k] = self._band(k + 1, level, simultaneous)
        return lower, upper

    def plot(
        self, ax: Any = None, *, n_components: int = 3, level: float = 0.95, simultaneous: bool = False
    ) -> NDArray[Any]:
        """Draw the eigenvalues, the mean and each eigenfunction, with their intervals.

        Parameters
        ----------
        ax : array of Axes, optional
            One for each panel, in that order; further panels are left out. A new figure by default.
        n_components : int
            How many eigenfunctions to show at most.
        level, simultaneous
            As in `interval`.

        Returns
        -------
        1-D ndarray of Axes
        """
        values = self.interval("eigenvalues", level, simultaneous)
        shown = min(check_integer("n_components", n_components, 1), self.model.n_components)
        bands = [self._band(k, level, simultaneous) for k in range(shown + 1)]
        label = f"{100 * level:g}%" + " simultaneous" * bool(simultaneous)
        return plot_intervals(self.model._drawn(), values, bands, label, ax)

    def _band(self, k: int, level: float, simultaneous: bool) -> tuple[Floats, Floats]:
        """The confidence band of the mean, if k is 0, or of eigenfunction k."""
        functions = self.model.eigenfunctions
        centre = functions[k - 1] if k else self.model.mean
        with threads():
            margin = self._replicates.margin(k, functions, level, simultaneous)
        return centre - margin, centre + margin

    def _to_arrays(self) -> Arrays:
        replicates = self._replicates
        return (
            with_prefix("model", self.model._to_arrays())
            | design_to_arrays(replicates.design)
            | {
                "functions": replicates.functions,
                "values": replicates.values,
                "fine": replicates.fine,
                "n_units": np.array(replicates.n_units),
            }
            | ({} if replicates.dof is None else {"dof": np.array(replicates.dof)})
        )

    @classmethod
    def _from_arrays(cls, arrays: Arrays) -> "Bootstrap":
        model = FPCA._from_arrays(under_prefix("model", arrays))
        parts = arrays["functions"], arrays["values"], arrays["fine"], int(arrays["n_units"])
        dof = float(arrays["dof"]) if "dof" in arrays else None
        return cls(model, Replicates(design_from_arrays(arrays), *parts, dof))
