"""The errors that streamcp raises on purpose. Each names the cause, the place and the way out."""


class StreamcpError(Exception):
    """Base of every error that is the caller's to fix."""


class SettingError(StreamcpError, ValueError):
    """A setting or an argument is outside its range."""


class InputError(StreamcpError, ValueError):
    """The data cannot be read as a series of numbers."""


class NotANumberError(InputError, TypeError):
    """An observation is of a type that is not a number."""


class KeyLimitError(InputError):
    """A fleet was given more keys than its limit."""


class StateError(StreamcpError, ValueError):
    """State cannot be saved, or saved state is damaged, foreign or too new."""


class LaterFormatError(StateError):
    """Saved state is sound, and was written by a later release."""


class MissingExtraError(StreamcpError, ImportError):
    """A feature needs an optional dependency that is not installed."""

    def __init__(self, feature: str, extra: str) -> None:
        super().__init__(
            f"{feature} needs the '{extra}' extra; "
            f"run pip install '.[{extra}]' in a clone of streamcp"
        )
        self._arguments = feature, extra

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), self._arguments, self.__dict__
