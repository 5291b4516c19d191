"""Settings for `make docs`. The pages are written to be read in the repository, and are adapted here."""

import re
from pathlib import Path

from docutils import nodes
from docutils.utils.math import latex2mathml
from sphinx_gallery.sorting import ExplicitOrder

import face

project = html_title = "face"
release = face.__version__
copyright = "the face developers"
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autosummary", "sphinx_gallery.gen_gallery"]
html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_show_sourcelink = False
html_math_renderer = "mathml"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"
templates_path = exclude_patterns = ["templates"]
autodoc_typehints = "none"  # the docstrings give the types
autodoc_member_order = "bysource"
autosummary_filename_map = {"face.Bootstrap": "face.Bootstrap-class"}  # some file systems ignore case
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py",
    "abort_on_example_error": True,
    "run_stale_examples": True,  # the package may have changed
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
    "thumbnail_size": (720, 340),
    "within_subsection_order": ExplicitOrder(["demo.py", "meat.py", "pressure.py", "chicks.py", "*"]),
}


def adapt_page(app, name, source):
    """Put the README on the first page, and lead links to examples to the gallery."""
    if name == "index":
        readme = (Path(app.srcdir).parent / "README.md").read_text(encoding="utf-8")
        source[0] = re.sub(r"\]\((?!http|#)", "](../", readme).replace("](../docs/", "](") + source[0]
    source[0] = re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](gallery/\1.rst)", source[0])
    source[0] = source[0].replace("](../examples/)", "](gallery/index.rst)")


def render_formula(writer, node):
    """As MathML, which browsers draw with no script and no network. A faulty formula stops the build."""
    writer.body.append(latex2mathml.tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def setup(app):
    app.connect("source-read", adapt_page)
    app.add_html_math_renderer("mathml", (render_formula, None), (render_formula, None))
