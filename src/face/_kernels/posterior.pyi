from .._typing import Floats

def condition(
    loadings: Floats,
    precision: Floats | None,
    mean: Floats,
    shared: Floats,
    missing: Floats,
    projections: Floats,
    weights: Floats | None,
    covariance_width: int,
    with_scores: bool,
    earlier: Floats | None,
    directions: Floats | None,
    n_threads: int,
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats, Floats, Floats]: ...
