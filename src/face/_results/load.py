"""Opening a saved model."""

import numpy as np

from .._errors import check_integer
from . import archive
from .channels import MultichannelFPCA
from .fpca import FPCA
from .images import ImageFPCA
from .migration import migrated
from .multilevel import MultilevelFPCA
from .regression import Regression

_KINDS: dict[str, type[FPCA | MultilevelFPCA | MultichannelFPCA | ImageFPCA | Regression]] = {
    "FPCA": FPCA,
    "MultilevelFPCA": MultilevelFPCA,
    "MultichannelFPCA": MultichannelFPCA,
    "ImageFPCA": ImageFPCA,
    "Regression": Regression,
}


def load(
    path: archive.PathOrFile, *, max_bytes: int = archive.MAX_BYTES
) -> FPCA | MultilevelFPCA | MultichannelFPCA | ImageFPCA | Regression:
    """Read a model that `save` wrote. Nothing in the file is unpickled or run.

    Parameters
    ----------
    path : str, path or binary file
        An open file is left open. It need not be able to seek, and must end with the model.
    max_bytes : int
        Refuse a file whose arrays, or whose eigenfunctions on the grid, are larger; 4 GiB by default.

    Returns
    -------
    FPCA, MultilevelFPCA, MultichannelFPCA, ImageFPCA or Regression

    Raises
    ------
    ValueError
        If the file is truncated, damaged, foreign, too large, or from a newer release.
    """
    arrays = archive.read(path, check_integer("max_bytes", max_bytes, 1))
    kind = str(arrays.get("kind"))
    try:
        if kind not in _KINDS:
            raise ValueError(f"it holds an unknown kind of model, {kind!r:.40}")
        # Eigenfunctions are stored as coefficients, or only inside a mask, and grow on loading.
        prefixes = [name.removesuffix("eigenvalues") for name in arrays if name.endswith("eigenvalues")]
        grown = sum(
            arrays[prefix + "eigenvalues"].size * np.size(arrays.get(prefix + "t", arrays.get("mask", ())))
            for prefix in prefixes
        )
        grown += np.size(arrays.get("names", ())) * np.size(arrays.get("t", ()))  # as do a regression's terms
        if 8 * grown > max_bytes:
            raise ValueError(f"its functions are over the limit, max_bytes = {max_bytes:,}")
        return _KINDS[kind]._from_arrays(migrated(arrays))
    except (ValueError, TypeError) as error:
        raise ValueError(f"{archive.name_of(path)} cannot be loaded as a face model: {error}") from error
