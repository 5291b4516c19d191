"""Blocks, files on disk, Dask and the reusable smoother all give the in-memory result."""

import os
import pickle
import signal

import dask
import dask.array as da
import h5py
import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st

import face

from . import reference
from .reference import assert_close, assert_same_model


@given(st.lists(st.integers(0, 60), max_size=8), st.randoms(), st.booleans())
def test_any_split_and_merge_order(data, cuts, random, center):
    Y = data.Y + center * (1e6 + 100 * (np.arange(60) // 20)[:, None])
    parts = [face.Accumulator(data.t, knots=20).update(block) for block in np.split(Y, sorted(cuts))]
    while len(parts) > 1:
        random.shuffle(parts)
        parts[0].merge(pickle.loads(pickle.dumps(parts.pop())))
    options = {"smoothing": 10.0, "n_components": 4, "center": center}
    model = parts[0].fit(**options)
    assert (model.scores, model.n_curves) == (None, 60)
    expected = face.fit(Y, data.t, knots=20, **options)
    np.testing.assert_allclose(model.eigenvalues, expected.eigenvalues, rtol=1e-9)
    assert_same_model(model, expected, 1e-8)


def test_one_curve_at_a_time_in_constant_memory(data):
    accumulator, sizes = face.Accumulator(data.t), set()
    for y in data.Y + 1e9:
        sizes.add(len(pickle.dumps(accumulator.update(y))))
    assert len(sizes) == 1
    assert_same_model(accumulator.fit(), face.fit(data.Y + 1e9, data.t))


def test_refusals_leave_the_accumulator_unchanged(data, gappy):
    accumulator = face.Accumulator(data.t).update(data.Y)
    before = pickle.dumps(accumulator)
    for block, message in (data.Y[:, 1:], "239 columns"), (gappy, "NaN"), (data.Y * np.inf, "infinite"):
        with pytest.raises(ValueError, match=message):
            accumulator.update(block)
    for name, value in ("t", data.t + 1), ("knots", 9), ("degree", 2), ("penalty_order", 1), ("period", 1):
        with pytest.raises(ValueError, match="different bases"):
            accumulator.merge(face.Accumulator(**{"t": data.t, name: value}))
    assert pickle.dumps(accumulator) == before
    with pytest.raises(ValueError, match="no curve"):
        face.Accumulator(data.t).fit()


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


@pytest.mark.parametrize("chunks", [(7, -1), (-1, 23), (13, 100), ((0, 59, 1), (1, 0, 239))])
@pytest.mark.parametrize("gaps", [False, True])
def test_dask_computes_each_chunk_once(data, gappy, chunks, gaps):
    Y, seen = gappy if gaps else data.Y, []

    def note(block, block_id=None):
        seen.append(block_id)
        return block

    lazy = da.from_array(Y, chunks).map_blocks(note, meta=np.empty((0, 0)))
    model = face.fit(lazy)
    assert len(seen) == len(set(seen)) > 0
    assert_same_model(model, face.fit(Y))
    seen.clear()
    scores, integrals, curves = model.transform(lazy), model.transform(lazy, "integral"), model.predict(lazy)
    assert not seen
    assert_close(scores.compute(), model.scores)
    assert_close(integrals.compute(), model.transform(Y, "integral"))
    assert_close(curves.compute(), model.predict(Y))


def test_dask_names_the_place_of_an_infinity(data):
    Y = data.Y.copy()
    Y[41, 130] = np.inf
    with pytest.raises(ValueError, match="row 41, column 130"):
        face.fit(da.from_array(Y, (10, 50)))


def test_a_killed_worker_changes_nothing(tmp_path, gappy):
    from distributed import Client, LocalCluster

    client_process, marker = os.getpid(), tmp_path / "killed"

    def die_once(block, block_id=None):
        assert os.getpid() != client_process
        if block_id == (3, 1) and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    lazy = da.from_array(gappy, (10, 100)).map_blocks(die_once, meta=np.empty((0, 0)))
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    settings = {"temporary-directory": tmp_path, "distributed.comm.timeouts.connect": "8s"}
    with dask.config.set(settings), LocalCluster(**options) as cluster, Client(cluster):
        model = face.fit(lazy)
        assert_close(model.transform(lazy).compute(), model.scores)
    assert marker.exists()
    assert_same_model(model, face.fit(gappy))


@pytest.mark.parametrize("period", [None, 1])
def test_smoother(data, period):
    smoother = pickle.loads(pickle.dumps(face.Smoother(data.t, knots=20, period=period)))
    B = reference.basis(data.t, 20, period=period)
    assert smoother.n_basis == B.shape[1]
    assert_close(smoother.design_matrix().toarray(), B)
    assert_close(smoother.project(data.Y), data.Y @ B)
    assert_close(smoother.smooth(data.Y, 3.0), data.Y @ reference.smoother(data.t, 3.0, 20, period=period))
    assert_same_model(
        smoother.fit(data.Y, pve=0.9), face.fit(data.Y, data.t, knots=20, period=period, pve=0.9)
    )


def test_smoother_chooses_for_each_curve(data, gappy):
    smoother = face.Smoother(data.t, knots=20)
    for y, found in zip(data.Y[:2], smoother.smooth(data.Y[:2] + 1e8) - 1e8, strict=True):
        assert_close(found, reference.smoother(data.t, reference.best_smoothing(y, data.t, 20), 20) @ y, 1e-5)
    with pytest.raises(ValueError, match="NaN"):
        smoother.smooth(gappy)
