"""Plots."""

import itertools
import pickle

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.text import Text

import face
from face._cli import main

from ..reference import assert_close


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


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


def test_long_lines_are_thinned_but_keep_their_peaks():
    Y = face.simulate.curves(1, 5, 100_003, seed=0).Y
    Y[:, 777] += 500
    model = face.fit(Y)
    drawn = model.plot()[3].lines[0].get_ydata()
    assert len(drawn) < 4000
    assert drawn.max() == model.mean.max() > 400


def test_axes_show_times_as_people_write_them(data):
    def labels(t):
        ax = face.fit(data.Y, t).plot()[1]
        ax.figure.canvas.draw()
        return ax, [label.get_text() for label in ax.get_xticklabels()]

    assert "12:00" in labels(np.arange(240) * np.timedelta64(6, "m"))[1]
    assert "May" in labels(np.datetime64("2024-01-01") + np.arange(240))[1]
    assert labels(4000.0 - np.arange(240))[0].xaxis_inverted()


@pytest.mark.filterwarnings("ignore:the curve in row")
def test_groups_outliers_and_small_variation(data):
    Y = 1e-3 * data.Y + 10 * data.t
    Y[7] += 0.02 * data.eigenfunctions[1]
    model = face.fit(pd.DataFrame(Y, [f"s{i}" for i in range(60)]))
    _, _, scores, mode, *_ = model.plot(groups=list("ab") * 30)
    assert [line.get_label() for line in scores.lines] == ["a", "b"]
    assert [text.get_text() for text in scores.texts] == ["s7"]
    assert "%" in scores.get_xlabel()
    assert np.abs(mode.lines[1].get_ydata() - model.mean).max() > 0.3
    assert model.diagnose(Y).plot()[0].texts[0].get_text() == "row 7"
    own = model.plot_curve(Y[0, :50:10], times=model.t[:50:10], noise=True)
    assert_close(own.lines[0].get_ydata(), Y[0, :50:10])


def titles(model):
    """Those of the time axis and of the values."""
    ax = model.plot(kind="modes", n_components=1).flat[0]
    return ax.get_xlabel(), ax.get_ylabel()


def test_axes_take_their_titles_from_the_input(data, tmp_path):
    nm = pd.Index(400.0 + np.arange(240), name="wavelength")
    frame = pd.DataFrame(data.Y, columns=nm)
    array = xr.DataArray(data.Y, {"nm": ("nm", nm, {"long_name": "wavelength", "units": "nm"})}, ("id", "nm"))
    array = array.rename("light").assign_attrs(units="lx")
    long = frame.iloc[:, ::8].stack().rename("light").reset_index()
    clock = pd.timedelta_range(0, periods=240, freq="h", name="age")
    for model, expected in [
        (face.fit(data.Y), ("t", "")),
        (face.fit(frame, nm), ("wavelength", "")),
        (face.fit(frame, nm.to_numpy()), ("wavelength", "")),
        (face.fit(frame, np.log(nm.to_numpy())), ("t", "")),
        (face.fit(frame), ("wavelength, as a position from 0 to 1", "")),
        (face.fit(data.Y, [f"{x} cm-1" for x in nm]), ("cm-1", "")),
        (face.fit(data.Y, clock), ("age (days)", "")),
        (face.fit(array, array.nm), ("wavelength (nm)", "light (lx)")),
        (face.fit(xr.DataArray(da.from_array(data.Y))), ("t", "")),
        (face.fit_channels(array.expand_dims(side=2, axis=1), array.nm), ("wavelength (nm)", "light (lx)")),
        (face.fit_multilevel(array, np.arange(60) // 2, t=array.nm), ("wavelength (nm)", "light (lx)")),
        (face.fit_irregular(long.light, long.wavelength, ids=long.level_0), ("wavelength", "light")),
        (pickle.loads(pickle.dumps(face.Smoother(clock))).fit(data.Y), ("age (days)", "")),
        (pickle.loads(pickle.dumps(face.Accumulator(nm))).update(data.Y).fit(), ("wavelength", "")),
    ]:
        model.save(tmp_path / "model.npz")
        assert titles(face.load(tmp_path / "model.npz")) == expected
        plt.close("all")


@pytest.mark.filterwarnings("ignore:the curve in row")
def test_the_command_line_keeps_the_names_in_a_file(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Y = data.Y.copy()
    Y[7] += 12 * data.eigenfunctions[1]
    ids = pd.Index([f"s{i}" for i in range(60)], name="run")
    frame = pd.DataFrame(Y, ids, pd.Index(400 + np.arange(240), name="wavelength"))
    frame.add_suffix(" nm").to_csv("rows.csv")
    frame.T.to_csv("columns.csv")
    long = frame.stack().rename("light")
    long.to_csv("long.csv")
    long.iloc[::7].to_csv("ragged.csv")
    xr.DataArray(frame, name="light").to_netcdf("array.nc")
    for command, expected in [
        ("rows.csv --id run --grid-from-header", ("nm", "")),
        ("columns.csv --transpose", ("wavelength", "")),
        ("long.csv --id run --time wavelength --value light", ("wavelength", "light")),
        ("ragged.csv --id run --time wavelength --value light", ("wavelength", "light")),
        ("array.nc --id run", ("wavelength", "light")),
    ]:
        assert not main(["fit", *command.split(), "-o", "model.npz"])
        model = face.load("model.npz")
        assert titles(model) == expected
        assert "s7" in [text.get_text() for text in model.plot(n_components=1)[2].texts]


def assert_nothing_is_covered(axes):
    figure = np.ravel(axes)[0].figure
    figure.draw_without_rendering()
    boxes = []
    for ax in np.ravel(axes):
        points = np.vstack([line.get_transform().transform(line.get_xydata()) for line in ax.lines])
        for text in filter(None, [ax.get_legend(), *ax.texts]):
            box = text.get_window_extent()
            assert not box.count_contains(points)
            assert isinstance(text, Text) or ax.bbox.x0 <= box.x0 < box.x1 <= ax.bbox.x1
            boxes.append(box)
        boxes += [
            own.get_window_extent() for own in (ax.title, ax.xaxis.label, ax.yaxis.label) if own.get_text()
        ]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(figure.bbox.x0 <= box.x0 and box.x1 <= figure.bbox.x1 for box in boxes)


@pytest.mark.filterwarnings("ignore::face.FaceWarning")
def test_text_covers_neither_the_data_nor_other_text(data):
    clean = face.simulate.curves(1, 600, 240, seed=0).Y
    Y = clean + 20 * (np.arange(600) < 5)[:, None] * data.eigenfunctions[0]  # five outliers in one place
    frame = pd.DataFrame(Y, [f"$the$_long_name_of_curve_{i}" for i in range(600)])
    model = face.fit(frame)
    overview = model.plot(groups=[f"treatment group {i % 6}" for i in range(600)])
    assert {text.get_text()[-7:] for text in overview[2].texts} == {f"curve_{i}" for i in range(5)}
    for axes in overview, face.fit(clean).diagnose(frame).plot(), model.plot_curve(Y[9]):
        assert_nothing_is_covered(axes)
    joint = face.fit_channels({"a channel with a long name": Y, "flat": 0 * Y})
    assert_nothing_is_covered(joint.plot(kind="modes"))


def test_dates_and_several_levels_of_index_name_outliers(data):
    days = pd.date_range("2024-01-01", periods=60)
    model = face.fit(data.Y)
    Y = data.Y + 100 * (np.arange(60) == 3)[:, None]
    for index, name in (days, "2024-01-04"), (pd.MultiIndex.from_product([["ann"], days]), "ann, 2024-01-04"):
        assert name in [text.get_text() for text in model.diagnose(pd.DataFrame(Y, index)).plot()[0].texts]


def test_modes_and_covariances_of_each_level_and_channel(data):
    subject = np.arange(60) // 2
    levels = face.fit_multilevel(5 + data.Y + 2 * data.signal[subject], subject, n_components=(3, 2))
    joint = face.fit_channels({"a": data.Y, "b": 9 - 4 * data.Y[:, ::2]}, n_components=3)
    rows = [(levels.mean, own.eigenfunctions, own.eigenvalues) for own in (levels.between, levels.within)]
    rows += [(own.mean, own.eigenfunctions, joint.eigenvalues) for own in joint.channels.values()]
    modes = [*levels.plot(kind="modes"), *joint.plot(kind="modes").reshape(2, 3)]
    surfaces = [*levels.plot(kind="covariance").flat, *joint.plot(kind="covariance")]
    for (mean, functions, values), row, surface in zip(rows, modes, surfaces, strict=True):
        for ax, swing in zip(row, 2 * np.sqrt(values)[:, None] * functions, strict=False):
            assert_close([line.get_ydata() for line in ax.lines], [mean, mean + swing, mean - swing])
        assert_close(surface.collections[0].get_array(), functions.T * values @ functions)
    assert modes[1][2].texts[0].get_text() == "none"
    with pytest.raises(ValueError, match="kind must be"):
        levels.plot(kind="surface")


def test_a_long_covariance_keeps_its_peak():
    Y = face.simulate.curves(1, 30, 20_003, seed=0).Y
    Y[:, 777:782] += 50 * np.random.default_rng(1).normal(size=(30, 1))
    model = face.fit(Y, adaptive=True)
    surface = model.plot(kind="covariance")[0].collections[0].get_array()
    assert surface.shape == (400, 400)
    assert_close(surface.max(), (model.eigenvalues @ model.eigenfunctions**2).max())


def test_a_plot_of_some_channels_says_so(data):
    model = face.fit_channels(np.repeat(data.Y[:, None], 12, axis=1), n_components=1)
    assert model.plot()[0].figure.get_suptitle() == "Showing 10 of 12 channels"
    assert model.plot(plt.subplots(1, 3)[1])[0].figure.get_suptitle() == "Showing 1 of 12 channels"
    assert not model.plot(kind="modes", channels=range(12))[0].figure.get_suptitle()
