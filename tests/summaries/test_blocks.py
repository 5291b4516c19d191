"""Arrays on disk give the in-memory result."""

import h5py
import numpy as np
import pytest
import zarr

import face

from ..reference import assert_close, assert_same_model


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("kind", ["memmap", "h5py", "zarr"])
def test_arrays_on_disk(monkeypatch, tmp_path, data, gappy, kind, gaps):
    Y = (gappy if gaps else data.Y).astype(np.float32)
    expected = face.fit(Y)
    for name in "_COPIED_VALUES", "_MAPPED_VALUES":
        monkeypatch.setattr(face._summaries.blocks, name, 1000)
    with h5py.File(tmp_path / "Y.h5", "w") as file:
        if kind == "memmap":
            np.save(tmp_path / "Y.npy", Y)
            stored = np.load(tmp_path / "Y.npy", mmap_mode="r")
        elif kind == "h5py":
            stored = file.create_dataset("Y", data=Y, chunks=(7, 50))
        else:
            stored = zarr.open(tmp_path / "Y.zarr", mode="w", shape=Y.shape, chunks=(25, 70), dtype="f4")
            stored[:] = Y
        assert_same_model(face.fit(stored), expected)
        assert_close(expected.transform(stored), expected.scores)
        if not gaps:
            assert_same_model(face.ssvd(stored), face.ssvd(Y))


def test_offsets_beyond_32_bits(tmp_path, data):
    sparse_file = np.memmap(tmp_path / "Y", np.float32, "w+", shape=(3, 2**30 + 8))
    view = sparse_file[:, -240:]
    view[:] = data.Y[:3]
    assert_same_model(face.fit(view), face.fit(np.array(view)))


def test_progress_and_silence(capsys, gappy):
    face.fit(gappy)
    assert capsys.readouterr() == ("", "")
    face.fit(gappy, progress=True)
    assert "reading" in capsys.readouterr().err
