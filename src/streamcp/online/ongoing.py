"""Where a stream is, beside where it would usually be, for each change that has not been undone.

The rules must allow for a change to any level, and know little of a regime that is young or ragged.
This test knows the very level to wait for, so it only has to count values near it.
"""

from __future__ import annotations

import math
from typing import Any

from streamcp.online.baseline.profile import Profile
from streamcp.results import Episode, Kind, Status

# The signals that can be followed: the flattened values, the distances between them, whether the
# value moves at all, the far values, and the slopes. `KINDS` has the kind of each.
LEVEL, SPREAD, STUCK, BURST, SLOPE = range(5)
KINDS: tuple[Kind, ...] = ("level", "scale", "scale", "burst", "trend")

NEAR = 0.4  # of the way out: a stream that is further from usual than this is not back
LEFT_OVER = 0.1  # of the way, or of the usual level if that is less: one as near as this is back
LIKENESS = (
    0.9  # a changed stream is taken to be near usual at most this often, beside a healthy one
)
LEAST_TRAIN, LONGEST_TRAIN = 8.0, 8192.0  # values; past that, its far values are what is usual

INFINITY = float("inf")
_LEVEL, _BURST = LEVEL, BURST  # which compiled code keeps as C numbers


class OpenEpisode:
    """At the time `since`, a `signal` left its `usual` value. It is at `level`, and was at `peak`.

    All are flattened. It ordinarily keeps from `below` under the usual to `above` over it. While it
    is *held*, its `change` waits for the time `hold_until`. Once `reported`, it *fires*, and
    `episode` is what users see of it. It lapses at the time `expires`, if `lasting` values old.
    """

    def __init__(self, signal: int, usual: float, since: float) -> None:
        self.signal = signal
        self.usual = self.peak = self.level = usual
        self.since = since
        self.start = 0  # the index at that time
        self.below = self.above = self.hold_until = self.expires = INFINITY
        self.change: Any = None
        self.episode: Episode | None = None
        self.reported = self.further = 0.0  # its distance then, and values past twice that
        self.age = self.lasting = 0.0
        self.expected = self.value = 0.0  # the usual and the peak as they were, in the data's units
        # It is back once `least` values were near usual, with log odds of `bound`. A healthy stream
        # `misses` with this share of its values, and a gap under `noise` cannot be seen.
        self.noise = self.misses = self.bound = 0.0
        self.least = 1.0
        self.seen = self.strays = 0.0  # values while it was away, and those of them near usual
        self.length = self.votes = self.score = 0.0  # the same of a return, and its log odds
        self.turned = False  # it has been on both sides

    def gap(self, profile: Profile | None) -> float:
        """Return how far from usual the change would put a value now, or 0 if that cannot be seen.

        It is the least by any reading: the cycle may have been shifted, flattened or multiplied.
        """
        whole = abs(self.peak - self.usual)
        if profile is None or self.signal != _LEVEL:
            return whole
        expected, shift = profile.unflatten(self.usual), abs(self.value - self.expected)
        gap = min(shift, abs(self.value - expected))
        least = min(NEAR * whole, self.noise) * profile.scale
        if expected < self.expected and profile.stretch > 0.0:
            gap = min(gap, shift * expected / self.expected if expected > 0.0 else 0.0)
        elif profile.stretch > 0.0 and shift <= least:  # a mere shift would be lost in the noise
            gap = whole * profile.scale
        return min(whole, gap / profile.scale) if gap > max(profile.slack, least) else 0.0

    def is_flat(self, value: float, profile: Profile | None) -> bool:
        """Say whether a value has rather stayed where the change put it than followed the cycle."""
        if profile is None or self.signal != _LEVEL:
            return False
        return abs(profile.unflatten(value) - self.value) < abs(value - self.usual) * profile.scale

    def is_near(self, value: float, gap: float) -> bool:
        """Say whether a value is where the signal ordinarily is, and most of a `gap` back."""
        short, past, distance = self.above, self.below, value - self.usual
        if self.peak < self.usual:
            short, past, distance = past, short, -distance
        if self.reported == 0.0:
            short, past = INFINITY, max(past, 0.5 * gap)
        size = min(abs(self.usual), gap)
        short, past = min(max(short, LEFT_OVER * size), NEAR * gap), max(2.0 * past, NEAR * size)
        return -past <= distance <= short

    def vote(self, near: bool) -> None:
        """Take a value into Page's CUSUM, of being near usual."""
        self.length += 1.0
        self.votes += near
        if near or self.score > 0.0:
            # The first values of a change are those that were far, so this leans the other way.
            chance = (self.strays + 1.0 + 0.5 * math.sqrt(self.strays)) / (self.seen + 2.0)
            hits = 1.0 - self.misses
            chance = min(LIKENESS * hits, chance)
            self.score += math.log(hits / chance if near else self.misses / (1.0 - chance))
        if self.score <= 0.0:
            self.seen += self.length
            self.strays += self.votes
            self.length = self.votes = self.score = 0.0

    def is_back(self) -> bool:
        """Say whether the votes have it. What was over in a moment needs no longer to prove it."""
        brief = self.strays == 0.0 and self.votes >= self.seen and self.signal != _BURST
        return self.votes >= self.least and (self.score >= self.bound or brief)


class Ongoing:
    """The `open` episodes, oldest first. Each signal has at most one that fires, and one held."""

    def __init__(self, safe_low: float, safe_high: float, min_duration: int) -> None:
        self.open: list[OpenEpisode] = []
        self.safe_low, self.safe_high = safe_low, safe_high
        self.min_duration = min_duration
        self.unsafe = 0  # values in a row outside the safe range, which all are if there is none
        self.has_left = False  # the last value has made those `min_duration`
        self.repeats = 0  # changes of level that were held as habits, and came to nothing
        self.passed_over: Status | None = None  # why the last decision dropped a change, if it did

    def add(self, value: float) -> None:
        """Take a value as it came."""
        run = 0 if self.is_safe(value) else self.unsafe + 1
        self.unsafe = min(run, self.min_duration)
        self.has_left = run == self.min_duration and self.is_unsafe(value)

    def follow(self, signal: int, value: float, profile: Profile | None, far: bool) -> None:
        """Take the value of one signal, which is not back if it is `far`."""
        for each in self.open:
            if each.signal != signal:
                continue
            gap = each.gap(profile)
            if each.reported > 0.0 and self.is_bounded(each, profile):
                each.vote(self.unsafe == 0)
            elif gap > 0.0:
                each.vote(not (far or each.is_flat(value, profile)) and each.is_near(value, gap))
            elif each.length > 0.0:
                each.length += 1.0
            each.age = 0.0 if far else each.age + 1.0
            further = gap > 0.0 and abs(value - each.usual) >= 2.0 * each.reported > 0.0
            each.further = each.further + 1.0 if further else 0.0

    def is_returning(self, signal: int) -> bool:
        """Say whether the last values of a signal may be the start of a way back."""
        returning = False
        for each in self.open:
            returning |= each.signal == signal and each.length > 0.0
        return returning

    def is_away(self) -> bool:
        """Say whether an episode fires that has moved the level or the spread."""
        away = False
        for each in self.open:
            away |= each.reported > 0.0 and each.signal < _BURST  # level, spread or stuck
        return away

    def is_train(self) -> bool:
        """Say whether a burst goes on that the band's edges would soon take in."""
        each = self.find(_BURST, True)
        return each is not None and LEAST_TRAIN < each.seen < LONGEST_TRAIN

    def first_due(self, now: float, profile: Profile | None) -> OpenEpisode | None:
        """Return an episode that is back, has lapsed or worsened, or must be held no longer."""
        first: OpenEpisode | None = None
        for each in self.open:
            due = each.is_back() or each.hold_until == -INFINITY or each.further >= each.least
            due = due or (now >= each.expires and each.age >= each.lasting)
            run = 1 if each.signal == _BURST else self.min_duration
            if not due and each.reported == 0.0 and each.length == 0.0 and self.unsafe >= run:
                due = now >= each.hold_until and each.gap(profile) > 0.0
            if due and (first is None or each.signal < first.signal):
                first = each
        return first

    def find(self, signal: int, firing: bool) -> OpenEpisode | None:
        """Return the open episode of a signal that fires, or the one that is held."""
        for each in self.open:
            if each.signal == signal and (each.reported > 0.0) == firing:
                return each
        return None

    def either(self, signal: int) -> OpenEpisode | None:
        """Return the one that fires, or else the one that is held."""
        return self.find(signal, True) or self.find(signal, False)

    def has(self, signal: int) -> bool:
        """Say whether a signal has either."""
        return self.either(signal) is not None

    def is_homeward(self, value: float, start: float) -> bool:
        """Say whether a move of the flattened values brings some open episode nearer to usual."""
        homeward = False
        for each in self.open:
            if each.signal == _LEVEL or each.signal == _BURST:
                homeward |= abs(value - each.usual) < abs(start - each.usual)
        return homeward

    def is_safe(self, level: float) -> bool:
        """Say whether there is a `safe_range`, and a level in the data's units lies inside."""
        return self.safe_low <= level <= self.safe_high

    def is_unsafe(self, level: float) -> bool:
        """Say whether there is one, and a level lies outside."""
        return self.safe_low <= self.safe_high and not self.is_safe(level)

    def is_bounded(self, each: OpenEpisode, profile: Profile | None) -> bool:
        """Say whether the stream is usually inside, so that the range says whether it is away."""
        usual = each.usual if profile is None else profile.unflatten(each.usual)
        return (each.signal == _LEVEL or each.signal == _BURST) and self.is_safe(usual)
