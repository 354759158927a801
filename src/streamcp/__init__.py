"""Watch a stream of numbers and say when it has changed."""

from streamcp._version import __version__
from streamcp.detector import Detector
from streamcp.errors import InputError, KeyLimitError, SettingError, StateError, StreamcpError
from streamcp.fleet import Fleet
from streamcp.results import Alarm, Change, Reading

__all__ = [
    "Alarm",
    "Change",
    "Detector",
    "Fleet",
    "InputError",
    "KeyLimitError",
    "Reading",
    "SettingError",
    "StateError",
    "StreamcpError",
    "__version__",
]
