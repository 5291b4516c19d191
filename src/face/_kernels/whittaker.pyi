from .._typing import Floats, Integers

def by_place(
    precision: Floats, points: Integers, measures: Floats, least: float
) -> tuple[Floats, Floats, float]: ...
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
) -> tuple[Floats, Floats, Floats]: ...
def least_risk(sums: Floats, traces: Floats, lambdas: Floats, errors: Floats, rescaled: bool) -> Floats: ...
def smooth_alike(
    rows: Floats,
    precision: Floats,
    differences: Floats,
    starts: Integers,
    points: Integers,
    smoothing: float,
    n_threads: int,
) -> None: ...
