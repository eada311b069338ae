"""The `picture` directive: a figure made by the page's own examples when the manual is built.

The `pycon` blocks above a picture are run in order, and then its body, which is not shown. The
picture is the figure that is current by then, and the directive's argument is its caption.
"""

import contextlib
import doctest
import io
import os
import tempfile
from pathlib import Path

import control
import matplotlib.pyplot as plt
import numpy as np
from docutils import nodes
from sphinx.errors import ExtensionError
from sphinx.util.docutils import SphinxDirective

import srgkit as sk

STYLE = {"figure.figsize": (5.6, 4.0), "font.size": 9}
SCREEN_DPI = 100
SHARPNESS = 2  # pixels in the file for each on the page
BEFORE_IMAGES_ARE_COLLECTED = 400


class Picture(SphinxDirective):
    required_arguments = 1
    final_argument_whitespace = True
    has_content = True

    def run(self):
        text, messages = self.parse_inline(self.arguments[0], lineno=self.lineno)
        caption = nodes.caption("", "", *text)
        image = nodes.image(uri="", alt=caption.astext(), code="\n".join(self.content))
        return [nodes.figure("", image, caption, align="center"), *messages]


def is_picture(node):
    return isinstance(node, nodes.image) and "code" in node


def is_example(node):
    return isinstance(node, nodes.literal_block) and node.get("language") == "pycon"


def draw_pictures(app, doctree):
    steps = list(doctree.findall(lambda node: is_example(node) or is_picture(node)))
    while steps and not is_picture(steps[-1]):
        steps.pop()
    namespace = {"control": control, "np": np, "plt": plt, "sk": sk}
    with (
        tempfile.TemporaryDirectory() as scratch,
        contextlib.chdir(scratch),
        contextlib.redirect_stdout(io.StringIO()),
        plt.rc_context(STYLE),
    ):
        for number, node in enumerate(steps):
            if is_picture(node):
                exec(node["code"], namespace)
                save_current_figure(app, node, f"{app.env.docname}-{number}.png")
            else:
                run_example(node.astext(), namespace)


def run_example(text, namespace):
    for example in doctest.DocTestParser().get_examples(text):
        if example.exc_msg is None:
            exec(example.source, namespace)


def save_current_figure(app, image, name):
    if not plt.get_fignums():
        raise ExtensionError(f"{app.env.docname}: nothing was drawn for {image['alt']!r}.")
    figure, path = plt.gcf(), Path(app.doctreedir, "pictures", name)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=SHARPNESS * SCREEN_DPI)
    image["uri"] = "/" + Path(os.path.relpath(path, app.srcdir)).as_posix()
    image["width"] = f"{SCREEN_DPI * figure.get_figwidth():.0f}px"
    plt.close("all")


def setup(app):
    plt.switch_backend("agg")
    app.add_directive("picture", Picture)
    app.connect("doctree-read", draw_pictures, priority=BEFORE_IMAGES_ARE_COLLECTED)
    return {"parallel_read_safe": True}
