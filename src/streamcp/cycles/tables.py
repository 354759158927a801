"""Robust summaries of the rows of a table, in which NaN is an empty cell."""

from typing import Any

import numpy as np

from streamcp.support.observations import Floats


def row_quantiles(table: Floats, share: float) -> Floats:
    """Return the value of each row that is nearest to a quantile. An empty row gives NaN."""
    ordered, counts = _ordered(table)
    return ordered[np.arange(len(table)), np.rint(share * (counts - 1)).astype(np.intp)]


def row_medians(table: Floats) -> Floats:
    """Return each row's median.

    Examples
    --------
    >>> row_medians(np.array([[4, np.nan, 1], [np.nan] * 3, [1, 2, 9]])).tolist()
    [2.5, nan, 2.0]
    """
    ordered, counts = _ordered(table)
    rows = np.arange(len(table))
    medians: Floats = (ordered[rows, (counts - 1) >> 1] + ordered[rows, counts >> 1]) / 2
    return medians


def trimmed_means(table: Floats) -> Floats:
    """Return the mean of the middle third of each row."""
    ordered, counts = _ordered(table)
    trimmed = np.minimum((counts + 1) // 3, (counts - 1) >> 1)[:, None]
    places = np.arange(table.shape[1])
    inner = (places >= trimmed) & (places < counts[:, None] - trimmed)
    means: Floats = np.where(inner, ordered, 0.0).sum(axis=1) / (counts - 2 * trimmed[:, 0])
    return means


def _ordered(table: Floats) -> tuple[Floats, Any]:
    """Return the rows sorted, with the empty cells last, and the number of values in each."""
    ordered = np.sort(table)
    return ordered, (ordered == ordered).sum(axis=1)
