"""Markdown for the pages that the benchmarks write."""

import os
import platform
import re
from pathlib import Path

import numpy
import scipy

DOCS = Path(__file__).parents[1] / "docs"


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def rounded(x):
    """To two significant digits."""
    x = float(f"{x:.2g}")
    return f"{x:,.0f}" if x >= 10 else f"{x:#.2g}"


def publish(sections, names=()):
    """Run the named sections, or all, and put each one's text between its markers in the manual."""
    for name in names or sections:
        print(text := sections[name](), end="\n\n", flush=True)
        place = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
        (page,) = (page for page in DOCS.glob("*.md") if place.search(page.read_text(encoding="utf-8")))
        page.write_text(place.sub(text + "\n", page.read_text(encoding="utf-8"), count=1), encoding="utf-8")


def machine():
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return (
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, {platform.system()}, "
        f"Python {platform.python_version()}, NumPy {numpy.__version__}, SciPy {scipy.__version__}"
    )


def with_machine(text):
    """The text, followed by the machine on which its figures were measured."""
    return f"{text}\n\nMeasured on: {machine()}."
