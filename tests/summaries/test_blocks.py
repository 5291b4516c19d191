"""Arrays on disk give the in-memory result."""

from collections import Counter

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
    for name in "COPIED_VALUES", "MAPPED_VALUES":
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


class Chunked:
    """Counts how often each of its chunks is touched."""

    def __init__(self, values, chunks):
        self.values, self.shape, self.chunks = values, values.shape, chunks
        self.places = np.add.outer(
            *(np.arange(n) // own * k for n, own, k in zip(self.shape, chunks, (1000, 1), strict=True))
        )
        self.reads = Counter()

    def __getitem__(self, key):
        self.reads.update(np.unique(self.places[key]).tolist())
        return self.values[key]


@pytest.mark.parametrize("chunks", [(7, 240), (10, 150), (60, 100), (5, 70), (9, 10), (1, 1)])
def test_a_chunk_is_decoded_once_in_each_read(monkeypatch, data, chunks):
    monkeypatch.setattr(face._summaries.blocks, "COPIED_VALUES", 5000)
    monkeypatch.setattr(face._summaries.reading, "_STRETCH_VALUES", 1000)
    for estimator, reads in (face.ssvd, 3), (lambda Y: face.fit_structured(Y, np.eye(60) / 60), 2):
        stored = Chunked(data.Y.astype(np.float32), chunks)
        assert_same_model(estimator(stored), estimator(stored.values))
        assert max(stored.reads.values()) == reads


@pytest.mark.parametrize(("pattern", "most"), [("one", 9), ("stretches", 35), ("drop-out", 45)])
def test_gaps_take_as_many_reads_as_the_manual_says(monkeypatch, pattern, most):
    monkeypatch.setattr(face._summaries.blocks, "COPIED_VALUES", 50_000)
    data = face.simulate.curves(1, 300, 1000, seed=0)
    Y = {
        "one": np.where(np.arange(data.Y.size).reshape(data.Y.shape) == 3007, np.nan, data.Y),
        "stretches": face.simulate.gaps(data.Y, seed=0),
        "drop-out": np.where(data.t > np.linspace(0.3, 1.2, 300)[:, None], np.nan, data.Y),
    }[pattern]
    for adaptive, limit in (False, 1.1), (True, most):
        stored = Chunked(Y, (1, 1000))
        assert_same_model(face.fit(stored, adaptive=adaptive), face.fit(Y, adaptive=adaptive), 1e-6)
        assert stored.reads.total() <= limit * len(Y)


def test_a_covariance_and_curves_to_smooth_are_read_once(data):
    K, Y = Chunked(np.cov(data.Y.T), (7, 240)), Chunked(data.Y, (60, 10))
    face.fit_covariance(K)
    face.Smoother(data.t).smooth(Y)
    assert set(K.reads.values()) == {1}
    assert sorted(Y.reads.values()) == [1] * 23 + [2]  # the first value comes first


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
