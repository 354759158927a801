"""The records that a key leaves in a state store. No broker is needed."""

import json
import string
from pathlib import Path

import cycles
import numpy as np
import pytest
from kafka_records import Records

from streamcp import Detector, SettingError, StateError
from streamcp.settings import Settings

pytest.importorskip("quixstreams", reason="needs the kafka extra")

from streamcp.integrations.kafka import ledger
from streamcp.integrations.kafka.keys import Keys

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
    ledger.require_fit(detector.settings)
    count = detector.settings.history + 10 * settings.get("period", 0)
    letters = np.frombuffer((string.ascii_letters + string.punctuation).encode(), np.uint8)
    times = random.choice(letters, (count, ledger.MAX_TIME)).view(f"S{ledger.MAX_TIME}").ravel()
    detector.update_many(random.normal(size=count), times.astype(str).tolist())
    bound = ledger.largest_snapshot(detector.settings)
    assert bound / 2 < len(detector.to_bytes()) < bound


@pytest.mark.parametrize("settings", [{"history": 70_000}, {"period": 20_000}])
def test_settings_whose_state_cannot_fit_in_a_message_are_refused(settings):
    with pytest.raises(SettingError, match="a Kafka message holds 1,000,000"):
        worker(**settings)


def test_state_made_with_other_settings_is_refused_and_left_alone():
    feed(worker(arl=500), store := Records(), steps(50))
    before = dict(store)
    with pytest.raises(StateError, match="was made with arl=500; go back"):
        feed(worker(), store, [1.0])
    assert store == before


@pytest.mark.parametrize("versions", [(99, 1), (1, 99)])
def test_state_of_a_later_format_is_refused_and_left_alone(versions):
    store = Records({HEAD: ledger.FORMAT.pack(ledger.MAGIC, *versions)})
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
    store[name] = store[name][:keep]
    [alarm] = feed(worker(), store, values, 170)
    assert alarm.change_time == "300"
    assert "damaged" in caplog.text and f"at index {index}" in caplog.text


def test_a_snapshot_from_another_round_is_noticed(caplog):
    values, keys, store = steps(), worker(), Records()
    feed(keys, store, values, 0, 140)
    old = store[SNAPSHOT]
    feed(keys, store, values, 140, 300)
    feed(worker(), Records(store | {SNAPSHOT: old}), values, 300, 301)
    assert "damaged" in caplog.text


@pytest.mark.parametrize(("version", "settings"), [(1, {}), (1, {"cycles": "off"}), (2, {})])
def test_state_of_every_format_opens_and_knows_what_it_has_taken(caplog, version, settings):
    path = Path(__file__).parent / "fixtures" / f"kafka_state_{version}.json"
    fixture = json.loads(path.read_text())
    store = Records(
        {name.encode(): bytes.fromhex(text) for name, text in fixture["records"].items()}
    )
    found = [
        worker(**settings).update(store, b"a", value, str(1000 + index), ("metrics[0]", index, 0))
        for index, value in enumerate(fixture["values"])
    ]
    [alarm] = filter(None, found)
    step = fixture["step_at"]
    assert (alarm.change_index, alarm.change_time) == (step, str(1000 + step))
    assert alarm.index >= fixture["taken"] and not caplog.text


@pytest.mark.parametrize("spell", [lambda t: str(t.value // 10**6), lambda t: f'"{t.isoformat()}"'])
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
