"""Tables with more in them than curves. Whatever is advised is done, and must give the curves."""

import re
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import face

from ..reference import assert_same_model

HOURS = np.arange(14)
RISING = (0.4 + np.linspace(0.5, 1, 6)[:, None] / (1 + np.exp(np.arange(4, 10)[:, None] - HOURS))).round(4)
WELLS = pd.DataFrame(RISING.T, columns=[f"A{k}" for k in range(1, 7)])
CLOCK = [f"{hour}:14:16" for hour in HOURS]
SECONDS = 856 + 3600 * HOURS
NM = 900 + 10 * HOURS
DEGREES = 28 + HOURS % 2 / 10
TITLES = "Software Version,3.0,,,,,,,\n,,,,,,,,\n600,,,,,,,,\n,,,,,,,,\n"


def before(**columns):
    return pd.concat([pd.DataFrame(columns), WELLS], axis=1)


def bare(frame):
    return frame.to_csv(index=False)


PLATE = before(Time=CLOCK, **{"T° 600": DEGREES})
# The text, the status, the advice, and the times.
IN_COLUMNS = {
    "index, wavelengths": (before(**{"Wavelength (nm)": NM}).to_csv(), 1, "--time 2", NM),
    "index, even steps": (before(x=HOURS / 10).to_csv(), 1, "--time 2", HOURS / 10),
    "later index": (before(x=NM).set_axis(HOURS + 50).to_csv(), 1, "--time 2", NM),
    "index, clock": (before(x=CLOCK).to_csv(), 1, "--time 2", SECONDS),
    "cycle, seconds": (bare(before(Cycle=HOURS + 1, s=SECONDS)), 1, "--time 2 --drop 1", SECONDS),
    "temperature": (bare(PLATE), 0, "--drop 2", SECONDS),
    "temperature by its size": (bare(before(Time=CLOCK, A0=DEGREES)), 0, "--drop 2", SECONDS),
    "temperature by its name": (bare(before(Time=CLOCK, Temp=DEGREES / 28)), 0, "--drop 2", SECONDS),
    "two conditions": (bare(before(Time=CLOCK, x=DEGREES).assign(p=1013)), 0, "--drop 2 --drop 9", SECONDS),
    "titles and a margin": (TITLES + PLATE.set_axis([""] * 14).to_csv(), 0, "--drop 3", SECONDS),
    "remarks": (bare(before(nm=NM).assign(who="me", how="so")), 1, "--drop 8 --drop 9", NM),
    "mean and SD": (
        bare(before(nm=NM).assign(m=WELLS.mean(axis=1), s=WELLS.std(axis=1))),
        1,
        "--drop 8 --drop 9",
        NM,
    ),
}


@pytest.mark.parametrize("name", IN_COLUMNS)
def test_columns_that_are_no_curves(face_fit, name):
    text, status, advice, t = IN_COLUMNS[name]
    Path("in.csv").write_text(text, "utf-8")
    found, said = face_fit("in.csv --transpose")
    assert found == status
    assert re.search(f"{advice}(?! --drop)", said)
    assert face_fit(f"in.csv --transpose {advice}") == (0, "")
    assert_same_model(face.load("m.npz"), face.fit(RISING, t))


@pytest.mark.filterwarnings("ignore::face.FaceWarning")
@pytest.mark.parametrize(("frame", "flags"), [(PLATE, "--transpose"), (PLATE.set_index("Time").T, "--id 1")])
def test_rows_and_columns_are_judged_alike(face_fit, frame, flags):
    frame.to_csv("in.csv", index=flags != "--transpose")
    said = face_fit(f"in.csv {flags}")[1]
    assert re.search(r"(line 2|column 2 \('T° 600'\)) may be no curve", said)
    vouching = re.search("otherwise pass (.*)", said)[1]
    assert "no curve" not in face_fit(f"in.csv {flags} {vouching}")[1]
    assert face.load("m.npz").scores.shape[0] == 7


def test_an_index_may_be_the_times_of_rising_curves(face_fit):
    WELLS.to_csv("in.csv")
    assert face_fit("in.csv --transpose") == (0, "")
    assert_same_model(face.load("m.npz"), face.fit(RISING, HOURS))


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("flags", ["", "--id id", "--id id --grid-from-header"])
def test_all_covariates_are_named_at_once(face_fit, suffix, flags):
    covariates = pd.DataFrame({"id": list("abcdef"), "water": 0.61, "protein": 0.72})
    frame = pd.concat([covariates, pd.DataFrame(RISING, columns=NM.astype(str))], axis=1).assign(fat=0.83)
    getattr(frame, f"to_{suffix}")(f"in.{suffix}", index=False)
    status, said = face_fit(f"in.{suffix} {flags}")
    assert status == 1
    for advice in re.findall(r"(?:--(?:id|drop) \d+ ?)+", said):
        assert face_fit(f"in.{suffix} {flags} {advice}") == (0, "")
        assert_same_model(face.load("m.npz"), face.fit(RISING, NM if "grid" in flags else None))
    assert "('water'), 3 ('protein'), 18 ('fat')" in said


@pytest.mark.parametrize("flags", ["--id 2 --drop 3", "--id 1 --drop 2"])
def test_positions_count_an_empty_margin_unless_they_point_at_it(face_fit, flags):
    Path("in.csv").write_text("".join(f",a,{k}.5,{','.join(map(str, y))}\n" for k, y in enumerate(RISING)))
    assert "--id 2 " in face_fit("in.csv --no-header")[1]
    assert face_fit(f"in.csv --no-header {flags}") == (0, "")
    assert_same_model(face.load("m.npz"), face.fit(RISING))


def test_a_header_below_wide_titles(face_fit):
    Path("in.csv").write_text("0,1,2,3,4,5,6\n" + bare(before(nm=NM)))
    assert "--skip-rows 1" in face_fit("in.csv --transpose")[1]
    assert face_fit("in.csv --transpose --skip-rows 1") == (0, "")
    assert_same_model(face.load("m.npz"), face.fit(RISING, NM))


@pytest.mark.parametrize(
    "other", [unicodedata.normalize("NFD", "José"), "José\N{ZERO WIDTH SPACE}", "José\0"]
)
def test_ids_that_only_look_alike(face_fit, other):
    rows = [f"{'José' if k < 6 else k // 14},{k % 14},{y}\n" for k, y in enumerate(RISING.ravel())]
    Path("in.csv").write_text("".join(["id,t,y\n", other, rows[0][4:], *rows[1:]]), "utf-8")
    assert "two different values of id" in face_fit("in.csv --id id --time t --value y")[1]
