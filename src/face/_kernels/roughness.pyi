from .._typing import Floats, Indices

def without_components(
    scores: Floats,
    loadings: Floats,
    weights: Floats,
    point_weights: Floats,
    stencil: Indices | None,
    center: bool,
    least_left: float,
    most_absorbed: float,
    point_noise: Floats | None,
    point_sums: Floats,
    curve_sums: Floats,
) -> tuple[Floats, Floats, Floats]: ...
def effective_count(weights: Floats, values: Floats) -> float: ...
def shrunk_factors(
    levels: Floats,
    raw: Floats,
    weights: Floats,
    chance: float,
    doubt: float,
    errors: float,
    least: float,
    most: float,
) -> Floats: ...
def left_of_noise(weights: Floats, factors: Floats, left: Floats) -> tuple[float, float]: ...
def mean_roughness(rows: Floats, lag: int) -> float: ...
