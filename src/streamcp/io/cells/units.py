"""Quantities such as 40.5 ms, 1.2 GiB, 1.45 K and 1m30s, and how their units convert."""

from __future__ import annotations

import functools
import re
import unicodedata
from typing import Literal

_SMALL = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "\u03bc": 1e-6, "m": 1e-3}
_LARGE = {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15}
_BINARY = {f"{letter}i": 1024.0 ** (n + 1) for n, letter in enumerate("KMGTP")} | {"ki": 1024.0}
_MULTIPLES = _LARGE | _BINARY | {"Mil": 1e6, "Bil": 1e9, "Tri": 1e12}

# Each unit that is known by name, with its dimension and its size in that dimension.
_KNOWN: dict[str, tuple[str, float]] = {prefix: ("", size) for prefix, size in _MULTIPLES.items()}
for _base in ("W", "Wh", "V", "A", "VA", "J", "Hz", "Pa", "g", "m", "L", "bar", "s"):
    for _prefix, _size in ({"": 1.0} | _SMALL | ({} if _base == "s" else _LARGE)).items():
        _KNOWN[_prefix + _base] = (_base, _size)
for _names, _dimension, _unit in (
    ("B byte bytes", "B", 1.0),
    ("b bit bits", "B", 1 / 8),
    ("Bps", "B/s", 1.0),
    ("bps", "B/s", 1 / 8),
):
    for _prefix, _size in ({"": 1.0} | _LARGE | _BINARY).items():
        _KNOWN |= {_prefix + name: (_dimension, _size * _unit) for name in _names.split()}
for _names, _size in (
    ("nsec nanosecond", 1e-9),
    ("usec microsecond", 1e-6),
    ("msec millisecond", 1e-3),
    ("sec second", 1.0),
    ("min minute", 60.0),
    ("hr hour", 3600.0),
    ("day", 86_400.0),
    ("week", 604_800.0),
):
    for _name in _names.split():
        _KNOWN |= dict.fromkeys((_name, f"{_name}s", f"{_name.title()}s"), ("s", _size))
_KNOWN |= {"h": ("s", 3600.0), "d": ("s", 86_400.0)}
_KNOWN |= {"hPa": ("Pa", 100.0), "cm": ("m", 0.01), "ml": ("L", 1e-3)}
_KNOWN |= {name: (name, 1.0) for name in ("\u00b0C", "\u00b0F", "dB", "dBm", "rpm", "RPM", "ppm")}

CORES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9}
"""How Kubernetes writes parts of a processor, as in 400m, beside whole ones with no unit."""

_QUANTITY = re.compile(
    r"([+-]?[.,]?\d(?:[\d.,' \u2019]*\d)?(?:[eE][+-]?\d+)?) ?((?:[^\W\d]|\u00b0)[^\d,;=:]{0,23})"
)
_WORK = re.compile(
    r"[kmg]? ?(?:op|operation|i|it|iter|iteration|item|elem|element|run|call|req|request|quer[yi]e?"
    r"|tx|txn|transaction|msg|message|event|record|row|frame|token|sample)s?",
    re.IGNORECASE,
)
_WORK_RATE = re.compile(r"[kmg]?(?:[qrtf]ps|iops|flops|bps)", re.IGNORECASE)
_SPAN_PART = re.compile(r"(\d+(?:\.\d+)?) ?(ms|[dhms]) ?")


def split_quantity(text: str) -> tuple[str, str] | None:
    """Part a cell into its number and its unit, if it has both.

    Examples
    --------
    >>> split_quantity("1.2 GiB"), split_quantity("1m30s"), split_quantity("17")
    (('1.2', 'GiB'), ('9.000000000000e+01', 's'), None)
    """
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    if match := _QUANTITY.fullmatch(text):
        return match[1], match[2]
    parts = _SPAN_PART.findall(text)
    if len(parts) > 1 and not _SPAN_PART.sub("", text):
        seconds = sum(float(n) * (60 if unit == "m" else _KNOWN[unit][1]) for n, unit in parts)
        return f"{seconds:.12e}", "s"
    return None


def is_known(unit: str) -> bool:
    """Whether a word is surely a unit: one of the table, or something for each second."""
    top, slash, bottom = unit.partition("/")
    return top in _KNOWN or (bool(slash) and _KNOWN.get(bottom, ("",))[0] == "s")


def worse_way(unit: str | None) -> Literal["up", "down"] | None:
    """Say which way a benchmark in this unit gets worse: costs rise, and throughputs fall.

    Examples
    --------
    >>> worse_way("ns/op"), worse_way("iter/sec"), worse_way("errors/s"), worse_way("%")
    ('up', 'down', None, None)
    """
    top, slash, bottom = re.sub(" per ", "/", unit or "").partition("/")
    if slash and "s" in _meanings(bottom):
        return "down" if "B" in _meanings(top) or _WORK.fullmatch(top) else None
    if _WORK_RATE.fullmatch(top):
        return "down"
    return "up" if "s" in _meanings(top) or bottom in ("op", "iter") else None


def column_unit(unit: str) -> str:
    """Return the unit of a column that begins with this one. A mere multiple is no unit."""
    multiple, _, rest = unit.partition(" ")
    return rest if multiple in _MULTIPLES else unit


@functools.lru_cache(maxsize=1024)
def factor(unit: str, target: str) -> float | None:
    """Return how many of `target` make one `unit`, or None if they do not convert.

    Examples
    --------
    >>> factor("GiB", "MiB"), factor("K req/s", "req/s"), factor("ms", "W")
    (1024.0, 1000.0, None)
    """
    if unit == target:
        return 1.0
    sizes = _meanings(target)
    found = (size / sizes[name] for name, size in _meanings(unit).items() if name in sizes)
    return next((float(f"{ratio:.15g}") for ratio in found), None)


def _meanings(unit: str) -> dict[str, float]:
    """Map each dimension that a unit may have to its size there: m is a minute or a metre."""
    top, slash, bottom = unit.rpartition("/")
    if slash:
        prefix = next(
            (p for p in _LARGE if top[1:] and top.startswith(p) and top not in _KNOWN), ""
        )
        multiple = {top[1:]: _LARGE[prefix]} if prefix else {}  # kp/s beside p/s
        return {
            f"{above}/{below}": size / part
            for above, size in (multiple | _meanings(top)).items()
            for below, part in _meanings(bottom).items()
        }
    if unit in _KNOWN:
        return dict([_KNOWN[unit]]) | ({"s": 60.0} if unit == "m" else {})
    meanings = {unit: 1.0}
    for prefix, size in _MULTIPLES.items():
        rest = unit.removeprefix(prefix)
        if rest != unit and (rest.startswith(" ") or len(rest) > 2):  # K req, and kops
            meanings |= {name: size * part for name, part in _meanings(rest.strip()).items()}
    return meanings
