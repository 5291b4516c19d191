from .._typing import Floats

def widen(
    offsets: Floats, variances: Floats, factors: Floats, margins: Floats, step: float, n_threads: int
) -> None: ...
