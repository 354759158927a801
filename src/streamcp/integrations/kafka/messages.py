"""From a message to a key, a number and a time, or to the reason why it has none."""

from __future__ import annotations

import json
import reprlib
import time as clock
from collections.abc import Callable, Mapping
from typing import Any

from quixstreams.utils.json import loads

from streamcp.errors import InputError, SettingError, StateError
from streamcp.integrations.kafka.records import MAX_TIME
from streamcp.io.cells.numerals import parse_number
from streamcp.io.cells.text import quoted
from streamcp.io.formats.records import cell_of, load_json
from streamcp.io.options import MAX_CELL
from streamcp.saving import labels
from streamcp.support.observations import as_number

Field = str | Callable[[Any], Any]
"""A field's name, with dots for nested ones, or a function of the message."""

REPORTED_IN_FULL = 10
SECONDS_BETWEEN_REPORTS = 10.0


def parse(payload: bytes) -> Any:
    """Read the JSON in a message."""
    try:
        return loads(payload)
    except ValueError:  # the slower reader also takes NaN and Infinity, and says what is wrong
        try:
            return load_json(payload.decode("utf-8-sig"))
        except UnicodeDecodeError:
            raise InputError("this is not UTF-8 text; send JSON") from None
        except ValueError as error:
            raise InputError(f"{error}; send one JSON object in each message") from None


def getter(field: Field, role: str) -> Callable[[Any], Any]:
    """Return a function that takes `field` from a message, or raises `InputError`."""
    if callable(field):
        return _guarded(field, role)
    if not isinstance(field, str) or not field:
        raise SettingError(f"{role} must be a field's name or a function, not {field!r}")
    path = field.split(".")

    def get(message: Any) -> Any:
        if type(message) is dict and field in message:
            return message[field]
        if field == role == "value" and isinstance(message, int | float):
            return message
        item = message
        for step in path:
            if not isinstance(item, Mapping) or step not in item:
                raise InputError(_describe_absence(message, field, role))
            item = item[step]
        return item

    return get


def _guarded(function: Callable[[Any], Any], role: str) -> Callable[[Any], Any]:
    def get(message: Any) -> Any:
        try:
            return function(message)
        except Exception as error:  # whatever an odd message does to it, the partition goes on
            raise InputError(f"the {role} function raised {reprlib.repr(error)}") from error

    return get


def _describe_absence(message: Any, field: str, role: str) -> str:
    if message is None:
        return "the message is empty or null; send a JSON object"
    if not isinstance(message, Mapping):
        return "this is not a JSON object; send one in each message"
    present = reprlib.repr(list(message))
    return f"there is no field {quoted(field)}, only {present}; name the {role}'s field"


def read_value(item: Any) -> float:
    """Return a number, or text that spells one, as a float. A missing value is NaN."""
    if type(item) is float:
        return item
    number = None
    if not isinstance(item, str):
        try:
            return as_number(item, 0)
        except InputError:
            pass
    elif "," not in item and len(item) <= MAX_CELL:  # one message cannot show what 1,234 means
        number = parse_number(item.strip(), "point")
    if number is None:
        raise InputError(f"the value {reprlib.repr(item)} is not a number; send a number or null")
    return number


def write_time(label: Any) -> str:
    """Return a time label as short ASCII text."""
    # What Quix's JSON cannot write would stop the partition later, at the alarm.
    if type(label) is int:
        if not -(2**63) <= label < 2**64:
            raise InputError("the time does not fit in 64 bits; send it as text")
        return str(label)
    try:
        text = json.dumps(labels.encode(label.encode().decode() if type(label) is str else label))
    except (StateError, UnicodeError):
        raise InputError(f"the time {reprlib.repr(label)} is not a number or text") from None
    if len(text) > MAX_TIME:
        raise InputError(f"the time is longer than {MAX_TIME} characters; send a shorter one")
    return text


def read_time(text: str) -> Any:
    """Invert `write_time`."""
    return labels.decode(json.loads(text))


def read_key(item: Any) -> str:
    """Return a key field as text, so that 7, 7.0 and "7" are one key."""
    text = cell_of(item) if isinstance(item, str | int | float) else ""
    if not text:
        raise InputError(f"the key {reprlib.repr(item)} is not a name; send text or a number")
    return text.encode(errors="backslashreplace").decode()


def check_key(key: Any) -> None:
    """Refuse a key so long that its records might not fit in a message."""
    if len(key if type(key) is bytes or type(key) is str else repr(key)) > MAX_CELL:
        raise InputError(f"the key is longer than {MAX_CELL} characters; send a shorter one")


class SkipLog:
    """Counts skipped messages, and reports the first `in_full` and then one now and again."""

    def __init__(self, report: Callable[[str], object], in_full: int = REPORTED_IN_FULL) -> None:
        self.count = 0
        self._in_full = in_full
        self._report = report
        self._reported_at = 0.0

    def __call__(self, problem: str) -> None:
        self.count += 1
        now = clock.monotonic()
        if self.count <= self._in_full or now - self._reported_at >= SECONDS_BETWEEN_REPORTS:
            self._reported_at = now
            self._report(f"{problem} (skipped, {self.count:,} so far)")
