"""Sphinx configuration."""

import control_fractional

project = "control_fractional"
release = control_fractional.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
default_role = "py:obj"
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False
html_theme_options = {"page_width": "1100px", "description": "Fractional-order systems for python-control"}
html_show_copyright = False
