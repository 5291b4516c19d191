"""Plots."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import face

from ..reference import assert_close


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


def test_axes_show_times_as_people_write_them(data):
    def labels(t):
        ax = face.fit(data.Y, t).plot()[1]
        ax.figure.canvas.draw()
        return ax, [label.get_text() for label in ax.get_xticklabels()]

    assert "12:00" in labels(np.arange(240) * np.timedelta64(6, "m"))[1]
    assert "May" in labels(np.datetime64("2024-01-01") + np.arange(240))[1]
    assert labels(4000.0 - np.arange(240))[0].xaxis_inverted()
    plt.close("all")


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
    plt.close("all")
