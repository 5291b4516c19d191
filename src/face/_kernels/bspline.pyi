from .._typing import Floats, Indices, Integers

MAX_DEGREE: int

def evaluate(
    x: Floats, knots: Floats, degree: int, derivative: int, bands: Floats, first: Indices, run: Indices
) -> None: ...
def gram(
    bands: Floats,
    first: Indices,
    weights: Floats,
    starts: Integers,
    grams: Floats,
    order: int,
    n_threads: int,
) -> None: ...
def adjoint(
    bands: Floats,
    first: Indices,
    run: Indices,
    y: Floats,
    starts: Integers,
    out: Floats,
    order: int,
    n_threads: int,
) -> None: ...
def expand(
    bands: Floats, first: Indices, run: Indices, coefficients: Floats, out: Floats, order: int, n_threads: int
) -> None: ...
def quadratic(bands: Floats, first: Indices, run: Indices, V: Floats, out: Floats, order: int) -> None: ...
def outer(left: Floats, right: Floats, band: Floats) -> None: ...
def orient(heights: Floats, coefficients: Floats) -> None: ...
