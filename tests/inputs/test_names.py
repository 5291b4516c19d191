"""Labels of columns and rows, and the tables that give them back."""

import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr

import face
from face.sklearn import FACE

from ..reference import assert_close


@pytest.mark.parametrize("columns", [400 + 2.0 * np.arange(240), [f"V{j}" for j in range(240)], range(240)])
def test_the_same_labels_are_aligned(data, columns):
    frame = pd.DataFrame(data.Y, columns=columns)
    model = pickle.loads(pickle.dumps(face.fit(frame)))
    shuffled = frame.sample(frac=1, axis=1, random_state=0)
    others = [
        shuffled,
        xr.DataArray(shuffled.to_numpy(), coords={"i": range(60), "t": shuffled.columns.to_numpy()}),
    ]
    for Y in *others, pa.table({str(name): column.to_numpy() for name, column in shuffled.items()}):
        assert_close(model.transform(Y), model.scores)
    assert_close(model.transform(shuffled.iloc[3]), model.scores[3:4])
    assert_close(model.bands(shuffled), model.bands(data.Y))
    assert_close(FACE().fit(frame).transform(shuffled), model.scores)
    levels = face.fit_multilevel(frame, np.arange(60) // 2)
    assert_close(levels.transform(shuffled, np.arange(60) // 2)[1], levels.within.scores)
    table = pytest.importorskip("polars").DataFrame(shuffled.to_numpy(), [str(name) for name in shuffled])
    assert_close(model.transform(table), model.scores)


@pytest.mark.parametrize("library", ["polars", "arrow table", "arrow batch"])
def test_other_tables_keep_their_labels_and_nulls(gappy, library):
    kinds = {"arrow table": pa.table, "arrow batch": pa.record_batch}
    table = kinds.get(library) or pytest.importorskip("polars").DataFrame
    columns = {f"c{j}": [None if np.isnan(y) else y for y in own] for j, own in enumerate(gappy.T.tolist())}
    model = face.fit(table(columns))
    assert_close(model.scores, face.fit(gappy).scores)
    assert_close(model.transform(table(columns).slice(0, 5)), model.scores[:5])
    assert_close(model.transform(table(dict(reversed(columns.items())))), model.scores)
    assert_close(FACE().fit(table(columns)).transform(table(columns)), model.scores)
    with pytest.raises(TypeError, match="column 'id'"):
        face.fit(table(columns | {"id": ["a"] * 60}))


def test_other_labels_warn_and_no_labels_do_not(data):
    model = face.fit(pd.DataFrame(data.Y, columns=data.t))
    with pytest.warns(face.FaceWarning, match="other labels"):
        assert_close(model.transform(pd.DataFrame(data.Y, columns=data.t + 1)), model.scores)
    assert_close(model.transform(pd.DataFrame(data.Y)), model.scores)


def test_a_long_table_is_aligned_by_its_index(data):
    table = pd.DataFrame(
        {"id": np.arange(20).repeat(240), "t": np.tile(data.t, 20), "y": data.Y[:20].ravel()}
    )
    model = face.fit_irregular(table.y, table.t, ids=table.id.sample(frac=1, random_state=0))
    assert_close(model.scores, face.fit_irregular(table.y, table.t, ids=table.id).scores)
    assert model.to_frames()["scores"].index.equals(pd.Index(range(20), name="id"))


@pytest.mark.parametrize(
    "t",
    [
        pd.date_range("2024-03-31", periods=240, freq="min", tz="Europe/Paris"),
        pd.date_range("1500-01-01", periods=240, freq="D", unit="s"),
        pd.timedelta_range(0, periods=240, freq="100ms"),
        pd.Index(4000.0 - np.arange(240)),
    ],
)
@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"s{i}" for i in range(60)], name="who"),
        pd.MultiIndex.from_product([range(30), ["a", "b"]], names=["n", "side"]),
    ],
)
def test_frames_have_the_inputs_labels(tmp_path, data, t, index):
    face.fit(pd.DataFrame(data.Y, index, t), t).save(tmp_path / "model.npz")
    model = face.load(tmp_path / "model.npz")
    frames = model.to_frames()
    assert (list(frames["scores"].index), frames["scores"].index.names) == (list(index), index.names)
    assert list(frames["functions"].index) == list(t)
    assert_close(frames["scores"], model.scores, 0)
    assert_close(frames["functions"].T, np.vstack([model.mean, model.eigenfunctions]), 0)
    assert_close(frames["variance"].eigenvalue, model.eigenvalues, 0)


def test_multilevel_tables(data):
    model = face.fit_multilevel(data.Y, np.arange(60) // 2 + 100, pd.cut(np.arange(60) % 2, 2))
    loaded = pickle.loads(pickle.dumps(model))
    assert list(loaded.visit_means) == list(model.visit_means)
    frames = loaded.to_frames()
    assert list(frames["between_scores"].index) == list(range(100, 130))
    assert_close(frames["variance"].loc["within", "eigenvalue"], model.within.eigenvalues)
    assert f"{model.between.eigenvalues[0]:.4g}" in str(model.summary())
    assert model.summary()._repr_html_().count("<tr>") == 1 + len(str(model.summary()).splitlines()[5:])
