"""Input that is ambiguous, out of order, broken or hostile is never read silently."""

import csv
import datetime as dt
import gzip
import sys
import time

import pytest
from cli_support import keyed_csv, keyed_rows, read, run, step_csv, step_series

from streamcp.errors import InputError
from streamcp.io.options import MAX_DEPTH, MAX_LINE

TIMES, VALUES = step_series()
LINES = step_csv().splitlines(keepends=True)


def with_line(number, text):
    return "".join([*LINES[: number - 1], text + "\n", *LINES[number:]])


def test_day_or_month_first_is_asked_for():
    text = "date,v\n01/02/2024,1\n01/03/2024,2\n"
    with pytest.raises(InputError, match=r'line 2: "01/02/2024".* --date-order'):
        read(text)
    assert read(text, date_order="dmy").times[0] == dt.date(2024, 2, 1)
    assert read(text, date_order="mdy").times[0] == dt.date(2024, 1, 2)


def test_a_late_row_settles_the_order_of_day_and_month():
    text = "date,v\n" + "01/02/2024,1\n" * 60_000 + "01/13/2024,2\n"
    assert read(text).times[0] == dt.date(2024, 1, 2)


def test_a_two_digit_year_that_may_be_first_is_asked_for():
    text = "date,v\n24-03-10,1\n24-03-11,2\n24-03-12,3\n"
    with pytest.raises(InputError, match="--date-order ymd"):
        read(text)
    assert read(text, date_order="ymd").times[0] == dt.date(2024, 3, 10)


@pytest.mark.parametrize(
    ("text", "decimal", "values"),
    [
        ('k,v\na,"1,234"\na,"2,500"\n', "point", [1234, 2500]),
        ("k;v\na;1.234\na;987\n", "comma", [1234, 987]),
        ("k\tv\na\t1,234\na\t2,500\n", "comma", [1.234, 2.5]),
    ],
)
def test_decimals_or_thousands_is_asked_for(text, decimal, values):
    with pytest.raises(InputError, match=r"line 2: .* ambiguous.* --decimal"):
        read(text)
    assert read(text, decimal=decimal).values == values


@pytest.mark.parametrize("mark", ".,")
def test_a_guess_that_could_only_change_the_unit_is_reported(mark):
    found = read(f"k;v\na;1{mark}234\na;2{mark}500\n")
    assert found.values == [1.234, 2.5]
    assert "--decimal" in found.notes[0]


def test_a_change_of_decimal_mark_is_a_bad_row():
    with pytest.raises(InputError, match=r'line 4: "2,5" .*--decimal'):
        read("k;v\na;1.5\na;1.25\na;2,5\n")


def test_unquoted_decimal_commas_are_not_taken_for_two_columns():
    with pytest.raises(InputError, match="the header has 2 fields but the rows have 3"):
        read("i,v\n" + "".join(f"{i},12,5\n" for i in range(9)))


def test_repeated_times_pass_without_a_word():
    found = read("time,v\n" + "".join(f"{TIMES[i // 3]},{i}\n" for i in range(30)))
    assert (found.values, found.notes) == (list(range(30)), [])


def test_time_running_backwards_is_reported_with_its_line():
    found = read(with_line(50, f"{TIMES[3]},{VALUES[48]}"))
    assert found.values == VALUES
    assert len(found.notes) == 1 and "line 50: time runs backwards" in found.notes[0]


def test_time_is_checked_within_each_key():
    assert read(keyed_csv(sorted(keyed_rows(), key=lambda row: row[1])), key="host").notes == []


def test_newest_first_is_turned_around_by_replay_and_refused_by_watch():
    text = LINES[0] + "".join(LINES[:0:-1])
    assert "newest rows first" in read(text).notes[0]
    assert read(text, order="as-is").values == VALUES[::-1]
    outcome = run("watch", stdin=text.encode())
    assert (outcome.status, outcome.out) == (2, "")
    assert "newest rows first" in outcome.err and "--order as-is" in outcome.err


def test_months_are_turned_around_too():
    text = "month,v\n" + "".join(
        f"{dt.date(2020 + i // 12, i % 12 + 1, 1):%b-%y},{i}\n" for i in range(29, -1, -1)
    )
    assert read(text).values == list(range(30))


def test_a_falling_count_is_not_taken_for_times():
    text = "free_bytes,v\n" + "".join(f"{2 * 10**9 - i},{i}\n" for i in range(30))
    assert read(text, value="v").values == list(range(30))


def test_times_that_cannot_be_checked_are_reported():
    assert "order is not checked" in read("when,v\nsummer 2024,1\nspring 2024,2\n").notes[0]


BAD_ROWS = {
    "text": (f"{TIMES[48]},slow", '"slow" in column latency is not a number'),
    "underscore": (f"{TIMES[48]},1_000", "is not a number"),
    "time": ("2024-13-45 00:00:00,1200", "is not a time"),
    "too few": (f"{TIMES[48]}", "there is 1 field, not 2"),
    "too many": (f"{TIMES[48]},1,2", "there are 3 fields, not 2"),
    "open quote": (f'{TIMES[48]},"1200', "a quote is not closed"),
    "too long": ("9" * (MAX_LINE + 1), "longer than the limit"),
}


@pytest.mark.parametrize("kind", BAD_ROWS)
def test_a_bad_row_stops_replay_and_is_skipped_by_watch(kind):
    row, words = BAD_ROWS[kind]
    data = with_line(50, row).encode()
    expected = run("replay", "-", stdin=with_line(50, f"{TIMES[48]},NA").encode()).out
    for stopping in (["replay"], ["watch", "--on-bad-row", "stop"]):
        outcome = run(*stopping, "-", stdin=data)
        assert (outcome.status, outcome.out) == (2, "")
        assert "line 50: " in outcome.err and words in outcome.err
    for skipping in (["watch"], ["replay", "--on-bad-row", "skip"]):
        outcome = run(*skipping, "-", stdin=data)
        assert (outcome.status, outcome.out) == (0, expected)
        assert "line 50: " in outcome.err and "1 bad row" in outcome.err


def test_a_mistyped_time_in_the_first_row_does_not_make_it_a_header():
    with pytest.raises(InputError, match=r"line 1: .* is not a time"):
        read("2024-03-0x 03:00:00,1200\n" + "".join(LINES[1:]))


def test_a_watch_that_found_no_number_at_all_fails():
    outcome = run("watch", "--value", "host", stdin=keyed_csv(keyed_rows(9)).encode())
    assert outcome.status == 2 and "no numbers in column host" in outcome.err


def test_many_bad_rows_do_not_flood_the_log():
    outcome = run("watch", stdin=b"v\n" + b"1\n2\nslow\n" * 2_000)
    assert "2,000 bad rows" in outcome.err
    assert len(outcome.err.splitlines()) < 12


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"1\n" * 5 + b"7" * 20 * MAX_LINE, "line 6: the line is longer than the limit"),
        (b'{"v": 1}\n' + b'{"v":' * 100_000 + b"\n", f"limit of {MAX_DEPTH} levels"),
        (b"[" * 1_000_000, f"limit of {MAX_DEPTH} levels"),
        (gzip.compress(b"7" * 20 * MAX_LINE), "line 1: the line is longer than the limit"),
        (gzip.compress(step_csv().encode())[:-20], "cut short"),
        (b'{"v": 1}\n{"v": 2\n', "line 2: this is not valid JSON"),
        (b"PAR1\x15" + bytes(99), "not a readable Parquet file"),
        (b"PK\x03\x04" + bytes(99), "not a readable xlsx"),
        (b"BZh91AY&SY" + bytes(99), "is bzip2"),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_broken_or_outsized_input_is_refused_quickly(data, words):
    start = time.process_time()
    outcome = run("replay", "-", stdin=data)
    assert outcome.status == 2 and words in outcome.err
    assert time.process_time() - start < 3


@pytest.mark.parametrize(
    ("module", "data", "extra"),
    [("pyarrow", b"PAR1\x15", "parquet"), ("openpyxl", b"PK\3\4", "xlsx")],
)
def test_a_missing_extra_is_named(module, data, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    assert f"needs the '{extra}' extra" in run("replay", "-", stdin=data + bytes(99)).err


def test_a_key_cannot_steer_the_terminal_or_become_a_formula(tmp_path):
    key = "=cmd|\x1b[2J\x07\u202e"
    data = (keyed_csv(keyed_rows(120, [key])) + "2025-01-01,a,\x1b[31m\n").encode()
    flags = ["--key", "host", "--on-bad-row", "skip", "--trace", tmp_path / "t.csv"]
    outcome = run("replay", "-", *flags, stdin=data)
    assert r"=cmd|\x1b[2J\x07\u202e" in outcome.out and r"\x1b[31m" in outcome.err
    assert (outcome.out + outcome.err).replace("\n", "").isprintable()
    with open(tmp_path / "t.csv", encoding="utf-8", newline="") as file:
        assert next(csv.DictReader(file))["key"] == "'" + r"=cmd|\x1b[2J\x07\u202e"
