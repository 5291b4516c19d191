import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest

import face
from face._cli import main

from ..reference import assert_close, assert_same_model

Y = face.simulate.curves(1, 12, 20, seed=0).Y.round(4)
Y[3, 5] = Y[7, 19] = np.nan
GRID = 400 + 2.5 * np.arange(20)
FRAME = pd.DataFrame(Y).add_prefix("V")
CLEAN = FRAME.to_csv(index=False)
BARE = FRAME.to_csv(index=False, header=False)
NUMERIC = pd.DataFrame(Y, columns=GRID).to_csv(index=False)


def fit(content, *flags):
    with open("in.csv", "wb") as file:
        file.write(content if isinstance(content, bytes) else content.encode())
    return main(["fit", "in.csv", "-o", "model.npz", "--scores", "scores.csv", *flags])


def labelled(name, values, **options):
    return pd.concat([pd.Series(values, name=name), FRAME], axis=1).to_csv(index=False, **options)


READABLE = {
    "clean": (CLEAN,),
    "no header": (BARE,),
    "BOM": (BARE.encode("utf-8-sig"),),
    "UTF-16 with tabs": (CLEAN.replace(",", "\t").encode("utf-16"),),
    "UTF-16 without BOM": (CLEAN.encode("utf-16-be"),),
    "code page": (("Größe\n" + CLEAN).encode("cp1252"), "--encoding", "cp1252"),
    "decimal commas": (FRAME.to_csv(index=False, sep=";", decimal=",", na_rep="NA"),),
    "quoted decimal commas": (FRAME.to_csv(index=False, decimal=","),),
    "spaces": (FRAME.to_csv(index=False, header=False, sep=" ", na_rep="nan").replace(" ", "   "),),
    "titles": ("Run 4, March\n\n" + CLEAN + "\n\n",),
    "spreadsheet": ("Title" + "," * 20 + "\r\n" + CLEAN.replace("\n", ",\r\n") + "," * 20 + "\r\n",),
    "sep line": ("sep=;\n" + CLEAN.replace(",", ";"),),
    "pandas row names": (FRAME.to_csv(),),
    "pandas defaults": (pd.DataFrame(Y).to_csv(),),
    "R's write.table": (FRAME.to_csv(sep=" ", index_label=False, na_rep="NA"),),
    "numeric header as names": (NUMERIC, "--header"),
    "id by name": (labelled("id", range(12)), "--id", "id"),
    "id by position": (labelled("x", list("abcdefghijkl"), header=False), "--id", "1"),
    "dropped": (labelled("age", np.linspace(1, 2, 12)), "--drop", "age"),
}
UNREADABLE = {
    "numeric header": (NUMERIC, "numeric header"),
    "shuffled numeric header": (
        pd.DataFrame(Y, columns=GRID % 7 + 400).to_csv(index=False),
        "numeric header",
    ),
    "named id": (labelled("id", np.linspace(0, 1, 12)), "column 1 ('id')"),
    "bare id": (labelled("x", np.arange(12) % 5, header=False), "column 1"),
    "other variable": (labelled("age", np.linspace(0, 1, 12)), "'age'"),
    "text column": (labelled("V", list("abcdefghijkl")), "line 2, column 1"),
    "typo": (BARE.replace(str(Y[0, 4]), "0.l"), "line 1, column 5"),
    "total row": (CLEAN + ",".join(map(str, np.nansum(Y, axis=0).round(4))), "total"),
    "units row": (CLEAN.replace("\n", "\n" + "-," * 19 + "-\n", 1), "line 2"),
    "cut short": (CLEAN[:-30], "line 13 has"),
    "infinity": (CLEAN.replace(str(Y[2, 2]), "Inf"), "line 4, column 3"),
    "thousands": ("a;b;c\n1,234;12;5\n7;2,500;1\n", "--decimal"),
    "code page": (("Größe\n" + CLEAN).encode("cp1252"), "--encoding"),
    "empty": ("\n", "empty"),
    "header only": (CLEAN.splitlines()[0], "no curves"),
    "workbook": (b"PK\3\4\0\0", "not text"),
}


@pytest.mark.parametrize("name", READABLE)
def test_csv_as_people_save_it(capsys, name):
    assert fit(*READABLE[name]) == 0
    assert "12 curves of 20 points" in capsys.readouterr().out
    assert_same_model(face.load("model.npz"), face.fit(Y))


@pytest.mark.parametrize("name", UNREADABLE)
def test_bad_csv_gives_one_line_and_no_output(capsys, tmp_path, name):
    content, message = UNREADABLE[name]
    assert fit(content) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]


@pytest.mark.parametrize("name", ["Y.npy", "Y.h5", "Y.parquet"])
def test_other_formats(name):
    np.save("Y.npy", Y)
    FRAME.set_axis([f"c{i}" for i in range(12)]).to_parquet("Y.parquet")
    with h5py.File("Y.h5", "w") as file:
        file["group/curves"], file["grid"] = Y, GRID
    assert main(["fit", name, "-o", "model.npz", "--knots", "5", "--plot", "plot.png"]) == 0
    assert main(["transform", "model.npz", name, "-o", "scores.parquet"]) == 0
    assert_close(pd.read_parquet("scores.parquet").filter(like="score"), face.fit(Y, knots=5).scores)
    with open("plot.png", "rb") as picture:
        assert picture.read(4) == b"\x89PNG"


def test_grid_from_the_header(capsys):
    assert fit(NUMERIC, "--grid-from-header") == 0
    assert_same_model(face.load("model.npz"), face.fit(Y, GRID))
    pd.DataFrame(Y, columns=GRID + 1).to_csv("new.csv")
    assert main(["transform", "model.npz", "new.csv", "-o", "new_scores.csv"]) == 1
    assert "not the model's grid" in capsys.readouterr().err


def test_a_column_that_is_empty_for_long_is_kept():
    padded = face.simulate.curves(1, 300, 20, seed=0).Y
    padded[:290, -1] = np.nan
    assert fit(pd.DataFrame(padded).to_csv(index=False, header=False)) == 0
    assert_same_model(face.load("model.npz"), face.fit(padded))


def test_columns_sorted_as_text_warn(capsys):
    assert fit(FRAME.sort_index(axis=1).to_csv(index=False)) == 0
    assert "not in the order" in capsys.readouterr().err


def test_subjects():
    subject = list("bbbaaadddccc")
    assert fit(labelled("who", subject), "--subject", "who") == 0
    assert main(["transform", "model.npz", "in.csv", "-o", "again.csv", "--subject", "who"]) == 0
    model = face.fit_multilevel(Y, subject)
    for scores in pd.read_csv("scores.csv"), pd.read_csv("again.csv"):
        assert list(scores.subject) == subject
        assert_close(scores.filter(like="between")[::3], model.between.scores[[1, 0, 3, 2]])
        assert_close(scores.filter(like="within"), model.within.scores)


def test_ids_stay_text_in_a_spreadsheet():
    altered, plain = ["=1+1", "007", "1E5", "3-4", "SEPT2", "@x", "-5", "1" * 17], ["1001", "NA", "é,b", "a1"]
    assert fit(labelled("id", altered + plain), "--id", "id") == 0
    written = pd.read_csv("scores.csv", dtype=str, keep_default_na=False).id
    assert list(written) == ["'" + label for label in altered] + plain


@pytest.mark.parametrize(
    "flags", [["--plot", "missing/plot.png"], ["--plot", "plot.xyz"], ["--plot", "in.csv"], ["--knots", "99"]]
)
def test_a_late_failure_keeps_the_old_outputs(tmp_path, flags):
    (tmp_path / "model.npz").write_text("old")
    assert fit(CLEAN, *flags) == 1
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "in.csv": CLEAN,
        "model.npz": "old",
    }


def test_correlated_noise(face_fit):
    data = face.simulate.curves(1, 100, 600, seed=0)
    noise = data.Y - data.signal
    Y = data.signal + sum(np.roll(noise, lag, axis=1) for lag in range(4)) / 2
    np.save("Y.npy", Y)
    assert "correlated_noise" in face_fit("Y.npy --adaptive")[1]
    assert face_fit("Y.npy --correlated-noise")[0] == 0
    assert_same_model(face.load("m.npz"), face.fit(Y, correlated_noise=True))


def test_python_dash_m():
    result = subprocess.run(
        [sys.executable, "-m", "face", "fit", "no.csv", "-o", "m"], capture_output=True, text=True
    )
    assert (result.returncode, result.stderr) == (1, "face: error: no.csv does not exist\n")


def test_a_regression_is_no_model_to_score_on(capsys):
    face.regress(Y, np.arange(12)).save("model.npz")
    FRAME.to_csv("in.csv", index=False)
    assert main(["transform", "model.npz", "in.csv", "-o", "scores.csv"]) == 1
    assert "is a regression" in capsys.readouterr().err
