"""Sphinx settings. The manual builds and reads without a network."""

import sys
from pathlib import Path

from numpydoc.xref import DEFAULT_LINKS

import srgkit

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = "srgkit"
release = srgkit.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "api_links", "mathml", "pictures"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_show_copyright = False
html_math_renderer = "mathml"

default_role = "py:obj"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
numpydoc_xref_param_type = True
# numpydoc's own links lead into other projects' manuals, whose indexes would have to be fetched.
numpydoc_xref_aliases = {name: f"``{name}``" for name in DEFAULT_LINKS}
numpydoc_xref_ignore = {"a", "an", "and", "of", "optional", "or"}
