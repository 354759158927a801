"""The test and segment commands, and the pictures of all three."""

import base64
import datetime as dt
import re
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from cli_support import STEP_AT, run, step_series
from matplotlib.figure import Figure

from streamcp import Monitor, change_test, report, segment
from streamcp.errors import MissingExtraError

TIMES, VALUES = step_series()


class Parsed(HTMLParser):
    """The tags, text and pictures of a report."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.pictures = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        for name, value in attributes:
            if name in ("src", "href") and not value.startswith("#"):
                prefix, _, image = value.partition(",")
                assert prefix == "data:image/svg+xml;base64"
                self.pictures.append(
                    list(ElementTree.fromstring(base64.b64decode(image)).itertext())
                )

    def handle_data(self, data):
        self.texts.append(data)


def numbers(values):
    return "\n".join(map(str, values)).encode()


def test_test_says_in_words_what_it_found(log):
    outcome = run("test", log, "--estimator", "mean", "--fail-on-alarm")
    assert outcome.status == 1
    assert re.match(
        rf"The level changed at {TIMES[STEP_AT]} \(#80\), from 1\d+ to 1\d+", outcome.out
    )
    quiet = run("test", "-", "--fail-on-alarm", stdin=numbers(VALUES[:STEP_AT]))
    assert quiet.status == 0 and quiet.out.startswith("No change in the level was found")


def test_test_warns_where_a_large_step_moves_the_peak():
    values = np.random.default_rng(0).normal(size=600) + 50 * (np.arange(600) >= 200)
    warning = re.search(r"ranks put it at #(\d+)", run("test", "-", stdin=numbers(values)).out)
    assert abs(int(warning[1]) - 200) <= 5


def test_jsonl_is_the_librarys_result(log):
    flags = "--estimator", "qn", "--window", "bartlett", "--bandwidth", 4, "--skip", 5
    expected = change_test(VALUES, "qn", window="bartlett", bandwidth=4, skip=5, times=TIMES)
    assert run("test", log, "--format", "jsonl", *flags).records == [expected.to_dict()]
    (change,) = segment(VALUES, times=TIMES)
    assert run("segment", log, "--format", "jsonl").records == [change.to_dict()]


def test_segment_prints_a_table_and_a_summary(log):
    outcome = run("segment", log)
    assert outcome.out.splitlines()[1].startswith(f"{TIMES[STEP_AT]} (#80)  level up")
    assert outcome.status == 0 and "1 change in 120 rows of latency" in outcome.err
    assert "a change takes 12 values" in run("segment", "-", stdin=numbers(VALUES[:5])).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("test", "--skip", 500), "log.csv: the test needs 502"),
        (("test", "--variance", "none"), "variance must be"),
        (("segment", "--min-duration", 0), "min_duration must be"),
        (("segment", "--plot", "chart.bmp"), ".png, .svg or .pdf"),
        (("replay", "--report", "absent/report.html"), "no such folder"),
        (("replay", "--report", "log.csv"), "the input and --report"),
    ],
)
def test_a_mistake_gets_one_line_and_no_result(log, monkeypatch, arguments, message):
    monkeypatch.chdir(log.parent)
    outcome = run(arguments[0], "log.csv", *arguments[1:])
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err and outcome.err.count("\n") == 1


def test_without_matplotlib_the_extra_is_named(log, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    outcome = run("replay", log, "--plot", log.with_suffix(".png"))
    assert (outcome.status, outcome.out) == (2, "") and "'plot' extra" in outcome.err
    with pytest.raises(MissingExtraError):
        change_test(VALUES).plot()


@pytest.mark.parametrize("command", ["replay", "test", "segment"])
def test_each_command_draws_a_plot_and_a_report(log, command):
    plot, page = log.with_suffix(".png"), log.with_suffix(".html")
    assert run(command, log, "--plot", plot, "--report", page).out == run(command, log).out
    assert plot.read_bytes().startswith(b"\x89PNG")
    parsed = Parsed(page)
    assert {"latency", "timestamp", "regime level", "change"} <= set(parsed.pictures[0])
    assert ("delay" in parsed.texts) == (command == "replay")
    assert ("table" in parsed.tags) == (command != "test")


def test_names_and_keys_from_the_file_stay_text(tmp_path):
    keys, name = ["<script>alert(1)</script>", r"$\bad{$ 東京"], "<img src=x>$a^$"
    rows = pd.DataFrame({"host": keys * 120, name: np.repeat(VALUES, 2)})
    page = tmp_path / "keys.html"
    flags = "--key", "host", "--report", page, "--plot", tmp_path / "keys.png"
    assert run("replay", "-", *flags, stdin=rows.to_csv(index=False).encode()).status == 0
    parsed = Parsed(page)
    assert "script" not in parsed.tags and len(parsed.pictures) == 2
    assert all(f"{key}: 1 alarm" in parsed.texts for key in keys)
    assert name in parsed.pictures[0]


def test_a_key_that_expires_and_returns_gets_a_second_picture(tmp_path):
    rows = "".join(f"{key},{value}\n" for key in "aba" for value in VALUES)
    flags = "--key", "k", "--expire-after", 40, "--report", tmp_path / "lives.html"
    run("replay", "-", *flags, stdin=f"k,v\n{rows}".encode())
    assert Parsed(tmp_path / "lives.html").texts.count("a: 1 alarm") == 2


def test_a_result_plots_the_series_above_its_process():
    result = change_test(pd.Series(VALUES, index=range(1900, 2020)), "mean")
    top, bottom = result.plot(Figure()).axes
    assert top.lines[0].get_ydata().tolist() == VALUES
    assert top.lines[0].get_xdata().tolist() == list(range(1900, 2020))
    assert np.array_equal(bottom.lines[0].get_ydata(), result.process)
    assert {1.358, -1.358} <= {round(line.get_ydata()[0], 3) for line in bottom.lines}


def test_a_monitors_result_is_plotted_on_its_retained_values():
    monitor = Monitor(history=64)
    monitor.update_many(np.random.default_rng(0).normal(size=500))
    top, _ = monitor.test().plot(Figure()).axes
    assert np.array_equal(top.lines[0].get_ydata(), monitor.values)


def test_a_million_points_make_a_small_picture():
    values = np.random.default_rng(0).standard_cauchy(1_000_000)
    values[1000:300_000] = np.nan
    assert len(report.render([report.Panel(values=values)], "svg")) < 500_000


@pytest.mark.parametrize(
    ("values", "times"),
    [
        ([1.7e308, -1.7e308, 1e308], None),
        ([np.nan, np.nan, np.nan], ["a", "$b$", None]),
        ([5.0], [dt.date(2024, 1, 1)]),
        ([1, 1, 1], [dt.datetime(2024, 1, 2), dt.datetime(2024, 1, 1, tzinfo=dt.UTC), 7]),
        ([1, 2, 3], [dt.datetime.min, dt.datetime(2024, 1, 1), dt.datetime.max]),
        ([1, 2, 3], np.array(["2024-01", "2024-02", "2024-03"], "datetime64[ns]")),
    ],
)
def test_awkward_values_and_times_can_be_drawn(values, times):
    panel = report.Panel(values=np.array(values, float), times=times, cuts=[])
    assert b"</svg>" in report.render([panel], "svg")
