from .._typing import Floats

def in_two_measures(
    scores: Floats,
    loadings: Floats,
    weights: Floats,
    by_curve: Floats,
    by_point: Floats,
    quadrature: Floats,
    squares: Floats,
    n_means: int,
    whole: float,
) -> Floats: ...
def without_noise(values: Floats, ratios: Floats, faint: float) -> Floats: ...
def true_scales(
    smooth: Floats, raw: Floats, precision: Floats, noise: float, ratios: Floats, faint: float
) -> Floats: ...
def centred_scores(scores: Floats, roots: Floats, other_weights: Floats, n_means: int) -> Floats: ...
