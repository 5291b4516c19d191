"""scikit-learn, data frames, plots and imports."""

import datetime
import subprocess
import sys
from importlib.metadata import version

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from scipy.stats import multivariate_normal
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import parametrize_with_checks

import face
from face.sklearn import FACE

from .reference import assert_close, assert_same_model


@parametrize_with_checks([FACE()])
@pytest.mark.filterwarnings("default::face.FaceWarning")
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_transformer_matches_fit(data, gappy):
    frame = pd.DataFrame(gappy, index=np.arange(60) * 2).add_prefix("x")
    transformer, model = FACE(2).set_output(transform="pandas"), face.fit(gappy, n_components=2)
    scores = transformer.fit_transform(frame)
    assert (list(scores.columns), list(scores.index)) == (["face0", "face1"], list(frame.index))
    assert_close(scores, model.scores)
    assert_close(transformer.inverse_transform(transformer.transform(frame)), model.predict(gappy))
    with pytest.raises(ValueError, match="same order"):
        transformer.transform(frame.iloc[:, ::-1])
    assert_same_model(FACE(2).fit(np.ma.array(data.Y, mask=np.isnan(gappy))).model_, model)
    streamed = FACE().partial_fit(data.Y[:1]).partial_fit(data.Y[1:30]).partial_fit(data.Y[30:])
    assert_same_model(streamed.model_, face.fit(data.Y))


def test_score_is_the_log_likelihood(data, gappy):
    transformer = FACE().fit(data.Y[10:])
    K = transformer.model_.covariance() + transformer.noise_variance_ * np.eye(240)
    for Y in data.Y[:3], gappy[:3]:
        seen = ~np.isnan(Y)
        expected = [
            multivariate_normal(transformer.mean_[k], K[k][:, k]).logpdf(y[k])
            for y, k in zip(Y, seen, strict=True)
        ]
        assert transformer.score(Y) == pytest.approx(np.mean(expected), rel=1e-10)
    assert GridSearchCV(FACE(), {"n_components": [1, 2, 3]}).fit(data.Y).best_params_ == {"n_components": 3}


@pytest.mark.parametrize(
    "wrap",
    [
        pd.DataFrame,
        lambda Y: pd.DataFrame(Y, columns=np.arange(240)[::-1] ** 2).astype("Int64"),
        lambda Y: pd.DataFrame(Y).astype("Float32"),
        lambda Y: pd.DataFrame(Y).astype("double[pyarrow]"),
        lambda Y: pl.DataFrame(Y).fill_nan(None).cast(pl.Int32),
        lambda Y: xr.DataArray(Y, dims=("curve", "time"), coords={"time": np.arange(240) ** 2}),
        lambda Y: xr.DataArray(Y).chunk(25),
    ],
)
def test_containers(gappy, wrap):
    Y = np.round(10 * gappy)
    assert_same_model(face.fit(wrap(Y), knots=10), face.fit(Y, knots=10))


@pytest.mark.parametrize("library", [pd, pl])
def test_a_text_column_is_named(library):
    with pytest.raises(TypeError, match="'site'"):
        face.fit(library.DataFrame({"a": [1.0, 2.0], "site": ["1", "2"]}))


def test_times_count_in_seconds(data):
    stamps = pd.date_range("2024-03-31", periods=240, freq="min", tz="Europe/Paris")
    seconds = stamps[0].timestamp() + 60.0 * np.arange(240)
    naive = stamps.tz_convert(None)
    for t in (
        stamps,
        pd.Series(stamps),
        naive.to_numpy(),
        list(stamps.to_pydatetime()),
        pl.Series(naive.to_numpy()),
    ):
        assert_close(face.fit(data.Y, t).t, seconds, 0)
    model = face.fit(data.Y, stamps - stamps[0], period=datetime.timedelta(hours=4))
    assert_same_model(model, face.fit(data.Y, seconds - seconds[0], period=14_400))
    assert_close(model.mean_at(np.timedelta64(5, "m")), model.mean[5:6])


@pytest.mark.parametrize("library", [pd, pl])
def test_long_tables(data, library):
    ids = [f"c{i:02}" for i in range(60) for _ in data.t]
    table = library.DataFrame({"id": ids, "time": np.tile(data.t, 60), "value": data.Y.ravel()})
    model = face.fit_irregular(table["value"], table["time"], ids=table["id"], knots=10)
    assert_same_model(model, face.fit_irregular(data.Y, [data.t] * 60, knots=10))


def test_a_reordered_index_is_refused(data):
    with pytest.raises(ValueError, match="another order"):
        face.fit_multilevel(pd.DataFrame(data.Y), pd.Series(np.arange(60) // 2)[::-1])


def test_plots(data, gappy):
    model = face.fit(data.Y, n_components=3)
    scree, functions, scores, *modes = model.plot()
    assert_close([bar.get_height() for bar in scree.patches], 100 * model.explained_variance_ratio)
    assert_close([line.get_ydata() for line in functions.lines[1:]], model.eigenfunctions)
    assert_close(scores.lines[0].get_xydata(), model.scores[:, :2])
    assert len(modes) == 3
    own = plt.subplots(1, 2)[1]
    assert list(face.fit(data.Y, n_components=1).plot(own)) == list(own)
    assert_close(model.plot_curve(gappy[0]).lines[-1].get_ydata(), model.predict(gappy[0])[0])
    assert face.fit_multilevel(data.signal[np.arange(60) // 2], np.arange(60) // 2).plot().shape == (2, 4)
    assert face.Accumulator(data.t).update(data.Y).fit().plot()[2].texts[0].get_text() == "none"
    plt.close("all")


def test_long_lines_are_thinned_but_keep_their_peaks():
    Y = face.simulate.curves(1, 5, 100_003, seed=0).Y
    Y[:, 777] += 500
    model = face.fit(Y)
    drawn = model.plot()[3].lines[0].get_ydata()
    assert len(drawn) < 4000
    assert drawn.max() == model.mean.max() > 400
    plt.close("all")


def test_the_core_needs_no_extra_and_names_the_one_that_is_missing():
    code = """
import sys, face
optional = "dask h5py matplotlib pandas polars pyarrow sklearn tqdm xarray zarr".split()
Y = face.simulate.curves(seed=0).Y
model = face.fit(Y)
assert not set(optional) & set(sys.modules)
sys.modules.update(dict.fromkeys(optional))
for call in model.plot, lambda: face.sklearn, lambda: face.fit(Y, progress=True):
    try:
        call()
    except ImportError as error:
        print(error)
"""
    lines = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()
    assert [line.split("[")[1].split("]")[0] for line in lines] == ["plot", "sklearn", "progress"]
    assert face.__version__ == version("face-fpca")
