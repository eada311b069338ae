"""Link each public name that a page sets as code, such as `sk.srg`, to the API reference."""

import re

from docutils import nodes
from sphinx.addnodes import pending_xref

import srgkit

NAME = re.compile(r"(?:sk\.|srgkit\.)?(?P<target>(?P<head>\w+)(?:\.\w+)?)(?:\(.*\))?")


def link_names(app, doctree):
    for literal in list(doctree.findall(nodes.literal)):
        match = NAME.fullmatch(literal.astext())
        is_taken = isinstance(literal.parent, pending_xref | nodes.reference | nodes.title)
        if match and match["head"] in srgkit.__all__ and not is_taken:
            target = f"srgkit.{match['target']}"
            link = pending_xref(refdomain="py", reftype="obj", reftarget=target)
            literal.parent.replace(literal, link)
            link += literal


def setup(app):
    app.connect("doctree-read", link_names)
    return {"parallel_read_safe": True}
