import numpy as np
from numpy.typing import NDArray

from .._typing import Floats, Integers

def scan(
    rows: Floats,
    precision: Floats,
    differences: Floats,
    starts: Integers,
    points: Integers,
    weights: Floats,
    lambdas: Floats,
    limits: Floats,
    n_threads: int,
    avx2: bool,
) -> tuple[Floats, Floats]: ...
def smooth(
    rows: Floats,
    precision: Floats,
    differences: Floats,
    starts: Integers,
    points: Integers,
    lambdas: Floats,
    shares: Floats,
    n_threads: int,
    avx2: bool,
) -> tuple[Floats, Floats, Floats]: ...
def lowest(values: Floats, allowed: NDArray[np.uint8]) -> Floats: ...
