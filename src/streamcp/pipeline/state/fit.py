"""How a command differs from the one that saved a state, and what can go on all the same."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from streamcp.errors import StateError
from streamcp.io import ReadOptions
from streamcp.io.cells.text import fold
from streamcp.io.layout import Layout
from streamcp.io.options import NONE
from streamcp.pipeline.job import Recipe
from streamcp.saving.retuning import keeps_cycle
from streamcp.settings import Settings


@dataclass(frozen=True, slots=True)
class Fit:
    """The saved `settings`, the `layout` to go on with, and `news` for the user.

    `afresh` says that the values mean something else now, so that no detector can be kept.
    """

    settings: Settings
    layout: Layout
    afresh: bool
    news: list[str]


def fit(
    path: str | None, saved: dict[str, Any], new: Settings, recipe: Recipe, given: ReadOptions
) -> Fit:
    """Compare. Settings that the state's format did not have are the command's."""
    old, layout = Settings(**new.to_dict() | saved["settings"]), Layout.from_dict(saved["layout"])
    before = dict.fromkeys(recipe) | saved.get("recipe", {})
    if (before["query"] is None) != (recipe["query"] is None):
        raise _refusal(path, ["--prometheus" if before["query"] else "no --prometheus"])
    news = []
    if changes := _changes(old.to_dict(), new.to_dict()):
        kept = "what was learnt is kept" if keeps_cycle(old, new) else "cycles are learnt anew"
        news.append(f"adopting {changes}; {kept}")
    afresh = any(before[name] != recipe[name] for name in ("every", "reduce"))
    if changes := _changes(before, recipe):
        kept = "each series is learnt anew" if afresh else "series whose labels are the same go on"
        old_rows = (
            "nothing is sent of the history" if recipe["query"] else "no old row is read again"
        )
        news.append(f"adopting {changes}; {kept}, and {old_rows}")
    if not layout.tagged and not layout.labels:
        layout = _with_columns(path, layout, given, news)
    return Fit(old, layout, afresh, news)


def _changes(before: dict[str, Any], now: dict[str, Any]) -> str:
    return ", ".join(
        f"{_as_flag(name, setting)} (was {'none' if before[name] is None else before[name]})"
        for name, setting in now.items()
        if before[name] != setting
    )


def _with_columns(path: str | None, layout: Layout, given: ReadOptions, news: list[str]) -> Layout:
    """Columns that no flag names stay as they were. A name that was never there is a new name."""
    time = () if given.time is None else (given.time,)
    named = {
        "value": (given.values, layout.values),
        "key": (given.keys, layout.keys),
        "time": (time, layout.time),
    }
    names, wrong = list(layout.names), []
    for flag, (words, columns) in named.items():
        words = words[-1:] if len(columns) == 1 else words  # once, the last of a flag alone counted
        if not words or (not columns and list(words) == [NONE]):
            continue
        strange = [word for word in words if not _among(word, layout, columns)]
        left = [c for c in columns if not any(_among(word, layout, [c]) for word in words)]
        others = range(len(names))
        taken = [w for w in strange if w == NONE or _among(w, layout, others)]
        if (
            len(strange) > len(left)
            or (taken and layout.form not in ("jsonl", "pairs"))
            or NONE in taken
        ):
            none = f"--time {NONE}" if flag == "time" else _as_flag(flag, None)
            wrong += [_as_flag(flag, names[column]) for column in columns] or [none]
            continue
        for word, column in zip(strange, left, strict=False):
            news.append(f"--{flag} {word} is taken for the new name of {names[column]}")
            names[column] = word
    if wrong:
        raise _refusal(path, wrong)
    return replace(layout, names=tuple(names))


def _refusal(path: str | None, flags: list[str]) -> StateError:
    return StateError(
        f"the state {path} was saved with other settings: {', '.join(flags)}; give the same, or "
        "name a new file with --state and add --quiet-until end, so that no old alarm is sent again"
    )


def _as_flag(name: str, setting: object) -> str:
    flag = "--" + name.replace("_", "-")
    return f"no {flag}" if setting is None else f"{flag} {setting}"


def _among(word: str, layout: Layout, columns: Sequence[int]) -> bool:
    """Whether a flag's argument names one of some columns."""
    path = f".{fold(word)}"
    for column in columns:
        name = f".{fold(layout.names[column])}"
        if name.endswith(path) or path.endswith(name) or word == str(column + 1):
            return True
    return False
