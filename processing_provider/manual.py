"""What the Help button opens: the manual that comes with the plugin, as web pages that need no connection."""

from __future__ import annotations

import functools
import html
import re
from pathlib import Path

from qgis.core import QgsApplication
from qgis.PyQt.QtGui import QTextDocument

from ..jobs.folders import PLUGIN, RESOURCES
from ..jobs.parameters import Parameter
from ..jobs.tool import Job

_CONTENTS = "README"


def manual_url(page: str = _CONTENTS) -> str:
    """Empty if the pages cannot be written, and QGIS then shows no button."""
    try:
        return (_written_manual() / f"{page}.html").as_uri()
    except OSError:
        return ""


def tool_url(tool: type[Job]) -> str:
    """Each tool has a page of its own, as Windows opens a local page at its top, whatever the address asks for."""
    parameters = tool.parameters()
    parts = [
        f"<h1>{html.escape(tool.title)}</h1>",
        *(f"<p>{html.escape(each)}</p>" for each in tool.help().split("\n\n")),
    ]
    if tool.manual:
        parts.append(f'<p><a href="{tool.manual}.html">More in the manual</a></p>')
    for heading, advanced in (("Parameters", False), ("Advanced parameters", True)):
        if rows := "".join(_row(each) for each in parameters if each.advanced == advanced):
            parts.append(f"<h2>{heading}</h2><table>{rows}</table>")
    results = "".join(f"<li><code>{each.name.upper()}</code>: {html.escape(each.label)}</li>" for each in tool.results)
    parts.append(f"<h2>Results</h2><ul>{results}</ul>")
    try:
        return _write(_written_manual() / f"tool-{tool.name}.html", tool.title, "".join(parts)).as_uri()
    except OSError:
        return ""


def _row(parameter: Parameter) -> str:
    choices = f" One of: {', '.join(parameter.choices)}." if parameter.choices else ""
    name = f"<b>{html.escape(parameter.label)}</b><br><code>{parameter.name.upper()}</code>"
    return f"<tr><th>{name}</th><td>{html.escape(parameter.help + choices + parameter.default_text)}</td></tr>"


@functools.cache
def _written_manual() -> Path:
    folder = Path(QgsApplication.qgisSettingsDirPath()).absolute() / "landweave" / "manual"
    folder.mkdir(parents=True, exist_ok=True)
    for source in (*PLUGIN.glob("*.md"), *(PLUGIN / "docs").glob("*.md")):
        page = folder / f"{source.stem}.html"
        if not page.exists() or page.stat().st_mtime < source.stat().st_ctime:
            _write(page, source.stem, _as_html(source.read_text(encoding="utf-8")))
    return folder


def _as_html(markdown: str) -> str:
    """The plugin comes without the pictures, so they go, with the credits below them."""
    markdown = re.sub(r"(?m)^!\[.*\n(\n\*[^*]+\*$)?", "", markdown)
    document = QTextDocument()
    document.setMarkdown(re.sub(r"]\((?:docs/|\.\./)?([\w-]+)\.md", r"](\1.html", markdown))
    body = re.split(r"</?body[^>]*>", document.toHtml())[1]
    # Qt spells out its own fonts and margins on every element. Only what they stand for is kept.
    body = re.sub(r'<span style="([^"]*)">(.*?)</span>', _plain_span, body)
    body = re.sub(r' (style|border|cellspacing|cellpadding)="[^"]*"', "", body)
    return re.sub(r"<(h\d)>(.*?)</\1>", _with_anchor, body)


def _plain_span(found: re.Match[str]) -> str:
    marks = {"code": "font-family", "b": "font-weight:[6-9]00", "i": "font-style:italic"}
    element = next((name for name, mark in marks.items() if re.search(mark, found[1])), None)
    return f"<{element}>{found[2]}</{element}>" if element else found[2]


def _with_anchor(found: re.Match[str]) -> str:
    words = re.sub(r"[^\w\s-]", "", html.unescape(re.sub(r"<[^>]*>", "", found[2]))).lower().split()
    return f'<{found[1]} id="{"-".join(words)}">{found[2]}</{found[1]}>'


def _write(path: Path, title: str, body: str) -> Path:
    style = (RESOURCES / "report.css").read_text(encoding="utf-8") + "td > p, pre { margin: 0; }"
    head = f'<meta charset="utf-8"><title>Landweave: {html.escape(title)}</title><style>{style}</style>'
    contents = f'<p><a href="{_CONTENTS}.html#manual">Landweave manual</a></p>'
    path.write_text(
        f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>{contents}{body}</body></html>', "utf-8"
    )
    return path
