"""Settings for building the manual as a site: sphinx-build -W docs build/site."""

from paretolab import __version__

project = "paretolab"
version = release = __version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]
myst_heading_anchors = 3  # so that a link to a heading works here as it does in plain Markdown
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings say in words what each argument takes
autodoc_preserve_defaults = True
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"paretolab {version}"
html_show_copyright = False

# Help texts hold options and Python strings, which must stay as they are typed.
smartquotes = False
