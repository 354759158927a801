"""Whether the columns that were chosen unasked are what a JSON document measures."""

from __future__ import annotations

from collections.abc import Sequence

from streamcp.io.cells.text import listed
from streamcp.io.formats import paths
from streamcp.io.formats.paths import Leaves
from streamcp.io.formats.records import flatten
from streamcp.io.layout import Sample, Undecided
from streamcp.io.options import Notify

_MOST_LISTED = 8
_FEWEST_RECORDS = 3  # in which a number that has not changed is a constant
_NOTABLE = 0.1  # the share of the changing numbers from which passing them over gets a remark


def check_coverage(sample: Sample, chosen: Sequence[int], name: str, notify: Notify) -> None:
    """Refuse to pass over half of the numbers that change, or to take none that measures.

    Numbers that became columns are not passed over, whatever their role. Of JSON Lines only the
    first are known, and a log may nest anything, so it is refused only if nothing else changes.
    """
    every = list(paths.leaves(sample.documents))
    columns = paths.columns_of(map(flatten, sample.records))
    wanted = {sample.names[column] for column in chosen}
    taken = [each for each in columns if each.name in wanted]
    changing = paths.measures(every)
    watched = _count(paths.measures(taken))
    passed = _count(changing) - _count(paths.measures(columns))
    is_whole = sample.form == "json"
    if passed > 0 and (passed >= watched if is_whole else not watched):
        raise Undecided(
            "has numbers that are nested too deep to be watched unasked. "
            f"{_advice(changing, is_whole)}"
        )
    if is_whole and taken and not _measures_something(taken, sample):
        numbers = [each for each in every if each.are_numbers or each.name in wanted]
        raise Undecided(
            "has only flags, ids, versions and constants to watch unasked; its numbers are at "
            f"{_listed(numbers)}. Name what you mean with --value, or for text use --pattern"
        )
    if passed > _NOTABLE * (passed + watched):
        share, advice = passed / (passed + watched), _advice(changing, is_whole)
        notify(f"{name}: {share:.0%} of its changing numbers are not watched. {advice}")


def _measures_something(taken: Sequence[Leaves], sample: Sample) -> bool:
    """A count of errors that never moves is no wrong choice, if it is all that a query gave."""
    if any(each.may_measure for each in taken):
        return True
    unchosen = len(taken) == 1 and not sample.time
    few = len(sample.records) < _FEWEST_RECORDS
    return (unchosen or few) and any(each.are_amounts for each in taken)


def _count(found: Sequence[Leaves]) -> int:
    return sum(len(each.items) for each in found)


def _listed(found: Sequence[Leaves]) -> str:
    return listed([each.path[:200] for each in found], _MOST_LISTED)


def _advice(changing: Sequence[Leaves], is_whole: bool) -> str:
    return (
        f"Those that change are at {_listed(changing)}; give --value '{paths.ALL}' to watch them "
        "all, or --value with a path in quotes"
    ) + ("" if is_whole else ". The input is then read once it ends")
