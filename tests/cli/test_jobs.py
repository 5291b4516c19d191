"""What unattended jobs need: --by, --diagnosis, --json and --strict."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import face
from face._cli import main

from ..reference import assert_close, assert_same_model

Y = face.simulate.curves(1, 60, 120, noise_variance=0.1, seed=0).Y.round(5)
Y[4, 10:20] = np.nan
DEVICES = np.tile(["a", "../b", "Größe 3"], 20)
FILES = {"a": "a.npz", "../b": "..%2Fb.npz", "Größe 3": "Gr%C3%B6%C3%9Fe 3.npz"}

pytestmark = pytest.mark.filterwarnings("ignore::face.FaceWarning")


def save(values=Y, devices=DEVICES):
    frame = pd.DataFrame(values).add_prefix("V")
    frame.assign(device=devices, run=[f"r{i // 3}" for i in range(len(frame))]).to_csv("in.csv", index=False)


def run(line):
    return main(line.split())


def assert_diagnosis(table, expected):
    assert_close(table.score_distance, expected.score_distance)
    assert_close(table.residual_distance, expected.residual_distance)
    assert_close(table.residual_limit, np.full(len(table), expected.residual_limit))
    assert list(table.outlier == 1) == list(expected.outliers)


def test_a_model_for_each_group():
    save()
    outputs = "--scores s.csv --diagnosis d.csv --imputed i.npy --fitted f.npy --functions e.parquet"
    assert run(f"fit in.csv --id run --by device -o models {outputs}") == 0
    assert {path.name for path in Path("models").iterdir()} == set(FILES.values())
    scores, diagnosis, functions = pd.read_csv("s.csv"), pd.read_csv("d.csv"), pd.read_parquet("e.parquet")
    assert list(scores.by) == list(DEVICES)
    for device, name in FILES.items():
        rows, model = device == DEVICES, face.load(Path("models", name))
        expected = face.fit(Y[rows])
        assert_same_model(model, expected)
        assert model.to_frames()["scores"].index[1] == "r1"
        assert_close(scores[rows].filter(like="score").dropna(axis=1), expected.scores)
        assert_diagnosis(diagnosis[rows], expected.diagnose(Y[rows]))
        assert_close(np.load("i.npy")[rows], expected.impute(Y[rows]))
        assert_close(np.load("f.npy")[rows], expected.predict(Y[rows]))
        assert_close(functions[functions.by == device].function_1, expected.eigenfunctions[0])


@pytest.mark.parametrize("source", ["long.csv --id run --time t --value y", "in.nc"])
def test_groups_of_other_layouts_with_weights(source):
    t, weights = np.arange(120.0), 1 + np.arange(60) % 2
    labels = {"device": ("curve", DEVICES), "run": ("curve", np.arange(60) // 3), "w": ("curve", weights)}
    array = xr.DataArray(Y, labels | {"t": t}, ("curve", "t"), "y")
    array.to_netcdf("in.nc")
    array.to_dataframe().dropna().reset_index("t").to_csv("long.csv", index=False)
    assert run(f"fit {source} --by device --weight w --adaptive -o models") == 0
    assert_same_model(
        face.load("models/a.npz"), face.fit(Y[::3], t, adaptive=True, sample_weight=weights[::3])
    )


def test_a_bad_group_loses_no_other_unless_strict(capsys):
    save(devices=[*DEVICES[:-1], "lone"])
    assert run("fit in.csv --id run --by device -o models --diagnosis d.csv --strict") == 1
    assert [path.name for path in Path().iterdir()] == ["in.csv"]
    assert run("fit in.csv --id run --by device -o models --diagnosis d.csv") == 0
    assert "warning: data set 'lone': a covariance needs" in capsys.readouterr().err
    assert len(list(Path("models").iterdir())) == 3
    assert list(pd.read_csv("d.csv").outlier.isna()) == [False] * 59 + [True]


@pytest.mark.parametrize(
    ("devices", "flags", "message"),
    [
        (DEVICES, "-o m.npz", "-o is a folder"),
        (DEVICES, "-o m --plot p.png", "neither --subject nor --plot"),
        (["a", "A"] * 30, "-o m", "would share a file"),
        (["a", ""] * 30, "-o m", "has no value"),
        ([f"d{i}" for i in range(60)], "-o m", "data set 'd0': a covariance needs"),
    ],
)
def test_groups_that_are_refused(capsys, devices, flags, message):
    save(devices=devices)
    assert run(f"fit in.csv --id run --by device {flags}") == 1
    assert message in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["in.csv"]


@pytest.mark.parametrize("kind", ["curves", "levels", "channels", "images"])
def test_the_diagnosis_and_json_of_both_commands(capsys, kind):
    save()
    given = {"channels": Y.reshape(60, 2, 60), "images": Y.reshape(60, 10, 12)}.get(kind, Y)
    np.save("in.npy", given)
    source = {"levels": "in.csv --drop device --subject run", "images": "in.npy --images"}.get(kind, "in.npy")
    assert run(f"fit {source} -o m.npz --diagnosis d.csv --json") == 0
    assert run(f"transform m.npz {source} -o s.csv --diagnosis d.parquet --json") == 0
    model, printed = face.load("m.npz"), capsys.readouterr()
    for table in pd.read_csv("d.csv"), pd.read_parquet("d.parquet"):
        assert_diagnosis(table, model.diagnose(given))
    fitted, scored = map(json.loads, printed.out.splitlines())
    assert (printed.err, fitted["wrote"], fitted["summary"]) == ("", ["m.npz", "d.csv"], scored["summary"])
    figures, level = (
        (fitted["summary"]["within"], model.within) if kind == "levels" else (fitted["summary"], model)
    )
    assert (figures["eigenvalues"], figures["n_curves"]) == (level.eigenvalues.tolist(), 60)


def test_strict_writes_nothing_and_json_has_the_codes(capsys):
    np.save("in.npy", Y)
    np.save("empty.npy", np.vstack([Y, np.full(120, np.nan)]))
    assert run("fit in.npy -o m.npz --strict --adaptive") == 0
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for command in "fit empty.npy -o m.npz --scores s.csv --adaptive", "transform m.npz empty.npy -o s.csv":
        capsys.readouterr()
        assert run(f"{command} --strict --json") == 1
        printed = capsys.readouterr()
        assert printed.err.count("\n") == 1
        assert "empty_curves" in json.loads(printed.out)["error"]
        assert {path: path.read_bytes() for path in Path().iterdir()} == before
    assert run(f"{command} --json") == 0
    assert [doubt["code"] for doubt in json.loads(capsys.readouterr().out)["warnings"]] == ["empty_curves"]


def test_labels_print_on_a_terminal_that_has_only_ascii():
    save()
    command = [sys.executable, "-m", "face", "fit", "in.csv", "--id=run", "--by=device", "-o", "models"]
    assert rb"Gr\xf6\xdfe 3" in subprocess.check_output(
        command, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
