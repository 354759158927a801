"""Robust summaries of the rows of a table, in which NaN is an empty cell.

The tables of a refit are so small that each call of numpy costs more than its arithmetic, so these
loops are compiled. They sort the rows in place, which puts the empty cells last.
"""

from typing import Any

import numpy as np

from streamcp.support.observations import Floats


def row_quantiles(table: Floats, share: float) -> Floats:
    """Return the value of each row that is nearest to a quantile. An empty row gives NaN."""
    table.sort()
    quantiles = np.empty(len(table))
    ordered: Any = table.data
    found: Any = quantiles.data
    for row in range(len(table)):
        place = int(share * max(0, _count(ordered, row) - 1) + 0.5)
        found[row] = ordered[row, place]
    return quantiles


def trimmed_means(table: Floats, share: float = 0.5) -> Floats:
    """Return each row's mean without a `share` of its values at each end: by default, the median.

    Examples
    --------
    >>> trimmed_means(np.array([[4, np.nan, 1], [np.nan] * 3, [1, 2, 9]])).tolist()
    [2.5, nan, 2.0]
    """
    table.sort()
    means = np.zeros(len(table))
    ordered: Any = table.data
    found: Any = means.data
    for row in range(len(table)):
        count = max(1, _count(ordered, row))
        trimmed = min(int(share * count), (count - 1) >> 1)
        for i in range(trimmed, count - trimmed):
            found[row] += ordered[row, i] / (count - 2 * trimmed)
    return means


def _count(ordered: Any, row: int) -> int:
    count: int = ordered.shape[1]
    while count > 0 and ordered[row, count - 1] != ordered[row, count - 1]:
        count -= 1
    return count
