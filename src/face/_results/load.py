"""Opening a saved model."""

import os

from .._errors import check_integer
from . import archive
from .fpca import FPCA
from .multilevel import MultilevelFPCA

_KINDS: dict[str, type[FPCA | MultilevelFPCA]] = {"FPCA": FPCA, "MultilevelFPCA": MultilevelFPCA}


def load(path: archive.StrPath, *, max_bytes: int = archive.MAX_BYTES) -> FPCA | MultilevelFPCA:
    """Read a model that `save` wrote. Nothing in the file is unpickled or run.

    Parameters
    ----------
    path : str or path
    max_bytes : int
        Refuse a file whose arrays, or whose eigenfunctions on the grid, are larger; 4 GiB by default.

    Returns
    -------
    FPCA or MultilevelFPCA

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
        for name in arrays:
            if name.endswith("eigenvalues"):  # eigenfunctions are stored as coefficients, and grow on loading
                grid = arrays.get(name.removesuffix("eigenvalues") + "t")
                if grid is not None and 8 * arrays[name].size * grid.size > max_bytes:
                    raise ValueError(f"its eigenfunctions are over the limit, max_bytes = {max_bytes:,}")
        return _KINDS[kind]._from_arrays(arrays)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{os.fspath(path)} cannot be loaded as a face model: {error}") from error
