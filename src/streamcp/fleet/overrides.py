"""Settings that hold for single keys of a fleet."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from streamcp.errors import SettingError
from streamcp.saving.container import Snapshot
from streamcp.settings import Settings

Overrides = Mapping[Any, Mapping[str, Any]]


class Tuning:
    """The `usual` settings, and what the `overrides` change of them for each of some keys."""

    def __init__(self, usual: Settings, overrides: Overrides | None) -> None:
        self.usual = usual
        self.overrides: dict[Hashable, dict[str, Any]] = {}
        self._own: dict[Hashable, Settings] = {}
        if not isinstance(overrides := overrides or {}, Mapping) or not all(
            isinstance(changes, Mapping) for changes in overrides.values()
        ):
            raise SettingError("overrides gives each key its settings, as in {'a': {'arl': 1000}}")
        for key, changes in overrides.items():
            try:
                if "late" in changes:
                    raise SettingError("late is for the whole fleet")
                self._own[key] = usual.replace(changes)
            except SettingError as error:
                raise SettingError(f"overrides[{key!r}]: {error}") from None
            checked = self._own[key].to_dict()
            self.overrides[key] = {name: checked[name] for name in changes}

    def of(self, key: Hashable) -> Settings:
        """Return the settings of one key."""
        return self._own.get(key, self.usual)

    def changes_to(self, new: Tuning, key: Hashable, named: Iterable[str]) -> dict[str, Any]:
        """Return the settings that a key takes from `new`: the `named`, and its overrides."""
        names = {*named, *self.overrides.get(key, ()), *new.overrides.get(key, ())}
        return {name: getattr(new.of(key), name) for name in names}

    def saved(self) -> Snapshot:
        """Return a snapshot."""
        overrides = {"keys": tuple(self.overrides), "changes": list(self.overrides.values())}
        return {"settings": self.usual.to_dict(), "overrides": overrides}

    @classmethod
    def load(cls, saved: Snapshot) -> Tuning:
        """Invert `saved`."""
        own = saved.get("overrides", {"keys": (), "changes": []})
        overrides = dict(zip(own["keys"], own["changes"], strict=True))
        return cls(Settings(**saved["settings"]), overrides)
