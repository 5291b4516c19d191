"""Dask gives the in-memory result."""

import os
import signal

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.sparse

import face

from ..reference import assert_close, assert_same_model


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


def test_a_killed_worker_changes_nothing(tmp_path, gappy, capsys):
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
        model = face.fit(lazy, progress=True)
        assert "reading: 100%" in capsys.readouterr().err
        assert_close(model.transform(lazy).compute(), model.scores)
    assert marker.exists()
    assert_same_model(model, face.fit(gappy))


@pytest.mark.parametrize("shape", [(40, 30_000), (3000, 60)])
@pytest.mark.filterwarnings("ignore:smoothing takes")
def test_other_estimators_read_as_often_as_the_manual_says(shape):
    Y, calls = face.simulate.curves(1, *shape, seed=0).Y, []
    lazy = da.from_array(Y, (len(Y) // 4, -1)).map_blocks(
        lambda b: calls.append(1) or b, meta=np.empty((0, 0))
    )
    H = scipy.sparse.identity(len(Y)) / len(Y)
    for estimator, most in (face.ssvd, 3), (lambda curves: face.fit_structured(curves, H), 2):
        calls.clear()
        assert_same_model(estimator(lazy), estimator(Y))
        assert len(calls) <= 4 * most
