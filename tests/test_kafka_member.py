"""When the command's application gives up its uncommitted work. No broker is needed."""

import contextlib
from unittest import mock

import pytest

pytest.importorskip("quixstreams", reason="needs the kafka extra")

from quixstreams.models import MessageContext, Row, TopicAdmin, TopicConfig

from streamcp.integrations.kafka.member import DroppedError, Member

CHANGELOG = "changelog__g--metrics--default"


@pytest.mark.parametrize(
    ("topic", "seconds", "lost", "error"),
    [
        ("metrics", 44, False, None),
        ("metrics", 46, False, DroppedError),
        (None, 46, False, None),  # nothing is left to commit
        (None, 0, True, DroppedError),
        (CHANGELOG, 0, False, DroppedError),
        ("other", 0, False, KeyError),
    ],
)
def test_work_is_void_after_a_loss_a_stall_or_a_stray_changelog(
    tmp_path, topic, seconds, lost, error
):
    topics = dict.fromkeys(["metrics", CHANGELOG], TopicConfig(1, 1, {"retention.ms": "-1"}))
    with mock.patch.object(TopicAdmin, "inspect_topics", return_value=topics):
        app = Member("unused.invalid", print, consumer_group="g", state_dir=tmp_path, loglevel=None)
        app.dataframe(app.topic("metrics")).register_store()
    app._consumer, app._producer = mock.Mock(), mock.Mock()
    app._processing_context.init_checkpoint()

    def poll(**_):
        clock.return_value += seconds
        if lost:
            app._on_lost(None, [])
        return topic and Row(1, b"a", 0, MessageContext(topic, 0, 0, 0), [])

    app._consumer.poll_row = poll
    outcome = pytest.raises(error) if error else contextlib.nullcontext()
    with mock.patch("time.monotonic", return_value=0.0) as clock, outcome:
        app._process_message({"metrics": lambda *_: None})
