"""Short names for series, and the settings that are worth a mention."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

from streamcp.io.labels import COLUMN
from streamcp.settings import Settings

_MEASURED = ("__name__", COLUMN)  # labels that say what a series is of, and not where it is from


def short_names(labels: Mapping[str, Mapping[str, str]]) -> dict[str, str]:
    """Name each key by the few of its `labels` that tell it from the others.

    Of two labels that would do, words are preferred to addresses. A lone series gets "".

    Examples
    --------
    >>> pods = {"a": ("cart-1", "10.0.0.7"), "b": ("cart-2", "10.0.0.9")}
    >>> short_names({k: {"job": "shop", "pod": pod, "ip": ip} for k, (pod, ip) in pods.items()})
    {'a': 'cart-1', 'b': 'cart-2'}
    """
    names = dict.fromkeys(name for own in labels.values() for name in own)
    columns = {name: [own.get(name, "") for own in labels.values()] for name in names}
    kept = {name: texts for name, texts in columns.items() if len(set(texts)) > 1}
    for name in sorted(kept, key=lambda name: _share_of_letters(columns[name])):
        others = [texts for other, texts in kept.items() if other != name]
        if name not in _MEASURED and len(set(zip(*others, strict=True))) == len(labels):
            del kept[name]
    short = {
        key: " ".join(
            text if _share_of_letters([text]) else f"{name}={text}"
            for name in sorted(kept, key=lambda name: name in _MEASURED)
            if (text := own.get(name))
        )
        for key, own in labels.items()
    }
    uses = Counter(short.values())
    return {
        key: name if uses[name] == 1 and (name or len(labels) == 1) else key
        for key, name in short.items()
    }


def _share_of_letters(texts: Sequence[str]) -> float:
    joined = "".join(texts)
    return sum(map(str.isalpha, joined)) / (len(joined) or 1)


def own_settings(settings: Settings) -> str:
    """List the settings that are not the defaults, if there are any."""
    defaults = Settings().to_dict()
    return ", ".join(
        f"{name}={'off' if value is None else value}"
        for name, value in settings.to_dict().items()
        if value != defaults[name]
    )
