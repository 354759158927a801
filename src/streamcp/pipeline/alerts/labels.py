"""Labels as Prometheus and Alertmanager take them."""

from __future__ import annotations

import re
from collections.abc import Mapping


def prometheus_labels(own: Mapping[str, str], more: Mapping[str, str]) -> dict[str, str]:
    """Add `more` to streamcp's `own` labels, under names that are valid and free.

    Examples
    --------
    >>> prometheus_labels({"job": "a"}, {"job": "b", "__name__": "up", "p 99": "c", "empty": ""})
    {'job': 'a', 'exported_job': 'b', 'metric': 'up', 'p_99': 'c'}
    """
    labels = dict(own)
    for name, text in more.items():
        label = "metric" if name == "__name__" else re.sub(r"^(?=\d|__|$)", "label_", name)
        label = re.sub(r"\W", "_", label, flags=re.ASCII)
        while label in labels:  # as Prometheus does when a target's label is taken
            label = f"exported_{label}"
        labels[label] = text
    return {name: text.encode(errors="replace").decode() for name, text in labels.items() if text}
