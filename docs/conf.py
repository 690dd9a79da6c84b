"""Sphinx settings."""

import doctest

import panelfrontier

project = "panelfrontier"
copyright = "2026, the panelfrontier developers"
release = panelfrontier.__version__
extensions = ["sphinx.ext.autodoc", "sphinx.ext.doctest", "sphinx.ext.napoleon"]
default_role = "literal"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False
html_theme_options = {"page_width": "1200px", "sidebar_width": "260px"}
doctest_global_setup = "import matplotlib; matplotlib.use('Agg')"
doctest_default_flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
