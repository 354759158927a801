"""What a change does to the open episodes of its signal: it ends, moves or opens one."""

from __future__ import annotations

import math

import numpy as np

from streamcp.online import changes, policy
from streamcp.online.changes import Change, Step, source_of
from streamcp.online.clock import DAY
from streamcp.online.engine import Engine
from streamcp.online.ongoing import BURST, LEVEL, STUCK, OpenEpisode

# A signal's tolerance is REACH times the distance from usual that TAIL of its values went past.
TAIL, REACH = 0.1, 1.5
MISSES = 0.05  # the least share of values that are not near usual when a noisy stream is back
SURE = 0.7  # of the way out: a return has enough votes if chance would not go so far
MOST_VOTES = 128  # that a return may need, unless the change took over half as long to show
QUIET = 64  # values, or a day if that is less: a train is over after so long without a far one
BURST_MISSES = 0.002
BURST_BOUND = 13.0  # log odds: two far values in a row are over after a dozen others


def take(engine: Engine, step: Step, voted: OpenEpisode | None = None) -> None:
    """Take a change, which may be the way back of an open episode that has `voted` so.

    One that fires is only marked as back, since its recovery may have to wait for the next value.
    """
    signal, moves = step.signal, True
    firing, held = (engine.ongoing.find(signal, fires) for fires in (True, False))
    if firing and _ends(engine, firing, step.change, firing is voted):
        firing.change, firing.votes, firing.score = step.change, firing.least, math.inf
        drop(engine, held)
    elif held and _ends(engine, held, step.change, held is voted):
        drop(engine, held)
    elif signal == BURST:
        # A train is news again if it goes twice as far, or for once to the other side.
        size = step.change.size
        turns = firing is not None and (firing.peak - firing.usual) * size.shift < 0
        news = firing is None or turns or abs(size.after - firing.usual) >= 2 * firing.reported
        if news and not _hold(engine, step, held):
            return
        if firing and turns:
            firing.turned = True
    elif not voted:
        outside = signal == LEVEL and engine.ongoing.is_unsafe(step.change.seen.after)
        if not step.minor or (outside and not firing):
            moves = _hold(engine, step, held)
    if not (voted and signal in (BURST, STUCK)):
        _settle(engine, step, moves)


def drop(engine: Engine, each: OpenEpisode | None) -> None:
    """Close an episode, and count it if it was held as a repeat."""
    if each is not None:
        engine.ongoing.repeats += is_repeat(engine, each)
        engine.ongoing.open.remove(each)
        if each.signal == BURST and engine.views and engine.views.bursts:
            engine.views.bursts.go_on()


def is_repeat(engine: Engine, each: OpenEpisode | None) -> bool:
    """Say whether an open episode is one of level that is held, and has enough precedents."""
    least = engine.settings.repeats or math.inf
    return bool(
        each and each.signal == LEVEL and not each.reported and each.change.precedents >= least
    )


def _ends(engine: Engine, each: OpenEpisode, change: Change, voted: bool) -> bool:
    """Say whether a change brings an open episode back: into the safe range, or near to usual."""
    ongoing, gap = engine.ongoing, abs(each.peak - each.usual)
    if ongoing.is_bounded(each, engine.baseline.profile) and (each.reported or ongoing.unsafe):
        return voted or (each.signal == LEVEL and ongoing.is_safe(change.seen.after))
    if each.signal == LEVEL and each.reported and ongoing.is_safe(change.seen.after):
        return True
    if voted:  # a few values at a vague moment can outvote many
        return (
            each.signal == BURST
            or (change.size.after - each.usual) / (each.peak - each.usual) < 0.5
        )
    near = abs(change.size.after - each.usual) < gap and each.is_near(change.size.after, gap)
    return near and each.signal != BURST


def _hold(engine: Engine, step: Step, held: OpenEpisode | None) -> bool:
    """Hold a change for as long as the policy says, with any held before. Say if it may be news."""
    ongoing, signal, now = engine.ongoing, step.signal, engine.clock.now
    if signal == (source := source_of(engine, signal)).signal:
        source.last_shift = step.change.size.shift
    change = step.change if held is None else _joined(engine, held, step.change)
    habits = policy.habits_of(engine, signal, change)
    seconds = policy.hold(signal, change, habits)
    kept = seconds is not None and held is not None and held.usual == change.size.before
    ongoing.open = [each for each in ongoing.open if each is not held or kept]
    if seconds is None:
        ongoing.repeats += signal == LEVEL
        ongoing.passed_over = policy.reason(engine, signal, change, len(habits.precedents))
        if signal == BURST and engine.views and engine.views.bursts:
            engine.views.bursts.go_on()
        return False
    each = held if held and kept else _open(engine, step, change)
    each.change, due = change._replace(precedents=len(habits.precedents)), change.since + seconds
    each.hold_until = -math.inf if now >= due else due
    # What is held until it grows is let go after a day, unless a setting holds it.
    if signal == LEVEL and policy.is_set_aside(change, engine.settings):
        each.expires = math.inf
    elif signal != BURST:
        each.expires = DAY + (due if now < due < math.inf else now)
    return True


def _joined(engine: Engine, held: OpenEpisode, change: Change) -> Change:
    """Return a held change and a later one as one, which begins where its larger part does."""
    first: Change = held.change
    size, adds_up = change.size, abs(first.size.shift) < engine.settings.least_shift(held.usual)
    if held.signal == BURST and size.shift * first.size.shift > 0:
        return first._replace(size=first.size.reaching(size.after), seen=change.seen)
    if held.signal == BURST or (engine.ongoing.is_safe(first.seen.after) and not adds_up):
        return change
    size = size.counted_from(held.usual)
    if not adds_up and abs(change.size.shift) > abs(held.level - held.usual):
        return change._replace(size=size)
    seen = changes.in_the_data(engine, held.signal, size, engine.count - change.index)
    return (change if adds_up else first)._replace(size=size, seen=seen)


def _open(engine: Engine, step: Step, change: Change) -> OpenEpisode:
    """Open an episode, with what its test must know of how the signal ordinarily behaves."""
    source, usual = source_of(engine, step.signal), change.size.before
    each = OpenEpisode(step.signal, usual, change.since)
    each.start, each.peak, each.misses = change.index, change.size.after, MISSES
    engine.ongoing.open.append(each)
    if step.signal == BURST and engine.views and (bursts := engine.views.bursts):
        each.bound, each.misses = BURST_BOUND, BURST_MISSES
        each.lasting, each.expires = min(QUIET, engine.clock.values_a_day()), -math.inf
        # After other far values, it takes a longer pause to show that they have stopped.
        each.seen = each.strays = each.lasting * (bursts.up.crowd + bursts.down.crowd > 1.5)
    elif step.signal != STUCK:
        earlier, z, far = np.sort(step.earlier), source.scan.z, int(TAIL * len(step.earlier))
        least = engine.settings.least_shift(usual) / 2 if step.signal == LEVEL else 0.0
        each.below = max(least, REACH * (usual - earlier.item(far)))
        each.above = max(least, REACH * (earlier.item(-1 - far) - usual))
        if step.signal == LEVEL and (profile := source.baseline.profile) is not None:
            below, above = source.baseline.band.margins(usual)
            each.below = max(each.below, below, usual - profile.level + profile.sinks)
            each.above = max(each.above, above, profile.level + profile.climbs - usual)
        each.bound, each.noise = z * z / 2, z * step.calm
        sample = earlier[:: len(earlier) // 32 + 1].tolist()
        misses = sum(not each.is_near(value, abs(change.size.shift)) for value in sample)
        each.misses = max(misses / (len(sample) + 1), MISSES if each.noise > 0 else MISSES**2)
    return each


def _settle(engine: Engine, step: Step, moves: bool) -> None:
    """Tell a signal's episodes and the baseline of a change, and the band if it `moves` that."""
    signal, (size, seen) = step.signal, step.change[:2]
    source = source_of(engine, signal)
    baseline, later = source.baseline, step.later.tolist()
    own = [e for e in engine.ongoing.open if e.signal == signal and e.score < math.inf]
    for each in own:
        each.level = size.after
        if not 0 <= (size.after - each.usual) / (each.peak - each.usual) < 1:
            each.peak, each.value = size.after, seen.after
            each.further = each.least if each.reported else 0.0  # its episode may have worsened
            usual = baseline.profile.unflatten(each.usual) if baseline.profile else each.usual
            each.expected = seen.before if signal == BURST else usual
        if signal not in (BURST, STUCK):
            gap = abs(each.peak - each.usual)
            each.seen, each.strays = len(later), sum(each.is_near(value, gap) for value in later)
            each.length = each.votes = each.score = 0.0
            # Fewer votes could be a stretch of wandering, which shrinks with the level.
            shrinks = signal == LEVEL and baseline.proportional and 0 <= size.after < each.usual
            error = each.noise * (size.after / each.usual if shrinks else 1.0) / (SURE * gap)
            needed = min(error * error, max(MOST_VOTES, 2 * len(later)))
            each.least = max(source.settings.min_duration, needed)
    if signal == source.signal:
        if moves:
            baseline.band.level, baseline.band.distance = size.after, 0.0
        error = (size.high - size.low) / 2 if own else math.inf
        baseline.note_change(size.before, size.after, step.noise, error)
