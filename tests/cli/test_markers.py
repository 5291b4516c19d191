"""What a table has beside its values: markers of gaps, notes, repeated rows, missing labels and formulas."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import face
from face._cli import main

from ..reference import assert_close, assert_same_model
from .test_formats import workbook

MANY = face.simulate.curves(1, 240, 20, noise_variance=0.1, seed=0).Y.round(4)
Y = MANY[:12]
NM = 400 + 2 * np.arange(20)
QUIET = 0, ""
FLAGS = {
    "rows": "--id id --grid-from-header",
    "columns": "--transpose",
    "long": "--id id --time nm --value y",
}
NOTES = [[], ["Operator:", "Ann"], ["Scan rate", 600], ["Collected on Monday"]]


def table(layout, values):
    wide = pd.DataFrame(values, pd.Index([f"s{k}" for k in range(len(values))], name="id"), NM)
    wide = wide.rename_axis(columns="nm")
    long = wide.melt(ignore_index=False, value_name="y")
    return {"rows": wide, "columns": wide.T, "long": long}[layout]


@pytest.mark.parametrize("layout", FLAGS)
@pytest.mark.parametrize("marker", ["***", "--", "n.d.", "-999"])
@pytest.mark.parametrize("n_curves", [12, 240])
def test_markers_of_missing_values(face_fit, layout, marker, n_curves):
    gappy = MANY[:n_curves].copy()
    gappy[-1, 5:] = gappy[3, 7] = np.nan
    table(layout, gappy).to_csv("in.csv", na_rep=marker)
    line, advice = f"in.csv {FLAGS[layout]}", [f"--na={marker}"]
    if marker != "-999":
        status, said = face_fit(line)
        assert (status, "--skip-rows" in said) == (1, False)
        advice = shlex.split(re.search(r"--na[ =][^\s;]+", said)[0])
    assert face_fit(line, *advice) == QUIET
    assert_same_model(face.load("m.npz"), face.fit(gappy, NM))


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_number_marks_only_values(face_fit, suffix):
    frame = table("rows", np.where(np.eye(12, 20), 400, Y)).rename(columns=str, index={"s0": "400"})
    getattr(frame, f"to_{suffix}")(f"in.{suffix}")
    assert face_fit(f"in.{suffix} {FLAGS['rows']} --na 400.0 --scores s.parquet") == QUIET
    assert_same_model(face.load("m.npz"), face.fit(np.where(np.eye(12, 20), np.nan, Y), NM))
    assert pd.read_parquet("s.parquet").id[0] == "400"


@pytest.mark.parametrize("layout", FLAGS)
@pytest.mark.parametrize(("suffix", "n_curves"), [("csv", 12), ("csv", 240), ("xlsx", 12)])
def test_notes_below_the_table(face_fit, layout, suffix, n_curves):
    curves = MANY[:n_curves].copy()
    frame = table(layout, curves).reset_index()
    rows = [list(frame.columns), *frame.to_numpy(object).tolist(), *NOTES]
    if suffix == "csv":
        Path("in.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    else:
        workbook(rows).save("in.xlsx")
    line = f"in.{suffix} {FLAGS[layout]}"
    status, said = face_fit(line)
    assert (status, said.split()[-2:]) == (1, ["--skip-footer", "4"])
    assert face_fit(f"{line} --skip-footer 4") == QUIET
    assert_same_model(face.load("m.npz"), face.fit(curves, NM))


def test_notes_that_pass_for_curves(face_fit):
    Path("in.csv").write_text(table("rows", Y).to_csv() + "," * 20 + "\nScan rate,0.5" + "," * 19)
    assert "line 15 on have hardly any values" in face_fit(f"in.csv {FLAGS['rows']}")[1]


def test_a_fault_within_the_table_is_no_footer(face_fit):
    lines = table("rows", Y).to_csv().splitlines()
    Path("in.csv").write_text("\n".join([*lines[:5], "a remark", *lines[5:]]))
    status, said = face_fit(f"in.csv {FLAGS['rows']}")
    assert (status, "line 6" in said, "--skip-footer" in said) == (1, True, False)


@pytest.mark.parametrize("flag", ["--na 9", "--skip-footer 1"])
def test_an_array_has_no_markers_or_notes(face_fit, flag):
    np.save("Y.npy", Y)
    assert f"leave out {flag.split()[0]}" in face_fit(f"Y.npy {flag}")[1]


def test_rows_that_were_entered_twice(face_fit):
    long = table("long", Y)
    pd.concat([long, long[::3]]).to_csv("in.csv")
    status, said = face_fit(f"in.csv {FLAGS['long']}")
    assert (status, "80 row(s) repeat" in said) == (0, True)
    assert_same_model(face.load("m.npz"), face.fit(Y, NM))


@pytest.mark.parametrize(("label", "status"), [("", 1), ("NA", 0)])
def test_a_missing_subject(face_fit, label, status):
    table("rows", Y).assign(who=[*"aabbccddee", label, label]).to_csv("in.csv")
    found, said = face_fit(f"in.csv {FLAGS['rows']} --subject who")
    assert (found, "line 12" in said) == (status, True)


def test_headers_stay_text_in_a_spreadsheet(face_fit, capsys):
    altered, plain = ["=1+1", "@A1", "007", "SEPT2", "#N/A"], ["é", *"abcdefghijklmn"]
    pd.DataFrame(Y, columns=altered + plain).assign(**{"=2+2": "x", "t": "=3"}).to_csv("in.csv", index=False)
    flags = "--header --no-id --id =2+2 --id t"
    assert face_fit(f"in.csv {flags} --imputed i.csv") == QUIET
    header, first = (line.split(",") for line in Path("i.csv").read_text("utf-8").splitlines()[:2])
    assert header == ["\N{BYTE ORDER MARK}'=2+2", "t", *("'" + name for name in altered), *plain]
    assert first[:2] == ["x", "'=3"]
    assert main(f"transform m.npz i.csv {flags} -o s.npy".split()) == 0
    assert not capsys.readouterr().err
    assert_close(np.load("s.npy"), face.fit(Y).scores)


@pytest.mark.parametrize(
    ("form", "written"), [("{:.6f}", "-1.234567"), ("0{:.0f}:30", "01:30"), ("={:.2f}", "'=-1.23")]
)
def test_a_header_of_times_is_escaped_only_if_it_would_run(face_fit, form, written):
    times = np.arange(1, 21) if ":30" in form else np.arange(20) - 1.234567
    pd.DataFrame(Y, columns=map(form.format, times)).to_csv("in.csv", index=False)
    assert face_fit("in.csv --grid-from-header --fitted p.csv") == QUIET
    assert Path("p.csv").read_text().split(",")[0] == written
