"""Settings of the site, which `make docs` builds."""

import sys
from pathlib import Path

import submax

sys.path.insert(0, str(Path(__file__).parent / "tools"))

project = "submax"
release = submax.__version__
html_title = f"submax {release}"
html_theme = "furo"
html_show_copyright = False
html_static_path = ["static"]
html_css_files = ["site.css"]
templates_path = ["templates"]
exclude_patterns = ["templates"]

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc", "mathml"]
html_math_renderer = "mathml"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give the types in words
numpydoc_show_class_members = False
toc_object_entries = False
