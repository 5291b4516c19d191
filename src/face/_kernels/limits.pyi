from .._typing import Block, Floats, Integers

def stand_in_squares(
    gram: Floats,
    projections: Floats,
    offset: Floats,
    fitted: Floats,
    counts: Floats,
    n_points: float,
    n_outside: float,
    noise: float,
) -> Floats: ...
def residual_squares(
    squares: Floats, products: Floats, inner: Floats, scores: Floats, rows: Integers, unit: float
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
def observed_squares(Y: Block, mean: Floats, predicted: Floats, weights: Floats) -> Floats: ...
