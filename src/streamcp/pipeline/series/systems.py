"""The systems that an input's series make up, each with a budget of its own."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence

from streamcp.errors import SettingError
from streamcp.fleet.budget import Budget, rate_of
from streamcp.io.cells.text import fold
from streamcp.io.labels import join_labels
from streamcp.pipeline.series.detectors import NO_KEY
from streamcp.results import News
from streamcp.saving.container import Snapshot
from streamcp.support.durations import format_span


class Systems:
    """Series that agree in some `labels` are one system, and without any they all are.

    `changed` names the systems that have had news, or have gone, since someone cleared it.
    """

    def __init__(
        self,
        budget: str,
        labels: Sequence[str],
        repeats: int | None,
        labels_of: Callable[[str], Mapping[str, str]],
    ) -> None:
        self.rate = rate_of(budget)
        self.budget = budget
        self.labels = list(labels)
        self.budgets: dict[str, Budget] = {}
        self.changed: set[str] = set()
        self._repeats = repeats
        self._labels_of = labels_of
        self._names: dict[str, str] = {}
        self._sizes: Counter[str] = Counter()

    def under(self, budget: str) -> Systems:
        """Return the same systems with another budget, and no past."""
        return Systems(budget, self.labels, self._repeats, self._labels_of)

    def name_of(self, key: str | None) -> str:
        """Return the labels of a series' system, as text. One that it lacks is empty."""
        if (name := self._names.get(key or NO_KEY)) is None:
            own = self._folded(key or NO_KEY) if self.labels else {}
            name = join_labels({label: own.get(fold(label), "") for label in self.labels})
        return name

    def of(self, key: str | None) -> Budget:
        """Return the budget of a series' system."""
        name = self.name_of(key)
        if (key or NO_KEY) not in self._names:
            self._names[key or NO_KEY] = name
            self._sizes[name] += 1
        if name not in self.budgets:
            self.budgets[name] = Budget(self.budget, self._repeats)
        return self.budgets[name]

    def take(self, found: Iterable[News]) -> list[News]:
        """Return the news of some rows as the budgets leave it."""
        marked = []
        for news in found:
            marked.append(self.of(news.key).take(news))
            self.changed.add(self.name_of(news.key))
        return list(filter(None, marked))

    def drop(self, key: str) -> None:
        """Forget a series, and with the last one its system."""
        if (name := self._names.pop(key, None)) is not None:
            self.budgets[name].drop(key or None)
            self.changed.add(name)
            self._sizes[name] -= 1
            if not self._sizes[name]:
                del self.budgets[name], self._sizes[name]

    def load(self, saved: Mapping[str, Snapshot], keys: Iterable[str]) -> None:
        """Go on from the snapshots of some systems. Those that no key is in now lose their past."""
        for key in keys:
            self.of(key)
        for name, snapshot in saved.items():
            budget = self.budgets.get(name) or Budget(self.budget, self._repeats)
            budget.load(snapshot)
            if name not in self.budgets:
                self.changed.add(name)
                budget.urgency.hand_over(lambda key: self.of(key).urgency)
        self.changed |= self.budgets.keys() - saved.keys()

    def require_labels(self, keys: Sequence[str], source: str) -> None:
        """Refuse a label that none of some series has."""
        known = {label for key in keys for label in self._labels_of(key)} if self.labels else ()
        for label in self.labels:
            if fold(label) not in map(fold, known):
                others = f"name one of {', '.join(sorted(known))}" if known else "leave it out"
                raise SettingError(f"--system: no series in {source} has {label!r}; {others}")

    def on_learning(self) -> str | None:
        """Say that there is too little past to judge by, if that is so. Any thread may ask."""
        lacking = [days for own in list(self.budgets.values()) if (days := own.past.days_lacking())]
        if not lacking:
            return None
        which = f" of {len(lacking):,} system{'s' * (len(lacking) > 1)}" * bool(self.labels)
        return (
            f"the budget{which} is learning for up to {max(lacking)} more "
            f"day{'s' * (max(lacking) > 1)}; until then only plain incidents, such as an outage, "
            "are urgent"
        )

    def on_lateness(self) -> str | None:
        """Say that some rows could not be pooled with those of their moment, if that is so."""
        if not (lag := max((budget.lag for budget in self.budgets.values()), default=0.0)):
            return None
        return (
            f"some rows come {format_span(lag)} after later ones of their system; a budget pools "
            "what happens together, so give it the rows in the order of time"
        )

    def _folded(self, key: str) -> dict[str, str]:
        return {fold(label): text for label, text in self._labels_of(key).items()}
