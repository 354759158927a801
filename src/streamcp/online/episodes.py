"""The life of an episode, the same for every kind: held, firing, and then recovered or accepted."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from streamcp.online import alarms, changes, policy, tracking
from streamcp.online.changes import Change, source_of
from streamcp.online.clock import DAY, WEEK
from streamcp.online.engine import Engine
from streamcp.online.ongoing import BURST, LEVEL, SLOPE, SPREAD, STUCK, OpenEpisode
from streamcp.online.views.slopes import STRIDE
from streamcp.results import Alarm, Episode, News, State, Status

LASTING = 100  # values, and a week by the clock: what has stood for so long is usual
NOTHING = 0.01  # of the usual level: a fall so far is never accepted unasked


class Episodes:
    """The one place that decides what stands, and what is reported of it.

    `direction` only filters what comes out: a move the other way fires too, but has no episode.
    A change that began up to the index `abs(known)` has been reported by an earlier release, if it
    goes the way of that number's sign.
    """

    def __init__(self, engine: Engine) -> None:
        self.engine, self.ongoing = engine, engine.ongoing
        self.known = 0
        self._notices: list[Episode] = []

    def standing(self) -> tuple[Episode, ...]:
        """Return the episodes that fire, as of the last value."""
        firing = [(each, each.episode) for each in self.ongoing.open if each.episode]
        return tuple(alarms.as_it_stands(self.engine, *pair) for pair in firing)

    def status(self, *, now: bool) -> tuple[Status, str | None]:
        """Say what stands, and in which episode, or why not. `now` adds what the last value did."""
        held = self.ongoing.open
        for each in held:
            if each.episode is not None:
                return "firing", each.episode.id
        if now and self.engine.due and self.ongoing.passed_over:
            return self.ongoing.passed_over, None
        if not held:
            return "usual", None
        if any(each.reported for each in held):
            return "direction", None
        change = held[0].change
        return policy.reason(self.engine, held[0].signal, change, change.precedents), None

    def held(self) -> int:
        """Return how many changes of level have been held back as repeats, and not reported."""
        held = self.ongoing.find(LEVEL, False)
        return self.ongoing.repeats + tracking.is_repeat(self.engine, held)

    def accept(self) -> News:
        """Take where the stream is for usual."""
        self._notices = []
        for each in list(self.ongoing.open):
            self._close(each, "accepted", None)
        return News(None, tuple(self._notices))

    def lapse(self, name: str) -> News:
        """Accept the one episode with this id, unless its state is never usual."""
        self._notices = []
        for each in list(self.ongoing.open):
            if each.episode and each.episode.id == name and not self._is_grave(each):
                self._close(each, "accepted", None)
        return News(None, tuple(self._notices))

    def decide(self) -> News | None:
        """Act on the last value. It raises one alarm at most: any other stays due for the next.

        One that `direction` filters out takes its turn too, so that the others keep their times.
        """
        engine, self._notices, self.ongoing.passed_over = self.engine, [], None
        raised: list[Alarm | None] = []
        now, profile = engine.clock.now, engine.baseline.profile
        with np.errstate(all="ignore"):
            for step in changes.found_by(engine):
                tracking.take(engine, step)
            while not raised and (each := self.ongoing.first_due(now, profile)):
                raised = self._advance(each)
        alarm = raised[0] if raised else None
        return News(alarm, tuple(self._notices)) if alarm or self._notices else None

    def _advance(self, each: OpenEpisode) -> list[Alarm | None]:
        """Take a due episode to its next state. List its alarm, which is None if not reported."""
        engine = self.engine
        lapsed = engine.clock.now >= each.expires and each.age >= each.lasting
        if each.score == math.inf:
            return [self._recover(each)]
        if each.is_back() or (lapsed and each.signal == BURST and each.votes >= each.least):
            tracking.take(engine, changes.of_return(engine, each), each)
        elif lapsed and not self._is_grave(each):
            stopped = changes.of_return(engine, each).change if each.signal == BURST else None
            self._close(each, "accepted", stopped)
        elif lapsed:
            each.expires, each.age = engine.clock.now + DAY, 0.0
        elif each.reported:
            self._review(each, changes.level_now(engine, each), None)
        elif (change := self._released(each)) is not None:
            return [self._fire(each, change)]
        else:
            tracking.drop(engine, each)
        return []

    def _is_grave(self, each: OpenEpisode) -> bool:
        """Say whether a state is never usual: outside the safe range, stuck, or next to nothing."""
        baseline = self.engine.baseline
        if each.signal != LEVEL or not each.reported:
            return each.signal == STUCK and each.reported > 0
        usual, level, *_ = alarms.figures_of(self.engine, each)
        gone = baseline.proportional and level <= NOTHING * usual
        return gone or self.ongoing.is_bounded(each, baseline.profile)

    def _released(self, each: OpenEpisode) -> Change | None:
        """Return a held change as it stands now, or None if the stream is as good as back."""
        engine, profile = self.engine, source_of(self.engine, each.signal).baseline.profile
        change: Change = each.change
        if each.hold_until == -math.inf or each.signal not in (LEVEL, SLOPE):
            return change
        level = changes.level_now(engine, each)
        back = abs(level - each.usual) <= abs(level - each.level)
        if back or (profile and 2 * abs(level - profile.level) < abs(each.usual - profile.level)):
            return None
        if (growth := (level - each.usual) / change.size.shift) > 1:
            after = change.seen.before + growth * change.seen.shift
            seen = change.seen.reaching(engine.observed.snap(after, 0) if profile else after)
            each.level, change = level, change._replace(size=change.size.reaching(level), seen=seen)
        return change

    def _fire(self, held: OpenEpisode, change: Change) -> Alarm | None:
        """Tell a change: as the start of an episode, or as part of the one that stands."""
        engine, signal, size = self.engine, held.signal, change.size
        each, direction = self.ongoing.find(signal, True) or held, engine.settings.direction
        if each is not held:
            self.ongoing.open.remove(held)
        each.change, each.hold_until = None, math.inf
        if signal != BURST and (each is held or each.level == each.peak):
            timed = engine.clock.pace > 0
            values = LASTING if timed else max(LASTING, engine.settings.history)
            each.age, each.expires = 0.0, engine.clock.now + WEEK * timed
            each.lasting = values / STRIDE if signal == SLOPE else values
        if signal == STUCK:  # which explains whatever else was about to be told
            self.ongoing.open = [e for e in self.ongoing.open if e.reported or e is each]
            if (spread := self.ongoing.find(SPREAD, True)) is not None:
                self._absorb(each, spread)
        if signal == LEVEL:
            self._absorb_burst(each, change)
        side, way = ("up" if move > 0 else "down" for move in (size.after - each.usual, size.shift))
        if direction not in ("both", side) and signal != BURST:
            self._end(each, "recovered", change)
        heard = direction == "both" or direction == side == way
        if heard and each.episode is None:
            each.episode, each.reported = alarms.begun(signal, change), 0.0
        episode = each.episode
        alarm = alarms.alarm_of(engine, signal, change, episode.id, False) if episode else None
        self._review(each, each.level, alarm)
        known = signal == LEVEL and change.index <= abs(self.known) and size.shift * self.known > 0
        return alarm if heard and not known else None

    def _absorb_burst(self, each: OpenEpisode, change: Change) -> None:
        """Close a burst that has turned out to be the start of a step, and keep its episode."""
        burst = self.ongoing.find(BURST, True)
        earliest = change.index - 2 * self.ongoing.min_duration
        if burst and burst.start >= earliest and (burst.peak - burst.usual) * change.size.shift > 0:
            self._absorb(each, burst)

    def _absorb(self, each: OpenEpisode, earlier: OpenEpisode) -> None:
        """Close an earlier episode. If it went the same way, it goes on as this one."""
        if each.episode is None and (each.peak > each.usual) == (earlier.peak > earlier.usual):
            each.episode, earlier.episode = earlier.episode, None
            each.reported = each.reported or earlier.reported
        self._close(earlier, "accepted", None)

    def _review(self, each: OpenEpisode, level: float, alarm: Alarm | None) -> None:
        """Keep an episode's greatest severity, and give notice if it is twice as far as told."""
        distance, each.further = abs(level - each.usual) or abs(each.peak - each.usual), 0.0
        worse = distance >= 2 * each.reported
        each.reported = distance if worse else each.reported
        if each.episode is not None:
            now = alarms.as_it_stands(self.engine, each, each.episode)
            own = alarms.severity_of(
                self.engine, each.signal, now.level - now.usual, now.change_index
            )
            severity = max(now.severity, alarm.severity if alarm else own)
            each.episode = dataclasses.replace(now, severity=severity)
            self._notices += [each.episode] * worse

    def _recover(self, each: OpenEpisode) -> Alarm | None:
        """End an open episode that is back, and return its recovery if that is to be reported."""
        engine, signal, change, episode = self.engine, each.signal, each.change, each.episode
        size, side = change.size, each.level - each.usual
        if 2 * abs(size.before - each.usual) < abs(side) or size.shift * side > 0:  # it crept back
            size = size.counted_from(each.level)
            seen = changes.in_the_data(engine, signal, size, engine.count - change.index)
            change = change._replace(size=size, seen=seen)
        # Back to a usual that is itself outside the safe range is no recovery.
        outside = signal in (LEVEL, BURST) and engine.ongoing.is_unsafe(change.seen.after)
        self._close(each, "accepted" if outside else "recovered", change)
        if signal in (LEVEL, SPREAD, STUCK):
            engine.baseline.band.restore()
        if signal == (source := source_of(engine, signal)).signal:
            source.last_shift = size.shift
            source.baseline.forget(each.since, each.start)
        if episode is None or outside or engine.settings.direction != "both":
            return None
        return alarms.alarm_of(engine, signal, change, episode.id, True)

    def _close(self, each: OpenEpisode, state: State, change: Change | None) -> None:
        self._end(each, state, change)
        tracking.drop(self.engine, each)

    def _end(self, each: OpenEpisode, state: State, change: Change | None) -> None:
        """End an open episode where a `change` began, or else with the last value."""
        if each.episode is not None:
            marks, now = self.engine.marks, alarms.as_it_stands(self.engine, each, each.episode)
            index, time = marks.latest()
            if change and change.index >= now.change_index:
                index, time = change.index, change.time
            self._notices.append(
                dataclasses.replace(now, state=state, end_index=index, end_time=time)
            )
        each.episode = None
