"""Renders formulas as MathML when the site is built, so that readers need no script or network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

logger = logging.getLogger(__name__)


def write(translator, node):
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    # The converter lacks this one of LaTeX's named operators.
    latex = re.sub(r"\\arg(?![a-z])", r"\\operatorname{arg}\\,", node.astext())
    mathml = convert(latex, display=display)
    # The converter passes on a command that it does not know as text.
    if "\\" in mathml:
        logger.warning("cannot render the formula %s", node.astext(), location=node)
    tag = "div" if display == "block" else "span"
    translator.body.append(f'<{tag} class="math">{mathml}</{tag}>')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write, None), (write, None))
    return {"parallel_read_safe": True}
