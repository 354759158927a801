"""Read --config: for each of its inputs, the flags that would say the same."""

from __future__ import annotations

import argparse
import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, fields
from fnmatch import fnmatchcase
from typing import Any

from streamcp.cli import _job, _settings, _source, _toml
from streamcp.cli._config_keys import Keys
from streamcp.errors import SettingError
from streamcp.pipeline.alerts.notifier import services_in
from streamcp.pipeline.job import File, InputJob, Job
from streamcp.pipeline.series.tuning import Override
from streamcp.pipeline.web import Server
from streamcp.settings import Settings

_SHARED = (
    *("state", "status", "metrics", "series_metrics", "alarms", "format", "fail_on_alarm"),
    *("webhook*", "notify", "alertmanager*", "drain", "episodes"),
)
_OF_QUERIES = ("prometheus*", "query", "since")
_OF_FILES = ("file", "follow", *_source.OF_FILES)
_OF_TIMES = ("timezone", "late", "ignore", "holidays")
_OF_SERIES = (*(field.name for field in fields(Settings) if field.name not in _OF_TIMES), "label")

_Given = dict[str, tuple[Any, str]]  # the value of each flag, and its place


@dataclass(frozen=True, slots=True)
class Config:
    """The `job`, the flags that all its inputs have `shared`, and those of each of the `inputs`."""

    job: Job
    shared: argparse.Namespace
    inputs: list[argparse.Namespace]
    top: _toml.Table | None = None


def from_flags(args: argparse.Namespace) -> Config:
    """Return the same for the one input on the command line."""
    return Config(_job.job_of(args, [_job.input_of(args)]), args, [args])


def load(args: argparse.Namespace, top: _toml.Table | None = None) -> Config:
    """Read and check the file, or its `top` as it was once read.

    A flag on the command line counts as written in its [defaults].
    """
    if args.file is not None or args.query is not None or getattr(args, "name", None):
        raise SettingError(
            "with --config, each FILE, --query and --name goes in an [[input]] there"
        )
    _job.add_arguments(parser := argparse.ArgumentParser())
    keys, top = Keys(parser), top or _toml.read(args.config)
    usual = _over(keys.read(top, ("defaults", "input")), keys.read(top.table("defaults")))
    flags = {
        flag: (value, "the command line")
        for flag, value in vars(args).items()
        if flag in keys.defaults and _was_given(args, flag, value)
    }
    usual = _over(usual, flags)
    if not (tables := top.tables("input")):
        raise SettingError(f"{top.file} has no [[input]]; add one with a query or a file")
    base = vars(args) | keys.defaults | {"live": args.live, "config": args.config}
    owns = [_of_input(keys, table, usual) for table in tables]
    inputs, jobs = [], []
    for table, own in zip(tables, owns, strict=True):
        each = argparse.Namespace(**base | {flag: value for flag, (value, _) in own.items()})
        with _placed(own, table.place()):
            _source.check_input(each)
            _settings.settings_from(each)
        each.overrides = [_override(keys, series, each) for series in table.tables("series")]
        with _placed(own, table.place()):
            jobs.append(_job.input_of(each, peers=sum("query" in other for other in owns)))
            _check_name(jobs)
            if each.prometheus is not None and not each.prometheus.startswith("env:"):
                Server(each.prometheus, "--prometheus", 0)
        inputs.append(each)
    shared = argparse.Namespace(**base | {flag: value for flag, (value, _) in usual.items()})
    with _placed(usual, top.place()):
        _check_receivers(shared)
        return Config(_job.job_of(shared, jobs), shared, inputs, top)


def _was_given(args: argparse.Namespace, flag: str, value: Any) -> bool:
    """A flag that repeats, or takes no value, was given if it holds anything."""
    plain = flag in getattr(args, "given", ())
    return plain or (flag != "live" and isinstance(value, bool | list) and bool(value))


def _is_among(flag: str, patterns: tuple[str, ...]) -> bool:
    return any(fnmatchcase(flag, pattern) for pattern in patterns)


def _over(outer: _Given, inner: _Given) -> _Given:
    """The nearer table wins, and among labels it does so for each name."""
    given = outer | inner
    if "label" in outer and "label" in inner:
        given["label"] = [*outer["label"][0], *inner["label"][0]], inner["label"][1]
    return given


def _of_input(keys: Keys, table: _toml.Table, usual: _Given) -> _Given:
    """Defaults that are about the other kind of input do not apply."""
    own = keys.read(table, ("series",))
    for flag, (_, place) in own.items():
        if _is_among(flag, _SHARED):
            raise SettingError(f"{place}: all inputs share {flag}; move it to the top of the file")
    kinds = {"file", "query"} & own.keys() or {"file", "query"} & usual.keys()
    if len(kinds) != 1:
        raise SettingError(f"{table.place()}: give this input either a query or a file")
    foreign = _OF_QUERIES if "file" in kinds else _OF_FILES
    return _over({flag: item for flag, item in usual.items() if not _is_among(flag, foreign)}, own)


def _override(keys: Keys, table: _toml.Table, each: argparse.Namespace) -> Override:
    own, match = keys.read(table, ("match",)), table.items.get("match")
    if not (
        isinstance(match, dict) and match and all(type(p) in (str, int) for p in match.values())
    ):
        raise SettingError(
            f'{table.place("match")}: say for which series, as in match = {{ job = "batch*" }}'
        )
    for flag, (_, place) in own.items():
        if flag not in _OF_SERIES:
            raise SettingError(
                f"{place}: {flag} is for a whole input; move it above the first [[input.series]], "
                "or give these series an input of their own"
            )
    values = {flag: value for flag, (value, _) in own.items()}
    labels = dict(values.pop("label", ()))
    with _placed(own, table.place()):
        checked = _settings.settings_from(argparse.Namespace(**vars(each) | values)).to_dict()
    patterns = {name: str(pattern) for name, pattern in match.items()}
    return Override(
        patterns, {name: checked[name] for name in values}, labels, table.place("match")
    )


def _check_name(jobs: list[InputJob]) -> None:
    *earlier, last = jobs
    if any(other.title == last.title for other in earlier):
        raise SettingError(f"another input is called {last.title} too; give each its own name")
    if sum(isinstance(each.origin, File) and each.origin.path == "-" for each in jobs) > 1:
        raise SettingError("only one file can be standard input")


def _check_receivers(args: argparse.Namespace) -> None:
    """Secrets need not be at hand for a replay, so only a watch checks those."""
    for flag in ("webhook", "alertmanager", "notify"):
        for url in getattr(args, flag):
            if not url.startswith("env:"):
                services_in(url) if flag == "notify" else Server(url, f"--{flag}", 0)


@contextlib.contextmanager
def _placed(given: _Given, otherwise: str) -> Iterator[None]:
    """Put before an error the place of the first key that it names."""
    try:
        yield
    except SettingError as error:
        text = re.sub(r"(?<![\w-])--([a-z-]+)", lambda flag: flag[1].replace("-", "_"), str(error))
        places = (given[word][1] for word in re.findall(r"\w+", text) if word in given)
        raise SettingError(f"{next(places, otherwise)}: {text}") from None
