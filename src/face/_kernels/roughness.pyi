from .._typing import Flags, Floats, Indices

def weights_of_points(squares: Floats, is_inner: Flags) -> Floats: ...
def recentre(
    step: Floats, point_weights: Floats, stencil: Indices | None, point_sums: Floats, curve_sums: Floats
) -> None: ...
def without_components(
    scores: Floats,
    loadings: Floats,
    weights: Floats,
    point_weights: Floats,
    stencil: Indices | None,
    n_means: int,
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
def to_variances(point_sums: Floats, weights: Floats, factors: Floats, left: Floats) -> float: ...
def mean_roughness(rows: Floats, lag: int) -> float: ...
