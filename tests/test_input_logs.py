"""Logs as people have them: patterns, access logs, and a word about all that is not watched."""

import datetime as dt
import json
import shlex
from unittest import mock

import pytest
from cli_support import filed, read, run

from streamcp.errors import InputError
from streamcp.io.formats import patterns
from streamcp.io.lines import sources

START = dt.datetime(2025, 3, 3, 10)
MINUTES = [START + dt.timedelta(minutes=i) for i in range(100)]
EPOCH = 1_740_996_000
COUNT = "--every", "1m", "--reduce", "count", "--key", "status"
JSONL = "--format", "jsonl"
PROSE = "".join(
    f"web {time} INFO served in: {40 + i % 3 + 20 * (i >= 60)}\n"
    + f"web {time} INFO lease renewed at last\n" * (i % 3 == 0)
    for i, time in enumerate(MINUTES)
)


def replay(text, *flags):
    return run("replay", "-", *flags, stdin=text.encode())


def access_log(tail="", head=""):
    return "".join(
        f'{head}192.0.2.1 - - [{time:%d/%b/%Y:%H:%M:%S} +0100] "GET /a HTTP/1.1" {code} 5{tail}\n'
        for i, time in enumerate(MINUTES)
        for code in [200] * 3 + [500] * 4 * (i >= 60)
    )


def test_the_pattern_that_a_refusal_suggests_reads_the_log():
    refusal = replay(PROSE)
    assert refusal.status == 2 and "served in: 40" in refusal.err
    assert "--on-bad-row" not in refusal.err
    outcome = replay(PROSE, *shlex.split(refusal.err.rpartition("as in ")[2]), *JSONL)
    assert [found["change_time"] for found in outcome.records] == [MINUTES[60].isoformat()]
    assert "passed over 34 of 134 lines" in outcome.err and "most" not in outcome.err


def test_prose_that_happens_to_make_a_table_is_read_with_a_warning():
    assert "by their places" in replay(PROSE.replace("lease renewed at last", "served in: 1")).err


def test_a_pattern_that_matches_few_lines_and_late_is_read_with_a_warning():
    with mock.patch.object(sources, "PIECE", 4000):
        found = read("idle\n" * 6000 + "größe 7 ms\ngröße 1 s\n", pattern=r"größe (?<v>.*)")
    assert found.values == [7, 1000] and "most of them" in found.notes[0]


@pytest.mark.parametrize(
    ("pattern", "words"),
    [
        ("(?P<v>", "not a regular expression"),
        ("(?P<v>[[:digit:]]+)", "not a regular expression"),
        (r"\d+", "needs a named group"),
        (r"took (?P<v>\d+)", 'no line that matches --pattern; the first is "web'),
    ],
)
def test_a_bad_pattern_is_a_clear_error(pattern, words):
    outcome = replay(PROSE, "--pattern", pattern)
    assert outcome.status == 2 and words in outcome.err


def test_a_file_of_a_log_may_have_no_line_that_matches(tmp_path):
    (logs := tmp_path / "logs").mkdir()
    for name, text in (("1", "all is well\n" * 5), ("2", PROSE), ("3", "all is well\n" * 5)):
        (logs / name).write_text(text)
    flags = "--pattern", r"in: (?P<v>\d+)", *JSONL
    assert [found["change_index"] for found in run("replay", logs, *flags).records] == [60]
    for name in "23":
        text = (logs / name).read_bytes()
        assert run("watch", *flags, "--state", tmp_path / "state", stdin=text).status == 0


def test_watch_goes_on_from_its_state_under_an_edited_pattern(tmp_path):
    log, lines = tmp_path / "log", PROSE.splitlines(keepends=True)
    flags = log, "--state", tmp_path / "state", *JSONL, "--pattern"
    log.write_text("".join(lines[:60]))
    assert run("watch", *flags, r"in: (?P<v>\d+)").status == 0
    log.write_text("".join(lines[:60]) + "".join(lines[60:]).replace("in:", "after"))
    assert "no group v" in run("watch", *flags, r"after (?P<ms>\d+)").err
    assert [a["change_index"] for a in run("watch", *flags, r"after (?P<v>\d+)").records] == [60]


@pytest.mark.parametrize(
    ("tail", "head"), [("", ""), (r' "-" "a \"b\" c" 0.2', ""), (' "-" "b" rt=0.2', "a.test:80 ")]
)
def test_the_first_errors_in_an_access_log_rise_from_zero(tail, head):
    (found,) = replay(access_log(tail, head), *COUNT, *JSONL).records
    assert (found["key"], found["before"], found["change_index"]) == ("500", 0, 60)
    assert found["change_time"] == "2025-03-03T10:00:00+00:00"


def test_an_access_log_has_named_fields_and_keeps_those_added_to_it():
    text = access_log(' "-" "b" rt=0.25') + f'::1 - - [{START:%d/%b/%Y}:13:00:00 +0100] "-" 400 -\n'
    assert read(text, value="bytes", key="status").keys[-2:] == ["500", "400"]
    assert set(read(text, value="rt").values) == {0.25}


@pytest.mark.parametrize("text", [access_log(), "".join(f"{t} status=200\n" for t in MINUTES)])
def test_a_status_is_not_watched_as_a_level(text):
    outcome = replay(text)
    assert outcome.status == 2 and " ".join(COUNT) in outcome.err


@pytest.mark.parametrize("expiry", [(), ("--expire-after", "50m")])
def test_watch_gives_a_new_key_its_zeros_across_restarts(tmp_path, expiry):
    log, alarms, text = tmp_path / "log", tmp_path / "alarms", access_log()
    for lines in (100, 190, None):
        log.write_text("".join(text.splitlines(keepends=True)[:lines]))
        run("watch", log, *COUNT, *expiry, "--state", tmp_path / "state", "--alarms", alarms)
    assert filed(alarms) == replay(text, *COUNT, *expiry, *JSONL).records != []


def test_a_key_that_returns_after_it_expired_gets_no_bucket_twice(tmp_path):
    rows = [(i, key) for i in range(40) for key in "ab" if key == "a" or i in (0, 8, 30)]
    text = "time,status\n" + "".join(f"{EPOCH + 60 * i},{key}\n" for i, key in rows)
    replay(text, *COUNT, "--expire-after", "5m", "--trace", tmp_path / "t.jsonl")
    readings = map(json.loads, (tmp_path / "t.jsonl").read_text().splitlines())
    minutes = [int(r["time"][14:16]) for r in readings if r["key"] == "b"]
    assert minutes == [*range(14), *range(26, 36)]


@pytest.mark.parametrize(("rows", "buckets"), [(120, 12), (113, 11)])
def test_only_an_unfinished_last_bucket_is_left_out(rows, buckets):
    text = "time,n\n" + "".join(f"{EPOCH + 60 * i},1\n" for i in range(rows))
    err = replay(text, "--every", "10m", "--reduce", "sum").err
    assert f"in {buckets} buckets" in err and ("unfinished" in err) == (buckets == 11)


def test_buckets_far_finer_than_the_rows_are_refused():
    outcome = replay("time,n\n" + "".join(f"{t},1\n" for t in MINUTES), "--every", "1ms")
    assert outcome.status == 2 and "give a longer --every" in outcome.err


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("v\n" + "1\n2\n3\nslow\n" * 20, "20 of 80 rows are bad"),
        ("host,v\n" + ("a,1\n" * 19 + "b,2,3\n") * 5, 'every row with host "b" is bad'),
        ("at,50,95\n" + "1.5,2.5,3.5\n" * 20, "may be the header"),
    ],
)
def test_skipping_is_not_advised_where_it_would_mislead(text, words):
    stopped = replay(text)
    assert stopped.status == 2 and words in stopped.err and "--on-bad-row" not in stopped.err
    assert words in replay(text, "--on-bad-row", "skip").err


def test_percentiles_can_name_columns():
    text = "Timestamp,50%,99%\n" + "".join(f"{EPOCH + i},40,90\n" for i in range(9))
    assert read(text).keys[:2] == ["50%", "99%"]


@pytest.mark.parametrize("helpers", [0, 3])
@pytest.mark.parametrize("gap", [" ", "   "])
def test_a_command_with_spaces_is_one_cell(helpers, gap):
    rows = [("101", "40.5", "server --port 80"), *[("202", "2.5", "helper")] * helpers]
    text = "#  Time  PID  %CPU  Command\n" + "".join(
        f" {EPOCH + i}  {pid}{gap}{cpu}  {command}\n"
        for i in range(9)
        for pid, cpu, command in rows
    )
    assert read(text, value="%CPU", only=[("PID", "101")]).values == [40.5] * 9


def records(fields_of, count):
    return "".join(json.dumps({"ts": EPOCH + i} | fields_of(i)) + "\n" for i in range(count))


def test_a_field_that_appears_late_is_named_and_can_be_asked_for():
    text = records(lambda i: {"a": 1} | ({"stats": {"late": 2}} if i >= 5500 else {}), 5600)
    assert "line 5501: the field stats.late begins here" in read(text).notes[0]
    assert read(text, value="stats.late").values[5499:5501] == [None, 2]


def test_a_late_field_on_lines_of_its_own_is_named_too():
    text = records(lambda i: {"late": 2} if i > 250 and i % 2 else {"a": 1}, 300)
    assert "line 252: the field late begins here" in read(text).notes[0]


@pytest.mark.parametrize("value", [None, "wait"])
def test_the_field_that_takes_over_early_is_named(value):
    text = records(lambda i: {"size": 5, "wait" if i < 100 else "delay_ms": 1}, 300)
    assert any("try --value delay_ms" in note for note in read(text, value=value).notes)


def test_influx_tags_named_like_our_labels_keep_series_apart():
    text = "".join(f"db,column={c},measurement={m} v=1 {EPOCH}\n" for c in "ab" for m in "xy")
    assert len(set(read(text).keys)) == 4


def test_logfmt_keys_may_begin_with_a_digit_or_hold_a_hash():
    assert read("5xx=3 sample#load=0.5\n" * 5).keys[:2] == ["5xx", "sample#load"]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["400m", "500m", "2"], [400, 500, 2000]),
        (["2", "3", "500m"], [2, 3, 0.5]),
        (["900 p/s", "950 p/s", "1.5 kp/s"], [900, 950, 1500]),
    ],
)
def test_a_rise_into_another_unit_is_read(cells, values):
    assert read("k,v\n" + "".join(f"a,{cell}\n" for cell in cells)).values == values


def test_metres_beside_a_bare_number_are_not_taken_for_thousandths():
    with pytest.raises(InputError, match="does not convert"):
        read("k,v\na,400 m\na,500 m\na,2\n")


def histogram(terms_of):
    buckets = [
        {"key": 1000 * (EPOCH + 60 * i), "doc_count": 9, "status": {"buckets": terms_of(i)}}
        for i in range(5)
    ]
    return {
        "timed_out": False,
        "_shards": {"failed": 0},
        "aggregations": {"t": {"buckets": buckets}},
    }


def test_terms_inside_a_histogram_are_series_under_their_names():
    terms = [{"key": 200, "doc_count": 7}, {"key": 500, "doc_count": 2}]
    found = read(json.dumps(histogram(lambda i: terms[: 1 + (i > 2)]), indent=1))
    assert found.keys == ["status=200"] * 5 + ["status=500"] * 5 and not found.notes
    assert found.values == [7] * 5 + [0, 0, 0, 2, 2]


@pytest.mark.parametrize(
    "marks",
    [
        {"timed_out": True},
        {"_shards": {"failed": 2}},
        {"NextToken": "abc"},
        {"MetricDataResults": [{"StatusCode": "PartialData"}]},
    ],
)
def test_an_export_that_says_it_is_incomplete_gets_a_warning(marks):
    document = histogram(lambda i: [{"key": "a", "doc_count": 1}]) | marks
    assert "says that it is incomplete" in read(json.dumps(document, indent=1)).notes[0]


@pytest.mark.parametrize("count", [1, 2])
def test_a_long_label_is_cut_to_the_limit_and_stays_unique(count):
    points = [[EPOCH + i, "1"] for i in range(5)]
    series = [{"metric": {"pod": "x" * 10**5 + end}, "values": points} for end in "ab"[:count]]
    text = json.dumps({"data": {"result": series}}, indent=1)
    outcome = replay(text)
    assert "cut to 512 bytes" in outcome.err and len(outcome.err) < 2000
    assert len(set(read(text).keys)) == 2 * (count - 1)


def test_a_period_goes_by_its_start():
    text = "kWh,End,Start\n" + "".join(f"1.5,{MINUTES[i + 1]},{MINUTES[i]}\n" for i in range(9))
    assert read(text).times == MINUTES[:9]


def test_an_empty_column_and_a_lost_key_are_remarked_on():
    err = replay("time,v,load\n" + "".join(f"{t},{v},\n" for t in MINUTES for v in (1, 5, 9))).err
    assert "empty or nearly so: load" in err and "every time has 3 rows" in err


def test_a_counter_of_rare_events_is_called_one_and_raises_nothing():
    outcome = replay(records(lambda i: {"errors": 20_000 + i // 40}, 600))
    assert not outcome.out and "errors only rises, like a counter" in outcome.err


def pods(present):
    rows = ((t, pod, i) for i, t in enumerate(MINUTES) for pod in "ab" if pod == "a" or present(i))
    return "time,host,v\n" + "".join(f"{t},{pod},{50 + i % 3}\n" for t, pod, i in rows)


@pytest.mark.parametrize(
    ("present", "words", "direction"),
    [
        (lambda i: i < 60, "b vanishes after 2025-03-03 10:59:00", "down"),
        (lambda i: i >= 60, "b appears at 2025-03-03 11:00:00", "up"),
        (lambda i: not 60 <= i < 75, "b is absent between 2025-03-03 10:59:00 and", "down"),
    ],
)
def test_a_series_that_comes_or_goes_is_named_or_else_zero(present, words, direction):
    assert words in replay(pods(present)).err
    for flags in ((), ("--every", "1m")):
        first = replay(pods(present), "--absent", "zero", *flags, *JSONL).records[0]
        assert (first["key"], first["change_index"], first["direction"]) == ("b", 60, direction)


def test_a_missed_sample_is_no_absence():
    assert "--absent" not in replay(pods(lambda i: i % 20 != 7)).err


def test_a_gap_in_a_lone_series_is_filled_at_its_pace():
    text = "time,v\n" + "".join(
        f"{t},{50 + i % 3}\n" for i, t in enumerate(MINUTES) if i // 10 != 6
    )
    first = replay(text, "--absent", "zero", *JSONL).records[0]
    assert (first["change_time"], first["direction"]) == (MINUTES[60].isoformat(), "down")


def test_series_with_times_of_their_own_cannot_be_filled():
    text = "time,host,v\n" + "".join(f"{t},{'ab'[i % 2]},1\n" for i, t in enumerate(MINUTES))
    assert "times of their own" in replay(text, "--key", "host", "--absent", "zero").err


NESTED = "--pattern", r"^(?P<time>\S+) (\w|\w\w| )+ took (?P<ms>\d+)", *JSONL


def with_slow_lines(numbers):
    lines = [
        f"{t.isoformat()} it took {40 + i % 3 + 20 * (i >= 60)}" for i, t in enumerate(MINUTES)
    ]
    for number in numbers:
        lines[number - 1] = lines[number - 1].replace("it", "a" * 60 + "!")
    return "\n".join(lines).encode()


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(patterns, "LINE_SECONDS", 0.05)
    monkeypatch.setattr(patterns, "SEEKING_SECONDS", 0.2)
    monkeypatch.setattr(patterns, "_CHUNK_SECONDS", 0.01)


@pytest.mark.parametrize("slow", [[1], [31], range(1, 101)])
def test_a_line_on_which_a_pattern_would_never_end_is_named(slow, impatient):
    outcome = run("replay", "-", *NESTED, stdin=with_slow_lines(slow))
    assert outcome.status == 2 and f"line {slow[0]}: --pattern takes too long" in outcome.err


def test_watch_passes_over_such_lines_and_goes_on_from_between_them(impatient, tmp_path):
    (path := tmp_path / "log").write_bytes(with_slow_lines([11, 31, 32]) + b"\n")
    command = "watch", path, *NESTED, "--state", tmp_path / "db"
    assert "line 11: --pattern takes too long" in run(*command, "--on-bad-row", "stop").err
    outcome = run(*command)
    assert [alarm["change_index"] for alarm in outcome.records] == [60]
    assert "3 bad rows skipped" in outcome.err
