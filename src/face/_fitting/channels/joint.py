"""The eigenproblem that joins channels."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._inputs.options import Options
from ..._linalg.covariance import Rooted
from ..._linalg.decompose import decompose
from ..._model.components import Components
from ..._model.posterior import Prior
from ..._typing import Floats
from ..rank import count_components

MOST_DROPPED = 16  # components that the scores allow for, beyond those that are kept
_STIFF = 1e12  # a precision that leaves no variance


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


def split_vectors(vectors: Floats, blocks: Sequence[ChannelBlock]) -> list[Floats]:
    """Each channel's rows of the joint eigenvectors."""
    return np.split(vectors, np.cumsum([block.size for block in blocks])[:-1])


def joint_coefficients(vectors: Floats, blocks: Sequence[ChannelBlock]) -> list[Floats]:
    """Each channel's part of the joint eigenfunctions, in its own units.

    A component takes its sign from the channel that has most of it, so their order does not matter.
    """
    pieces = split_vectors(vectors, blocks)
    coefficients = [block.coefficients_of(piece) for block, piece in zip(blocks, pieces, strict=True)]
    largest = np.argmax([np.einsum("ak,ak->k", piece, piece) for piece in pieces], axis=0)
    signs = np.ones((len(largest), 1))
    for k in np.unique(largest):
        signs[largest == k] = blocks[k].signs(coefficients[k][largest == k])
    return [own * (signs / block.factor) for own, block in zip(coefficients, blocks, strict=True)]


def joint_components(
    root: Floats, most: int, blocks: Sequence[ChannelBlock], options: Options, remember: bool = True
) -> list[Components]:
    """Each channel's part of the components of root'root, whose rank is at `most` so large."""
    values, vectors, total, _ = decompose(Rooted(root), most)
    count = count_components(values, options)
    values = values[: count + MOST_DROPPED]
    each = joint_coefficients(vectors(len(values)), blocks)
    return [Components(values, own, total).first(count, remember) for own in each]


def end_to_end(loadings: Floats, priors: Sequence[Prior], width: int) -> Prior:
    """The joint prior that has these loadings, and beside them what each channel's own prior has."""
    if all(prior.precision is None for prior in priors):
        return Prior(loadings, 1.0)
    bands = []
    remainders = []
    for prior in priors:
        size = len(prior.loadings)
        bands.append(
            np.tile(_STIFF * np.eye(1, width), (size, 1)) if prior.precision is None else prior.precision
        )
        remainders.append(np.zeros(size) if prior.remainder is None else prior.remainder)
    return Prior(loadings, 1.0, np.vstack(bands), np.concatenate(remainders))
