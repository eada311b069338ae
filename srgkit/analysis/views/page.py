"""A page of HTML that needs nothing else, for a screen and for paper."""

from collections.abc import Sequence
from html import escape

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; background: white;
  max-width: 54em; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h1 { font-size: 1.6em; margin-bottom: 0.4em }
h2 { font-size: 1.15em; border-bottom: 1px solid #ccc; margin-top: 1.6em; break-after: avoid }
.verdict { border-left: 5px solid #b3261e; background: #fbeeed; padding: 0.5em 0.9em }
.verdict.certified { border-color: #2e7d32; background: #edf6ee }
.row { display: flex; flex-wrap: wrap; gap: 0.5em 1.5em; align-items: flex-start; margin: 0.6em 0 }
.row > * { flex: 1 1 20em; min-width: 0 }
img { max-width: 100%; display: block; margin: auto }
pre { font-size: 12.5px; white-space: pre-wrap; margin: 0.6em 0 }
th { text-align: left; font-weight: normal; color: #555; padding: 0.15em 1em 0.15em 0;
  vertical-align: top; width: 9.5em }
th, td { overflow-wrap: normal }
footer { color: #555; font-size: 0.85em; margin-top: 2em }
section, .row { break-inside: avoid }
@page { margin: 16mm }
@media print { body { font-size: 12px; margin: 0; max-width: none } pre { font-size: 10.5px } }
"""


def page(
    title: str, verdict: str, is_certified: bool, sections: dict[str, str], footer: str
) -> str:
    """Return the document in ASCII. The bodies of the `sections` are HTML, and all else is text."""
    body = "\n".join(
        f"<section><h2>{escape(name)}</h2>\n{content}</section>"
        for name, content in sections.items()
    )
    document = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}</title><style>{_STYLE}</style></head>
<body><h1>{escape(title)}</h1>
<p class="verdict{" certified" * is_certified}">{escape(verdict)}</p>
{body}
<footer>{escape(footer)}</footer></body></html>
"""
    return document.encode("ascii", "xmlcharrefreplace").decode()


def row(*parts: str) -> str:
    """Return pieces of HTML side by side, or below each other where there is no room."""
    return f'<div class="row">{"".join(f"<div>{part}</div>" for part in parts)}</div>'


def preformatted(text: str) -> str:
    return f"<pre>{escape(text)}</pre>"


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def bullets(texts: Sequence[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</ul>" * bool(texts)


def table(facts: Sequence[tuple[str, str]]) -> str:
    cells = (f"<tr><th>{escape(name)}</th><td>{escape(value)}</td></tr>" for name, value in facts)
    return f"<table>{''.join(cells)}</table>"
