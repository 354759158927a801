"""An alert for each episode and each silence of one input, and what has been told of it.

The detectors own what stands. This follows them, and is what other threads may read.
"""

from __future__ import annotations

import json
import time
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field

from streamcp.online.clock import DAY
from streamcp.pipeline.alerts.outbox import Outbox
from streamcp.pipeline.alerts.records import (
    SILENCE,
    URGENT,
    Record,
    alarm_id,
    digest,
    distance,
    episode_record,
    stands,
    time_of,
)
from streamcp.pipeline.job import InputJob
from streamcp.pipeline.series.detectors import NO_KEY
from streamcp.pipeline.series.streams import Step
from streamcp.pipeline.state.store import Store
from streamcp.results import Alarm, Episode

MOST_ENDED = 2_000
FEWEST_VALUES = 14
"""That a change stands for by default, where a day has fewer."""


@dataclass
class Alert:
    """`record` is as of the series' last value. It was raised, or last worsened, at `since`.

    Once it is `told`, its `names` tell it from the others of its series, and never change. `alarm`
    is its latest, and `pace` the seconds between its values. It is `lost` if the detector no longer
    has the episode, as under other settings. One that is `inherited` from an earlier release never
    had one, and stands until it lapses or its series has other news.

    One that becomes urgent is told anew under that name, and the first is `promoted`: it stays
    beside it to the end.
    """

    record: Record
    since: float
    told: bool = False
    names: dict[str, str] = field(default_factory=dict)
    alarm: Record | None = None
    pace: float = 0.0
    lost: bool = False
    inherited: bool = False
    promoted: bool = False

    @property
    def key(self) -> str:
        """Its series."""
        return self.record["key"] or NO_KEY

    @property
    def name(self) -> str:
        """The id of its episode, or `SILENCE`."""
        return str(self.record.get("episode", SILENCE))

    def published(self) -> Record:
        """Return its record as programs get it."""
        return {n: item for n, item in self.record.items() if n not in ("furthest", "raised")}


class Alerts:
    """Keeps those that are `firing`, by key and name, and the last episodes that have `ended`."""

    def __init__(self, job: InputJob, store: Store, outbox: Outbox) -> None:
        self._job = job
        self._streams = job.streams
        self._store = store
        self._outbox = outbox
        self._behind: set[str] = set()  # keys that have had rows since they were last compared
        self.firing: dict[str, dict[str, Alert]] = {}
        for _, text in store.records("alerts"):
            alert = Alert(**json.loads(text))
            self.firing.setdefault(alert.key, {})[alert.name] = alert
        self.ended: dict[int, Record] = {n: json.loads(text) for n, text in store.records("ended")}
        self._forget({r["key"] or NO_KEY for r in self.ended.values()} - job.streams.lives.keys())

    def __iter__(self) -> Iterator[Alert]:
        return (alert for own in list(self.firing.values()) for alert in list(own.values()))

    def silences(self) -> dict[str, Alert]:
        """Return the silence of each key that has one."""
        return {alert.key: alert for alert in self if alert.name == SILENCE}

    def standing(self) -> list[Record]:
        """Return the alerts that receivers have heard of, as they are now."""
        told = [(alert, self._for_receivers(alert)) for alert in self if alert.told]
        return [record for _, record in told] + [_unpromoted(r) for a, r in told if a.promoted]

    def take(self, step: Step, old: Callable[[Alarm], float | None], *, live: bool) -> list[Alarm]:
        """Follow a step, and return its alarms but the `old`: those that have a time of raising.

        Unless the input is `live`, the figures of a series with no news wait for the `review`.
        """
        for key in step.expired:
            for alert in list(self.firing.get(key, {}).values()):
                if alert.name != SILENCE:
                    self._expire(alert)
        self._forget(gone := set(step.expired))
        self._behind -= gone
        times = [old(alarm) for alarm in step.alarms]
        news = [alarm for alarm, raised in zip(step.alarms, times, strict=True) if raised is None]
        heard = {(alarm.key or NO_KEY, alarm.episode) for alarm in news}
        for alarm in news:
            self._outbox.add_record(self._record_of(alarm))
        due: dict[tuple[str, str | None], Alert] = {}
        for episode in step.episodes:
            alert = self.follow(episode)
            due[alert.key, alert.name] = alert
            if alert.told or (alert.key, alert.name) in heard:
                self._outbox.add_episode(self.completed(self._record_of(episode)))
        self._behind.update(step.keys)
        for key in {key for key, _ in due} | {alarm.key or NO_KEY for alarm in step.alarms}:
            self._compare(key, overtaken=True)
            self._behind.discard(key)
        if live:
            self._catch_up()
        for alarm, raised in zip(step.alarms, times, strict=True):
            found = self.firing.get(alarm.key or NO_KEY, {}).get(alarm.episode or "")
            if found is not None and not alarm.recovery:
                self._note(found, alarm, raised)
                due |= {} if found.told else {(found.key, found.name): found}
        for place, alert in sorted(due.items(), key=lambda item: stands(item[1].record)):
            self._tell(alert) if alert.told or place in heard else self.keep(alert)
        return news

    def review(self) -> list[str]:
        """Bring the receivers up to date, once the input is. Return the keys with a new normal."""
        self._catch_up()
        now, keys = time.time(), []
        for alert in sorted((a for a in self if a.name != SILENCE), key=lambda alert: alert.told):
            if alert.name not in self.firing.get(alert.key, ()) or self._is_stale(alert, now):
                continue
            lapsed = now >= alert.since + self._wait(alert)
            if lapsed and alert.key in self._streams.lives:
                self._compare(alert.key, overtaken=True)
            if alert.lost or alert.key not in self._streams.lives:
                self._expire(alert)
            elif lapsed and self._accept(alert.key, alert.name):
                keys.append(alert.key)
            elif lapsed or not alert.told:  # it is too grave to lapse, or began among old rows
                alert.since = now if lapsed else alert.since
                self.keep(alert) if alert.told else self._tell(alert, programs=True)
        return keys

    def accept(self, wanted: Callable[[Record], bool]) -> list[Record]:
        """Take what stands in some series as normal, and return the alerts that this ends."""
        keys = {a.key for a in self if a.name != SILENCE and wanted(self._for_receivers(a))}
        lives = self._streams.lives
        return [record for key in sorted(keys) if key in lives for record in self._accept(key)]

    def silence(self, record: Record, *, told: bool, programs: bool) -> None:
        """Take a silence that begins or ends."""
        alert = self.firing.get(record["key"] or NO_KEY, {}).get(SILENCE) or Alert(record, 0.0)
        alert.record = record
        self._tell(alert) if told else self.keep(alert)
        if told and programs:
            self._outbox.add_record(self.completed(record))

    def follow(self, episode: Episode) -> Alert:
        """Return the alert of an episode, with its figures. It may be a new one."""
        key, record = episode.key or NO_KEY, self._record_of(episode)
        record["furthest"] = [record["usual"], record["level"]]
        record["raised"] = [record["change_index"], record["change_time"]]
        new = Alert(record, time.time(), pace=self._streams.detectors[key]._clock.pace)
        alert = self.firing.setdefault(key, {}).setdefault(episode.id, new)
        earlier = alert.record
        if earlier["kind"] == record["kind"]:
            record["furthest"] = max(
                earlier["furthest"], record["furthest"], key=lambda pair: distance(*pair)
            )
        record["change_time"] = record["change_time"] or earlier["change_time"]  # after an upgrade
        alert.record, alert.lost = record | {"raised": earlier["raised"]}, False
        return alert

    def keep(self, alert: Alert) -> None:
        """Store an alert, or move it to those that have ended."""
        if stands(alert.record):
            self.firing.setdefault(alert.key, {})[alert.name] = alert
            fields = vars(alert) | {"record": self.completed(alert.record)}
            self._store.put("alerts", json.dumps([alert.key, alert.name]), json.dumps(fields))
            return
        self._remove(alert)
        if alert.record.get("end_index") is not None:
            self.ended[number := next(reversed(self.ended), 0) + 1] = alert.record
            self._store.put("ended", number, json.dumps(alert.record))
            if len(self.ended) > MOST_ENDED:
                self._store.delete("ended", oldest := next(iter(self.ended)))
                del self.ended[oldest]

    def completed(self, record: Record) -> Record:
        """Add the input's name and labels, and those of the series, as they are today."""
        named = {} if self._job.name is None else {"name": self._job.name}
        own = {name: item for name, item in record.items() if name not in ("name", "labels")}
        return {"id": own["id"], **named, **own, **self._streams.about(record["key"])}

    def _catch_up(self) -> None:
        while self._behind:
            self._compare(self._behind.pop(), overtaken=False)

    def _compare(self, key: str, *, overtaken: bool) -> None:
        """Make a series' alerts agree with its detector."""
        episodes = self._streams.episodes_of(key)
        for alert in self.firing.get(key, {}).values():
            alert.inherited &= not overtaken
            alert.lost = alert.name != SILENCE and not alert.inherited
        for episode in episodes:
            self.keep(self.follow(episode))

    def _note(self, alert: Alert, alarm: Alarm, raised: float | None) -> None:
        record = self._record_of(alarm)
        if alert.alarm is None:
            alert.record = alert.record | {"raised": [record["index"], record["time"]]}
        alert.alarm = record | {"sent": raised is None}
        if not alert.told:
            alert.since = raised or time.time()
        if stands(alert.record):
            self.keep(alert)

    def _accept(self, key: str, lapsed: str | None = None) -> list[Record]:
        """Accept all of a series' episodes, or one that has `lapsed`."""
        alerts = [self.follow(episode) for episode in self._streams.accept(key, lapsed)]
        for alert in alerts:
            alert.record = alert.record | {"reason": "resolve-after" if lapsed else "accept"}
            self._end(alert)
        return [self._for_receivers(alert) for alert in alerts]

    def _expire(self, alert: Alert) -> None:
        alert.record = alert.record | {"id": digest([alert.record["id"]]), "expired": True}
        self._end(alert)

    def _end(self, alert: Alert) -> None:
        """Pass on an end that no value has brought, if the alert had been told."""
        if alert.told:
            self._tell(alert, programs=True)
        else:
            self.keep(alert)

    def _tell(self, alert: Alert, *, programs: bool = False) -> None:
        """Send an alert. One that a lost alert has told of already goes on as that one."""
        others = [a for a in self.firing.get(alert.key, {}).values() if a.told and a is not alert]
        twins = (a for a in others if a.lost and stands(a.record) and _are_alike(a, alert))
        new, twin = not alert.told, None if alert.told else next(twins, None)
        if twin is not None:
            new, alert.names, alert.since = False, twin.names, twin.since
            alert.promoted = twin.promoted
            self._remove(twin)
        elif new:
            alert.names = {"streamcp_kind": alert.record["kind"]}
            names = (
                {n: t for n, t in a.names.items() if n != URGENT}
                for a in others
                if stands(a.record)
            )
            if alert.names in names:
                alert.names |= {"streamcp_episode": alert.name}  # a burst has become a level
        urgent, budgeted = alert.record.get("urgent", True), self._streams.systems is not None
        if budgeted and urgent and alert.names.get(URGENT) == "false":
            new, alert.promoted, twin = True, True, None
        if budgeted and new:
            alert.names = alert.names | {URGENT: json.dumps(urgent)}
        worsened = alert.told and stands(alert.record)
        alert.told, alert.since = True, time.time() if worsened else alert.since
        if twin is None or not stands(alert.record):
            record = self._for_receivers(alert, new=new, worsened=worsened and not new)
            self._outbox.add_alert(record)
            if alert.promoted and not stands(record):
                self._outbox.add_alert(_unpromoted(record))
            if programs:
                self._outbox.add_episode(self.completed(alert.published()))
        self.keep(alert)

    def _remove(self, alert: Alert) -> None:
        self._store.delete("alerts", json.dumps([alert.key, alert.name]))
        (own := self.firing.get(alert.key, {})).pop(alert.name, None)
        if not own:
            self.firing.pop(alert.key, None)

    def _forget(self, gone: Collection[str]) -> None:
        """Drop the ended episodes of series that are gone, whose indices will begin again."""
        for number, record in list(self.ended.items()) if gone else ():
            if (record["key"] or NO_KEY) in gone:
                del self.ended[number]
                self._store.delete("ended", number)

    def _is_stale(self, alert: Alert, now: float) -> bool:
        """Whether an episode is only among old rows, of a series with no recent value."""
        if alert.told or alert.lost or alert.alarm is None or alert.key not in self._streams.lives:
            return False
        clock = self._streams.detectors[alert.key]._clock
        stood = clock.now - clock.read(time_of(alert.alarm["time"]))
        return bool(alert.since + stood < now - self._wait(alert))

    def _wait(self, alert: Alert) -> float:
        return self._job.resolve_after or max(DAY, FEWEST_VALUES * alert.pace)

    def _record_of(self, found: Alarm | Episode) -> Record:
        life = self._streams.lives.get(found.key or NO_KEY)
        generation = life.generation if life else 0
        stream = (self._job.name or "") + (f"\n{generation}" if generation else "")
        if isinstance(found, Episode):
            return episode_record(found, stream)
        return self.completed({"id": alarm_id(found, stream), **found.to_dict()})

    def _for_receivers(self, alert: Alert, *, new: bool = False, worsened: bool = False) -> Record:
        standing = {
            "input": self._store.number,
            "source": self._job.title,
            "labels": dict(self._streams.tuning.labels),
            "timezone": self._streams.settings.timezone,
            "names": alert.names,
            "new": new,
            "worsened": worsened,
            "at": time.time(),
            "lease": 0.0 if alert.name == SILENCE else self._wait(alert),
        }
        more = {"holds_next": (alert.alarm or {}).get("holds_next")}
        kinds = (other.record["kind"] for other in list(self.firing.get(alert.key, {}).values()))
        is_taken = alert.record.get("state") == "accepted" and "reason" not in alert.record
        more["absorbed"] = is_taken and alert.record["kind"] == "burst" and "level" in kinds
        return self.completed(alert.record) | more | {"standing": standing}


def _unpromoted(record: Record) -> Record:
    """Return an alert as it was told before it became urgent."""
    names = record["standing"]["names"] | {URGENT: "false"}
    return record | {"standing": record["standing"] | {"names": names, "new": False}}


def _are_alike(one: Alert, other: Alert) -> bool:
    return all(one.record.get(name) == other.record.get(name) for name in ("kind", "direction"))
