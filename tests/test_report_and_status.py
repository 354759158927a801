"""What the report and the status page say. tests/browser looks at them."""

import csv
import re
import subprocess
import urllib.request
from unittest import mock

import numpy as np
from cli_support import COMMAND, run
from service_support import Service, wait_for

START = 1_740_960_000  # 2025-03-03


def table(steps, minutes):
    """Each pod is at 100, with noise, and moves by `size` from `first` until `last`."""
    rng = np.random.default_rng(0)
    return "time,cluster,pod,v\n" + "".join(
        f"{START + 60 * at},prod,{pod},{rng.normal(100) + size * (first <= at < last):.2f}\n"
        for at in range(minutes)
        for pod, (first, last, size) in steps.items()
    )


def names_in(page):
    return re.findall(r'<td title="[^"]*">(?:<span.*?</span> )?([^<]*)', page)


def test_the_report_opens_with_the_most_severe_incident(tmp_path):
    steps = {"small": (200, 999, 5), "large": (300, 330, 200), "beside": (301, 330, 6)}
    text = table(steps | {"calm": (0, 0, 0)}, 400) + f"{START},prod,short,1\n"
    flags = "--key=cluster", "--key=pod", "--arl=1e6", "--report", tmp_path / "r.html"
    warning = run("replay", "-", *flags, stdin=text.encode()).err.splitlines()[0]
    page = (tmp_path / "r.html").read_text()
    assert names_in(page) == ["large", "beside", "small", "calm", "short"]
    assert "2025-03-03 05:00 UTC, 2 of 5 series: large up 3x, beside up" in page
    assert page.index("2 of 5 series") < page.index("1 of 5 series") < page.index("Timeline")
    assert "Settings: arl=1000000<" in page and page.count('class="band"') == 3
    assert "recovered at 2025-03-03 05:30 UTC, 30 min after it began at 2025-03-03 05:00" in page
    assert re.search(
        r"small</b> level up from a usual \S+ to 10\S+ \S+ since 2025-03-03 03:20", page
    )
    assert warning.removeprefix("streamcp: ") in page


def test_the_trace_and_the_plot_have_the_expected_range(tmp_path):
    trace, plot = tmp_path / "t.csv", tmp_path / "p.svg"
    text = table({"a": (0, 0, 0)}, 900)
    run("replay", "-", "--trace", trace, "--plot", plot, stdin=text.encode())
    rows = list(csv.DictReader(trace.read_text().splitlines()))[500:]
    assert list(rows[0])[8:11] == ["expected", "expected_low", "expected_high"]
    low, high = (
        np.array([float(row[f"expected_{end}"]) for row in rows]) for end in ("low", "high")
    )
    assert np.allclose(low, 97.4, atol=1) and np.allclose(high, 102.6, atol=1)
    assert ">expected range<" in plot.read_text()


def fetcher(service):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    url = wait_for(lambda: re.search(r"http://127.0.0.1:\d+/", service.err))[0]
    return lambda query="": opener.open(url + query).read().decode()


def test_the_status_page_opens_with_what_stands_and_outlasts_a_restart(tmp_path):
    steps = {"old": (100, 130, 400), "down": (770, 999, -50), "calm": (0, 0, 0)}
    (tmp_path / "a.csv").write_text(table(steps, 800) + f"{START + 48_000},prod,calm,oops\n")
    (tmp_path / "b.csv").write_text(table({"other": (0, 0, 0)}, 800))
    (config := tmp_path / "c.toml").write_text(
        'state = "s.db"\nstatus = 0\n[defaults]\nfollow = true\nkey = ["cluster", "pod"]\n'
        '[[input]]\nname = "a"\nfile = "a.csv"\n[[input]]\nname = "b"\nfile = "b.csv"\narl = 1e6\n'
    )
    with Service("--config", config) as service:
        get = fetcher(service)
        wait_for(lambda: "1 changed, 3 watching" in get() and "oops" in get())
        page = get()
        now = page[: page.index('<h2 id="timeline">')]
        assert "12:50 UTC, 1 of 4 series: a / down down 5" in now and "a / old" not in now
        assert re.search(r"<li>\d{4}-\d\d-\d\d \d\d:\d\d UTC: a: .*oops", page)
        assert "<b>6h</b>" in page and "up 5x" not in page and "a / old up 5x" in get("?span=all")
        assert re.findall("Settings.*<", page) == ["Settings of b: arl=1000000.<"]
        assert names_in(get("?input=a")) == ["down", "old", "calm"]
        assert names_in(get("?state=changed")) == ["a / down"]
        assert "Nothing is amiss now" in get("?input=b")
        assert names_in(get("?span=soon&state=%3Cb%3E&input=%ff")) == names_in(page)
        service.terminate()
        service.wait()
    with Service("--config", config) as service:
        again = fetcher(service)()
    assert sorted(re.findall("<svg.*?</svg>", again)) == sorted(re.findall("<svg.*?</svg>", page))
    assert "12:50 UTC, 1 of 4 series" in again


def three_clocks(folder, top=""):
    """Each input falls by half at its 100th value."""
    clocks = {
        "tokyo": "2025-03-03T{:02}:{:02}:00+09:00,",
        "bare": "2025-03-04 {:02}:{:02},",
        "rows": "",
    }
    for name, clock in clocks.items():
        lines = (
            f"{clock.format(*divmod(at, 60))}{(100, 50)[at >= 100] + at % 3}\n" for at in range(130)
        )
        (folder / f"{name}.csv").write_text("t," * bool(clock) + "v\n" + "".join(lines))
    tables = "".join(f'[[input]]\nname = "{name}"\nfile = "{name}.csv"\n' for name in clocks)
    (folder / "c.toml").write_text(top + tables)
    return folder / "c.toml"


def assert_each_has_its_own_clock(page):
    starts = re.findall(r"level down from a usual 101 to 5\S* \S+, since ([^;]*);", page)
    assert sorted(starts) == ["#100", "2025-03-03 01:40 UTC+09:00", "2025-03-04 01:40"]
    assert page.count('class="band"') == page.count('class="timeline"') == 3
    assert (
        len(re.findall(r'class="strip"[^>]*><path class="series" d="M0.0 [^"]* 600.0 ', page)) == 3
    )


def test_inputs_in_other_zones_or_with_no_clock_each_keep_their_curve(tmp_path):
    config = three_clocks(tmp_path, "status = 0\n[defaults]\nfollow = true\n")
    with Service("--config", config) as service:
        get = fetcher(service)
        wait_for(lambda: get().count('class="band"') == 3)
        assert_each_has_its_own_clock(get())
        assert re.search(r"The last value of tokyo, .* is \S+ \w+ old", get())


def test_one_report_takes_several_inputs_though_nobody_reads_the_output(tmp_path):
    command = [
        *COMMAND,
        "replay",
        "--config",
        three_clocks(tmp_path),
        "--report",
        tmp_path / "r.html",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert b"rows would have sent 1 alert\n" in process.stderr.read()
    assert_each_has_its_own_clock((tmp_path / "r.html").read_text())


def test_the_report_names_every_series(tmp_path):
    text = table({f"pod-{number}": (0, 0, 0) for number in range(230)}, 3)
    with mock.patch("streamcp.cli._recording.MOST_REPORTED", 1):
        run("replay", "-", "--key=pod", "--report", tmp_path / "r.html", stdin=text.encode())
    assert len(set(re.findall(r">(pod-\d+)", (tmp_path / "r.html").read_text()))) == 230
