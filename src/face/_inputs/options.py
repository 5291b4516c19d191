"""The options that every estimator shares."""

from dataclasses import dataclass

import numpy as np

from .._errors import check_flag, check_integer, check_positive

MAX_ITER = 200
TOL = 1e-3


def check_method(method: object) -> None:
    """Refuse an unknown kind of score."""
    if method not in ("blup", "integral"):
        raise ValueError(f"method must be 'blup' or 'integral', not {method!r}")


def check_level(level: object) -> None:
    """Refuse a probability of coverage that is not strictly between 0 and 1."""
    if check_positive("level", level, most=1) == 1:
        raise ValueError("level must be below 1")


def as_generator(seed: "int | np.random.Generator | None") -> "np.random.Generator":
    """The generator of a checked seed."""
    return np.random.default_rng(check_integer("seed", seed, 0) if np.isscalar(seed) else seed)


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
    adaptive: bool = False
    robust: bool = False
    correlated_noise: bool = False

    def __post_init__(self) -> None:
        if self.n_components is not None:
            check_integer("n_components", self.n_components, 1)
        check_positive("pve", self.pve, most=1)
        if self.smoothing is not None:
            check_positive("smoothing", self.smoothing, or_zero=True)
        check_positive("gcv_alpha", self.gcv_alpha)
        for name in "center", "adaptive", "robust", "correlated_noise":
            check_flag(name, getattr(self, name))
        if self.correlated_noise:
            object.__setattr__(self, "adaptive", True)
        check_integer("max_iter", self.max_iter, 1)
        check_positive("tol", self.tol, or_zero=True)

    @property
    def n_means(self) -> int:
        """The columns of the mean's design matrix: a constant, or none if the curves are taken as centred."""
        return 1 if self.center else 0
