"""A Quix application that does not commit work on partitions that it may no longer own.

Quix keeps its checkpoint when the group drops a worker, and commits it later. That would write old
state over the new owner's.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from quixstreams import Application

from streamcp.errors import StreamcpError

# librdkafka's defaults for the two limits after which the group drops a worker.
_LIMITS_MS = {"session.timeout.ms": 45_000, "max.poll.interval.ms": 300_000}


class DroppedError(StreamcpError):
    """The worker's uncommitted work is void, and it has to join its group again."""


class Member(Application):
    """Raises `DroppedError` instead. `on_stop` is called when a signal asks it to stop."""

    def __init__(self, broker: str, on_stop: Callable[[], object], **options: Any) -> None:
        super().__init__(broker, **options)
        given = self.config.consumer_extra_config
        self._limit = min(int(given.get(name, ms)) for name, ms in _LIMITS_MS.items()) / 1000
        self._on_stop = on_stop
        self._dropped = False

    def stop(self, fail: bool = False) -> None:
        if not fail:
            self._on_stop()
        super().stop(fail)

    def _on_lost(self, consumer: Any, topic_partitions: Any) -> None:
        self._dropped = True
        super()._on_lost(consumer, topic_partitions)

    def _process_message(self, dataframe_composed: Any) -> None:
        start = time.monotonic()
        try:
            super()._process_message(dataframe_composed)  # type: ignore[no-untyped-call]
        except KeyError as error:  # now and then a changelog escapes its pause and is read as input
            if error.args in [(topic.name,) for topic in self._topic_manager.changelog_topics_list]:
                raise DroppedError from error
            raise
        # After a stall the commit would come before the client has heard that it was dropped.
        stalled = time.monotonic() - start > self._limit
        if self._dropped or (stalled and not self._processing_context.checkpoint.empty()):
            raise DroppedError
