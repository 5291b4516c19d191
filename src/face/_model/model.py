"""What a fitted model consists of, and how that maps to named arrays for files and pickles."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._fitting.smoothing import Components
from .._inputs.arrays import as_grid
from .._inputs.options import check_integer
from .._kernels.bspline import MAX_DEGREE
from .._results.archive import field
from .._splines.basis import MAX_KNOTS, Basis
from .._splines.design import Design
from .._typing import Arrays, Floats
from .components import Projected, blup_map
from .mean import Mean
from .posterior import fill
from .prior import Prior


class HasPrior(Protocol):
    """A source of the model for gaps and bands, which may work it out on first use."""

    @property
    def prior(self) -> Prior: ...


@dataclass(frozen=True)
class KnownPrior:
    """A `HasPrior` that has it already."""

    prior: Prior


@dataclass(frozen=True)
class State:
    """A fitted model in spline coefficients."""

    design: Design
    mean: Mean
    components: Components
    source: HasPrior
    noise_variance: float
    smoothing: float
    n_curves: int
    n_iter: int = 0
    converged: bool = True

    @cached_property
    def hat(self) -> Floats:
        """From a complete curve's B'y to the posterior mean of its coefficients."""
        return self.source.prior.hat(self.design.gram)

    @cached_property
    def blup(self) -> Floats:
        """From a complete curve's B'y to its scores."""
        return blup_map(self.design.gram, self.components, self.noise_variance)

    def completed(self, curves: Projected) -> Floats:
        """Each curve's expected B'y had it been complete."""
        if curves.deficits is None:
            return curves.projections
        return fill(curves.projections, curves.deficits, self.hat)[0]

    def to_arrays(self) -> Arrays:
        """The members of a saved file."""
        prior = self.source.prior
        values: dict[str, Any] = {
            **design_to_arrays(self.design),
            "mean_coefficients": self.mean.coefficients,
            "mean_detail": self.mean.detail,
            "eigenvalues": self.components.values,
            "coefficients": self.components.coefficients,
            "total_variance": self.components.total,
            "prior_root": prior.root,
            "prior_noise": prior.noise,
            "noise_variance": self.noise_variance,
            "smoothing": self.smoothing,
            "n_curves": self.n_curves,
            "n_iter": self.n_iter,
            "converged": self.converged,
        }
        return {name: np.asarray(value) for name, value in values.items() if value is not None}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "State":
        """The inverse of `to_arrays`; raises ValueError if the arrays do not fit together."""

        def number(name: str) -> float:
            value = float(field(arrays, name))
            if value < 0:
                raise ValueError(f"its {name} is negative")
            return value

        design = design_from_arrays(arrays)
        size, values = design.basis.size, field(arrays, "eigenvalues", None)
        if len(values) > size or (values <= 0).any():
            raise ValueError("its eigenvalues are too many, or not positive")
        root = field(arrays, "prior_root", size, None)
        check_integer("the width of prior_root", root.shape[1], 1, 3 * size)
        detail = field(arrays, "mean_detail", len(design.t)) if "mean_detail" in arrays else None
        return cls(
            design,
            Mean(field(arrays, "mean_coefficients", size), detail),
            Components(values, field(arrays, "coefficients", len(values), size), number("total_variance")),
            KnownPrior(Prior(root, number("prior_noise"))),
            number("noise_variance"),
            number("smoothing"),
            int(number("n_curves")),
            int(number("n_iter")),
            bool(number("converged")),
        )


def design_to_arrays(design: Design) -> Arrays:
    """The grid and the basis."""
    basis = design.basis
    values = {"domain": (basis.start, basis.stop), "edges": basis.edges, "degree": basis.degree}
    return {"t": design.t, "periodic": np.array(basis.periodic)} | {k: np.array(v) for k, v in values.items()}


def design_from_arrays(arrays: Arrays) -> Design:
    """The inverse of `design_to_arrays`."""
    (start, stop), edges = field(arrays, "domain", 2).tolist(), as_grid(field(arrays, "edges", None), "edges")
    if not start < stop or edges[0] != 0 or edges[-1] != 1 or len(edges) > MAX_KNOTS + 1:
        raise ValueError("its domain or edges are not valid")
    degree = check_integer("degree", int(field(arrays, "degree")), 0, MAX_DEGREE)
    basis = Basis(start, stop, tuple(edges.tolist()), degree, bool(field(arrays, "periodic")))
    return Design(basis, as_grid(field(arrays, "t", None)))
