from .._typing import Floats

def choose(
    s: Floats, energy: Floats, residual: Floats, n_points: float, alpha: float, n_threads: int
) -> Floats: ...
