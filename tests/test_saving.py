"""Saved state comes back whole, or is refused with a reason."""

import contextlib
import datetime as dt
import decimal
import fractions
import pickle
import struct
import uuid
import zlib
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from fixtures import make_incident_state as midway
from fixtures import make_saved_state as saved
from hypothesis import given, settings
from hypothesis import strategies as st
from strategies import metrics, settings_arguments

from streamcp import Detector, Fleet, Monitor, StateError
from streamcp.saving import container

FIXTURES = Path(__file__).parent / "fixtures"
STATES = [(FIXTURES / f"detector_{n}.bin").read_bytes() for n in range(1, container.VERSION + 1)]
STATE = STATES[-1]
LABELS = [
    "text \udcff",
    2**70,
    1.5,
    float("inf"),
    True,
    b"\xff",
    ("a", (1, None)),
    decimal.Decimal("1.10"),
    fractions.Fraction(1, 3),
    uuid.UUID(int=7),
    dt.date(2026, 1, 2),
    dt.time(3, 4),
    dt.timedelta(seconds=1.5),
    dt.datetime(2026, 1, 2, 3, 4, 5, 6),
    dt.datetime(2026, 1, 2, tzinfo=dt.UTC),
    dt.datetime(2026, 10, 25, 2, 30, fold=1, tzinfo=ZoneInfo("Europe/Berlin")),
    np.int32(5),
    np.float64(0.1),
    np.str_("a"),
    np.datetime64("2026-01-02T03:04:05.123456789"),
    pd.Timestamp("2026-01-02 03:04:05.123456789", tz="Asia/Tokyo"),
    pd.Timedelta(5),
    pd.Period("2026-03"),
]


@pytest.mark.parametrize("version", range(1, container.VERSION + 1))
@pytest.mark.parametrize("kind", [Detector, Monitor, Fleet])
def test_state_of_every_format_opens_and_goes_on(kind, version):
    watcher = kind.from_bytes((FIXTURES / f"{kind.__name__.lower()}_{version}.bin").read_bytes())
    assert watcher.count == saved.SAVED_AT
    assert watcher.settings.to_dict().items() >= saved.SETTINGS.items()
    if kind is Monitor:
        assert len(watcher.values) == saved.SAVED_AT - 120
        assert watcher.test().change_time == saved.time(watcher.test().change_index)
    rest = range(saved.SAVED_AT, 260)
    keys = [["host"] * len(rest)] if kind is Fleet else []
    # The stream's even noise has a run of its lowest values around 202, which may be heard too.
    *others, alarm = watcher.update_many(*keys, map(saved.value, rest), map(saved.time, rest))
    assert all(abs(other.shift) < 1 for other in others)
    assert alarm.change_time == saved.time(saved.LATER_STEP)
    assert alarm.shift == pytest.approx(9, abs=0.7)


@pytest.mark.parametrize("version", range(3, container.VERSION + 1))
def test_incidents_of_every_kind_go_on_and_end_after_a_load(version):
    told = []
    data = (FIXTURES / f"incidents_{version}.bin").read_bytes()
    fleet = Fleet.from_bytes(data, on_episode=told.append)
    stands = {(episode.key, episode.kind): episode for episode in fleet.episodes}
    kinds = {"level": "level", "burst": "burst", "stuck": "scale", "trend": "trend"}
    starts = [stands[pair].change_index for pair in kinds.items()]
    assert starts == pytest.approx([midway.SAVED_AT - 30, *[midway.START] * 3], abs=16)
    alarms = midway.feed(fleet, midway.SAVED_AT, midway.COUNT)
    ends = {episode.id: episode.end_index for episode in told if episode.state == "recovered"}
    for pair in kinds.items():
        assert ends[stands[pair].id] == pytest.approx(midway.END, abs=16)
    news = [(alarm.key, alarm.kind, alarm.index) for alarm in alarms if not alarm.recovery]
    assert news == [("calm", "burst", midway.SAVED_AT + 20)]


def test_rules_of_another_version_learn_again_and_keep_what_stands():
    detector, values = Detector(detect="all"), np.random.default_rng(0).normal(size=2400)
    values += np.repeat([0, 9, 0, -9], 600)
    detector.update_many(values[:1000])
    snapshot = container.unpack("Detector", detector.to_bytes(), dict)
    snapshot["derived"] = {"version": -1}
    loaded = Detector.from_bytes(container.pack("Detector", snapshot))
    assert loaded.episodes == detector.episodes != ()
    alarms = [alarm for alarm in loaded.update_many(values[1000:]) if alarm.kind == "level"]
    assert [(a.change_index, a.index, a.recovery) for a in alarms] == [
        (1200, 1205, 1),
        (1800, 1805, 0),
    ]


def test_pickles_of_format_1_open_whole():
    old = pickle.loads((FIXTURES / "pickles_1.pickle").read_bytes())
    alarm = old["reading"].alarm
    assert (alarm.change_index, alarm.index, alarm.key, alarm.recovery) == (120, 125, None, False)
    assert alarm.relative_shift == alarm.shift / alarm.before
    assert np.isnan(old["reading"].expected)
    assert (old["change"].change_index, old["change"].shift) == (20, 5)
    assert old["settings"] == old["monitor"].settings == Detector(**saved.SETTINGS).settings
    rest = range(saved.SAVED_AT, 260)
    assert [a.change_index for a in old["monitor"].update_many(map(saved.value, rest))] == [230]
    pytest.importorskip("river")
    assert pickle.loads(old["river"]).clone().cycles == "auto"


@pytest.mark.parametrize("label", LABELS, ids=ascii)
def test_a_time_or_a_key_comes_back_as_given(label):
    fleet = Fleet()
    fleet.update_many([label] * 51, [0] * 50 + [1], [label] * 51)
    loaded = Fleet.from_bytes(fleet.to_bytes())
    (alarm,) = loaded.update_many([label] * 5, [1] * 5)
    assert repr(alarm.change_time) == repr(label)
    assert repr(list(loaded)) == repr([label])


@pytest.mark.parametrize("count", range(250, 330, 7))
def test_a_short_history_goes_on_after_a_load_at_any_point(count):
    detector = Detector(history=32)
    detector.update_many([0] * count)
    (alarm,) = Detector.from_bytes(detector.to_bytes()).update_many([0] * 300 + [1] * 6)
    assert alarm.change_index == count + 300


def test_state_opens_after_a_regime_near_the_limits_of_a_float():
    noise = np.random.default_rng(0).uniform(-1, 1, 900)
    detector = Detector(detect="both")
    assert len(detector.update_many(noise * np.repeat([4e307, 1, 1.7e308], 300))) >= 2
    assert Detector.from_bytes(detector.to_bytes()).to_bytes() == detector.to_bytes()


def test_a_time_that_cannot_be_saved_is_named():
    detector = Detector()
    detector.update(1, object())
    with pytest.raises(StateError, match="of type object"):
        detector.to_bytes()


@pytest.mark.parametrize("kind", [Detector, Monitor, Fleet])
def test_callbacks_are_not_saved(kind):
    watcher = kind(on_alarm=lambda alarm: None)
    assert pickle.loads(pickle.dumps(watcher)).on_alarm is None
    assert kind.from_bytes(watcher.to_bytes(), on_alarm=print).on_alarm is print


@given(st.integers(0, len(STATE) - 1), st.integers(1, 255))
def test_any_damage_is_noticed(position, flip):
    damaged = bytearray(STATE)
    damaged[position] ^= flip
    for data in (damaged, STATE[:position]):
        with pytest.raises(StateError):
            Detector.from_bytes(data)


def test_foreign_and_newer_state_is_refused():
    body = STATE[:8] + struct.pack("<H", container.VERSION + 1) + STATE[10:-4]
    for kind, data, reason in [
        (Detector, body + struct.pack("<I", zlib.crc32(body)), "upgrade streamcp"),
        (Detector, pickle.dumps(Detector()), "not saved streamcp state"),
        (Detector, "text", "not str"),
        (Monitor, STATE, "Detector.from_bytes"),
    ]:
        with pytest.raises(StateError, match=reason):
            kind.from_bytes(data)


def places(item):
    """Yield (holder, name) for every part of a snapshot."""
    for name, part in item.items():
        yield item, name
        for inner in part if isinstance(part, list) else [part]:
            if isinstance(inner, dict):
                yield from places(inner)


@settings(max_examples=300)
@given(st.data())
def test_wrong_state_with_a_right_checksum_is_refused_or_works(data):
    snapshot = container.unpack("Detector", data.draw(st.sampled_from(STATES)), dict)
    holder, name = data.draw(st.sampled_from(list(places(snapshot))))
    wrong = st.integers(-2, 300) | st.sampled_from([None, "x", 1.5, 2**63, [], {}, (), [10**9]])
    numbers = st.sampled_from([0.0, -1.0, 5e-324, 1e18, 1e308, np.inf, -np.inf, np.nan])
    if isinstance(part := holder[name], float):
        wrong |= numbers
    elif isinstance(part, np.ndarray):
        one = st.tuples(st.integers(0, max(0, len(part) - 1)), numbers)
        wrong = one.map(lambda o: np.where(np.arange(len(part)) == o[0], o[1], part))
        wrong |= numbers.map(lambda number: np.full_like(part, number))
        wrong |= st.sampled_from([part[:1], part[:0], np.tile(part, 9), 5])
    holder[name] = data.draw(wrong)
    with contextlib.suppress(StateError):
        detector = Detector.from_bytes(container.pack("Detector", snapshot))
        count = detector.count
        detector.update_many(map(saved.value, range(saved.SAVED_AT, 500)))
        assert detector.count == count + 300


def test_wandering_that_format_3_has_held_for_days_does_not_swallow_a_fall():
    fleet = container.unpack("Fleet", (FIXTURES / "incidents_3.bin").read_bytes(), dict)
    calm = fleet["detectors"][0]
    since = calm["clock"]["moment"][0] - 5 * 86_400
    calm["excursions"] = np.array([50, 100, 5, since, np.nan, np.inf, 50, 100, 6, *[0] * 6])
    detector, rows = (
        Detector.from_bytes(container.pack("Detector", calm)),
        slice(midway.SAVED_AT, midway.SAVED_AT + 12),
    )
    alarms = detector.update_many(midway.series()["calm"][rows] / 2, midway.TIMES[rows])
    assert ("level", "down") in [(alarm.kind, alarm.direction) for alarm in alarms]


def test_a_cycle_that_format_3_let_fall_under_zero_opens():
    """It has had 900 values, 15 minutes apart: a nightly job, and then an outage that stands."""
    detector = Detector.from_bytes((FIXTURES / "negative_scale_3.bin").read_bytes())
    times = np.datetime64("2026-01-05", "s") + 900 * np.arange(900, 1000)
    assert detector.update_many(np.zeros(100), times) == []
    assert Detector.from_bytes(detector.to_bytes()).count == 1000


@settings(max_examples=60)
@given(metrics(), settings_arguments, st.randoms())
def test_whatever_is_written_opens_and_goes_on_the_same(metric, arguments, chance):
    values, times = metric
    whole, cut = Detector(**arguments), Detector(**arguments)
    told, told_cut = [], []
    whole.on_episode, cut.on_episode = told.append, told_cut.append
    expected, found = whole.update_many(values, times), []
    for stop in [*sorted(chance.sample(range(len(values)), 12)), len(values)]:
        rows = slice(cut.count, stop)
        found += cut.update_many(values[rows], None if times is None else times[rows])
        stands, cut = cut.episodes, Detector.from_bytes(cut.to_bytes(), on_episode=told_cut.append)
        assert repr(cut.episodes) == repr(stands)
    assert repr((found, told_cut)) == repr((expected, told))
    assert cut.to_bytes() == whole.to_bytes()
