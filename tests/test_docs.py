"""The code in the manual, the docstrings and the examples runs."""

import doctest
import inspect
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path
from typing import get_args

import matplotlib.pyplot as plt
import pytest

import face
import face.sklearn
from face._errors import Code

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
CHECKS = (ROOT / ".ci/run").read_text()
NUMBER = re.compile(r"-?\d+(?:\.\d*)?(?:e[+-]?\d+)?")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    yield
    plt.close("all")


def assert_same_output(printed, shown):
    """Numbers may differ by a little on another machine."""
    assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown).split()
    ours, theirs = (list(map(float, NUMBER.findall(text))) for text in (printed, shown))
    assert ours == pytest.approx(theirs, rel=0.02)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, capsys):
    text, names, outputs = page.read_text(encoding="utf-8"), {}, []
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        printed = capsys.readouterr().out
        if language == "python":
            if "skfda" in code:
                pytest.importorskip("skfda")
            exec(code, names)
        elif language == "text":
            outputs.append((printed, code))
        elif code.startswith("face "):
            subprocess.run(["sh", "-ec", code], check=True)
        else:
            assert all(f"\n{line.split('#')[0].strip()}\n" in CHECKS for line in code.splitlines())
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (page.parent / target).exists()
    if outputs and os.environ.get("FACE_SEED_SHIFT"):
        pytest.skip("the page's code ran, but the output that it shows is that of its own seeds")
    for printed, shown in outputs:
        assert_same_output(printed, shown)


def test_the_manual_lists_every_code_of_a_warning():
    rows = (ROOT / "docs/production.md").read_text(encoding="utf-8").partition("| the doubt |")[2]
    listed = re.findall(r"`(\w+)`", "".join(re.findall(r"^\| (.*?) \|", rows, re.MULTILINE)))
    assert sorted(listed) == sorted(get_args(Code))


def test_the_reference_lists_everything_public():
    listed = re.findall(r"^   ([\w.]+)$", (ROOT / "docs/reference.rst").read_text(), re.MULTILINE)
    public = {*face.__all__, "sklearn.FACE", *(f"simulate.{name}" for name in face.simulate.__all__)}
    assert set(listed) == public - {"simulate"}


@pytest.mark.parametrize("name", [name for name in face.__all__ if inspect.isclass(getattr(face, name))])
def test_the_reference_has_every_public_member(name):
    """It shows the methods that have docstrings, and the attributes that the class's docstring lists."""
    kind = getattr(face, name)
    bases = [base for base in kind.__mro__ if base.__module__.startswith("face")]
    members = {
        key for base in bases for key in (*vars(base), *inspect.get_annotations(base)) if key[0] != "_"
    }
    values = {key: getattr(kind, key, None) for key in members}
    methods = {key for key, value in values.items() if inspect.isfunction(value) and value.__doc__}
    entries = re.findall(
        r"^([\w, ]+?)(?: :|$)", inspect.getdoc(kind).partition("Attributes\n")[2], re.MULTILINE
    )
    assert members - methods <= {own for entry in entries for own in entry.split(", ")}


def test_docstrings():
    runner, finder = doctest.DocTestRunner(), doctest.DocTestFinder()
    for item in *(getattr(face, name) for name in face.__all__), face.sklearn:
        for test in finder.find(item):
            runner.run(test)
    assert runner.failures == 0
    assert runner.tries > 20


ANSWERS = {
    "demo": r"3[1-6] of the 36 hidden counts",
    "meat": r"hold 99\.\d%(.|\n)*error is 2\.\d points",
    "pressure": r"are [34]\.\d hPa lower",
    "chicks": r"median of [2-5]%\n(8[5-9]|9\d)% of them",
    "airports": r"9[89]\.\d% of the variance is between",
    "motions": r"test recordings: (1\.00|0\.9)",
    "pacific": "equator: 1998 1983",
    "weather": r"explain [78]\d% of the variance",
    "electricity": r"at hour 7\.5: between 1\.2",
}


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_example(capsys, path):
    runpy.run_path(path)
    assert re.search(ANSWERS[path.stem], capsys.readouterr().out)
    assert plt.get_fignums()
