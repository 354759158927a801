"""Print Markdown tables a row at a time, so that a long run shows its progress."""

import math


def table(title, header, rows):
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header)):
        print("|", " | ".join(row), "|")
    for row in rows:
        print("|", " | ".join(map(cell, row)), "|", flush=True)


def cell(item):
    if isinstance(item, str):
        return item
    if not math.isfinite(item):
        return "-"
    return f"{item:,.0f}" if item >= 10 or item == int(item) else f"{item:.2f}"
