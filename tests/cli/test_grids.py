"""Dates, and labels that cannot be a grid."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import face
from face._cli import main

from ..reference import assert_close, assert_same_model

Y = face.simulate.curves(1, 8, 12, noise_variance=0.01, seed=0).Y.round(4)
DAYS = pd.date_range("2024-01-08", periods=12, freq="9D")
TERMS = ["1 Mo", "3 Mo", *(f"{n} Yr" for n in range(1, 10)), "10+"]
YEARS = [0.1, 0.25, *range(1, 11)]
GRID = ",".join(map(str, YEARS))
FLAGS = {
    "rows": "--id id --grid-from-header",
    "columns": "--transpose",
    "long": "--id id --time date --value y",
}
QUIET = 0, ""


def save(layout, labels):
    wide = pd.DataFrame(Y, pd.Index(list("abcdefgh"), name="id"), pd.Index(labels, name="date"))
    {"rows": wide, "columns": wide.T, "long": wide.stack().rename("y")}[layout].to_csv("in.csv")
    return f"in.csv {FLAGS[layout]}"


def assert_fitted_on(t):
    assert_same_model(face.load("m.npz"), face.fit(Y, t))


@pytest.mark.parametrize("layout", FLAGS)
@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%Y", "%Y/%m/%d"),
        *("%d-%b-%y", "%B %d, %Y", "%Y%m%d", "%m/%d/%y", "%m/%d/%Y %I:%M %p"),
    ],
)
def test_ten_spellings_of_dates(face_fit, layout, spelling):
    assert face_fit(save(layout, DAYS.strftime(spelling))) == QUIET
    assert_fitted_on(DAYS)


@pytest.mark.parametrize("layout", FLAGS)
def test_the_flag_settles_day_and_month(face_fit, layout):
    months = pd.date_range("2024-01-01", periods=12, freq="MS")
    line = save(layout, months.strftime("%d/%m/%Y"))
    status, said = face_fit(line)
    assert status == 1
    by_month, by_day = re.findall(r"--time-format '(.*?)'", said)
    for form, t in (by_month, months), (by_day, pd.date_range("2024-01-01", periods=12)):
        assert face_fit(line, "--time-format", form) == QUIET
        assert_fitted_on(t)
    assert "'01/01/2024' cannot be read" in face_fit(line, "--time-format", "%Y-%m-%d")[1]


@pytest.mark.parametrize("layout", FLAGS)
@pytest.mark.parametrize(
    ("start", "step", "spelling"),
    [
        ("2024-01-26", "D", "X%Y%m%d"),
        ("2024-01-22", "B", "%y%m%d"),
        ("2023-07-01", "MS", "%Y%m"),
        ("2023-07-01", "MS", "X%Y.%m"),
        ("2023-12-26", "D", "A%Y%j"),
        ("1968-10-20", "9D", "%y%m%d"),
        ("1900-01-01 08:00", "15min", "X%H.%M"),
        ("1900-01-01 00:00", "30min", "%H%M"),
    ],
)
def test_dates_that_pass_for_numbers(face_fit, layout, start, step, spelling):
    """The labels that are bare numbers lose their leading zeros, as they do in a spreadsheet."""
    t = pd.date_range(start, periods=12, freq=step)
    line = save(layout, [label.lstrip("0") or "0" for label in t.strftime(spelling)])
    status, said = face_fit(line)
    form = spelling.lstrip("XA")
    assert (status, f"--time-format '{form}'" in said, "--time-format number" in said) == (1, True, True)
    assert face_fit(line, "--time-format", form) == QUIET
    assert_fitted_on(t - pd.Timestamp("1900") if "%H" in form else t)


@pytest.mark.parametrize("layout", FLAGS)
@pytest.mark.parametrize(("spelling", "flags"), [("%I:%M %p", ""), ("%H.%M", "--time-format %H.%M")])
def test_times_of_day(face_fit, layout, spelling, flags):
    clock = pd.date_range("2024", periods=12, freq="110min")
    labels = [label.removeprefix("0") for label in clock.strftime(spelling)]
    assert face_fit(f"{save(layout, labels)} {flags}") == QUIET
    assert_fitted_on(clock - clock[0])


def test_hours_without_a_leading_zero(face_fit):
    assert face_fit(save("long", [f"{hour}:14:16" for hour in range(0, 24, 2)])) == QUIET
    assert_fitted_on(856 + 7200 * np.arange(12))


def test_day_numbers_of_a_spreadsheet(face_fit):
    line = save("long", numbers := 45299 + 9 * np.arange(12))
    assert "--time-format excel" in face_fit(line)[1]
    for form, t in ("excel", DAYS), ("number", numbers):
        assert face_fit(line, "--time-format", form) == QUIET
        assert_fitted_on(t)


def test_numbers_that_look_like_dates(face_fit):
    line = save("long", DAYS.strftime("%Y%m%d"))
    assert face_fit(line, "--time-format", "number") == QUIET
    assert main(f"transform m.npz {line} -o s.npy".split()) == 0
    assert_close(np.load("s.npy"), face.fit(Y, DAYS.strftime("%Y%m%d").astype(int)).scores)


@pytest.mark.parametrize("layout", FLAGS)
def test_labels_that_need_a_grid(face_fit, capsys, layout):
    line = save(layout, TERMS)
    status, said = face_fit(line)
    assert status == 1
    assert "'1 Mo', '3 Mo', '10+' cannot be read" in said
    assert "--grid," in said
    assert face_fit(line, "--grid", GRID) == QUIET
    assert_fitted_on(YEARS)
    assert main(f"transform m.npz {line} --grid {GRID} -o s.npy".split()) == 0
    assert_close(np.load("s.npy"), face.fit(Y, YEARS).scores)
    assert not capsys.readouterr().err


@pytest.mark.parametrize("labels", [TERMS, 400 + np.arange(12)])
def test_a_model_knows_its_columns_without_the_grid(face_fit, labels):
    save("rows", labels)
    assert face_fit(f"in.csv --id id --grid {GRID}") == QUIET
    pd.read_csv("in.csv").iloc[:, ::-1].to_csv("new.csv", index=False)
    assert main(["transform", "m.npz", "new.csv", "--id", "id", "--no-id", "-o", "s.npy"]) == 0
    assert_close(np.load("s.npy"), face.fit(Y, YEARS).scores)


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (GRID.replace(",", "\n"), ""),
        ("years\r\n" + GRID.replace(",", "\r\n") + "\r\n\r\n", ""),
        (GRID.replace(",", " "), ""),
        (GRID.replace(",", ";").replace(".", ","), ""),
        (GRID.replace(",", "\n").replace(".", ","), "--decimal ,"),
    ],
)
def test_a_grid_in_a_file(face_fit, text, flags):
    np.save("Y.npy", Y)
    np.save("t.npy", YEARS)
    Path("t.txt").write_text(text)
    for name in "t.txt", "t.npy":
        assert face_fit(f"Y.npy --grid {name} {flags}") == QUIET
        assert_fitted_on(YEARS)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--grid 1,2,3", "3 time(s), but the curves have 12"),
        ("--grid absent.txt", "not a file"),
        ("--grid pairs.csv", "one column"),
        ("--grid pairs.csv --decimal .", "one column"),
        (f"--grid 20,{GRID[4:]}", "sorted"),
        (f"--grid x,{GRID[4:]}", "'x' cannot be read"),
        ("--time-format dd/mm/yyyy", "%d/%m/%Y"),
    ],
)
def test_bad_grids(face_fit, flags, message):
    np.save("Y.npy", Y)
    pd.Series(range(400, 412)).to_csv("pairs.csv")
    status, said = face_fit(f"Y.npy {flags}")
    assert (status, message in said) == (1, True)


def test_a_grid_needs_a_long_table_in_order(face_fit):
    line = save("long", TERMS)
    pd.read_csv("in.csv").drop(index=1).to_csv("in.csv", index=False)
    assert "in the order of their times" in face_fit(line, "--grid", GRID)[1]
