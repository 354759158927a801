"""A whole Quix application for the command: it checks the cluster, runs, and explains failures."""

from __future__ import annotations

import contextlib
import difflib
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient
from quixstreams.checkpointing.exceptions import CheckpointConsumerCommitError
from quixstreams.dataframe import StreamingDataFrame
from quixstreams.exceptions import QuixException
from quixstreams.state.exceptions import InvalidStoreChangelogOffset

from streamcp.errors import SettingError, StreamcpError
from streamcp.integrations.kafka.client import ClientOptions
from streamcp.integrations.kafka.member import DroppedError, Member

Notify = Callable[[str], object]
Detect = Callable[[StreamingDataFrame], StreamingDataFrame]

_REBALANCE_ERRORS = (
    KafkaError.REBALANCE_IN_PROGRESS,
    KafkaError.ILLEGAL_GENERATION,
    KafkaError.UNKNOWN_MEMBER_ID,
    KafkaError._ASSIGNMENT_LOST,
)


@dataclass(kw_only=True)
class Worker:
    """One member of the consumer group `group`. `consumed` counts the messages that it read."""

    broker: str
    source: str
    target: str
    group: str
    state: str
    client: ClientOptions
    start: Literal["earliest", "latest"]
    commit_interval: float
    timeout: float
    notify: Notify
    on_skip: Notify
    consumed: int = 0
    _stopping: bool = False

    def run(self, detect: Detect, idle: float = 0) -> None:
        """Work until a signal comes, or until no message has come for `idle` seconds."""
        with _logs_to(self._tell), self._explained():
            self._check_cluster()
            while not self._serve(detect, idle):
                self._tell("this worker is out of step with its group; joining it again")

    def _serve(self, detect: Detect, idle: float) -> bool:
        """Run one application. Return False if a rebalance took its partitions from under it."""
        app = Member(
            self.broker,
            self._on_stop,
            consumer_group=self.group,
            auto_offset_reset=self.start,
            commit_interval=self.commit_interval,
            consumer_extra_config=dict(self.client.properties),
            producer_extra_config=dict(self.client.properties),
            state_dir=self.state,
            request_timeout=self.timeout,
            on_consumer_error=self._on_consumer_error,
            on_message_processed=self._on_message,
            on_processing_error=lambda *_: False,
            on_producer_error=lambda *_: False,
            loglevel=None,
        )
        source = app.topic(self.source, value_deserializer="bytes")
        if "retention.ms" not in source.broker_config.extra_config:
            raise StreamcpError(
                f"the broker reports no retention.ms for topic {self.source}, and the state's "
                "topic is modelled on it; set retention.ms, retention.bytes and cleanup.policy"
            )
        target = app.topic(self.target)
        detect(app.dataframe(source)).to_topic(target, key=_key_of)
        self._tell(f"reading {self.source} in group {self.group}")
        try:
            if not self._stopping:
                app.run(timeout=idle, collect=False)
        except (QuixException, KafkaException, DroppedError) as error:
            if not any(map(_is_rebalance, _causes(error))):
                raise
            return self._stopping
        return True

    def _check_cluster(self) -> None:
        """Fail early, and keep Quix from creating a topic whose name is misspelt."""
        faults: list[KafkaError] = []
        quiet = logging.Logger("unused", logging.CRITICAL + 1)  # the faults say the same
        own = {"bootstrap.servers": self.broker, "error_cb": faults.append, "logger": quiet}
        try:
            admin = AdminClient(self.client.properties | own)
        except KafkaException as error:
            raise SettingError(
                f"a client option is wrong ({_reason(error)}); see librdkafka's CONFIGURATION.md"
            ) from None
        try:
            topics = admin.list_topics(timeout=self.timeout).topics
        except KafkaException as error:
            admin.poll(0)
            telling = [fault for fault in faults if fault.code() != KafkaError._ALL_BROKERS_DOWN]
            raise StreamcpError(
                f"cannot reach the broker {self.broker} "
                f"({telling[-1].str() if telling else _reason(error)}); "
                "check the address, and the client options for TLS and SASL"
            ) from None
        for topic in (self.source, self.target):
            if topic not in topics:
                close = difflib.get_close_matches(topic, topics, n=1)
                hint = f"did you mean {close[0]}?" if close else "create it, or get access to it"
                raise StreamcpError(f"the broker {self.broker} has no topic {topic}; {hint}")

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except StreamcpError as error:
            raise StreamcpError(self.client.redact(str(error))) from None
        except (QuixException, KafkaException) as error:
            cause = list(_causes(error))[-1]
            advice = "a restart goes on from the last commit"
            if isinstance(cause, InvalidStoreChangelogOffset):
                cause = StreamcpError(f"the folder {self.state} is ahead of the state in Kafka")
                advice = "remove the folder"
            raise StreamcpError(self.client.redact(f"{_reason(cause)}; {advice}")) from None

    def _on_stop(self) -> None:
        self._stopping = True

    def _on_message(self, _topic: str, _partition: int, _offset: int) -> None:
        self.consumed += 1

    def _on_consumer_error(self, error: Exception, message: Any, _logger: object) -> bool:
        """Pass over a message that the client cannot unpack. Other errors end the run."""
        if message is None:
            return False
        self.consumed += 1
        place = f"{message.topic()}[{message.partition()}], offset {message.offset()}"
        self.on_skip(f"{place}: the message cannot be unpacked ({error})")
        return True

    def _tell(self, message: str) -> None:
        self.notify(self.client.redact(message))


def _key_of(alarm: dict[str, Any]) -> bytes | None:
    return None if alarm["key"] is None else str(alarm["key"]).encode()


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def _reason(error: BaseException) -> str:
    detail = error.args[0] if error.args else None
    return str(detail.str() if isinstance(detail, KafkaError) else error) or type(error).__name__


def _is_rebalance(error: BaseException) -> bool:
    if isinstance(error, CheckpointConsumerCommitError):
        return error.code in _REBALANCE_ERRORS
    return isinstance(error, DroppedError)


class _Relay(logging.Handler):
    """Passes on warnings as plain lines."""

    def __init__(self, notify: Notify) -> None:
        super().__init__(logging.WARNING)
        self._notify = notify

    def emit(self, record: logging.LogRecord) -> None:
        # The consumer and the producer get the same options, and each warns of the other's.
        if "CONFWARN" not in (message := record.getMessage()):
            self._notify(message)


@contextlib.contextmanager
def _logs_to(notify: Notify) -> Iterator[None]:
    relay = _Relay(notify)
    with contextlib.ExitStack() as stack:
        for logger in map(logging.getLogger, ("quixstreams", "streamcp.kafka")):
            logger.addHandler(relay)
            stack.callback(logger.removeHandler, relay)
        yield
