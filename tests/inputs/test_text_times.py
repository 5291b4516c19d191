"""Times that are written as text."""

import datetime
import pickle
import sys

import dateutil.tz
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import face
from face._inputs.times import as_times

DAYS = pd.date_range("2024-01-08", periods=12, freq="9D")
HOURS = pd.date_range("2024-04-27", periods=20, freq="11h")
MONTHS = pd.date_range("2023-05-01", periods=12, freq="MS")


def seconds(stamps):
    return [stamp.timestamp() for stamp in stamps]


def spelled(stamps, spelling):
    return [spelling.format(stamp) if "{" in spelling else stamp.strftime(spelling) for stamp in stamps]


@pytest.mark.parametrize(
    ("stamps", "spelling"),
    [
        *(
            (DAYS, form)
            for form in ("%d.%m.%Y", "{0.day}.{0.month}.{0.year}", "%m/%d/%y", "%d%b%Y", "X%Y.%m.%d")
        ),
        *((DAYS, form) for form in ("%A, %B %d, %Y", "{0.year}年{0.month}月{0.day}日", "%Y%m%d", "%d-%b-%y")),
        *(
            (HOURS, form)
            for form in ("%m/%d/%Y %I:%M %p", "%Y-%m-%d %I%p", "%d.%m.%Y %H:%M:%S,%f", "%Y%m%d%H%M")
        ),
        *((HOURS, form) for form in ("%a %b %d %H:%M:%S %Y", "%a, %d %b %Y %H:%M:%S GMT", "%d%b%Y:%H:%M:%S")),
        (HOURS.tz_localize("Asia/Kolkata"), "%d/%m/%Y %H:%M %z"),
        *((MONTHS, form) for form in ("%Y-%m", "%b %Y", "%B %Y", "%m/%Y", "%m.%Y", "%Y.%m")),
    ],
)
def test_dates(stamps, spelling):
    assert_array_equal(as_times(spelled(stamps, spelling)), seconds(stamps))


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["11:00 PM", "11:30 pm", "12:00 AM", "1:15:30 a.m."], [82800, 84600, 86400, 90930]),
        (["11am", "12pm", "1pm"], [39600, 43200, 46800]),
        (["23:00:00", "1 day, 1:00:00", "2 days 00:00:01"], [82800, 90000, 172801]),
        (["400 pm", "5 pm"], [400, 5]),
        (["4000 cm-1", "3998.5 cm-1"], [4000, 3998.5]),
        (["4000 (1/cm)", "3998 (1/cm)"], [4000, 3998]),
        (["X400.5.cm.1", "X401.cm.1"], [400.5, 401]),
        (["20000000", "20000001"], [20000000, 20000001]),
        (["2000.05", "2000.1"], [2000.05, 2000.1]),
    ],
)
def test_clocks_and_numbers(texts, expected):
    assert_array_equal(as_times(texts), expected)


@pytest.mark.parametrize(
    ("texts", "fault"),
    [
        (["3 Mo", "1 Yr", "2 Yr"], "'3 Mo'"),
        (["108", "109", "110+"], "'110+'"),
        (["2024-W02", "2024-W03"], "'2024-W02'"),
        (["2024Q1", "2024Q2"], "'2024Q1'"),
        (["08.01.", "17.01."], "'08.01.'"),
        (["%" * 30 + " ab"], "'" + "%" * 30 + " ab'"),
        (["8/1", "9/1"], "'8/1'"),
        (["1_rep2", "2_rep2"], "'1_rep2'"),
        (["1,100.5", "1,102.5"], "'1,100.5'"),
        (["13/01/2024", "14/01/2024", "01/15/2024"], "'01/15/2024'"),
        (["13/01/2024", "today", ""], "'today', ''"),
    ],
)
def test_the_label_at_fault_is_named(texts, fault):
    with pytest.raises(TypeError) as caught:
        as_times(texts)
    assert f"{fault} cannot be read" in str(caught.value)


@pytest.mark.parametrize("spelling", ["%d.%m.%Y", "%m/%d/%Y", "%y-%m-%d"])
def test_day_and_month_are_never_guessed(spelling):
    with pytest.raises(ValueError, match=f"--time-format '{spelling}'.*to_datetime"):
        as_times(spelled(MONTHS, spelling))


def test_iso_dates_need_no_pandas(monkeypatch):
    texts = spelled(DAYS, "%Y-%m-%d"), spelled(DAYS, "%d.%m.%Y")
    expected = seconds(DAYS)
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert_array_equal(as_times(texts[0]), expected)
    with pytest.raises(ImportError, match="needs pandas"):
        as_times(texts[1])


def test_the_curves_of_a_long_table_share_one_day(data):
    Y = data.Y[:10, ::10]
    ids = np.arange(10).repeat(24)
    clock = face.fit_irregular(Y.ravel(), [f"{hour}:00" for hour in range(24)] * 10, ids=ids)
    assert_allclose(
        clock.scores, face.fit_irregular(Y.ravel(), np.tile(3600 * np.arange(24), 10), ids=ids).scores
    )


@pytest.mark.parametrize(
    "numbers",
    [
        [0, 10, 20, 30, 40, 50, 100],
        [0.1, 0.2, 0.3, 0.5, 1],
        [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000],
        [0, 15, 30, 60, 90, 120, 180, 240],
        [*range(400, 460, 5), *range(700, 760, 5)],
        range(202301, 202313),
    ],
)
def test_uneven_numbers_are_not_taken_for_dates(numbers):
    assert_array_equal(as_times([f"X{number}" for number in numbers]), numbers)


@pytest.mark.parametrize("years", [range(1965, 1973), range(1950, 2021, 5), (1970, 2024), range(1995, 2006)])
def test_two_digit_years_do_not_jump_a_century(years):
    stamps = pd.to_datetime([f"{year}-03-{day}" for year in years for day in (13, 25)])
    assert_array_equal(as_times(spelled(stamps, "%d %b %y")), seconds(stamps))


SUMMER = datetime.timezone(datetime.timedelta(hours=2), "CEST")


@pytest.mark.parametrize("container", [list, pd.DatetimeIndex])
@pytest.mark.parametrize(
    "zone", [SUMMER, datetime.UTC, dateutil.tz.tzoffset(None, -12600), dateutil.tz.gettz("Europe/Berlin")]
)
def test_zones_that_have_no_name(data, zone, container):
    t = [datetime.datetime(2024, 7, 1, hour, tzinfo=zone) for hour in range(24)]
    model = pickle.loads(pickle.dumps(face.fit(data.Y[:, ::10], container(t))))
    assert [time.isoformat() for time in model.to_frames()["functions"].index] == [x.isoformat() for x in t]
    plt.close(model.plot()[0].figure)


def test_a_saved_zone_that_is_unknown_counts_as_utc(data, tmp_path):
    t = pd.date_range("2024", periods=240, freq="h", tz="UTC")
    face.fit(data.Y, t).save(tmp_path / "m.npz")
    np.savez(tmp_path / "old.npz", **dict(np.load(tmp_path / "m.npz")) | {"axis": ["datetime", "CEST"]})
    assert list(face.load(tmp_path / "old.npz").to_frames()["functions"].index) == list(t)
