"""The keys of a configuration file are the flags of `watch`, and are read as those are."""

from __future__ import annotations

import argparse
import datetime as dt
import difflib
import os
from collections.abc import Collection
from typing import Any

from streamcp.cli._toml import Table
from streamcp.errors import SettingError

_ALIASES = {"labels": "label"}
_PAIRS = {"label": "=", "only": "=", "prometheus_header": ": ", "alertmanager_header": ": "}
_JOINED = {"detect": ",", "safe_range": ":"}  # flags that hold several things in one word


class Keys:
    """Turns the items of a table into what `parser` would make of the same flags."""

    def __init__(self, parser: argparse.ArgumentParser) -> None:
        self.defaults = vars(parser.parse_args([]))
        self._actions = {a.dest: a for a in parser._actions if a.dest not in ("help", "config")}

    def read(self, table: Table, tables: Collection[str] = ()) -> dict[str, tuple[Any, str]]:
        """Return the value and the place of each key, under its flag. `tables` are passed over."""
        found = {}
        for key, given in table.items.items():
            if key in tables:
                continue
            place, flag = table.place(key), _ALIASES.get(key, key)
            if flag not in self._actions:
                raise SettingError(f"{place}: there is no key {key!r}{self._hint(key, tables)}")
            try:
                found[flag] = self._value(self._actions[flag], given, table.file), place
            except (argparse.ArgumentTypeError, SettingError) as error:
                raise SettingError(f"{place}: {key}: {error}") from None
        return found

    def _hint(self, key: str, tables: Collection[str]) -> str:
        if key in ("series", "match"):
            return " here; it belongs in an [[input.series]], below its [[input]]"
        known = [*tables, *_ALIASES, *(flag for flag in self._actions if flag != "label")]
        close = difflib.get_close_matches(key.lower().replace("-", "_"), known, n=1, cutoff=0.0)
        return f"; did you mean {close[0]}?"

    def _value(self, action: argparse.Action, given: Any, file: str) -> Any:
        if action.nargs == 0:
            if not isinstance(given, bool):
                raise SettingError("give true or false, without quotes")
            return given
        if isinstance(action.default, list):
            if isinstance(given, dict) and action.dest in _PAIRS:
                given = [
                    f"{name}{_PAIRS[action.dest]}{_text(action, each)}"
                    for name, texts in given.items()
                    for each in (_several(texts) if action.dest == "only" else [texts])
                ]
            return [_converted(action, _text(action, each)) for each in _several(given)]
        if isinstance(given, list) and action.dest in _JOINED:
            given = _JOINED[action.dest].join(_text(action, each) for each in given)
        text = _text(action, given)
        if action.metavar == "FILE" and text != "-":
            if any(char < " " for char in text):
                raise SettingError("put a path with backslashes in 'single quotes'")
            text = os.path.join(os.path.dirname(file), os.path.expanduser(text))
        return _converted(action, text)


def _several(given: Any) -> list[Any]:
    return given if isinstance(given, list) else [given]


def _text(action: argparse.Action, given: Any) -> str:
    if isinstance(given, dt.date | dt.time):
        return given.isoformat()
    if isinstance(given, bool | list | dict):
        kind = {bool: "true or false", list: "a list", dict: "a table"}[type(given)]
        raise SettingError(f"give {_wanted(action)}, not {kind}")
    return str(given)


def _converted(action: argparse.Action, text: str) -> Any:
    try:
        value = action.type(text) if callable(action.type) else text
    except SettingError:
        raise
    except ValueError:
        raise SettingError(f"give a number, not {text!r}") from None
    if action.choices is not None and value not in action.choices:
        raise SettingError(f"give {_wanted(action)}, not {text!r}")
    return value


def _wanted(action: argparse.Action) -> str:
    if action.choices is not None:
        return " or ".join(f'"{choice}"' for choice in action.choices)
    return f"one value ({action.metavar})" if action.metavar else "one value"
