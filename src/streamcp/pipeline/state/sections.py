"""Which section of a state belongs to which input, as inputs are added, renamed and edited."""

from __future__ import annotations

import contextlib
import hashlib
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from streamcp.errors import InputError, StateError
from streamcp.io import Bookmark, Notify, Source
from streamcp.io.layout import Layout
from streamcp.io.lines.blocks import Position
from streamcp.pipeline.job import File, InputJob, Job, Query
from streamcp.pipeline.state.fit import fit
from streamcp.pipeline.state.store import Store


@dataclass(frozen=True, slots=True)
class Section:
    """An input's part of the state. It `displaces` one of the same name, which no longer fits."""

    store: Store
    displaces: bool = False


def sections_for(job: Job, store: Store, notify: Notify) -> list[Section]:
    """Find each input's section by its name, or else by what it reads. Others get a new one.

    No section is removed: an input that is left out for a while goes on where it stopped.
    """
    entries: list[dict[str, Any]] = store.fact("inputs") or [{}]  # the first is always there
    saved = [store.section(number).fact("progress") for number in range(len(entries))]
    found: dict[int, int] = {}

    def match(test: Callable[[InputJob, int], bool]) -> None:
        for at, each in enumerate(job.inputs):
            free = (n for n in range(len(entries)) if at not in found and n not in found.values())
            for number in free:
                if test(each, number) and (job.config is None or _fits(each, saved[number])):
                    found[at] = number

    def is_alone(each: InputJob, number: int) -> bool:
        """Flags describe one input, whatever it is called. A file's lone file may be that one."""
        files = [other for other in job.inputs if isinstance(other.origin, File)]
        alone = len(job.inputs) == 1 or files == [each]
        return len(entries) == 1 and (job.config is None or (alone and "config" not in entries[0]))

    match(lambda each, number: entries[number].get("title") == each.title)
    match(lambda each, number: entries[number].get("origin") == _origin(each))
    match(lambda each, number: "title" not in entries[number] and _has_read(each, saved[number]))
    match(is_alone)
    match(lambda each, number: saved[number] is None and not entries[number])
    before, sections = [dict(entry) for entry in entries], []
    for at, each in enumerate(job.inputs):
        displaces = at not in found and any(e.get("title") == each.title for e in before)
        if displaces:
            notify(
                f"{store}: {each.title} now reads something else, so it is learnt anew; "
                "nothing is sent of the rows that are there already"
            )
        if at not in found:
            found[at] = len(entries)
            entries.append({})
        entries[found[at]] = {"title": each.title, "origin": _origin(each)}
        entries[found[at]] |= {"config": True} if job.config else {}
        sections.append(Section(store.section(found[at], new=found[at] >= len(before)), displaces))
    for number, entry in enumerate(entries):
        if number not in found.values() and saved[number] and not entry.get("idle"):
            entry["idle"] = True
            name = entry.get("title", "the input that made it")
            notify(f"{store}: {name} is no longer watched; its alerts end, its state is kept")
    if entries != before:
        store.set_fact("inputs", entries)
    return sections


def _origin(each: InputJob) -> str:
    """Digest what an input reads, so that a state that is handed on shows no paths."""
    origin = each.origin
    text = origin.expression if isinstance(origin, Query) else os.path.abspath(origin.path)
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:32]


def _fits(each: InputJob, saved: dict[str, Any] | None) -> bool:
    try:
        return not saved or bool(fit(None, saved, each.streams.settings, each.recipe, each.options))
    except StateError:
        return False


def _has_read(each: InputJob, saved: dict[str, Any] | None) -> bool:
    """Recognise the input of a state from before format 4, which did not note its name."""
    if saved is None:
        return False
    if isinstance(each.origin, Query):
        return bool(saved.get("recipe", {}).get("query") == each.origin.expression)
    bookmark = Bookmark(Position(**saved["position"]), Layout.from_dict(saved["layout"]))
    if os.path.isfile(each.origin.path):
        with contextlib.suppress(InputError), Source(each.origin.path) as source:
            return bookmark.fits(source)
    return False
