"""Formulas as MathML, which browsers set without scripts or downloaded fonts."""

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.util.logging import getLogger


def visit(translator, node):
    is_block = isinstance(node, nodes.math_block)
    try:
        markup = tex2mathml(node.astext().strip(), as_block=is_block)
    except MathError as error:
        getLogger(__name__).warning("Cannot set %r: %s", node.astext(), error, location=node)
        markup = translator.encode(node.astext())
    translator.body.append(f"<p>{markup}</p>" if is_block else markup)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (visit, None), (visit, None))
    return {"parallel_read_safe": True}
