"""The eigenproblem that joins channels."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._inputs.options import Options
from ..._linalg.covariance import Rooted
from ..._linalg.decompose import decompose
from ..._model.components import Components
from ..._typing import Floats
from ..rank import count_components, signs_from_largest

_MOST_DROPPED = 16  # components that the scores allow for, beyond those that are kept


class ChannelBlock(NamedTuple):
    """One channel's columns in the joint root.

    Attributes
    ----------
    coefficients_of, signs
        Give the splines (rows) that columns of this size stand for; and the sign of each spline.
    factor
        What the channel's values were multiplied by.
    """

    size: int
    coefficients_of: Callable[[Floats], Floats]
    signs: Callable[[Floats], Floats]
    factor: float


def joint_components(
    root: Floats, most: int, blocks: Sequence[ChannelBlock], options: Options
) -> list[Components]:
    """Each line's part of the components of root'root, in its own units. The rank is at `most` so large."""
    values, vectors, total, _ = decompose(Rooted(root), most)
    count = count_components(values, options)
    values = values[: count + _MOST_DROPPED]
    pieces = np.split(vectors(len(values)), np.cumsum([block.size for block in blocks])[:-1])
    coefficients = [block.coefficients_of(piece) for block, piece in zip(blocks, pieces, strict=True)]
    signs = signs_from_largest(
        coefficients,
        [block.signs for block in blocks],
        lambda: [np.einsum("ak,ak->k", piece, piece) for piece in pieces],
    )
    return [
        Components(values, rows * (signs / block.factor), total).first(count, remember=True)
        for rows, block in zip(coefficients, blocks, strict=True)
    ]
