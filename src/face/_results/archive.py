"""The container of saved models: a versioned .npz with no pickle. docs/format.md describes it."""

import contextlib
import io
import math
import os
import secrets
import shutil
import struct
import tempfile
import zipfile
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import IO, Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

from .._errors import as_value_error
from .._typing import Arrays

FORMAT = "face-fpca"
VERSION = 4
NO_LIMIT = 1e300  # stands for infinity, since files hold only finite numbers
MAX_BYTES = 2**32

_END_RECORD = struct.Struct("<10xH10x")  # the end of a zip file, with its number of members
_NPY_START = struct.Struct("<8xH")  # An array starts with a mark and the length of its header.
_SPOOLED_BYTES = 2**26  # A longer stream is copied to disk.

StrPath = str | os.PathLike[str]
PathOrFile = StrPath | IO[bytes]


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


def _is_path(place: PathOrFile, method: str) -> TypeGuard[StrPath]:
    """Whether this is a path. Otherwise it must be a binary file that has the `method`."""
    if isinstance(place, str | bytes | os.PathLike):
        return True
    if isinstance(place, io.TextIOBase):
        raise TypeError(f"a model is binary, but the file is open for text; open it with '{method[0]}b'")
    if not hasattr(place, method):
        raise TypeError(f"path must be a path or a binary file, not {type(place).__name__}")
    return False


def name_of(place: PathOrFile) -> str:
    """The path or the file, as a message names it."""
    name = place if isinstance(place, str | bytes | os.PathLike) else getattr(place, "name", None)
    return os.fsdecode(name) if isinstance(name, str | bytes | os.PathLike) else "the file"


def write(place: Any, kind: str, arrays: Arrays) -> None:
    """Save arrays atomically under exactly this name; or in an open file, which need not be able to seek."""
    members: dict[str, Any] = {"format": FORMAT, "version": VERSION, "kind": kind, **arrays}
    if _is_path(place, "write"):
        with replacing(place) as draft, open(draft, "xb") as file:
            np.savez(file, **members)
    else:
        np.savez(buffer := io.BytesIO(), **members)
        place.write(buffer.getvalue())


@contextlib.contextmanager
def _opened(place: Any) -> Iterator[IO[bytes]]:
    """A file that can seek. A pipe or a download is copied first, since zip's directory comes last."""
    if _is_path(place, "read"):
        with open(place, "rb") as file:
            yield file
    elif getattr(place, "seekable", bool)():
        yield place
    else:
        with tempfile.SpooledTemporaryFile(_SPOOLED_BYTES) as copy:
            shutil.copyfileobj(place, copy)
            yield copy


def read(place: PathOrFile, max_bytes: int) -> Arrays:
    """The arrays of a saved model. Sizes are checked from zip's directory, before anything is allocated."""
    name = name_of(place)
    damaged = f"{name} is not a face model, or is truncated or damaged"
    with _opened(place) as file:
        with as_value_error(damaged):
            position = file.tell()
            archive = zipfile.ZipFile(file)
            members = _members(archive, file)
        if not {"format.npy", "version.npy"} <= {member.filename for member in members}:
            raise ValueError(f"{name} is not a face model: it has no format marker")
        if min(member.header_offset for member in archive.infolist()) not in (0, position):
            raise ValueError(f"{name} holds other data before its last model; save one model in each file")
        if (declared := sum(member.file_size for member in members)) > max_bytes:
            raise ValueError(
                f"{name} declares {declared:,} bytes of arrays, over the limit of {max_bytes:,}; "
                "if you trust the file, pass a larger max_bytes"
            )
        with as_value_error(damaged):
            arrays = {
                member.filename.removesuffix(".npy"): _read_array(archive, member) for member in members
            }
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


def _members(archive: zipfile.ZipFile, file: IO[bytes]) -> list[zipfile.ZipInfo]:
    """The members that are arrays. Zip's directory has no checksum, so it is held against the file."""
    file.seek(-len(archive.comment) - _END_RECORD.size, os.SEEK_END)
    (count,) = _END_RECORD.unpack(file.read(_END_RECORD.size))
    if count != len(archive.infolist()) or count != len(set(archive.namelist())):
        raise ValueError("its directory has lost a member")
    for member in archive.infolist():
        if not member.filename.endswith(".npy"):
            archive.open(member).close()  # Opening compares the name with that in the member's own header.
    return [member for member in archive.infolist() if member.filename.endswith(".npy")]


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> NDArray[Any]:
    """A read-only array on the member's bytes. Reading all of those also verifies their checksum."""
    with archive.open(member) as stream:
        content = stream.read(member.file_size + 1)
    start = _NPY_START.size + _NPY_START.unpack_from(content)[0]
    shape, is_by_column, dtype = _parsed_header(content[:start])
    if dtype.hasobject:
        raise ValueError(f"{member.filename} holds a pickle")
    if (declared := math.prod(shape) * max(dtype.itemsize, 1)) != len(content) - start:
        side = "over the limit that" if declared > len(content) - start else "fewer than"
        raise ValueError(f"{member.filename} declares {declared:,} bytes, {side} zip's directory gives it")
    return np.frombuffer(content, dtype, offset=start).reshape(shape, order="F" if is_by_column else "C")


@lru_cache(maxsize=256)
def _parsed_header(header: bytes) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """An array's shape, order and type. They are cached, as parsing is slow and most headers recur."""
    stream = io.BytesIO(header)
    if np.lib.format.read_magic(stream) != (1, 0):
        raise ValueError("an array has an unknown header")
    return np.lib.format.read_array_header_1_0(stream)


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
