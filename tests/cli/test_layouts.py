"""Tables in the forms that people hold them, and the remedies that the refusals name."""

import gzip
import os
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import face
from face._cli import main

from ..reference import assert_close, assert_same_model

Y = face.simulate.curves(1, 12, 40, noise_variance=0.01, seed=0).Y.round(4)
GRID = 1100 + 2 * np.arange(40)
NAMES = [f"run{i}" for i in range(12)]
WIDE = pd.DataFrame(Y, pd.Index(NAMES, name="sample"), GRID)
LONG = WIDE.rename_axis(columns="nm").stack().rename("y").reset_index()
ROWS = "--id sample --grid-from-header"


def fit(text, flags="", name="in.csv"):
    if text is not None:
        Path(name).write_text(text, encoding="utf-8")
    return main(["fit", name, "-o", "model.npz", *flags.split()])


def with_header(header):
    return WIDE.set_axis(header, axis=1).to_csv()


@given(
    st.sampled_from(["rows", "columns", "long"]),
    st.sampled_from([",", ";", "\t", "|"]),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["", "Run 4\n\n"]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from([str.lower, str.upper]),
    st.sampled_from(["in.csv", "in.csv.gz"]),
    st.sampled_from([12, 250]),
)
def test_every_form_is_read_back(layout, separator, decimal, encoding, title, ending, case, name, n_curves):
    values = face.simulate.gaps(face.simulate.curves(1, n_curves, 30, seed=0).Y.round(5), seed=0)
    wide = pd.DataFrame(
        values, pd.Index([f"c{i}" for i in range(n_curves)], name=case("id")), 0.25 * np.arange(30)
    )
    wide = wide.rename_axis(columns=case("time"))
    frame, flags = {
        "rows": (wide, "--id Id --grid-from-header"),
        "columns": (wide.T, "--transpose"),
        "long": (wide.stack().dropna().rename(case("y")).to_frame(), "--id Id --time Time --value Y"),
    }[layout]
    content = (title + frame.to_csv(sep=separator, decimal=decimal, lineterminator=ending)).encode(encoding)
    Path(name).write_bytes(gzip.compress(content) if name.endswith("gz") else content)
    assert fit(None, flags + " --knots 8", name) == 0
    assert_same_model(face.load("model.npz"), face.fit(values, wide.columns, knots=8))


def test_a_workbook():
    WIDE.T.rename_axis("nm").to_excel("in.xlsx", startrow=2, startcol=1)
    assert fit(None, "--transpose --scores out.csv", "in.xlsx") == 0
    assert_same_model(face.load("model.npz"), face.fit(Y, GRID))
    assert list(pd.read_csv("out.csv").id) == NAMES


@pytest.mark.parametrize(
    ("header", "t"),
    [
        ([f"{m // 60 % 24:02}:{m % 60:02}" for m in range(1420, 1460)], 60 * np.arange(1420, 1460)),
        ([f"MIN{j}" for j in range(1, 41)], np.arange(1, 41)),
        ([f"{x} nm" for x in GRID], GRID),
        ([f"X{x}" for x in GRID], GRID),
        ([f"{x:,}" for x in GRID], GRID),
        (np.arange(-20, 20), np.arange(-20, 20)),
    ],
)
def test_grids_from_headers(capsys, header, t):
    assert fit(with_header(header), ROWS) == 0
    assert not capsys.readouterr().err
    assert_same_model(face.load("model.npz"), face.fit(Y, t))


PAIRS = pd.concat([WIDE.T[[name]].reset_index() for name in NAMES[:3]], axis=1)
STATISTICS = WIDE.agg(["mean", "std"]).round(4).set_axis(["a", "b"])
# The text, the flags, what is said, and the flags that it advises.
DOUBTS = {
    "columns": (WIDE.T.rename_axis("nm").to_csv(), "", "--transpose", "--transpose"),
    "bare columns": (WIDE.T.to_csv(header=False), "", "--transpose", "--transpose"),
    "columns under an index": (WIDE.T.set_axis(GRID + 0.5).to_csv(), "", "--transpose", "--transpose"),
    "pairs of columns": (PAIRS.to_csv(index=False), "", "--transpose", "--transpose"),
    "long": (
        LONG.to_csv(index=False),
        "--id sample",
        "--time and --value",
        "--id sample --time nm --value y",
    ),
    "long with text": (
        LONG.assign(nm="X" + LONG.nm.astype(str)).to_csv(index=False),
        "",
        "--time and --value",
        "--id sample --time nm --value y",
    ),
    "labels": (WIDE.to_csv(), "", "--id 1", "--id 1"),
    "thousands": (
        (100 * WIDE).round().astype(int).set_axis([f"{x:,}" for x in GRID], axis=1).to_csv(),
        ROWS,
        "--decimal",
        ROWS + " --decimal .",
    ),
    "hole": (
        with_header([f"00:{m:02}" for m in [*range(20), *range(40, 60)]]),
        "--id sample",
        "--grid-from-header",
        ROWS,
    ),
    "period": (WIDE.to_csv(), "--id sample --period 80", "--grid-from-header", ROWS + " --period 80"),
    "three points": (
        WIDE.iloc[:, ::14].to_csv(),
        ROWS,
        "degree=1, knots=2, smoothing=0 and penalty_order=1",
        ROWS + " --degree 1 --knots 2 --smoothing 0 --penalty-order 1",
    ),
    "second header": (
        pd.concat([pd.DataFrame([1e7 / GRID], ["cm-1"], GRID), WIDE]).to_csv(index_label="sample"),
        ROWS,
        "line 2 ",
        None,
    ),
    "repeated header": (WIDE.to_csv() * 2, ROWS, "line 14 repeats", None),
    "large total": (
        (WIDE + 50).to_csv() + WIDE.add(50).agg(["sum"]).to_csv(header=False),
        ROWS,
        "14 is the total",
        None,
    ),
    "thousands points": (
        WIDE.set_axis([f"{x / 1000:.3f}" for x in GRID], axis=1).to_csv(sep=";", decimal=","),
        ROWS,
        "'1.100' is read with a decimal point",
        None,
    ),
    "mean and SD": (WIDE.to_csv() + STATISTICS.to_csv(header=False), ROWS, "line 14 ", None),
}


@pytest.mark.parametrize("name", DOUBTS)
def test_a_doubt_is_said_and_its_remedy_works(capsys, name):
    text, flags, said, remedy = DOUBTS[name]
    fit(text, flags)
    assert said in capsys.readouterr().err
    assert (fit(text, remedy) if remedy else fit(WIDE.to_csv(), flags)) == 0
    out, errors = capsys.readouterr()
    assert not errors
    assert f"read {3 if name.startswith('pairs') else 12} curves" in out


def test_a_long_table_that_ends_in_a_total(capsys):
    values = face.simulate.curves(1, 12, 40, seed=0).Y.round(3)
    text = pd.DataFrame(values).stack().rename_axis(["id", "t"]).rename("y").to_csv()
    flags = "--id id --time t --value y"
    for last in "Mean,19.5,0.1", f"Gesamt,9360,{values.sum():.3f}":
        assert fit(text + last, flags) == 1
        assert "line 482 is the total" in capsys.readouterr().err
    assert fit(text + "12,20,0.1", flags) == 0  # a curve of one value


def test_ordinary_tables_that_look_odd(capsys):
    months = [f"{day:%b%d}".lower() for day in pd.date_range("2023-01-01", periods=40)]
    assert fit(with_header(months), "--id SAMPLE") == 0
    assert fit(WIDE.mul(np.arange(40) < 39).to_csv(), ROWS + " --robust --adaptive") == 0
    assert not capsys.readouterr().err
    spectra = next(Path(str(files("chemotools"))).rglob("fermentation_spectra.csv"))
    assert fit(None, "--grid-from-header", str(spectra)) == 0
    assert "1,629 curves of 1,047 points" in capsys.readouterr().out


def test_transform_checks_the_columns(capsys):
    header = [f"MIN{j}" for j in range(40)]
    assert fit(with_header(header), "--id sample --scores first.csv") == 0
    WIDE.set_axis(header, axis=1).iloc[:, ::-1].to_csv("new.csv")
    transform = ["transform", "model.npz", "new.csv", "--id", "sample", "-o", "second.csv"]
    assert main(transform) == 0
    assert_close(*(pd.read_csv(name, index_col=0) for name in ("first.csv", "second.csv")))
    assert fit(WIDE.to_csv(), "--id sample") == 0
    Path("new.csv").write_text(with_header(GRID + 1000))
    assert main(transform) == 1
    assert "2100 where the model has 1100" in capsys.readouterr().err


def test_outputs_weights_and_several_ids():
    weights = np.arange(12) % 3 + 1
    labels = ["12A", "10mM", "2024-03-04"] * 4
    text = WIDE.assign(day=labels, w=weights).to_csv()
    assert fit(text, ROWS + " --id day --weight w --scores s.csv --functions f.csv --fitted p.csv") == 0
    model = face.fit(Y, GRID, sample_weight=weights)
    assert list(pd.read_csv("s.csv", dtype=str).day) == labels
    assert_close(pd.read_csv("f.csv").T, np.vstack([GRID, model.mean, model.eigenfunctions]), 1e-12)
    fitted = pd.read_csv("p.csv", index_col=["sample", "day"])
    assert list(fitted.columns) == list(map(str, GRID))
    assert_close(fitted, model.predict(Y))


def test_a_long_table_with_own_times():
    table = LONG.assign(nm=LONG.nm + np.random.default_rng(0).uniform(-0.01, 0.01, len(LONG)).round(5))
    flags = "--id sample --time nm --value y"
    assert fit(table.to_csv(index=False), flags + " --scores first.csv") == 0
    assert_close(
        face.load("model.npz").scores,
        face.fit_irregular(table.y, table.nm, ids=LONG.index // 40).scores,
        1e-6,
    )
    assert main(["transform", "model.npz", "in.csv", "-o", "second.csv", *flags.split()]) == 0
    assert_close(*(pd.read_csv(name, index_col=0) for name in ("first.csv", "second.csv")))


def test_visits_that_differ_in_case(capsys):
    text = WIDE.assign(
        who=np.arange(12) // 2, visit=["BASELINE", "end"] * 3 + ["baseline", "end"] * 3
    ).to_csv()
    assert fit(text, "--id sample --subject who --visit visit --fitted p.npy") == 0
    out, errors = capsys.readouterr()
    assert "'BASELINE' and 'baseline'" in errors
    assert "visits BASELINE, baseline, end" in out
    assert_close(np.load("p.npy"), Y, 0.2)


def test_channels():
    np.save("Y.npy", curves := np.stack([Y, 5 * Y[:, ::-1]], axis=1))
    assert fit(None, "--fitted p.npy --functions f.csv --plot m.png", "Y.npy") == 0
    assert main(["transform", "model.npz", "Y.npy", "-o", "s.npy"]) == 0
    model = face.fit_channels(curves)
    assert_close(np.load("s.npy"), model.scores)
    assert_close(np.load("p.npy"), model.predict(curves))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--pve 2", "pve"),
        ("--scores s.doc", "s.doc"),
        ("--plot no/p.png", "no/p.png"),
        ("--value y", "--time"),
    ],
)
def test_bad_flags_are_refused_before_the_file_is_read(capsys, flags, message):
    assert fit(None, flags, "absent.csv") == 1
    assert message in capsys.readouterr().err


def test_other_formats_and_read_only_outputs(capsys, monkeypatch):
    assert fit("x", "", "in.mat") == 1
    assert "does not read .mat" in capsys.readouterr().err
    Path("model.npz").write_text("old")
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may write to anything
    assert fit(WIDE.to_csv(), ROWS) == 1
    assert "model.npz is read-only" in capsys.readouterr().err
    assert Path("model.npz").read_text() == "old"


def test_a_closed_pipe_is_no_error():
    WIDE.to_csv("in.csv")
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "face", "fit", "in.csv", "-o", "model.npz", *ROWS.split()]
    result = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (result.returncode, result.stderr) == (0, b"")


def test_a_long_table_under_titles_and_with_an_id_in_two_spellings(capsys):
    flags = "--id sample --time nm --value y"
    assert fit("Report,,\nExported,today,\n,,\n" + LONG.to_csv(index=False), flags) == 0
    assert_close(face.load("model.npz").eigenvalues, face.fit(Y, GRID).eigenvalues)
    ids = ["run 1"] * 39 + ["Run\N{NO-BREAK SPACE}1", *LONG["sample"][40:]]
    assert fit(LONG.assign(sample=ids).to_csv(index=False), flags) == 0
    assert "two different values of id" in capsys.readouterr().err


def test_a_grid_in_the_last_column(capsys):
    text = pd.DataFrame(Y.T).add_prefix("run").assign(nm=GRID).to_csv(index=False)
    assert fit(text, "--transpose") == 1
    assert "--time 13" in capsys.readouterr().err
    assert fit(text, "--transpose --time 13") == 0
    assert_close(face.load("model.npz").eigenvalues, face.fit(Y, GRID).eigenvalues)


def test_imputed_curves(capsys):
    gappy = WIDE.mask(np.eye(*Y.shape, dtype=bool))
    curves = gappy.to_numpy()
    assert fit(gappy.to_csv(), ROWS + " --imputed i.csv") == 0
    assert_close(pd.read_csv("i.csv", index_col=0), face.fit(curves, GRID).impute(curves))
    gappy.iloc[:, ::-1].to_csv("reversed.csv")
    assert main(f"transform model.npz reversed.csv -o s.npy --imputed i.npy {ROWS}".split()) == 0
    assert_close(np.load("i.npy"), pd.read_csv("i.csv", index_col=0))

    who = np.arange(12) // 2
    assert fit(gappy.assign(who=who).to_csv(), ROWS + " --subject who --imputed i.npy") == 0
    assert_close(np.load("i.npy"), face.load("model.npz").impute(curves, who))
    np.save("Y.npy", channels := np.stack([curves, 5 * Y[:, ::-1]], axis=1))
    assert fit(None, "--imputed i.npy", "Y.npy") == 0
    assert_close(np.load("i.npy"), face.fit_channels(channels).impute(channels))

    flags = "--id sample --time nm --value y --imputed long.npy"
    assert fit(LONG.iloc[np.arange(len(LONG)) % 7 > 0].to_csv(index=False), flags) == 0
    assert (np.load("long.npy") == Y).mean() == pytest.approx(6 / 7, abs=0.01)
    own_times = LONG.assign(nm=LONG.nm + np.random.default_rng(0).uniform(-0.01, 0.01, len(LONG)).round(5))
    assert fit(own_times.to_csv(index=False), flags) == 1
    assert main(f"transform model.npz in.csv -o s.npy {flags}".split()) == 1
    assert capsys.readouterr().err.count("use --fitted") == 2
