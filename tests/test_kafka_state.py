"""The records that a key leaves in a state store. No broker is needed."""

import datetime as dt
import json
import string
from pathlib import Path
from unittest import mock

import cycles
import numpy as np
import pytest
from kafka_records import Records

from streamcp import Detector, SettingError, StateError
from streamcp.settings import Settings

pytest.importorskip("quixstreams", reason="needs the kafka extra")

from quixstreams.state.base.transaction import PartitionTransaction

from streamcp.integrations.kafka import records
from streamcp.integrations.kafka.keys import Keys
from streamcp.integrations.kafka.origins import Origin
from streamcp.online.clock import moments_of

HEAD, SNAPSHOT = b"streamcp/value/head", b"streamcp/value/snapshot"


def worker(cached=10, **settings):
    return Keys(Settings(**{"history": 256} | settings), "value", cached)


def steps(count=1500):
    random = np.random.default_rng(0)
    values = random.standard_t(3, count) + 15 * (np.arange(count) // 170 % 2)
    values[random.random(count) < 0.02] = np.nan
    return values.tolist()


def replay(values, **settings):
    alarms = Detector(**{"history": 256} | settings).update_many(
        values, map(str, range(len(values)))
    )
    assert alarms
    return alarms


def feed(keys, store, values, start=0, stop=None, key=b"a"):
    indices = range(start, len(values) if stop is None else stop)
    return [alarm for i in indices if (alarm := keys.update(store, key, values[i], str(i)))]


@pytest.mark.parametrize("settings", [{}, {"detect": "both"}, {"period": 12}, {"history": 4096}])
def test_a_key_that_moves_between_workers_alarms_as_a_replay_does(settings):
    values, store, found = steps(), Records(), []
    workers = [worker(**settings), worker(**settings)]
    for turn, start in enumerate(range(0, len(values), 25)):
        found += feed(workers[turn % 2], store, values, start, start + 25)
    assert found == replay(values, **settings)


def test_a_worker_whose_store_is_rolled_back_forgets_what_it_saw_since():
    values, keys, store = steps(), worker(), Records()
    found = feed(keys, store, values, 0, 300)
    feed(keys, Records(store), values, 300, 700)
    assert found + feed(keys, store, values, 300) == replay(values)


def test_a_key_in_two_partitions_is_two_streams_even_if_they_end_alike():
    keys, low, high = worker(), Records(), Records()
    feed(keys, low, [0.0] * 129 + [0.0] * 16)
    feed(keys, high, [5.0] * 144 + [0.0])
    assert feed(keys, low, [0.0] * 200, 145) == []


def test_keys_past_the_cache_lose_nothing_and_are_reported_once(caplog):
    values, keys = steps(400), worker(cached=2)
    stores, found = {key: Records() for key in "abc"}, {key: [] for key in "abc"}
    for start in range(0, 400, 10):
        for key, store in stores.items():
            found[key] += feed(keys, store, values, start, start + 10, key)
    assert list(found.values()) == [replay(values)] * 3
    assert caplog.text.count("more than 2 keys") == 1


def test_a_message_writes_little_however_long_the_history():
    values = np.random.default_rng(1).normal(size=40_000).tolist()
    feed(worker(history=16_384, arl=1e12), store := Records(), values)
    assert len(store[SNAPSHOT]) > 60_000
    assert store.written / len(values) < 300


@pytest.mark.parametrize("settings", [{"history": 65_536}, {"period": 2000, "detect": "both"}])
def test_the_largest_state_with_the_longest_times_is_within_its_bound(settings):
    random, detector = np.random.default_rng(2), Detector(arl=1e12, **settings)
    records.require_fit(detector.settings)
    count = detector.settings.history + 10 * settings.get("period", 0)
    letters = np.frombuffer((string.ascii_letters + string.punctuation).encode(), np.uint8)
    times = random.choice(letters, (count, records.MAX_TIME)).view(f"S{records.MAX_TIME}").ravel()
    detector.update_many(random.normal(size=count), times.astype(str).tolist())
    bound = records.largest_snapshot(detector.settings)
    assert bound / 2 < len(detector.to_bytes()) < bound


@pytest.mark.parametrize("settings", [{"history": 70_000}, {"period": 20_000}])
def test_settings_whose_state_cannot_fit_in_a_message_are_refused(settings):
    with pytest.raises(SettingError, match="a Kafka message holds 1,000,000"):
        worker(**settings)


@pytest.mark.parametrize(
    ("settings", "news"),
    [
        ({"arl": 1e6}, "arl=1000000 (was 100000); what was learnt is kept"),
        ({"history": 64, "min_shift": "5%"}, "min_shift=5% (was 0), history=64 (was 256)"),
        ({"timezone": "Asia/Tokyo"}, "cycles are learnt anew"),
    ],
)
@pytest.mark.parametrize("cut", [169, 173, 176])  # before a step, within it and after its alarm
def test_other_settings_are_adopted_and_each_step_is_still_one_alarm(caplog, settings, news, cut):
    values = (np.random.default_rng(3).normal(size=400) + 15 * (np.arange(400) // 170)).tolist()
    stores, keys = {key: Records() for key in (b"a", b"b")}, worker(**settings)
    for key, store in stores.items():
        found = feed(worker(), store, values, 0, cut, key)
        found += feed(keys, store, values, cut, 300, key)
        found += feed(worker(**settings), store, values, 300, key=key)
        assert [alarm.change_index for alarm in found] == [170, 340]
    [said] = caplog.messages
    assert news in said


@pytest.mark.parametrize("versions", [(99, 1), (1, 99)])
def test_state_of_a_later_format_is_refused_and_left_alone(versions):
    store = Records({HEAD: records.FORMAT.pack(records.MAGIC, *versions)})
    with pytest.raises(StateError, match=r"format 99 .* upgrade streamcp"):
        feed(worker(), store, [1.0])
    assert len(store) == 1


@pytest.mark.parametrize(
    ("name", "index"), [(HEAD, 128), (b"streamcp/value/1", 128), (SNAPSHOT, 0)]
)
@pytest.mark.parametrize("keep", [0, 12, -1])
def test_damage_is_reported_and_the_key_goes_on(caplog, name, index, keep):
    values, store = [0.0] * 300 + [5.0] * 10, Records()
    feed(worker(), store, values, 0, 170)
    store[name] = damaged = store[name][:keep]
    [alarm] = feed(worker(), store, values, 170)
    assert store.get(b"streamcp/value/damaged", b"") == (damaged if name == SNAPSHOT else b"")
    assert alarm.change_time == "300"
    assert "damaged" in caplog.text and f"at index {index}" in caplog.text


@pytest.mark.parametrize(("lost", "index"), [([HEAD], 128), ([HEAD, SNAPSHOT], 0)])
def test_a_lost_head_is_reported_once(caplog, lost, index):
    feed(worker(), store := Records(), steps(), 0, 170)
    for name in lost:
        del store[name]
    for start in (170, 171):
        feed(worker(), store, steps(), start, start + 1)
    [said] = caplog.messages
    assert "has lost its head record" in said and said.endswith(f"at index {index}")


def commit(store, values, start, stop):
    """Take values in one of Quix's transactions. Return the alarms, and what it sends, in order."""
    changelog, keys = mock.Mock(), worker()
    partition = mock.Mock(get=lambda name, _: store.get(name))
    transaction = PartitionTransaction(partition, None, None, changelog)
    state = transaction.as_state(b"a")
    origins = (Origin("metrics[0]", index, 0, 7, 1) for index in range(start, stop))
    found = [keys.update(state, b"a", values[at.offset], str(at.offset), at) for at in origins]
    transaction.prepare()
    sent = [(call.kwargs["key"], call.kwargs["value"]) for call in changelog.produce.call_args_list]
    return list(filter(None, found)), sent


@pytest.mark.parametrize(("start", "stop"), [(0, 40), (40, 100), (100, 200), (140, 430)])
def test_a_commit_that_is_cut_short_anywhere_loses_and_doubles_nothing(caplog, start, stop):
    values = steps(600)
    earlier, committed = commit({}, values, 0, start)
    meanwhile, sent = commit(dict(committed), values, start, stop)
    assert len(sent) >= 4
    for count in range(len(sent) + 1):
        later, _ = commit(dict(committed + sent[:count]), values, start, len(values))
        found = {alarm.index: alarm for alarm in earlier + meanwhile + later}
        assert list(found.values()) == replay(values)
    assert "damaged" not in caplog.text


def test_a_snapshot_from_another_round_is_noticed(caplog):
    values, keys, store = steps(), worker(), Records()
    feed(keys, store, values, 0, 140)
    old = store[SNAPSHOT]
    feed(keys, store, values, 140, 300)
    feed(worker(), Records(store | {SNAPSHOT: old}), values, 300, 301)
    assert "damaged" in caplog.text


@pytest.mark.parametrize(
    ("version", "settings"), [(1, {}), (1, {"cycles": "off"}), (2, {}), (3, {}), (4, {})]
)
def test_state_of_every_format_opens_and_knows_what_it_has_taken(caplog, version, settings):
    path = Path(__file__).parent / "fixtures" / f"kafka_state_{version}.json"
    fixture = json.loads(path.read_text())
    store = Records(
        {name.encode(): bytes.fromhex(text) for name, text in fixture["records"].items()}
    )
    found = [
        worker(**settings).update(
            store, b"a", value, str(1000 + index), Origin("metrics[0]", index, 0)
        )
        for index, value in enumerate(fixture["values"])
    ]
    [alarm] = filter(None, found)
    step = fixture["step_at"]
    assert (alarm.change_index, alarm.change_time) == (step, str(1000 + step))
    assert alarm.index >= fixture["taken"] and "the state of key" not in caplog.text


@pytest.mark.parametrize(
    "spell",
    [
        lambda t: str(t.value // 10**6),
        lambda t: f'"{t.value // 10**9}"',
        lambda t: f'"{t.isoformat()}"',
        lambda t: f'"{t.tz_convert("UTC"):%Y%m%d%H%M}"',
    ],
)
def test_the_time_of_a_message_is_the_clock(spell):
    series = cycles.working_hours(np.random.default_rng(0), "2025-03-05", 26, 30, 0.03)
    series.iloc[1150:] *= 3
    settings, store = {"timezone": "Europe/Berlin", "history": 4096}, Records()
    workers = [worker(**settings), worker(**settings)]
    found = [
        workers[index // 100 % 2].update(store, b"a", value, spell(time))
        for index, (time, value) in enumerate(series.items())
    ]
    expected = [alarm.index for alarm in Detector(**settings).update_many(series)]
    assert [alarm.index for alarm in found if alarm] == expected
    assert expected[-1] > 1150


@pytest.mark.parametrize("settings", [{}, {"period": "1w"}])
def test_a_learnt_week_and_the_longest_history_fit_in_a_message(settings):
    series = cycles.working_hours(np.random.default_rng(0), "2025-03-05", 50, 1)
    random = np.random.default_rng(1)
    letters = np.frombuffer((string.ascii_letters + string.punctuation).encode(), np.uint8)
    labels = random.choice(letters, (len(series), records.MAX_TIME)).view(f"S{records.MAX_TIME}")
    detector = Detector(history=65_536, arl=1e15, **settings)
    seconds = moments_of(series.index)
    detector._take_all(series.to_numpy(), labels.ravel().astype(str).tolist(), seconds)
    assert detector.cycle == dt.timedelta(weeks=1)
    assert len(detector.to_bytes()) < records.largest_snapshot(detector.settings) <= 10**6
