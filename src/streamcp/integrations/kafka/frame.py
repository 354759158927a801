"""Change detection as a step of a `StreamingDataFrame`."""

from __future__ import annotations

import dataclasses
import datetime as dt
import functools
import math
import re
import weakref
import zlib
from collections.abc import Callable
from typing import Any, Unpack

from quixstreams import message_context
from quixstreams.dataframe import StreamingDataFrame

from streamcp.errors import InputError, SettingError
from streamcp.fleet import MAX_KEYS
from streamcp.integrations.kafka import messages
from streamcp.integrations.kafka.fence import Fence
from streamcp.integrations.kafka.internals import TopicIds, require_internals
from streamcp.integrations.kafka.keys import Keys, logger
from streamcp.integrations.kafka.messages import Field
from streamcp.integrations.kafka.origins import Origin
from streamcp.integrations.kafka.records import Store
from streamcp.pipeline.alerts.records import alarm_id, episode_record
from streamcp.results import Alarm, Episode
from streamcp.saving.saveable import check_callback
from streamcp.settings import Settings, SettingsArguments
from streamcp.support.durations import as_duration

MAX_NAME = 100

# For each application, the (stream, name) pairs whose records some step already writes.
_claimed: weakref.WeakKeyDictionary[object, set[tuple[str, str]]] = weakref.WeakKeyDictionary()


def detect_changes(
    sdf: StreamingDataFrame,
    value: Field = "value",
    *,
    time: Field | None = None,
    key: Field | None = None,
    name: str | None = None,
    cached_keys: int = MAX_KEYS,
    expire_after: str | dt.timedelta | None = None,
    episodes: bool = False,
    on_skip: Callable[[str], object] | None = None,
    on_repeat: Callable[[str], object] | None = None,
    on_alarm: Callable[[Alarm], object] | None = None,
    **settings: Unpack[SettingsArguments],
) -> StreamingDataFrame:
    """Run a `Detector` for each key of `sdf`, and return a frame of their alarms.

    An alarm is its `to_dict()` with `id` and `name` in front. After a crash it may come again, with
    the same `id`. A message that is read again is passed over. If the group drops this worker, the
    application stops with a `StreamcpError` instead of writing old state. O(1) a message,
    amortized.

    Parameters
    ----------
    sdf : StreamingDataFrame
        Its values are dictionaries, bare numbers, or either as JSON in bytes.
    value : str or callable, default "value"
        The field with the number, dotted if nested, or a function of the message.
    time : str or callable, optional
        The time label. By default the message's timestamp, in milliseconds.
    key : str or callable, optional
        Regroup the messages by this, through a topic. By default the message's key is the key.
    name : str, optional
        Tells apart the state and the alarms of two calls on one stream. By default `value`.
    cached_keys : int, default 10_000
        Most detectors in memory. The others wait in the state store.
    expire_after : str or timedelta, optional
        Forget a key that is absent for this long, such as "7d", by the messages' timestamps.
    episodes : bool, default False
        Also give a record of each episode as it begins, worsens and ends. It has a `state`.
    on_skip : callable, optional
        Called with the place and the fault of each bad message. By default they are counted and
        logged to "streamcp.kafka".
    on_repeat : callable, optional
        The same for each message that is read again.
    on_alarm, **settings
        As for `Detector`. A `history` whose state might not fit in a Kafka message is refused.

    Examples
    --------
    With a Quix `Application` as `app`::

        sdf = app.dataframe(app.topic("metrics"))
        detect_changes(sdf, "latency").to_topic(app.topic("alarms"))
    """
    if not isinstance(sdf, StreamingDataFrame):
        raise SettingError(f"sdf must be a frame from app.dataframe(), not {type(sdf).__name__}")
    require_internals(sdf)
    callbacks = {"on_skip": on_skip, "on_repeat": on_repeat, "on_alarm": on_alarm}
    for role, callback in callbacks.items():
        check_callback(role, callback)
    reader = _Reader(sdf, value, time, key, skip := on_skip or messages.SkipLog(logger.warning))
    if name is None:
        name = value if isinstance(value, str) else "value"
    if not isinstance(name, str) or not name.isprintable() or not 0 < len(name) <= MAX_NAME:
        raise SettingError(f"name must be text of 1 to {MAX_NAME} characters, not {name!r}")
    after = None if expire_after is None else as_duration(expire_after, "expire_after")
    keys = Keys(Settings.from_arguments(settings), name, cached_keys, on_repeat)
    stream = _claim(sdf, name)
    told: list[Episode] = []
    keys.on_episode = told.append if episodes else None

    # Headers describe the input, and large ones could push a message over the size limit.
    rows = sdf.apply(reader.read, expand=True, metadata=True).set_headers(lambda *_: [])
    if key is not None:
        rows = rows.group_by(
            lambda row: row[0], topic_safe(name), key_serializer="str", key_deserializer="str"
        )
    rows.register_store()
    fence = Fence(rows.processing_context, rows.stream_id)
    if after is not None:
        keys.expire(after, functools.partial(_store_of, rows))

    def detect(row: list[Any], state: Any) -> list[Any]:
        stream_key, number, label, origin = row
        fence.enter(message_context().partition)
        number = math.nan if number is None else number
        told.clear()
        try:
            alarm = keys.update(state, stream_key, number, label, place := Origin(*origin))
        except InputError as error:  # its time is late or no clock, and a worker must go on
            skip(f"{place.source}, offset {place.offset}: {error}")
            return []
        if alarm is None and not told:
            return []
        if isinstance(stream_key, bytes):
            stream_key = stream_key.decode(errors="backslashreplace")
        records = []
        if alarm is not None:
            raised, since = messages.read_time(alarm.time), messages.read_time(alarm.change_time)
            alarm = dataclasses.replace(alarm, key=stream_key, time=raised, change_time=since)
            if on_alarm is not None:
                on_alarm(alarm)
            records.append({"id": alarm_id(alarm, stream), "name": name, **alarm.to_dict()})
        for each in told:
            since, end = (t and messages.read_time(t) for t in (each.change_time, each.end_time))
            episode = dataclasses.replace(each, key=stream_key, change_time=since, end_time=end)
            records.append(episode_record(episode, stream) | {"name": name})
        return records

    return rows.apply(detect, stateful=True, expand=True)


def topic_safe(name: str) -> str:
    """Spell `name` in the characters of a topic's name, so that two names stay two."""
    plain = re.sub(r"[^A-Za-z0-9._-]", "-", name)
    return name if plain == name else f"{plain}-{zlib.crc32(ascii(name).encode()):08x}"


def _store_of(sdf: StreamingDataFrame, key: bytes) -> Store:
    """Return the records of any key in the current message's partition."""
    checkpoint, partition = sdf.processing_context.checkpoint, message_context().partition
    return checkpoint.get_store_transaction(sdf.stream_id, partition).as_state(key)


def _claim(sdf: StreamingDataFrame, name: str) -> str:
    """Reserve `name` on this stream, and return the text that sets its alarms' ids apart."""
    claimed = _claimed.setdefault(sdf.processing_context.state_manager, set())
    if (sdf.stream_id, name) in claimed:
        raise SettingError(
            f"{sdf.stream_id} already has a detection named {name!r}, and two would share their "
            "state; give one another name"
        )
    claimed.add((sdf.stream_id, name))
    return f"{sdf.stream_id}\n{name}"


class _Reader:
    """Takes the observation out of each message, and hands the bad ones to `on_skip`."""

    def __init__(
        self,
        sdf: StreamingDataFrame,
        value: Field,
        time: Field | None,
        key: Field | None,
        on_skip: Callable[[str], object],
    ) -> None:
        self._value = messages.getter(value, "value")
        self._time = None if time is None else messages.getter(time, "time")
        self._key = None if key is None else messages.getter(key, "key")
        self._on_skip = on_skip
        self._spread = any(topic.broker_config.num_partitions != 1 for topic in sdf.topics)
        self._topic_ids = TopicIds(sdf)
        self._context: object = None
        self._row = 0

    def read(self, message: Any, key: Any, stamp: int, _headers: Any) -> list[Any]:
        """Return a row of the key, the number, the time and the origin; none for a bad message."""
        context = message_context()
        self._row = self._row + 1 if context is self._context else 0
        self._context = context
        source = f"{context.topic}[{context.partition}]"
        try:
            if type(message) is bytes:
                message = messages.parse(message)
            number = messages.read_value(self._value(message))
            label = messages.write_time(stamp if self._time is None else self._time(message))
            if self._key is not None:
                key = messages.read_key(self._key(message))
            elif key is None and self._spread:
                raise InputError(
                    "the message has no key, so its stream is spread over partitions; "
                    "send a key, or name the key's field"
                )
            messages.check_key(key)
        except InputError as error:
            self._on_skip(f"{source}, offset {context.offset}: {error}")
            return []
        origin = source, context.offset, self._row, self._topic_ids[context.topic], int(stamp)
        return [[key, number, label, origin]]
