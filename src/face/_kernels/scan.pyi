from .._typing import Floats

class Scan:
    def __init__(self, s: Floats) -> None: ...
    def choose(
        self, energy: Floats, residual: Floats, n_points: float, alpha: float, n_threads: int
    ) -> Floats: ...
