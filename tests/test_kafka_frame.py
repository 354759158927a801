"""`detect_changes` on a real Quix frame and state store, fed by hand instead of by a broker."""

import contextlib
import datetime as dt
import json
import logging
from unittest import mock

import pytest

from streamcp import Detector, SettingError, StreamcpError

quixstreams = pytest.importorskip("quixstreams", reason="needs the kafka extra")

from quixstreams.models import MessageContext, TopicAdmin, TopicConfig  # noqa: E402

from streamcp.integrations.kafka import detect_changes  # noqa: E402
from streamcp.integrations.kafka.fence import DroppedError  # noqa: E402
from streamcp.integrations.kafka.keys import Keys  # noqa: E402

STEP = [1.0] * 40 + [9.0] * 10


@pytest.fixture
def sdf(tmp_path):
    config = TopicConfig(1, 1, {"retention.ms": "-1"})
    with mock.patch.object(TopicAdmin, "inspect_topics", return_value={"metrics": config}):
        app = quixstreams.Application(
            "never-contacted.invalid", state_dir=tmp_path, use_changelog_topics=False, loglevel=None
        )
        frame = app.dataframe(app.topic("metrics"))
    with frame.processing_context.state_manager:
        yield frame


def run(alarms, messages, key=b"a", offsets=None):
    """Return what the frame `alarms` makes of the messages."""
    context = alarms.processing_context
    context.state_manager.on_partition_assign(alarms.stream_id, 0, {})
    context.init_checkpoint()
    found = []
    for offset, message in zip(offsets or range(len(messages)), messages, strict=True):
        place = MessageContext("metrics", 0, offset, 0)
        found += [row[0] for row in alarms.test(message, key, 1000 + offset, ctx=place)]
    return found


def expected(values, times, key):
    return [a.to_dict() | {"key": key} for a in Detector().update_many(values, times)]


def test_episodes_come_on_request_and_once_even_if_the_key_is_loaded_again(sdf):
    update = Keys.update

    def load_and_update(keys, *given):
        keys._ledgers.clear()
        return update(keys, *given)

    with mock.patch.object(Keys, "update", load_and_update):
        records = run(detect_changes(sdf, episodes=True), [*STEP, *[1.0] * 10])
    told = [(r["state"], r["key"], r["end_time"]) for r in records if "state" in r]
    assert told == [("firing", "a", None), ("recovered", "a", 1050)]
    assert len({r["id"] for r in records}) == 4 and len({r["episode"] for r in records}) == 1


@pytest.mark.parametrize(("late", "bad"), [("skip", 0), ("raise", 50)])
def test_late_and_ignored_messages_are_as_in_python(sdf, late, bad):
    times = [dt.datetime(2024, 1, 1, 0, minute) for minute in range(50)]
    messages = [{"value": v, "t": f"{t}+02:00"} for v, t in zip(STEP, times, strict=True)]
    settings, skips = {"late": late, "ignore": "00:40/00:42"}, []
    found = run(detect_changes(sdf, time="t", on_skip=skips.append, **settings), messages * 2)
    [alarm] = Detector(**settings).update_many(STEP, times)
    assert [(each["change_index"], each["index"]) for each in found] == [(42, alarm.index)]
    assert len(skips) == bad and all("is not after" in text for text in skips)


def without_names(alarms):
    assert alarms
    return [{k: v for k, v in alarm.items() if k not in ("id", "name")} for alarm in alarms]


@pytest.mark.parametrize(
    ("field", "wrap"),
    [
        ("value", lambda x: x),
        ("value", lambda x: {"value": int(x)}),
        ("value", lambda x: {"value": f" {x} "}),
        ("a.b", lambda x: {"a.b": x}),
        ("a.b", lambda x: json.dumps({"a": {"b": x}, "other": float("nan")}).encode()),
        (lambda message: message[1], lambda x: [0, x]),
    ],
)
def test_values_are_found_in_each_form_of_message(sdf, field, wrap):
    found = run(detect_changes(sdf, field), list(map(wrap, STEP)))
    assert without_names(found) == expected(STEP, range(1000, 1050), "a")


@pytest.mark.parametrize(
    "label", [lambda i: i / 2, "März {}".format, lambda i: dt.datetime(2024, 1, 1, 0, i)]
)
def test_times_come_back_as_given_and_missing_values_keep_their_index(sdf, label):
    values, seen = [None, float("inf"), *STEP], []
    times = list(map(label, range(len(values))))
    messages = [{"value": value, "t": time} for value, time in zip(values, times, strict=True)]
    found = run(detect_changes(sdf, time="t", on_alarm=seen.append), messages, key=None)
    assert without_names(found) == expected(values, times, None)
    assert [alarm.change_time for alarm in seen] == [times[42]]


@pytest.mark.parametrize(
    ("message", "fault"),
    [
        (b'{"value": ', "not valid JSON"),
        (b"\xff", "not UTF-8"),
        (b"[" * 2000, "nested deeper"),
        (None, "empty or null"),
        ([1], "not a JSON object"),
        ({"valeu": 1}, "no field \"value\", only ['valeu']"),
        ({"value": "1,234"}, "'1,234' is not a number"),
        ({"value": 10**400}, "is not a number"),
        ({"value": {}}, "{} is not a number"),
        ({"value": 1, "t": [1]}, "the time [1] is not"),
        (b'{"value": 1, "t": "\\ud800"}', "is not a number or text"),
        ({"value": 1, "t": 2**64}, "does not fit in 64 bits"),
        ({"value": 1, "t": "x" * 100}, "time is longer"),
        ({"value": 1, "t": 1}, "key function raised KeyError"),
        ({"value": 1, "t": 1, "k": None}, "the key None is not"),
        ({"value": 1, "t": 1, "k": "k" * 600}, "key is longer"),
    ],
)
def test_a_bad_message_is_named_and_changes_nothing(sdf, message, fault):
    good, skipped = [{"value": x, "t": t, "k": 7} for t, x in enumerate(STEP)], []
    alarms = detect_changes(sdf, time="t", key=lambda m: m["k"], on_skip=skipped.append)
    found = run(alarms, [*good[:20], message, *good[20:]])
    assert without_names(found) == expected(STEP, range(50), "7")
    [problem] = skipped
    assert problem.startswith("metrics[0], offset 20: ") and fault in problem


def test_a_flood_of_bad_messages_is_counted_without_flooding_the_log(sdf, caplog):
    alarms = detect_changes(sdf)
    with caplog.at_level(logging.WARNING), mock.patch("time.monotonic", return_value=5.0) as now:
        run(alarms, [{}] * 100)
        now.return_value = 60.0
        run(alarms, [{}] * 100)
    assert len(caplog.messages) == 11 and "101 so far" in caplog.messages[-1]


def test_regrouping_drops_a_repeated_message_but_not_the_rows_of_one_message(sdf):
    pairs = [[{"value": x, "k": "a", "t": 0}] * 2 for x in STEP]
    alarms = detect_changes(sdf.apply(list, expand=True), key="k", time="t")
    offsets = [*range(30), *range(10, 50)]
    found = run(alarms, [pairs[offset] for offset in offsets], offsets=offsets)
    assert without_names(found) == expected([x for x in STEP for _ in "12"], [0] * 100, "a")


def test_two_detections_on_one_stream_keep_apart(sdf):
    both = detect_changes(sdf, "x").concat(detect_changes(sdf, "y"))
    first, second = sorted(run(both, [{"x": v, "y": v} for v in STEP]), key=lambda a: a["name"])
    assert (first["name"], second["name"]) == ("x", "y") and first["id"] != second["id"]
    assert (
        without_names([first]) == without_names([second]) == expected(STEP, range(1000, 1050), "a")
    )
    with pytest.raises(SettingError, match="already has a detection named 'x'"):
        detect_changes(sdf, "x", arl=500)


@pytest.mark.parametrize(
    "wrong",
    [
        *({"value": 3}, {"name": ""}, {"cached_keys": 0}, {"expire_after": 60}),
        *({"on_skip": 1}, {"on_repeat": 1}, {"histroy": 64}, {"arl": 0}),
    ],
)
def test_a_wrong_argument_is_refused_by_name(sdf, wrong):
    with pytest.raises(SettingError, match=next(iter(wrong))):
        detect_changes(sdf, **wrong)


@pytest.mark.parametrize("key", [None, lambda _: "a"])
def test_with_no_topic_ids_timestamps_tell_a_repeat_from_a_new_topic(sdf, caplog, key):
    repeats = []
    alarms = detect_changes(sdf, key=key, on_repeat=repeats.append)
    found = run(alarms, STEP)

    def again(values, first_stamp):
        for offset, value in enumerate(values):
            place = MessageContext("metrics", 0, offset, 0)
            found.extend(
                row[0] for row in alarms.test(value, b"a", first_stamp + offset, ctx=place)
            )

    again(STEP, 1000)
    assert len(repeats) == len(STEP) and not caplog.messages
    again([9.0] * 30 + [20.0] * 10, 2000)
    assert [alarm["change_index"] for alarm in found] == [40, 80]
    assert len(repeats) == len(STEP) and caplog.text.count("has begun again") == 1


def test_work_on_a_partition_that_was_lost_is_neither_continued_nor_committed(sdf):
    alarms = detect_changes(sdf)
    context = alarms.processing_context
    run(alarms, STEP)
    context.state_manager.on_partition_revoke(alarms.stream_id, 0)
    with pytest.raises(DroppedError):
        context.commit_checkpoint(force=True)
    context.state_manager.on_partition_assign(alarms.stream_id, 0, {})
    with pytest.raises(DroppedError):
        alarms.test(1.0, b"a", 0, ctx=MessageContext("metrics", 0, 99, 0))


@pytest.mark.parametrize(
    ("seconds", "dropped", "waits"), [(20, False, 0), (50, False, 1), (50, True, 1)]
)
def test_after_a_stall_the_client_gets_a_heartbeat_to_hear_of_a_drop(sdf, seconds, dropped, waits):
    context = sdf.processing_context
    client = mock.Mock(**{"memberid.return_value": "me", "commit.return_value": []})

    def sleep(_):
        client.memberid.return_value = None if dropped else "me"

    with mock.patch("time.monotonic", return_value=0.0) as now:
        run(detect_changes(sdf), STEP)
        context.store_offset("metrics", 0, len(STEP))
        context.consumer._inner_consumer, now.return_value = client, seconds
        with (
            mock.patch("time.sleep", side_effect=sleep) as slept,
            mock.patch.object(context.producer, "flush", return_value=0),
            pytest.raises(DroppedError) if dropped else contextlib.nullcontext(),
        ):
            context.commit_checkpoint(force=True)
    assert (slept.call_count, client.commit.called) == (waits, not dropped)


@pytest.mark.parametrize("name", ["register_periodic_task", "get_topics_for_stream_id"])
def test_a_quix_that_lacks_what_the_guards_need_is_refused_at_the_start(sdf, monkeypatch, name):
    monkeypatch.delattr(f"quixstreams.dataframe.DataFrameRegistry.{name}")
    with pytest.raises(StreamcpError, match=f"Quix Streams .* has no .*{name}"):
        detect_changes(sdf)
