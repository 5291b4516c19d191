from .._typing import Floats

def stand_in_squares(
    gram: Floats, projections: Floats, fitted: Floats, shares: Floats, noise: float, n_outside: float
) -> Floats: ...
def as_if_new(
    squares: Floats,
    counts: Floats,
    distances: Floats,
    n_scores: float,
    n_curves: float,
    dropped: float,
    followed: float,
) -> tuple[Floats, float]: ...
