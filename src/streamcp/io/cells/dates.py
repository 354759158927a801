"""One date or time of day, in the usual spellings."""

from __future__ import annotations

import contextlib
import datetime as dt
import functools
import itertools
import re
import unicodedata
import zoneinfo
from collections.abc import Sequence
from typing import Literal, NamedTuple

from streamcp.errors import StreamcpError

DateOrder = Literal["dmy", "mdy", "ymd"]

EPOCH = dt.datetime(1970, 1, 1)
CLOCK = re.compile(
    r"(?:(?<![\d:])|(?<=/\d{4}:))(?P<hour>\d{1,2}):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?P<fraction>[.,]\d+)?)?(?!\d)"
    r"(?:\s*(?P<half>[AaPp])\.?[Mm]\b\.?)?"
    r"(?:\s*(?P<zone>[A-Z]{3,4}\b|[Zz]\b|utc\b|gmt\b))?"
    r"(?:\s*(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?:\s+\(?[A-Z][A-Za-z ]+\)?)?)?"
)
# A clock without colons, after a date: 08.05.07, 08-05, 08h05, 080507 or just the hour.
_ODD_CLOCK = re.compile(
    r"(\d{4}-?\d\d-?\d\d|\d\d?[-./](?:\d\d?|[A-Za-z]{3})[-./]\d{2,4})[ Tt_]"
    r"(\d\d)(?:[-.h]?(\d\d)(?:[-.]?(\d\d))?)?(?![\d:])"
)
_ZONE_NAME = re.compile(r"[ \[]([A-Z][a-z]+(?:/[A-Z][A-Za-z_-]+){1,2})\]?$")
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.\u5e74]) ?(\d\d?)[-/.\u6708] ?(\d\d?)[.\u65e5]?")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)?(\d\d)?)?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_PERIOD = re.compile(r"(\d{4})(?:[-/M](\d\d?)|[- ]?Q([1-4])|-?W(\d\d))|Q([1-4])[- ](\d{4})")
_MONTH_AND_YEAR = re.compile(r"(\d\d?)[-/.](\d{4})|([^\W\d]{3,4})[-'](\d\d)")
# In English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTH_NUMBERS = {
    short: number
    for number, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for short in (name[:3], name[:4], name)
    if short != "jui"  # June or July
}
_WORD = re.compile(r"[^\W\d_]{3,}\.?")
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:")
# Hours east of Greenwich. CST, IST and BST each name several zones, so they are not here.
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2}
_ZONES |= {"EEST": 3, "JST": 9, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}


class Moment(NamedTuple):
    """A time as it is shown (`label`), and as a number that puts times in order.

    `offset` is the seconds by which the clock on the wall was ahead of that number.
    """

    label: object
    rank: float
    offset: float = 0.0


def moment_of(stamp: dt.datetime) -> Moment:
    """Rank a datetime. One that has a zone is shown in UTC, so that its spelling is irrelevant."""
    if stamp.tzinfo is None:
        return Moment(stamp, (stamp - EPOCH).total_seconds())
    offset = (stamp.utcoffset() or dt.timedelta()).total_seconds()
    return Moment(stamp.astimezone(dt.UTC), stamp.timestamp(), offset)


def parse_date(text: str, order: DateOrder) -> Moment | None:
    """Read a date, a time of day or both. Return None if `text` is neither.

    What names no single day or instant (a month, a date with no year, a time in CST) keeps its
    text as its label, and is ranked all the same. A time in a zone that does not exist is no time.
    """
    try:
        if _ISO.match(text):
            try:
                return moment_of(dt.datetime.fromisoformat(text))
            except ValueError:
                pass
        if (odd := _ODD_CLOCK.match(text)) is not None:
            text = f"{odd[1]} {odd[2]}:{odd[3] or '00'}:{odd[4] or '00'}{text[odd.end() :]}"
        named = _ZONE_NAME.search(text)
        return _parse(text, order) if named is None else _parse_in_zone(text, named, order)
    except (ValueError, OverflowError):
        return None


def _parse_in_zone(text: str, zone: re.Match[str], order: DateOrder) -> Moment | None:
    moment = _parse(text[: zone.start()], order)
    if moment is None or not isinstance(moment.label, dt.datetime) or moment.label.tzinfo:
        return moment
    found = _find_zone(zone[1])
    return None if found is None else moment_of(moment.label.replace(tzinfo=found))


@functools.lru_cache(maxsize=1024)
def _find_zone(name: str) -> zoneinfo.ZoneInfo | None:
    with contextlib.suppress(zoneinfo.ZoneInfoNotFoundError, OSError):
        return zoneinfo.ZoneInfo(name)
    if not zoneinfo.available_timezones():
        # Not an InputError, for which the row would be blamed, or skipped.
        raise StreamcpError(
            f"times in {name} cannot be converted, because this machine has no zone database; "
            "run pip install tzdata"
        )
    return None


def _parse(text: str, order: DateOrder) -> Moment | None:
    clock = CLOCK.search(text)
    if clock is None:
        compact = _COMPACT.fullmatch(text)
        if compact and compact[4]:
            y, m, d, hour, minute, second = (int(part or 0) for part in compact.groups())
            return moment_of(dt.datetime(y, m, d, hour, minute, second))
        day, complete = _parse_day(text, order)
        return Moment(day.date() if complete else text, moment_of(day).rank)
    before = re.sub(r"(?<=\d)[Tt]$|at $", "", text[: clock.start()])
    rest = f"{before} {text[clock.end() :]}".strip(" ,:_@[]-")
    day, complete = _parse_day(rest, order) if rest else (EPOCH, False)
    hour = int(clock["hour"])
    if clock["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if clock["half"] in "Pp" else 0)
    minute, second = int(clock["minute"]), int(clock["second"] or 0)
    if minute > 59 or second > 60 or (rest and (hour, minute, second) > (24, 0, 0)):
        return None
    micro = int((clock["fraction"] or ".0")[1:7].ljust(6, "0"))
    stamp = day + dt.timedelta(hours=hour, minutes=minute, seconds=second, microseconds=micro)
    offset = _offset(clock)
    if offset is not None:
        stamp = stamp.replace(tzinfo=dt.timezone(offset))
    moment = moment_of(stamp)
    known = complete and (offset is not None or not clock["zone"])
    return moment if known else moment._replace(label=text)


def _offset(clock: re.Match[str]) -> dt.timedelta | None:
    if clock["sign"]:
        offset = dt.timedelta(hours=int(clock["hours"]), minutes=int(clock["minutes"] or 0))
        return -offset if clock["sign"] == "-" else offset
    hours = _ZONES.get((clock["zone"] or "").upper())
    return None if hours is None else dt.timedelta(hours=hours)


@functools.lru_cache(maxsize=1024)
def _parse_day(text: str, order: DateOrder) -> tuple[dt.datetime, bool]:
    """Return the start of the day, and whether `text` names one day in full."""
    if match := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
        return dt.datetime(int(match[1]), int(match[2]), int(match[3])), True
    if match := _YEAR_LAST.fullmatch(text):
        day, month, year = int(match[1]), int(match[3]), int(match[4])
        if order == "mdy":
            day, month = month, day
        if order == "ymd" and len(match[4]) == 2:
            day, year = year, day
        return dt.datetime(year if len(match[4]) == 4 else _full_year(year), month, day), True
    if match := _PERIOD.fullmatch(text):
        year = int(match[1] or match[6])
        if match[4]:
            return dt.datetime.fromisocalendar(year, int(match[4]), 1), False
        return dt.datetime(year, int(match[2] or 3 * int(match[3] or match[5]) - 2), 1), False
    if (match := _MONTH_AND_YEAR.fullmatch(text)) and match[1]:
        return dt.datetime(int(match[2]), int(match[1]), 1), False
    words = _WORD.finditer(text) if len(text) <= 40 and any(map(str.isdigit, text)) else ()
    months = [(word, number) for word in words if (number := _month_of(word[0]))]
    if len(months) != 1:
        raise ValueError(text)
    word, month = months[0]
    if match:
        return dt.datetime(_full_year(int(match[4])), month, 1), False
    text = f"{text[: word.start()]}{_MONTHS[month - 1][:3]}{text[word.end() :]}"
    text = text.replace(" de ", " ")
    from dateutil import parser

    # What the text leaves out shows up as a difference between two sets of defaults.
    first, second = (
        parser.parse(text, default=default, dayfirst=True, ignoretz=True)
        for default in (dt.datetime(2000, 1, 1), dt.datetime(2004, 3, 2))
    )
    return first, first == second


def _month_of(word: str) -> int | None:
    letters = unicodedata.normalize("NFD", word.lower().removesuffix("."))
    return _MONTH_NUMBERS.get("".join(char for char in letters if not unicodedata.combining(char)))


def _full_year(year: int) -> int:
    return year + (1900 if year >= 69 else 2000)  # the POSIX rule


def year_may_be_first(days: Sequence[str]) -> bool:
    """Whether successive dates such as 24-03-10 move in their last part, as a day would."""
    parts = [match.group(1, 3, 4) for text in days if (match := _YEAR_LAST.match(text))]
    if any(len(last) == 4 or int(last) > 31 or int(middle) > 12 for _, middle, last in parts):
        return False
    steps = [(a[0] != b[0], a[2] != b[2]) for a, b in itertools.pairwise(parts) if a != b]
    return 2 * sum(last and not first for first, last in steps) > len(steps)


def is_compact_date(cell: str) -> bool:
    """Whether a number is a date such as 20250303, perhaps with its time."""
    return (
        len(cell) in (8, 10, 12, 14) and cell[:2] in ("19", "20") and bool(parse_date(cell, "dmy"))
    )


def order_hint(text: str) -> DateOrder | Literal["unclear"] | None:
    """Say what a cell reveals about day and month: None if their order does not matter."""
    match = _YEAR_LAST.match(text.lstrip("["))
    if match is None:
        return None
    first, second = int(match[1]), int(match[3])
    if first > 12 or second > 12:
        return None if first > 12 and second > 12 else "dmy" if first > 12 else "mdy"
    if match[2] == ".":
        return "dmy"  # no country writes the month first with dots
    return None if first == second else "unclear"


def seconds_of(label: object) -> float | None:
    """Return the seconds since 1970 of a date or a datetime. One with no zone is taken for UTC."""
    if not isinstance(label, dt.date):
        return None
    stamp = label if isinstance(label, dt.datetime) else dt.datetime.combine(label, dt.time())
    return moment_of(stamp).rank
