"""Keyed change detection on Kafka, through Quix Streams. docs/kafka.md describes it."""

from streamcp.errors import MissingExtraError

try:
    import quixstreams  # noqa: F401
except ImportError as error:
    raise MissingExtraError("Kafka support", "kafka") from error

from streamcp.integrations.kafka.frame import detect_changes

__all__ = ["detect_changes"]
