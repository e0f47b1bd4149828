"""The manual as a site. Its sources are the repository's own pages, so their links hold in both."""

from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import pymc_extremes

project, version = "pymc-extremes", pymc_extremes.__version__
release = version
extensions = ["myst_nb", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = [
    *("README.md", "models/README.md", "data/README.md"),
    *("docs", "docs/**", "notebooks", "notebooks/*.ipynb", "models", "data"),
]
exclude_patterns = ["docs/_templates"]
templates_path = [str(Path(__file__).parent / "_templates")]
default_role = "literal"
napoleon_use_ivar = True
napoleon_use_param = False  # which would repeat the text of "column, time" under each name
autodoc_typehints = "none"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # `make notebooks` does that
html_theme, html_title = "furo", f"pymc-extremes {version}"
html_static_path, html_css_files = ["_static"], ["outputs.css"]
html_show_copyright = False
html_math_renderer = "mathml"


def write_formula(writer: HTML5Translator, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, so formulas need no script and no network.

    TeX that Docutils cannot convert stops the build.
    """
    block = isinstance(node, nodes.math_block)
    formula = tex2mathml(" ".join(node.astext().split()), as_block=block)
    writer.body.append(f'<div class="math">{formula}</div>' if block else formula.strip())
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
