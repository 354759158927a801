"""Results as a pandas DataFrame."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from streamcp.errors import InputError, MissingExtraError
from streamcp.results import Alarm, Change, Episode

if TYPE_CHECKING:
    import pandas


def to_frame(changes: Iterable[Change | Episode]) -> pandas.DataFrame:
    """Return alarms, changes or episodes as a table: a row for each, and a column for each field.

    Times and keys keep their types. `shift_interval` becomes `shift_low` and `shift_high`. With no
    rows, the columns are those of an `Alarm`.

    Examples
    --------
    >>> from streamcp import Detector
    >>> to_frame(Detector().update_many([0] * 50 + [5] * 9))[["change_index", "after"]]
       change_index  after
    0            50    5.0
    """
    try:
        import pandas
    except ImportError:
        raise MissingExtraError("to_frame", "pandas") from None
    rows = [_cells(change) for change in changes]
    names = [field.name for field in dataclasses.fields(Alarm)]
    at = names.index("shift_interval")
    names[at : at + 1] = "shift_low", "shift_high"
    given = dict.fromkeys(name for row in rows for name in row if name != "shift_interval")
    if "id" in given:  # an episode that fires has no end
        return pandas.DataFrame(rows, columns=list(given)).astype({"end_index": "Int64"})
    return pandas.DataFrame(rows, columns=[name for name in names if not rows or name in given])


def _cells(change: object) -> dict[str, Any]:
    if not isinstance(change, Change | Episode):
        raise InputError(f"to_frame takes alarms, changes or episodes, not {type(change).__name__}")
    cells = {field.name: getattr(change, field.name) for field in dataclasses.fields(change)}
    if isinstance(change, Change):
        cells["shift_low"], cells["shift_high"] = change.shift_interval
    return cells
