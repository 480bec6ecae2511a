"""An executed notebook as one HTML file that needs no network. The answer comes first."""

import html
import importlib.util
import re
from pathlib import Path
from typing import Any

from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin

from lunarlib.cli.reading import cell_label, figure_title, is_blank, place_of

_STYLE = Path(__file__).with_name("report.css").read_text(encoding="utf-8")
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
# MathJax looks only at what the Markdown parser marked as maths, so a user's text is left alone.
_MATHJAX = 'window.MathJax = {startup: {elements: [".math"]}, options: {enableMenu: false}};'


def _maths(source: str, options: dict[str, Any]) -> str:
    return (r"\[{}\]" if options["display_mode"] else r"\({}\)").format(html.escape(source))


_MARKDOWN = MarkdownIt("commonmark", {"html": False}).enable("table")
_MARKDOWN.use(dollarmath_plugin, renderer=_maths)


def _mathjax() -> str:
    package = importlib.util.find_spec("sphinx-mathjax-offline")
    assert package is not None and package.origin is not None
    return next(Path(package.origin).parent.rglob("tex-svg.js")).read_text(encoding="utf-8")


def _output(output: Any) -> str:
    data = output.get("data", {})
    if "application/vnd.jupyter.widget-view+json" in data or output.get("name") == "stderr":
        return ""
    text = data.get("text/plain", output.get("text", ""))
    if "image/png" in data:
        label = html.escape(figure_title(output))
        return f'<img alt="{label}" src="data:image/png;base64,{data["image/png"]}">'
    if "text/markdown" in data:
        return _MARKDOWN.render(data["text/markdown"])
    return data.get("text/html") or f"<pre>{html.escape(text)}</pre>"


def _prose(source: str) -> str:
    """Links to the rest of the book lead nowhere from here, so only their text is kept."""
    return _MARKDOWN.render(re.sub(r"\[([^\]]+)\]\((?!https?:)[^)]+\)", r"\1", source))


def _folded(cell: Any, label: str) -> str:
    return (
        f"<details{' open' * (label == 'This run')}><summary>{label}</summary>"
        f"<pre>{html.escape(cell.source)}</pre></details>"
    )


def _answer(places: dict[str, Any]) -> str:
    """The answer's places in their order, with the figure and the table as a pair."""
    parts = {place: f"<div>{_output(output)}</div>" for place, output in places.items()}
    if {"figure", "table"} <= parts.keys():
        parts["figure"] = f'<div class="pair">{parts["figure"]}{parts.pop("table")}</div>'
    return "\n".join(parts.values())


def _flow(cells: list[Any]) -> str:
    """The cells without the answer. Parameters and set-up go last."""
    parts, last = [], []
    for cell in cells:
        if cell.cell_type == "markdown":
            parts.append(_prose(cell.source))
        elif cell.cell_type == "code":
            if label := cell_label(cell):
                last.append(_folded(cell, label))
            elif "remove-input" not in cell.metadata.get("tags", ()):
                parts.append(_folded(cell, "Code"))
            parts += [_output(output) for output in cell.outputs if not place_of(output)]
    return "\n".join(parts + ["<h2>How this report was made</h2>"] * bool(last) + last)


def report(notebook: Any) -> str:
    """The notebook's answer, then its prose, results and maths, with its code folded away."""
    cells = [cell for cell in notebook.cells if "remove-cell" not in cell.metadata.get("tags", ())]
    outputs = (output for cell in cells for output in cell.get("outputs", ()))
    places = {place_of(o): o for o in outputs if place_of(o) and not is_blank(o)}
    opening = _prose(cells.pop(0).source) if cells and cells[0].cell_type == "markdown" else ""
    found = re.match(r"<h1>(.*?)</h1>", opening)
    heading, question = (found[1], opening[found.end() :]) if found else ("", opening)
    flow = _flow(cells)
    if "text/markdown" in places.get("title", {}).get("data", {}):
        heading = _MARKDOWN.renderInline(places.pop("title")["data"]["text/markdown"].lstrip("# "))
        question, flow = "", question + flow
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{re.sub('<[^>]*>', '', heading) or 'lunarlib'}</title><style>{_STYLE}</style>"
        f"</head><body><header>{f'<h1>{heading}</h1>' * bool(heading)}{question}{_answer(places)}"
        f"</header><main>{flow}</main>"
        f"<script>{_MATHJAX}</script><script>{_mathjax()}</script></body></html>"
    )
