"""Watch a stream of numbers and say when it has changed."""

from typing import TYPE_CHECKING, Any

from streamcp._version import __version__
from streamcp.detector import Detector
from streamcp.errors import InputError, KeyLimitError, SettingError, StateError, StreamcpError
from streamcp.fleet import Fleet
from streamcp.frames import to_frame
from streamcp.grouping import Incident, incidents
from streamcp.monitor import Monitor
from streamcp.results import Alarm, Change, Episode, Reading
from streamcp.segment import segment
from streamcp.stats import TestResult, UQuantile, change_test, hodges_lehmann, qn

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _plot_test(result: TestResult, figure: "Figure | None") -> "Figure":
    from streamcp.report.result_picture import plot_test  # slow to import, and seldom needed

    return plot_test(result, figure)


def plot_trace(trace: Any, figure: "Figure | None" = None) -> "Figure":
    """Draw what `trace` returned, with its band, episodes and alarms. It needs the `plot` extra.

    Each key has a panel, up to the eight with the most alarms. pyplot makes a `figure` if need be.
    """
    from streamcp.report import trace_picture

    return trace_picture.plot_trace(trace, figure)


TestResult._painter = _plot_test

__all__ = [
    "Alarm",
    "Change",
    "Detector",
    "Episode",
    "Fleet",
    "Incident",
    "InputError",
    "KeyLimitError",
    "Monitor",
    "Reading",
    "SettingError",
    "StateError",
    "StreamcpError",
    "TestResult",
    "UQuantile",
    "__version__",
    "change_test",
    "hodges_lehmann",
    "incidents",
    "plot_trace",
    "qn",
    "segment",
    "to_frame",
]
