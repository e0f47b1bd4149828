"""The manual as a site. Its sources are the repository's own pages, so their links hold in both."""

from pathlib import Path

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
autodoc_typehints = "none"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # `make notebooks` does that
html_theme, html_title = "furo", f"pymc-extremes {version}"
html_static_path, html_css_files = ["_static"], ["outputs.css"]
html_show_copyright = False
