"""Watch a stream of numbers and say when it has changed."""

from streamcp._version import __version__
from streamcp.errors import InputError, SettingError, StateError, StreamcpError
from streamcp.results import Alarm, Change, Reading

__all__ = [
    "Alarm",
    "Change",
    "InputError",
    "Reading",
    "SettingError",
    "StateError",
    "StreamcpError",
    "__version__",
]
