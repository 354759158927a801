"""Holidays and maintenance windows neither page nor are learnt."""

import datetime as dt
import sys

import numpy as np
import pytest
from cli_support import run
from simulation import START

from streamcp.errors import SettingError
from streamcp.pipeline.series.ignoring import Ignored
from streamcp.support.ignoring import windows_in

HOURS = [dt.datetime(2025, 4, 14) + dt.timedelta(hours=hour) for hour in range(14 * 24)]


def covered(windows=(), holidays=(), zone=None):
    """The hours, in UTC, of the two weeks from a Monday that are ignored."""
    ignored = Ignored(windows, holidays, zone, "it")
    return [at for at in HOURS if ignored.covers_now(at.replace(tzinfo=dt.UTC).timestamp())]


@pytest.mark.parametrize(
    ("text", "rule"),
    [
        ("2025-04-15", lambda at: at.day == 15),
        ("2025-04-15/2025-04-17", lambda at: 15 <= at.day <= 17),
        ("2025-04-15T22:00/2025-04-16 03:00", lambda at: (15, 22) <= (at.day, at.hour) < (16, 3)),
        ("2025-04-15 22:00/03:00", lambda at: (15, 22) <= (at.day, at.hour) < (16, 3)),
        ("2025-04-15T02:00+02:00/04:00", lambda at: at.day == 15 and at.hour < 2),
        ("Sun 02:00/04:00", lambda at: at.weekday() == 6 and at.hour in (2, 3)),
        ("sunday 23:00/1:00", lambda at: (at.weekday(), at.hour) in ((6, 23), (0, 0))),
        ("Sat/Sun", lambda at: at.weekday() >= 5),
        ("Sat, Sun", lambda at: at.weekday() >= 5),
        ("Mon-Fri 12:00/13:00", lambda at: at.weekday() < 5 and at.hour == 12),
        ("Fri 18:00/Mon 06:00", lambda at: not (0, 6) <= (at.weekday(), at.hour) < (4, 18)),
        ("22:00/24:00", lambda at: at.hour >= 22),
    ],
)
def test_a_window_covers_what_it_says(text, rule):
    assert covered([text]) == list(filter(rule, HOURS)) != []


@pytest.mark.parametrize(
    "text",
    ["", "S", "Sun 02:00", "Sun/", "2025-02-30", "2025-04-15T02:00", "2025-04-17/2025-04-15"],
)
def test_a_window_that_is_unclear_is_refused(text):
    with pytest.raises(SettingError, match="--ignore"):
        windows_in(text, "--ignore")


def test_holidays_are_whole_days_in_the_time_zone(monkeypatch):
    hours = covered(holidays=["de-by"], zone="Europe/Berlin")  # Good Friday and Easter Monday
    assert [str(at)[8:13] for at in hours[::24]] == ["17 22", "20 22"] and len(hours) == 48
    monkeypatch.setitem(sys.modules, "holidays", None)
    assert "needs the 'holidays' extra" in run("watch", "--holidays", "DE").err


@pytest.mark.parametrize("command", ["replay", "segment", "watch"])
@pytest.mark.parametrize("lasts", [False, True])
def test_only_a_change_that_outlasts_the_window_is_reported(command, lasts):
    values = np.random.default_rng(0).normal(100, 2, len(HOURS))
    values[7 * 24 : None if lasts else 8 * 24] -= 50
    rows = "".join(f"{at},{value:.1f}\n" for at, value in zip(HOURS, values, strict=True))
    flags = ["-", "--format", "jsonl", "--ignore", "2025-04-21"]
    outcome = run(command, *flags, stdin=f"time,v\n{rows}".encode())
    assert [change["change_time"] for change in outcome.records] == ["2025-04-22T00:00:00"] * lasts
    assert "24 values ignored" in outcome.err


def test_a_stream_with_no_clock_cannot_ignore_a_time():
    assert "need dates" in run("watch", "--ignore", "Sun", stdin=b"1\n2\n3\n").err


def test_nothing_is_silent_or_blind_in_a_window_but_it_is_afterwards(world):
    start, end = (dt.datetime.fromtimestamp(START + at, dt.UTC).isoformat() for at in (20, 320))
    world.start("--silence", "1m", "--ignore", f"{start}/{end}")
    world.wait(20)
    world.prometheus.down = True
    world.wait(340)
    assert world.alertmanager.alerts == {}
    world.wait(40)
    assert world.alertmanager.firing() == [""]


def test_a_span_may_run_to_the_last_day_there_is():
    assert covered(["2025-04-27/9999-12-31"]) == HOURS[-24:]


@pytest.mark.parametrize("place", ["SE", "NO"])
def test_an_ordinary_sunday_is_no_holiday(place):
    days = {hour.day for hour in covered(holidays=[place])}
    assert {18, 20, 21} <= days and 27 not in days


@pytest.mark.parametrize(("place", "told"), [("gb", True), ("GB-ENG", False)])
def test_britain_as_a_whole_gets_a_word_on_its_parts(place, told, log):
    assert ("Easter Monday" in run("replay", log, "--holidays", place).err) == told
    assert (21 in {hour.day for hour in covered(holidays=[place])}) != told
