"""From a finding to a change: where it began, and how large it is, flattened and as it was seen."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from streamcp.online import sizing
from streamcp.online.buffers import view
from streamcp.online.engine import Engine
from streamcp.online.marks import RECENT
from streamcp.online.ongoing import BURST, LEVEL, SLOPE, SPREAD, STUCK, OpenEpisode
from streamcp.online.rules.rule import Finding
from streamcp.online.sizing import MOST_BEFORE, Sides, Size
from streamcp.online.views.slopes import STRIDE
from streamcp.support.observations import Floats

ROUNDING = 2.0**-46  # a change by this share of the level is a matter of floating point
JUMP = 4.0  # times the usual move from one value to the next
REFERENCE = 32  # values before a return, which show whether it was a step


class Change(NamedTuple):
    """A change that began with the observation `index`, at about the time `since` by the clock.

    Its `size` is without the cycle, and `seen` is the same in the data's units.
    """

    size: Size
    seen: Size
    index: int  # type: ignore[assignment]
    time: Any
    since: float
    precedents: int = 0


class Step(NamedTuple):
    """A change of a `signal`, which is `minor` if it only goes on from another or follows from one.

    It has the signal's `earlier` and `later` values, and their long-run deviations.
    """

    signal: int
    change: Change
    minor: bool = False
    earlier: Floats = np.empty(0)
    later: Floats = np.zeros(1)
    calm: float = 0.0
    noise: float = 0.0


def source_of(engine: Engine, signal: int) -> Engine:
    """Return the engine whose values a signal is taken from."""
    return engine.trend if signal == SLOPE and engine.trend is not None else engine


def change_of(engine: Engine, signal: int, size: Size, width: float) -> Change:
    """Return a change that began with a signal's last `width` values, as far as marks are kept."""
    marks, clock = engine.marks, engine.clock
    width = STRIDE * (width + 0.5) if signal == SLOPE else width
    place = marks.next_marked(marks.total - int(max(1, min(width, engine.retained()))), RECENT)
    since = clock.now - clock.pace * (marks.total - place - 1)
    return Change(size, in_the_data(engine, signal, size, int(width)), *marks.at(place), since)


def in_the_data(engine: Engine, signal: int, size: Size, width: int) -> Size:
    """Put the cycle back as it stands now, on a change over the last `width` values."""
    profile, observed = engine.baseline.profile, engine.observed
    if signal == BURST:
        usual = size.before if profile is None else profile.unflatten(size.before)
        return Size.between(observed.snap(usual, 0), observed.last(1).item())
    if profile is None or signal in (STUCK, SLOPE):
        return size
    if signal == SPREAD:
        return Size(*(part * profile.scale for part in size))
    before = observed.snap(profile.unflatten(size.before), 0)
    after = observed.snap(profile.unflatten(size.after), width)
    if (after - before) * size.shift < 0:  # the cycle has moved further since than it has
        before = observed.snap(after - size.shift * profile.scale, 0)
    low, high = [after - before + (end - size.shift) * profile.scale for end in size[2:]]
    return Size(before, after, low, high)


def level_now(engine: Engine, each: OpenEpisode) -> float:
    """Return the flattened level of a signal's last values: a mean, with the far ones clipped."""
    source = source_of(engine, each.signal)
    regime = source.scan.regime
    count = int(min(regime.n, max(regime.patience, each.least)))
    if each.signal not in (LEVEL, SLOPE) or count == 0:
        return each.level
    last: list[float] = sorted(view(regime.values)[regime.n - count : regime.n].tolist())
    far = min(math.isqrt(count), (count - 1) // 2)
    middle, clipped = last[count // 2], last[far : count - far] + far * [last[far], last[-1 - far]]
    return middle + sum(x / count - middle / count for x in clipped) + source.baseline.correction


def found_by(engine: Engine) -> Iterator[Step]:
    """Yield the changes that the last value has completed. Each must be taken before the next."""
    for source in (engine, engine.trend):
        if source and source.finding and (step := _measure(engine, source, source.finding)):
            yield step
    if engine.ongoing.has_left and (step := _crossing(engine)):
        yield step
    views, ongoing = engine.views, engine.ongoing
    if views and views.sticks and (flatline := views.flatline):
        # A jump to one value, such as 0, has been told. Failing to follow the cycle is no jump.
        jumped = flatline.jump > JUMP * flatline.spread
        stepped = jumped and ongoing.has(LEVEL) and engine.scan.regime.n < 2 * flatline.run
        size = Size.between(flatline.spread, 0.0)
        spread = ongoing.either(SPREAD)
        minor = stepped or (spread is not None and (jumped or spread.peak == 0.0))
        yield Step(STUCK, change_of(engine, STUCK, size, flatline.run), minor)
    if views and views.peaks and views.bursts:
        baseline = engine.baseline
        size = Size.between(baseline.band.level, engine.scanned).moved(baseline.correction)
        if (change := change_of(engine, BURST, size, 1)).seen.shift / (size.shift or math.inf) > 0:
            yield Step(BURST, change)


def _measure(engine: Engine, source: Engine, finding: Finding) -> Step | None:
    """Start a regime at what was found in the values of `source`. Return None if it is nothing."""
    scan, baseline, profile = source.scan, source.baseline, source.baseline.profile
    values, width = view(scan.regime.values)[: scan.regime.n], finding.width
    sides = Sides(values, width, finding.reference or MOST_BEFORE)
    if not (finding.of_scale or finding.rule is None):
        width = sides.refined_width(source.settings.min_duration)
    # Every class rounds to the same marks, so that all raise the same alarms.
    width = source.marks.total - source.marks.next_marked(source.marks.total - width, RECENT)
    if width != finding.width:
        sides.split(width)
    plain, values = sides.is_plain(finding.local), values[-width - MOST_BEFORE :].copy()
    minor = not finding.of_scale and _goes_on(source, sides, width)
    # The few values before a step do not show how far the stream may wander back unchanged.
    wander = 0.0 if scan.cyclic or finding.of_scale else scan.level.long_run_deviation()
    ratio = source.restart(finding, width, plain)
    measure = sides.scale_size if finding.of_scale else sides.level_size
    size = measure(finding.rising, ratio, scan.level.z)
    least = max(ROUNDING * sides.magnitude(), profile.resolution if profile else 0.0)
    pulled = not (plain or finding.of_scale) and _is_pulled(source)
    if baseline.waiting or (finding.rule and (pulled or not abs(size.shift) > least)):
        return None
    if finding.of_scale:
        signal, values = SPREAD, sizing.distances_in(values)
        spreads, minor = size[:2], _is_side_effect(engine)
    else:
        signal, spreads, correction = source.signal, sides.spreads(), baseline.correction
        if correction != 0.0:  # the seasonal gain starts over
            scan.move(correction)
        size, values = size.moved(correction), values + correction
    calm, noise = (math.sqrt(ratio) * spread for spread in spreads)
    change, (earlier, later) = change_of(engine, signal, size, width), np.split(values, [-width])
    if signal == LEVEL and profile is not None:
        # What is left of a cycle wanders, so it is seen to come from where it has just been.
        last = earlier[-scan.regime.patience :]
        local = size.counted_from(min(max(size.before, last.min().item()), last.max().item()))
        if local.shift / (size.shift or 1.0) > 0:
            change = change._replace(seen=in_the_data(engine, signal, local, width))
        minor |= _has_stayed(engine, change.seen, width)
    return Step(signal, change, minor, earlier, later, max(calm, wander), max(calm, noise))


def _crossing(engine: Engine) -> Step | None:
    """Return the way out of the safe range of a stream that had changed inside it, or has crept."""
    regime, ongoing, width = engine.scan.regime, engine.ongoing, engine.ongoing.unsafe
    if ongoing.find(LEVEL, True) or regime.n < width + 2 or not engine.scan.of_level:
        return None
    held, older = ongoing.find(LEVEL, False), view(regime.values)[: (regime.n - width) // 2]
    low, high = [held.usual] * 2 if held else np.quantile(older, [0.01, 0.99]).tolist()
    if not all(map(ongoing.is_safe, in_the_data(engine, LEVEL, Size.between(low, high), 0)[:2])):
        return None
    step = _measure(engine, engine, Finding(None, engine.scanned > high, width))
    return step if step and step.change.size.shift else None


def of_return(engine: Engine, each: OpenEpisode) -> Step:
    """Return the way back that an episode's votes have shown. The rules need not find it too."""
    source, signal = source_of(engine, each.signal), each.signal
    width = int(min(each.length, source.scan.regime.n - 1))
    finding, step = Finding(None, each.peak < each.usual, width, REFERENCE), None
    finding.of_scale = signal == SPREAD
    if width > 0 and signal == BURST and each.reported and each.seen > each.length:
        engine.restart(finding, width, True)
    elif width > 0 and signal not in (STUCK, BURST):
        step = _measure(engine, source, finding)
    if step is not None:
        return step
    change = change_of(
        engine, signal, Size.between(each.level, each.usual), each.length or each.age
    )
    seen = Size.between(each.value, each.expected) if signal == BURST else change.seen
    return Step(signal, change._replace(seen=seen))


def _goes_on(source: Engine, sides: Sides, width: int) -> bool:
    """Say whether a change only continues the last: as it settles, or along its slope."""
    regime, ongoing, last = source.scan.regime, source.ongoing, source.last_shift
    if (
        not (shift := sides.rough_shift()) * last > 0
        or ongoing.find(source.signal, False) is not None
    ):
        return False
    if regime.n - width < regime.first_fit and 2 * abs(shift) < abs(last):
        return True
    firing = ongoing.find(source.signal, True)
    back = firing and 0 < -4 * shift / (firing.peak - firing.usual) < 1
    if back and not sides.is_plain(False):  # a little more of the way back
        return True
    leaving = firing and (firing.level - firing.usual) * shift > 0
    if (
        not (leaving or back) and regime.n - width < 4 * regime.first_fit
    ):  # a return may run on past usual
        return False
    return sizing.is_ramp(view(regime.values)[: regime.n], width)


def _has_stayed(engine: Engine, seen: Size, width: int) -> bool:
    """Say whether a stream in an episode has only failed to follow its cycle, which is no news."""
    values = engine.observed.last(2 * width)
    if engine.ongoing.find(LEVEL, True) is None or len(values) <= width:
        return False
    return bool(4 * abs(np.median(values[-width:]) - np.median(values[:-width])) < abs(seen.shift))


def _is_pulled(source: Engine) -> bool:
    """Say whether a burst or a repeated value may be what has moved the level a little."""
    views = source.views
    repeats = views and views.flatline and views.flatline.is_record()
    return bool(views and (repeats or source.ongoing.has(BURST)))


def _is_side_effect(engine: Engine) -> bool:
    """Say whether a change of spread is that of a burst, a stuck sensor or a slope."""
    steps = np.diff(engine.observed.last(engine.scan.regime.n) / 2)
    sloping = engine.trend is not None and abs(np.sign(steps).sum()) > 0.5 * len(steps)
    return bool(sloping) or any(map(engine.ongoing.has, (BURST, STUCK)))
