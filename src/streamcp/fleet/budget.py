"""Tell a system's urgent incidents from its ordinary ones, at a rate of pages that is given."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

from streamcp._outliers import ECHO, SOLID
from streamcp.detector import Detector
from streamcp.errors import SettingError
from streamcp.fleet.evidence import Pool
from streamcp.fleet.past import Past
from streamcp.fleet.urgency import Urgency
from streamcp.grouping import WITHIN
from streamcp.online.clock import DAY
from streamcp.results import Alarm, Episode, News, Sample
from streamcp.saving.container import Snapshot, gather, scatter

# These trade incidents heard against pages, and are measured by benchmarks/budget.py.
ALARM_WEIGHT = 0.5  # jumps that each unit of an alarm's severity is worth
PLAIN_FALL = 0.4  # of its level: an incident is plain if keys that each lose so much
PLAIN_SHARE = 1 / 20  # lose this share of the system in all,
PLAIN_LOSS = 0.9  # and so much of two keys, or of one if that is
PLAIN_ALONE = 4  # among so few
SPREAD = 3  # spans in which alarms alone prolong a page; a large system always has some
MOST_NAMED = 3  # keys that get a burst for one page, but for those that outdo them

_DAYS = {"d": 1, "day": 1, "w": 7, "week": 7}
_FIELDS = "now began urgent_until solid_until strongest"


def rate_of(budget: Any) -> float:
    """Check a budget, and return its pages a day.

    Examples
    --------
    >>> rate_of("2/d"), rate_of("3.5 / week")
    (2.0, 0.5)
    """
    found = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*/\s*(\w+)\s*", str(budget)[:99])
    rate = float(found[1]) / _DAYS.get(found[2], math.inf) if found else 0.0
    if not 1 / 70 <= rate <= 100:
        raise SettingError(
            "budget must be a number of pages a day or a week, such as 2/d or 3/w, from 0.1/w to "
            f"100/d, not {budget!r}"
        )
    return rate


class Budget:
    """Takes the news of one system's keys in the order of their rows, and marks it.

    The score is the sum of the recent jumps and alarms. Where it passes the threshold of the
    `past`, or an incident is plain, a *page* begins or goes on: all that begins is urgent until
    `urgent_until`. `lag` is the furthest that a row has been too late to be pooled with its peers.
    """

    def __init__(self, budget: str, repeats: int | None) -> None:
        self.text = budget
        self.past = Past(rate_of(budget), repeats)
        self.urgency = Urgency()
        self._pools = self._jumps, self._alarms, self._plain = Pool(), Pool(), Pool()
        self._recent = Pool()  # the episodes of those alarms
        self._named: list[Hashable] = []  # the keys that have had a burst for this page
        self.now = self.began = self.urgent_until = self.solid_until = -math.inf
        self.strongest = 0.0  # of the page's bursts, or infinite once a key has raised an alarm
        self.lag = 0.0

    def take(self, news: News) -> News | None:
        """Return the news of one value as it is to be announced, if anything is left of it."""
        alarm, own, sample, key = news
        assert sample is not None
        span, urgency = WITHIN * sample.pace, self.urgency
        self._advance(sample, span)
        recovery, notices = urgency.go_on(key, sample)
        if not (alarm or own or sample.jump or self.now <= self.urgent_until):
            return News(recovery, tuple(notices), None, key) if notices else None
        told = None if alarm is None else urgency.told(key, alarm.episode)
        new = None if alarm is None or alarm.recovery or _is_partly_back(alarm, told) else alarm
        if sample.jump:
            self._jumps.add(key, until := self.now + ECHO * sample.pace, sample.jump)
            self.solid_until = max(self.solid_until, until if sample.jump >= SOLID else -math.inf)
        if new is not None:
            self._pool(new, told, self.now + span)
        joining = self._judge(span, alarmed=new is not None) if sample.jump or new else []
        paging = self.now <= self.urgent_until
        for episode in own:
            raised = new is not None and new.episode == episode.id
            begins = new is not None and raised and new.change_index == episode.change_index
            notices += urgency.follow(episode, begins=begins, urgent=raised and paging)
            told = told or (urgency.told(key, episode.id) if raised else None)
        if new is not None and paging:
            self.strongest = math.inf
            latest = min(self.now, self.began + SPREAD * span)
            self.urgent_until = max(self.urgent_until, latest + span)
            joining.append((key, new.episode))
        notices += [notice for pair in joining for notice in urgency.promote(*pair)]
        if alarm is None:
            alarm, begun = self._burst(key, sample) if paging else (None, [])
            alarm, notices = alarm or recovery, notices + begun
        elif told is not None:
            alarm = replace(
                alarm, episode=told.id, urgent=told.urgent if alarm.recovery else paging
            )
        return News(alarm, tuple(notices), None, key) if alarm or notices else None

    def _advance(self, sample: Sample, span: float) -> None:
        """Move the system's clock. A row that is a little late counts as now."""
        if sample.daybreak:
            self.past.hear(sample.now)
        if (lag := self.now - sample.now) > (span or DAY):
            self.lag = max(self.lag, lag)
        if lag > max(DAY, span):
            self.began = self.urgent_until = self.solid_until = -math.inf
        elif lag >= 0:
            return
        self.now = sample.now
        for pool in (*self._pools, self._recent):
            pool.expire(self.now if lag < 0 else math.inf)

    def _pool(self, alarm: Alarm, told: Episode | None, until: float) -> None:
        self._alarms.add(alarm.key, until, alarm.severity)
        self._recent.add((alarm.key, alarm.episode), until, 0.0)
        if alarm.kind == "level":
            usual = alarm.before if told is None else told.usual
            loss = 1 - max(0.0, alarm.after) / usual if usual > 0 else 0.0
            # With no past to say what is ordinary, a great and new move either way must do.
            if self.past.days_lacking() and alarm.severity >= SOLID and not alarm.precedents:
                loss = 1.0
            if loss >= (PLAIN_LOSS if alarm.precedents else PLAIN_FALL):
                self._plain.add(alarm.key, until, loss)

    def _judge(self, span: float, *, alarmed: bool) -> list[Any]:
        """Begin or prolong a page, if the evidence calls for it. List the episodes that join it."""
        alarms, plain = self._alarms.total, self._plain.total
        urgent = (self.now < self.solid_until or alarms >= SOLID) and self.past.passes(
            self._jumps.total + ALARM_WEIGHT * alarms, self.now, span, unusual=alarms >= SOLID
        )
        if not urgent and alarmed and plain >= PLAIN_LOSS:
            keys = self.past.keys(self.now)
            urgent = keys <= PLAIN_ALONE or plain >= max(2 * PLAIN_LOSS, PLAIN_SHARE * keys)
        if not urgent:
            return []
        begins, self.urgent_until = self.now > self.urgent_until, self.now + span
        if begins:
            self._named, self.strongest, self.began = [], 0.0, self.now
        return list(self._recent) if begins else []

    def _burst(self, key: Hashable, sample: Sample) -> tuple[Alarm | None, list[Episode]]:
        """Raise a burst on a key that gives much of the evidence of a page with no alarm.

        Which keys those are is known only once the moment at which it `began` has passed.
        """
        jumps, jump = self._jumps, sample.excursion
        weight, has_room = jumps.weight(key), len(self._named) < MOST_NAMED
        if (
            jump is None
            or jump.state != "firing"
            or self.now <= self.began
            or key in self._named
            or weight <= (0.0 if has_room and self.strongest < math.inf else self.strongest)
            or sum(jumps.weight(other) > weight for other in jumps) >= MOST_NAMED
        ):
            return None, []
        self._named.append(key)
        self.strongest = max(self.strongest, weight)
        return self.urgency.burst(key, sample, jump)

    def accept(self, key: Hashable, detector: Detector, lapsed: str | None) -> tuple[Episode, ...]:
        """Accept all that stands on a key, or the episode with the id `lapsed`. Return the ends."""
        urgency, name = self.urgency, lapsed and self.urgency.own_id(key, lapsed)
        ended = News(None, detector.accept() if name is None else detector._lapse(name)).of(key)
        own = [
            e for each in ended.episodes for e in urgency.follow(each, begins=False, urgent=False)
        ]
        if not name and urgency.told(key, None):
            own += urgency.accept(key, detector._place)
        return tuple(own)

    def drop(self, key: Hashable) -> None:
        """Forget a key. What it has added to the past stays."""
        for part in (*self._pools, self.urgency):
            part.drop(key)

    def saved(self) -> Snapshot:
        """Return a snapshot."""
        return {
            **gather(self, _FIELDS),
            "pools": [pool.saved() for pool in (*self._pools, self._recent)],
            "named": tuple(self._named),
            "past": self.past.saved(),
            "episodes": self.urgency.saved(),
        }

    def load(self, saved: Snapshot) -> None:
        """Invert `saved`, which may have been taken under another budget."""
        scatter(self, _FIELDS, saved)
        self._named = list(saved["named"])
        for pool, own in zip((*self._pools, self._recent), saved["pools"], strict=True):
            pool.load(own)
        self.past.load(saved["past"])
        self.urgency.load(saved["episodes"])


def _is_partly_back(alarm: Alarm, told: Episode | None) -> bool:
    """Say whether an alarm has only brought its episode nearer to what is usual."""
    if told is None or told.kind != alarm.kind or alarm.kind == "burst":
        return False
    before, after = alarm.before - told.usual, alarm.after - told.usual
    return before * after >= 0 and abs(after) < abs(before)
