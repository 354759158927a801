"""Pictures of a series and its changes, and the HTML report. Drawing needs the `plot` extra."""

from streamcp.report.figure import FORMATS, draw, render, require_matplotlib
from streamcp.report.page import Page
from streamcp.report.panel import Panel

__all__ = ["FORMATS", "Page", "Panel", "draw", "render", "require_matplotlib"]
