"""Pickles of frozen dataclasses that still open after a class has gained fields."""

from __future__ import annotations

import dataclasses
from typing import Any


def pickle_by_name(kind: type[Any], *added: str, last: str = "") -> None:
    """Make `kind` pickle its fields by name, and read a list of all but the `added` ones too.

    `last` names the field that ends such a list, if it stands earlier in the class.
    """
    names = [field.name for field in dataclasses.fields(kind)]
    listed = sorted((name for name in names if name not in added), key=lambda name: name == last)

    def get_state(self: Any) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}

    def set_state(self: Any, state: dict[str, Any] | list[Any]) -> None:
        if isinstance(state, list):
            state = dict(zip(listed, state, strict=True))
        kind.__init__(self, **state)

    for name, method in {"__getstate__": get_state, "__setstate__": set_state}.items():
        setattr(kind, name, method)
