"""Sphinx's settings. `python3 quickstart.py docs` builds the site."""

import sys
from pathlib import Path

import linksim

sys.path.insert(0, str(Path(__file__).parent / "site"))

project = "linksim"
author = "The linksim developers"
copyright = "2026, the linksim developers"
release = linksim.__version__

extensions = ["myst_parser", "plain_pages", "mathml", "name_search"]
source_suffix = {".md": "markdown"}
exclude_patterns = ["_build"]
highlight_language = "text"
smartquotes = False  # They would turn the two hyphens of an option into a dash.

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 4

html_theme = "furo"
html_title = "linksim"
html_static_path = ["site/static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_show_sourcelink = False
html_theme_options = {"top_of_page_buttons": []}
html_show_search_summary = False  # A browser cannot fetch the excerpts from a site that was opened as a file.
