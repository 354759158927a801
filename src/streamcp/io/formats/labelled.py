"""Formats that give each value its labels. A series' key has those that not all series share."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

from streamcp.io.formats.records import Tagged, sample_records
from streamcp.io.formats.sniffing import SAMPLE_ROWS
from streamcp.io.labels import join_labels, shortened
from streamcp.io.layout import Form, Pairs, Sample

Labelled = tuple[dict[str, str], dict[str, Any]]
"""The labels of a series, its name first, and a record with a `value`."""


def sample_labelled(found: Sequence[Labelled], form: Form, name: str) -> Sample:
    """Make a table of the first records, and settle which labels are shared.

    None are where the first lines may show only some of the series.
    """
    has_all = form in ("json", "jsonl")
    first = list(found[0][0].items())[1:] if has_all else []  # the name stays in the key
    shared = [pair for pair in first if all(pair in labels.items() for labels, _ in found)]
    sample = sample_records((record for _, record in found[:SAMPLE_ROWS]), form, name)
    labels = tuple((shortened(label), shortened(text)) for label, text in shared)
    return replace(sample, tagged=True, labels=labels, value="value")


def tagged(found: Iterable[Labelled], shared: Pairs) -> list[Tagged]:
    """Put each record after its series' tag."""
    return [(tag_of(labels, shared), record) for labels, record in found]


def tag_of(labels: dict[str, str], shared: Collection[tuple[str, str]]) -> str:
    """Spell the labels that are a series' own."""
    return join_labels({name: text for name, text in labels.items() if (name, text) not in shared})
