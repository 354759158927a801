"""Settings and labels for single series, which are chosen by patterns for their labels."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

from streamcp.io.labels import COLUMN, join_labels
from streamcp.io.layout import Layout
from streamcp.settings import Settings

_MOST_NAMED = 3


@dataclass(frozen=True, slots=True)
class Override:
    """What differs for the series whose labels all fit the shell patterns in `match`.

    `place` says where it was written.
    """

    match: Mapping[str, str]
    settings: Mapping[str, Any] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)
    place: str = ""

    def fits(self, labels: Mapping[str, str]) -> bool:
        """Whether a series is one of them. As in PromQL, a label that it lacks is empty."""
        return all(fnmatchcase(labels.get(name, ""), glob) for name, glob in self.match.items())


@dataclass(frozen=True, slots=True)
class Tuning:
    """The `labels` for all series of an input, and its `overrides`, of which the later one wins."""

    labels: Mapping[str, str] = field(default_factory=dict)
    overrides: Sequence[Override] = ()

    def settings_of(self, layout: Layout | None, key: str, usual: Settings) -> Settings:
        """Return the settings of a series."""
        own = {name: item for each in self._of(layout, key) for name, item in each.settings.items()}
        return usual.replace(own)

    def labelled(self, layout: Layout | None, key: str | None) -> dict[str, str]:
        """Return the labels that were given to a series, and then its own."""
        labels = dict(self.labels)
        for each in self._of(layout, key):
            labels |= each.labels
        for name, text in ({} if layout is None else layout.labels_of(key)).items():
            while name in labels:  # as Prometheus does when a target's label is taken
                name = f"exported_{name}"
            labels[name] = text
        return labels

    def saved(self) -> list[Any]:
        """Return what decides the settings, as JSON gives it back."""
        return [[dict(each.match), repr(dict(each.settings))] for each in self.overrides]

    def unmatched(self, layout: Layout | None, keys: Sequence[str]) -> Iterator[str]:
        """Yield a warning for each override that is for none of an input's series."""
        if layout is None or not keys or not self.overrides:
            return
        known = [_labels_of(layout, key) for key in keys]
        for each in self.overrides:
            if not any(map(each.fits, known)):
                yield (
                    f"{each.place}: no series has {join_labels(each.match)}, so this table has no "
                    f"effect; there are such as {'; '.join(map(join_labels, known[:_MOST_NAMED]))}"
                )

    def _of(self, layout: Layout | None, key: str | None) -> list[Override]:
        if layout is None or not self.overrides:
            return []
        labels = _labels_of(layout, key)
        return [each for each in self.overrides if each.fits(labels)]


def _labels_of(layout: Layout, key: str | None) -> dict[str, str]:
    """A lone series has no labels, but it can be named by its column."""
    return layout.labels_of(key) or {COLUMN: layout.names[layout.value]}
