"""The container of saved models: a versioned .npz with no pickle. docs/format.md describes it."""

import contextlib
import math
import os
import secrets
import shutil
import struct
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from .._errors import as_value_error
from .._typing import Arrays

FORMAT = "face-fpca"
VERSION = 4
NO_LIMIT = 1e300  # stands for infinity, since files hold only finite numbers
MAX_BYTES = 2**32

_END_RECORD = struct.Struct("<10xH10x")  # the end of a zip file, with its number of members

StrPath = str | os.PathLike[str]


@contextlib.contextmanager
def replacing(path: StrPath) -> Iterator[Path]:
    """A new file beside `path`, which takes its place in one step if the block succeeds."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise OSError(f"cannot write {os.fspath(path)}: it is not a regular file")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {os.fspath(path)}: its folder does not exist")
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        yield draft
        with open(draft, "r+b") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def write(path: StrPath, kind: str, arrays: Arrays) -> None:
    """Save arrays under exactly this name, atomically."""
    members: dict[str, Any] = {"format": FORMAT, "version": VERSION, "kind": kind, **arrays}
    with replacing(path) as draft, open(draft, "xb") as file:
        np.savez(file, **members)


def read(path: StrPath, max_bytes: int) -> Arrays:
    """The arrays of a saved model. Sizes are checked from the headers, before anything is allocated."""
    name = os.fspath(path)
    damaged = f"{name} is not a face model, or is truncated or damaged"
    with open(path, "rb") as file:
        with as_value_error(damaged):
            archive = zipfile.ZipFile(file)
            members = _members(archive, file)
            declared = sum(_declared_bytes(archive, member) for member in members)
        if not {"format.npy", "version.npy"} <= set(members):
            raise ValueError(f"{name} is not a face model: it has no format marker")
        if declared > max_bytes:
            raise ValueError(
                f"{name} declares {declared:,} bytes of arrays, over the limit of {max_bytes:,}; "
                "if you trust the file, pass a larger max_bytes"
            )
        with as_value_error(damaged):
            arrays = {member.removesuffix(".npy"): _read_array(archive, member) for member in members}
            marker = str(arrays["format"])
            version = int(arrays["version"])
    if marker != FORMAT or version < 1:
        raise ValueError(f"{name} is not a face model: its format is {marker!r:.40}, version {version}")
    check_version(version, name)
    return arrays


def check_version(version: int, name: str) -> None:
    """Refuse what a later release wrote."""
    if version > VERSION:
        raise ValueError(
            f"{name} has format version {version}, newer than this release reads ({VERSION}); upgrade face"
        )


def _members(archive: zipfile.ZipFile, file: BinaryIO) -> list[str]:
    """The names of the arrays. Zip's directory has no checksum, so it is held against the file."""
    file.seek(-len(archive.comment) - _END_RECORD.size, os.SEEK_END)
    (count,) = _END_RECORD.unpack(file.read(_END_RECORD.size))
    if count != len(archive.infolist()) or count != len(set(archive.namelist())):
        raise ValueError("its directory has lost a member")
    for member in archive.infolist():
        archive.open(member).close()  # which compares the name with that in the member's own header
    return [name for name in archive.namelist() if name.endswith(".npy")]


def _declared_bytes(archive: zipfile.ZipFile, member: str) -> int:
    with archive.open(member) as stream:
        if np.lib.format.read_magic(stream) != (1, 0):
            raise ValueError(f"{member} has an unknown header")
        shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    return math.prod(map(abs, shape)) * max(dtype.itemsize, 1)


def _read_array(archive: zipfile.ZipFile, member: str) -> NDArray[Any]:
    with archive.open(member) as stream:
        array = np.lib.format.read_array(stream, allow_pickle=False)
        if stream.read(1):  # reaching the end is also what verifies the checksum
            raise ValueError(f"{member} is longer than its header says")
    return array


def field(arrays: Arrays, name: str, *shape: int | None) -> NDArray[np.float64]:
    """A finite numeric array of this shape, where None is any length. The kernels rely on these checks."""
    if name not in arrays:
        raise ValueError(f"it has no array {name!r}")
    array = arrays[name]
    fits = array.ndim == len(shape) and all(n in (None, m) for n, m in zip(shape, array.shape, strict=True))
    if not fits or array.dtype.kind not in "fiub" or not np.isfinite(array).all():
        raise ValueError(f"its array {name!r} has the wrong shape or type, or is not finite")
    return np.array(array, dtype=float, order="C")


def with_prefix(prefix: str, arrays: Arrays) -> Arrays:
    """The arrays, named for nesting in a larger model."""
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def under_prefix(prefix: str, arrays: Arrays) -> Arrays:
    """The inverse of `with_prefix`."""
    start = prefix + "."
    return {name.removeprefix(start): array for name, array in arrays.items() if name.startswith(start)}
