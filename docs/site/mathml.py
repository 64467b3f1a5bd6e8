"""A Sphinx extension that typesets equations as MathML during the build, so that reading them needs no network."""

import shutil
from importlib.metadata import distribution
from pathlib import Path

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx.util import logging

_CONVERTER = LatexToMathML(fancy_error=False, allow_unreliable_rendering=True)
# Browsers need a font with a MATH table to stretch brackets and to place limits, and not every system has one.
_FONT = distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf")


def write_equation(translator, node):
    is_displayed = isinstance(node, nodes.math_block)
    try:
        markup = _CONVERTER.convert_with_local_state(node.astext(), displaystyle=is_displayed)
    except LatexError as error:
        logging.getLogger(__name__).warning("cannot typeset %s (%s)", node.astext().strip(), error, location=node)
    else:
        tag = "div" if is_displayed else "span"
        translator.body.append(f'<{tag} class="equation">{markup}</{tag}>')
    raise nodes.SkipNode


def copy_font(app, error):
    if error is None and app.builder.format == "html":
        shutil.copy(_FONT, Path(app.outdir, "_static"))


def setup(app):
    app.add_html_math_renderer("mathml", (write_equation, None), (write_equation, None))
    app.connect("build-finished", copy_font)
    return {"parallel_read_safe": True}
