"""One HTML page with no link to anything outside itself, and no script unless it is live."""

from __future__ import annotations

import base64
import contextlib
import html
from collections.abc import Iterator, Mapping, Sequence

from streamcp._version import __version__
from streamcp.io.cells.text import printable
from streamcp.report import live
from streamcp.report.figure import render
from streamcp.report.panel import Panel

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
LIVE_POLICY = f"{POLICY}; {live.ALLOWED}"
_NUMERIC = ("#", "delay", "from", "to", "by", "severity")
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1f2328; background: #fff;
  max-width: 68rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.5rem; margin-bottom: 0.2rem; }
h2 { font-size: 1.1rem; margin: 2rem 0 0; }
p { margin: 0.3rem 0; }
img { width: 100%; margin-top: 0.5rem; }
div { overflow-x: auto; }
table { border-collapse: collapse; width: 100%; font-size: 0.9rem;
  font-variant-numeric: tabular-nums; }
th, td { padding: 0.25rem 0.6rem; text-align: left; white-space: nowrap;
  border-bottom: 1px solid #d8dee4; }
tbody tr:hover { background: #f6f8fa; }
.number { text-align: right; }
.warnings { background: #fff8c5; border: 1px solid #d4a72c; border-radius: 6px;
  padding: 0.4rem 0.8rem; margin: 0.8rem 0; max-height: 11rem; font-size: 0.9rem; }
.warnings ul { margin: 0; padding-left: 1.2rem; }
h3 { font-size: 1rem; margin: 1.4rem 0 0; font-weight: 600; }
a { color: #0969da; text-decoration: none; }
summary { cursor: pointer; padding: 0.2rem 0; }
nav { font-size: 0.9rem; color: #59636e; margin: 0.2rem 0; }
nav a, nav b { display: inline-block; padding: 0.15rem 0.5rem; border-radius: 6px; }
nav b { background: #1f2328; color: #fff; font-weight: normal; }
#stale { position: sticky; top: 0; z-index: 1; }
form { display: flex; gap: 0.4rem; margin: 0.5rem 0; }
input, button { font: inherit; font-size: 1rem; min-width: 0; }
input { flex: 0 1 20rem; }
button { flex: none; }
.amiss { border-left: 4px solid #d55e00; padding-left: 0.8rem; overflow: visible; }
.incidents td:last-child { white-space: normal; width: 60%; }
.timeline { table-layout: fixed; }
.timeline th:first-child { width: var(--names); }
.timeline th:last-child { width: 19%; }
.timeline td { padding: 1px 0.6rem; border-color: #eef1f4; white-space: normal;
  line-height: 1.25; }
.timeline thead { position: sticky; top: 0; background: #fff; }
svg { display: block; width: 100%; }
svg path { fill: none; vector-effect: non-scaling-stroke; stroke: currentColor; }
svg rect { fill: #e69f00; opacity: 0.25; }
svg .spread { fill: #e1e5ea; stroke: none; }
svg .band { fill: #d5eaf8; stroke: none; }
.strip { height: 26px; }
.close { height: 130px; border-bottom: 1px solid #d8dee4; }
.series { color: #59636e; stroke-width: 0.9; }
.mark { stroke-width: 2; }
.mark.recovery, .mark.accepted { stroke-width: 1; }
.of-trend { stroke-dasharray: 4 3; }
.up { color: #d55e00; }
.down { color: #0072b2; }
.recovery { color: #009e73; }
.accepted { color: #1f2328; }
.scale { position: relative; height: 1.4em; overflow: visible; font-weight: normal; }
.scale span { position: absolute; transform: translateX(-50%); white-space: nowrap; }
.scale, .range, .legend { font-size: 0.8rem; color: #59636e; }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(26rem, 100%), 1fr));
  gap: 0.6rem 2rem; margin: 0.4rem 0; }
figure { margin: 0; font-size: 0.9rem; }
.plot { display: grid; grid-template-columns: auto 1fr; gap: 0.4rem; }
.figures, .plot, .plot div { overflow: visible; }
.range { display: flex; flex-direction: column; justify-content: space-between; height: 130px;
  text-align: right; white-space: nowrap; }
.state, .event { font-size: 0.75rem; padding: 0 0.4rem; border-radius: 1em; background: #eaeef2; }
.state { display: inline-block; width: 4.6em; text-align: center; }
.silent { background: #1f2328; color: #fff; }
.changed { background: #ffd8b5; }
.watching { background: #dafbe1; }
@media (max-width: 40rem) {
  body { margin: 1rem auto; }
  .timeline, .timeline thead, .timeline tbody { display: block; }
  .timeline tr, .incidents tr { display: flex; flex-wrap: wrap; justify-content: space-between;
    gap: 0 0.6rem; padding-top: 0.3rem; border-bottom: 1px solid #eef1f4; }
  .timeline td, .timeline th, .incidents td, .incidents th { padding: 0; border: 0; }
  .timeline tr > :nth-child(2), .incidents td:last-child { order: 1; width: 100%; }
  .timeline th:not(:nth-child(2)), .incidents th:last-child { display: none; }
}
footer { color: #59636e; font-size: 0.85rem; margin-top: 2rem; }
"""


class Page:
    """Collects the parts of a report. All text is escaped, so it may come from a user's file."""

    def __init__(self, title: str, *, refresh: int | None = None) -> None:
        self._policy = LIVE_POLICY if refresh else POLICY
        self._refresh = [
            f'<script data-seconds="{refresh}">{live.SCRIPT}</script>',
            f'<noscript><meta http-equiv="refresh" content="{refresh}"></noscript>',
        ] * bool(refresh)
        self._title = title
        self._parts = [element("h1", title), *[live.NOTICE] * bool(refresh)]

    def add_heading(self, text: str, name: str | None = None) -> None:
        """Begin a section. A link can lead to it by its `name`."""
        self._parts.append(f"<h2{_id(name)}>{escape(text)}</h2>")

    @contextlib.contextmanager
    def folded(self, summary: str, name: str | None = None) -> Iterator[None]:
        """Hide what is added meanwhile behind a line, which opens it."""
        self._parts.append(f"<details{_id(name)}>{element('summary', summary)}")
        yield
        self._parts.append("</details>")

    def add_text(self, text: str) -> None:
        """Add a paragraph."""
        self._parts.append(element("p", text))

    def add_warnings(self, texts: Sequence[str]) -> None:
        """Add what may have kept a change from being seen."""
        items = "".join(element("li", text) for text in texts)
        if texts:
            self.add_markup(
                f'<div class="warnings" id="warnings"><b>Warnings</b><ul>{items}</ul></div>'
            )

    def add_markup(self, markup: str) -> None:
        """Add HTML, in which any user's text has been through `escape`."""
        self._parts.append(markup)

    def add_picture(self, panel: Panel) -> None:
        """Add a panel as an embedded image, whose size does not grow with the series."""
        image = base64.b64encode(render([panel], "svg")).decode()
        about = escape(f"{panel.value_name} by {panel.time_name or 'index'}")
        self._parts.append(f'<img alt="{about}" src="data:image/svg+xml;base64,{image}">')

    def add_table(self, rows: Sequence[Mapping[str, object]]) -> None:
        """Add rows that all have the same keys, under those keys. No rows add nothing."""
        if not rows:
            return
        header = "".join(element("th", name, name in _NUMERIC) for name in rows[0])
        lines = (
            "".join(element("td", cell, name in _NUMERIC) for name, cell in row.items())
            for row in rows
        )
        body = "".join(f"<tr>{line}</tr>\n" for line in lines)
        self._parts.append(
            f"<div><table><thead><tr>{header}</tr></thead>\n<tbody>{body}</tbody></table></div>"
        )

    def html(self) -> str:
        """Return the whole page."""
        return "\n".join(
            [
                '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
                f'<meta http-equiv="Content-Security-Policy" content="{self._policy}">',
                '<meta name="viewport" content="width=device-width, initial-scale=1">',
                *self._refresh,
                element("title", self._title),
                f"<style>{_STYLE}</style>\n</head>\n<body>",
                *self._parts,
                element("footer", f"streamcp {__version__}"),
                "</body>\n</html>\n",
            ]
        )


def _id(name: str | None) -> str:
    return "" if name is None else f' id="{escape(name)}"'


def escape(text: object) -> str:
    """Make any text inert."""
    return html.escape(printable(str(text)))


def element(tag: str, text: object, numeric: bool = False) -> str:
    """Put any text into an element."""
    attributes = ' class="number"' if numeric else ""
    return f"<{tag}{attributes}>{escape(text)}</{tag}>"
