"""Checks of scalar arguments, and the options that every estimator shares."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

MAX_ITER = 200
TOL = 1e-3


def check_integer(name: str, value: object, least: int, most: float = math.inf) -> int:
    """`value` as an int in a closed range."""
    if isinstance(value, bool) or not isinstance(value, int | Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if not least <= int(value) <= most:
        bounds = f"at least {least}" if int(value) < least else f"at most {most:,}"
        raise ValueError(f"{name} must be {bounds}, not {value}")
    return int(value)


def check_positive(name: str, value: object, *, or_zero: bool = False, most: float = math.inf) -> float:
    """`value` as a finite float above zero."""
    if isinstance(value, bool) or not isinstance(value, float | Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if not (math.isfinite(number) and 0 <= number <= most and (number > 0 or or_zero)):
        upper = "finite" if most == math.inf else f"at most {most:g}"
        raise ValueError(f"{name} must be {'at least' if or_zero else 'above'} 0 and {upper}, not {value}")
    return number


def check_method(method: object) -> None:
    """Refuse an unknown kind of score."""
    if method not in ("blup", "integral"):
        raise ValueError(f"method must be 'blup' or 'integral', not {method!r}")


@dataclass(frozen=True)
class Options:
    """What to estimate from a summary; `face.fit` documents each field."""

    n_components: int | None = None
    pve: float = 0.99
    smoothing: float | None = None
    gcv_alpha: float = 1.0
    center: bool = True
    max_iter: int = MAX_ITER
    tol: float = TOL

    def __post_init__(self) -> None:
        if self.n_components is not None:
            check_integer("n_components", self.n_components, 1)
        check_positive("pve", self.pve, most=1)
        if self.smoothing is not None:
            check_positive("smoothing", self.smoothing, or_zero=True)
        check_positive("gcv_alpha", self.gcv_alpha)
        if not isinstance(self.center, bool | np.bool_):
            raise TypeError(f"center must be True or False, not {self.center!r}")
        check_integer("max_iter", self.max_iter, 1)
        check_positive("tol", self.tol, or_zero=True)
