"""The picture behind `TestResult.plot`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from streamcp.report.figure import draw
from streamcp.report.panel import Panel
from streamcp.stats.result import LEVEL, TestResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_test(result: TestResult, figure: Figure | None) -> Figure:
    """Draw the series above the process and its critical value."""
    # `change_index` may count from the start of a longer stream, so the peak is found anew.
    later = np.flatnonzero(np.isfinite(result.process))
    cut = int(later[np.abs(result.process[later[:-1]]).argmax() + 1])
    panel = Panel(
        values=result._values,
        times=result._times,
        title=result._finding(),
        cuts=[cut] if result.pvalue < LEVEL else [],
        process=result.process,
    )
    return draw([panel], figure)
