"""The code in the manual, the docstrings and the examples runs."""

import doctest
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import face
import face.sklearn

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    yield
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page):
    text, names = page.read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            if "skfda" in code:
                pytest.importorskip("skfda")
            exec(code, names)
        elif code.startswith("face "):
            subprocess.run(["sh", "-ec", code], check=True)
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (page.parent / target).exists()


def test_api_page_lists_everything_public():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    classes = (
        face.FPCA,
        face.MultilevelFPCA,
        face.MultichannelFPCA,
        face.ImageFPCA,
        face.Accumulator,
        face.Smoother,
        face.Bootstrap,
    )
    members = [name for kind in classes for name in (*vars(kind), *kind.__annotations__) if name[0] != "_"]
    quoted = set(re.findall(r"`(\w+)[`(.]", text))
    assert [name for name in face.__all__ + members if name not in quoted] == []


def test_docstrings():
    runner, finder = doctest.DocTestRunner(), doctest.DocTestFinder()
    for item in *(getattr(face, name) for name in face.__all__), face.sklearn:
        for test in finder.find(item):
            runner.run(test)
    assert runner.failures == 0
    assert runner.tries > 20


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("demo", "1,629 curves; 1,047 points"),
        ("sleep", r"control: -0\.0[23]"),
        ("coffee", r"validation: (1\.00|0\.9)"),
        ("pacific", "equator: 1998 1983"),
        ("motions", r"test recordings: (1\.00|0\.9)"),
    ],
)
def test_example(capsys, name, pattern):
    runpy.run_path(ROOT / "examples" / f"{name}.py")
    assert re.search(pattern, capsys.readouterr().out)
