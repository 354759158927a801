"""docs/guide.md, followed step by step."""

import re
import runpy
import shlex
from pathlib import Path

from cli_support import run
from service_support import Receiver, Service, wait_for

ROOT = Path(__file__).parents[1]


def test_the_guide_leads_from_a_csv_to_one_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "*")
    blocks = re.findall(r"(?s)```(\w+)\n(.*?)```", (ROOT / "docs/guide.md").read_text("utf-8"))
    with Receiver().start() as pager:
        monkeypatch.setenv("PAGE_URL", f"json://{pager.address}")
        said = ""
        for kind, text in blocks:
            if kind == "toml":
                Path("shop.toml").write_text(text)
            for line in text.splitlines() if kind == "sh" else ():
                said = follow(shlex.split(line), pager)
            for line in text.splitlines() if kind == "text" else ():
                # The last digits of a level may differ between machines.
                assert re.sub(r"(from|to|usual) \d.*", "", line) in said
    assert len(pager.accepted) == 1 and Path("before.png").exists() and Path("after.png").exists()


def follow(command, pager):
    """Run one line, and return what the reader sees of it."""
    if command[0] == "python":
        runpy.run_path(str(ROOT / command[1]))
        return ""
    if command[1] == "watch":
        with Service(*command[2:]):
            (message,) = wait_for(lambda: pager.accepted)
        return f"{message['title']}\n{message['message']}"
    outcome = run(*command[1:])
    assert outcome.status == 0
    return outcome.err
