from .._typing import Block, Floats, Integers
from .bspline import Bands

def views(noise: Floats, quadrature: Floats) -> tuple[Floats, Floats]: ...
def row_gram(
    Y: Block,
    centre: Floats,
    roots: Floats,
    whitening: Floats,
    diagonal: Floats,
    B: Bands,
    transform: Floats,
    starts: Integers,
    n_threads: int,
) -> Floats: ...
def column_gram(Y: Block, centre: Floats, roots: Floats, n_threads: int) -> Floats: ...
def under_metric(
    products: Floats, whitening: Floats, diagonal: Floats, smoothed: Floats
) -> tuple[Floats, Floats]: ...
def times_metric(
    rows: Floats,
    whitening: Floats,
    diagonal: Floats,
    B: Bands,
    transform: Floats,
    starts: Integers,
    n_threads: int,
) -> Floats: ...
