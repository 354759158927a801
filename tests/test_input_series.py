"""Every series in a file is watched, under its own name, in its own unit and in order."""

import datetime as dt
import io
import json
import pickle
from unittest import mock

import numpy as np
import openpyxl
import pyarrow as arrow
import pytest
from cli_support import filed, read, run
from exports import ALDER, BIRCH, EPOCHS, EXPORTS, ISO, SHUFFLED, STEP_AT, blocks, lines, wide
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import parquet

from streamcp.errors import InputError
from streamcp.io import Reader, ReadOptions, Source
from streamcp.io.labels import join_labels, split_labels
from streamcp.io.lines import sources


def replay(text, *flags, command="replay"):
    return run(command, "-", "--format", "jsonl", *flags, stdin=text.encode())


def column(cells, header="v"):
    return f"time;{header}\n" + "".join(f"{ISO[i]};{cell}\n" for i, cell in enumerate(cells))


def assert_the_step_alone(outcome):
    assert outcome.status == 0, outcome.err
    (found,) = outcome.records
    assert (found["change_index"], found["direction"]) == (STEP_AT, "up")
    assert found["change_time"].startswith("2025-03-03T12:00:00")
    assert found["shift"] == pytest.approx(20, abs=2)
    assert "alder" in found["key"] and "alder" in " ".join(found["labels"].values())


@pytest.mark.parametrize("export", EXPORTS)
def test_the_step_is_found_in_its_series_and_nowhere_else(export):
    outcome = replay(EXPORTS[export])
    assert_the_step_alone(outcome)
    assert any(f" {count} " in outcome.err.splitlines()[-1] for count in (2, 4))


@pytest.mark.parametrize(
    "export",
    [
        "Prometheus",
        "data.js",
        "wide",
        "in turns",
        "in blocks",
        "line protocol",
        "logfmt",
        "OpenMetrics",
        "OTLP lines",
    ],
)
def test_watch_and_segment_see_the_same_series(export, tmp_path):
    assert_the_step_alone(replay(EXPORTS[export], command="segment"))
    (log := tmp_path / "log").write_text(EXPORTS[export])
    flags = ["--state", tmp_path / "state", "--format", "jsonl"]
    assert run("watch", log, *flags).records == replay(EXPORTS[export]).records
    again = run("watch", log, *flags)
    assert (again.status, again.out) == (0, "")


def test_each_series_is_tested():
    tested = replay(EXPORTS["wide"], command="test").records
    assert [(each["key"], each["pvalue"] < 0.05) for each in tested] == [
        ("alder", True),
        ("birch", False),
    ]


@pytest.mark.parametrize(
    ("export", "flags", "labels"),
    [
        ("Prometheus", [], {"__name__": "wait", "instance": "alder"}),
        ("wide", ["--value", "alder", "--value", "3"], {"column": "alder"}),
        ("in turns", ["--key", "where"], {"where": "alder", "column": "v"}),
        (
            "line protocol",
            ["--value", "wait"],
            {"measurement": "my queue", "dc": "a,b", "host": "alder", "column": "wait"},
        ),
    ],
)
def test_labels_name_the_column_and_the_keys(export, flags, labels):
    assert [alarm["labels"] for alarm in replay(EXPORTS[export], *flags).records] == [labels]


def test_keys_repeat_and_one_too_few_is_refused():
    text = "field,host,time,v\n" + "".join(
        f"{field},{host},{ISO[i]},{values[i]}\n"
        for field, host, values in (("w", "alder", ALDER), ("d", "alder", BIRCH), ("w", "b", BIRCH))
        for i in range(200)
    )
    assert_the_step_alone(replay(text, "--key", "field", "--key", "host"))
    outcome = replay(text, "--key", "host")
    assert outcome.status == 2 and "--key host --key field" in outcome.err


@given(st.dictionaries(st.text(), st.text(), max_size=3))
def test_a_key_spells_any_labels(labels):
    assert split_labels(join_labels(labels)) == labels


@pytest.mark.parametrize(
    ("export", "label"), [("Prometheus", "instance"), ("wide", "column"), ("in blocks", "where")]
)
def test_only_picks_series(export, label):
    assert_the_step_alone(replay(EXPORTS[export], "--only", f"{label}=alder"))
    assert replay(EXPORTS[export], "--only", f"{label}=birch").records == []
    outcome = replay(EXPORTS[export], "--only", f"{label}=cedar")
    assert outcome.status == 2 and f"{label}=alder" in outcome.err


def test_the_path_of_one_array_still_picks_it():
    flags = ["--value", "MetricDataResults.1.Values", "--time", "MetricDataResults.1.Timestamps"]
    (alarm,) = replay(EXPORTS["CloudWatch data"], *flags).records
    assert (alarm["change_index"], alarm["key"]) == (STEP_AT, None)


def test_a_series_that_begins_after_the_first_rows_is_watched():
    late = [""] * 300 + ALDER
    text = "i,birch,alder,note\n" + "".join(
        f"{i},{BIRCH[i % 200]},{v},\n" for i, v in enumerate(late)
    )
    assert [(a["key"], a["change_index"]) for a in replay(text).records] == [("alder", 420)]


def test_a_column_of_notes_or_of_codes_does_not_make_two_series():
    text = wide("time,site_no,level,v,note\n", lambda i, a, b: f"{ISO[i]},17,{'ab'[b > 15]},{a},")
    assert [(alarm["key"], "labels" in alarm) for alarm in replay(text).records] == [(None, False)]


def test_users_in_a_request_log_are_not_series():
    users = np.random.default_rng(0).integers(0, 60, 4000)
    text = "time,user,ms\n" + "".join(f"{EPOCHS[0] + i // 2},u{u},5\n" for i, u in enumerate(users))
    assert read(text).keys == []


def test_series_that_follow_with_no_name_are_refused():
    text = blocks("time,v\n", lambda i, name, value: f"{ISO[i]},{value}")
    outcome = replay(text)
    assert (outcome.status, outcome.out) == (2, "")
    assert "line 202" in outcome.err and "--key" in outcome.err


@pytest.mark.parametrize("apart", [0, 0.003])
def test_numbers_that_take_turns_name_series(apart):
    text = lines(
        "ts,gpu,watts\n", lambda i, n, v: f"{EPOCHS[i] + apart * (n > 'b')},{int(n > 'b')},{v}"
    )
    assert [(a["key"], a["change_index"]) for a in replay(text).records] == [("0", STEP_AT)]


def test_blocks_with_no_times_get_a_hint():
    assert "--key region" in replay(blocks("region,v\n", lambda i, n, v: f"{n},{v}")).err


def test_rows_that_only_rules_out_need_not_be_readable():
    text = blocks("at,time,v\n", lambda i, n, v: f"{n},{ISO[i]},{v if n == 'birch' else 'off'}")
    assert read(text, only=[("at", "birch")], value="v").values == BIRCH


def test_a_pandas_series_is_one_series():
    assert read(json.dumps(dict(enumerate(ALDER)))).values == ALDER


def test_commits_label_the_rows_and_names_tell_the_benchmarks_apart():
    text = lines("commit,case,ns\n", lambda i, name, value: f"c{i}x,{name},{value}")
    assert [(a["key"], a["change_time"]) for a in replay(text).records] == [("alder", "c120x")]


def test_a_state_keeps_its_columns_and_its_keys(tmp_path):
    log, alarms = tmp_path / "log", tmp_path / "alarms"
    text = lines("time,where,v,w\n", lambda i, name, value: f"{ISO[i]},{name},{value},{BIRCH[i]}")
    header, *rows = text.splitlines(keepends=True)
    for part in (rows[:243], rows[243:245], rows[245:]):  # each is a new file
        log.write_text(header + "".join(part))
        assert run("watch", log, "--state", tmp_path / "db", "--alarms", alarms).status == 0
    assert filed(alarms) == replay(text).records != []


def test_a_state_of_one_column_goes_on_with_that_one(tmp_path):
    log, flags = tmp_path / "log", ["--state", tmp_path / "db", "--format", "jsonl"]
    log.write_text("".join(EXPORTS["wide"].splitlines(keepends=True)[:100]))
    run("watch", log, "--value", "alder", *flags)
    log.write_text(EXPORTS["wide"])
    (alarm,) = run("watch", log, "--value", "birch", "--value", "alder", *flags).records
    assert (alarm["key"], alarm["change_index"]) == (None, STEP_AT)


def test_a_key_too_many_leaves_no_line_half_taken(tmp_path):
    log, flags = tmp_path / "log", ["--state", tmp_path / "db", "--format", "jsonl"]
    log.write_text(EXPORTS["wide"])
    assert run("watch", log, "--max-keys", 1, *flags).status == 2
    assert_the_step_alone(run("watch", log, *flags))


def test_what_a_reader_gives_can_be_pickled(log):
    with Source(str(log)) as source:
        (batch,) = Reader(source, ReadOptions(value="latency"), print)
    assert pickle.loads(pickle.dumps(batch.layout)) == batch.layout


@pytest.mark.parametrize(
    ("cells", "values", "unit"),
    [
        (["40.5 ms", "1.2 s", "800 \u00b5s", "0", "1 min"], [40.5, 1200, 0.8, 0, 60_000], "ms"),
        (["0 B", "900 MiB", "1.25 GiB"], [0, 900, 1280], "MiB"),
        (["950", "1.45 K", "2.5 Mil"], [950, 1450, 2_500_000], None),
        (["1.5K req/s", "950 req/s"], [1500, 950], "req/s"),
        (["12,5 kW", "900 W"], [12.5, 0.9], "kW"),
        (["2s", "1m30s", "250ms"], [2, 90, 0.25], "s"),
        (["8 Mb/s", "2 MB/s", "500 kb/s"], [8, 16, 0.5], "Mb/s"),
        (["3 eggs", "4 eggs", "5 eggs"], [3, 4, 5], "eggs"),
        (["21.5 \u00b0C", "[N/A]", "-3 \u00b0C"], [21.5, None, -3], "\u00b0C"),
    ],
)
def test_a_column_is_brought_to_one_unit(cells, values, unit):
    assert read(column(cells)).values == pytest.approx(values)
    (alarm,) = replay(column(cells + [cells[0]] * 60 + [cells[1 if values[1] else 2]] * 20)).records
    assert alarm.get("unit") == unit


@pytest.mark.parametrize(
    "cells", [["4 ms", "5 ms", "6 MiB"], ["4 ms", "5 ms", "6"], [4, 5, "6 ms"]]
)
def test_units_that_do_not_convert_are_an_error(cells):
    with pytest.raises(InputError, match=r"line 4: .* does not convert"):
        read(column(cells))


def test_the_unit_is_shown_in_the_table():
    assert " ms  " in run("replay", "-", stdin=column(f"{v} ms" for v in ALDER).encode()).out


@pytest.mark.parametrize("order", [SHUFFLED, [*range(100, 200), *range(100)]])
def test_scrambled_times_are_sorted(order):
    found = read("time,v\n" + "".join(f"{ISO[i]},{ALDER[i]}\n" for i in order))
    assert found.values == ALDER and "sorted" in found.notes[0]


def test_a_file_whose_disorder_shows_late_gives_only_the_alarms_of_its_true_order(tmp_path):
    order = [*range(100, 200), *range(100)]
    (log := tmp_path / "log").write_text(
        "a\n\nt,v\n" + "".join(f"{ISO[i]},{ALDER[i]}\n" for i in order)
    )
    with mock.patch.object(sources, "PIECE", 500):
        outcome = run("replay", log, "--format", "jsonl")
    assert [alarm["change_index"] for alarm in outcome.records] == [STEP_AT]
    assert outcome.err.count("passed over") == 1


def test_watch_refuses_what_only_replay_can_sort():
    outcome = replay(EXPORTS["CloudWatch statistics"], command="watch")
    assert outcome.status == 2 and "use replay" in outcome.err


def test_the_hour_that_summer_time_repeats_stays_in_place():
    start = dt.datetime(2025, 10, 26, 1)
    times = [start + dt.timedelta(minutes=i - 60 * (i >= 120)) for i in range(200)]
    assert read("t,v\n" + "".join(map("{},{}\n".format, times, ALDER))).values == ALDER


def test_missing_repeats_and_a_sentinel_gets_a_hint():
    cells = ["-999.990"] * 8 + ["ERR"] + ALDER[9:]
    assert "--missing -999.99" in replay(column(cells), "--missing", "err").err
    found = read(column(cells), missing=["-999.99", "err"])
    assert found.values == [None] * 9 + ALDER[9:]


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (ALDER[:29], "too short to be watched: it needs 30 rows, and has 29"),
        ([7] * 200, "is constant, at 7"),
        ([v if i % 3 == 0 else "" for i, v in enumerate(BIRCH)], "mostly skipped: 67 of 200"),
        (np.cumsum(ALDER) % 6000, "like a counter"),
        (EPOCHS, "like a timestamp"),
    ],
)
@pytest.mark.parametrize("command", ["replay", "watch"])
def test_no_alarms_comes_with_its_doubts(cells, words, command):
    assert words in replay(column(cells), "--value", "v", command=command).err


@pytest.mark.parametrize("flags", [[], ["--min-duration", 12], ["--detect", "scale"]])
def test_a_series_of_the_length_asked_for_can_raise_an_alarm(flags):
    needed = int(replay(column([1, 2]), *flags).err.split("needs ")[1].split()[0])
    noise = np.random.default_rng(0).normal(size=needed)
    late = np.arange(needed) >= (25 if 12 in flags else 24)
    cells = noise * (1 + 999 * late) if "scale" in flags else noise + 999 * late
    assert replay(column(cells), *flags).records != []
    assert replay(column(cells[: needed - 6]), *flags).records == []


def test_a_banner_that_comes_again_with_the_header_takes_no_index():
    header = "procs ---memory--- -cpu-\n r  free  us  id\n"
    text = "".join(header * (i % 20 == 0) + f" 1 {v} 3 96\n" for i, v in enumerate(ALDER))
    assert read(text, value="free").values == ALDER


def test_a_header_that_comes_again_with_its_time_takes_no_index():
    text = wide("", lambda i, a, b: f"\n{ISO[i][11:19]} CPU %usr\n{ISO[i][11:19]} all {a}")
    assert read(text).values == ALDER


def test_a_row_of_widths_under_the_header_is_no_data():
    text = wide("site\tdatetime\tflow\n5s\t20d\t14n\n", lambda i, a, b: f"0999001\t{ISO[i]}\t{a}")
    assert read(text).values == ALDER


def test_a_cell_may_span_many_lines_and_begin_with_slashes():
    trace = '"' + "at x, y\n" * 500 + '"'
    text = wide("url,note,v\n", lambda i, a, b: f"//cdn/a,{trace if i in (5, 150) else 'ok'},{a}")
    assert read(text).values == ALDER


SEVERAL_TABLES = {
    "one after another": column(ALDER) + "\n# next\n" + column(BIRCH, "w"),
    "with no gap": column(ALDER) + column(BIRCH, "w"),
    "with the columns swapped": "a,b\n" + "1.5,2\n" * 9 + "b,a\n" + "2,1.5\n" * 9,
    "in turns": "cpu: user idle\n 4.5 90\n\ndisk read write\nvda 1.5 2\n\n" * 40,
}


@pytest.mark.parametrize("kind", SEVERAL_TABLES)
@pytest.mark.parametrize("command", ["replay", "watch"])
def test_several_tables_are_refused_even_when_bad_rows_are_skipped(kind, command):
    outcome = replay(SEVERAL_TABLES[kind], "--on-bad-row", "skip", command=command)
    assert outcome.status == 2 and "several tables" in outcome.err


def test_times_that_run_across_are_refused():
    text = f"name,{','.join(map(str, range(1990, 2020)))}\n" + f"a{',1.5' * 30}\n" * 3
    assert "times run across the columns (1990 to 2019)" in replay(text).err


def workbook(rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


def test_a_workbooks_date_joins_its_time_of_day():
    rows = [(dt.datetime(2024, 1, 1), dt.time(hour), hour / 2) for hour in range(9)]
    assert read(workbook([("date", "time", "v"), *rows])).times[5] == dt.datetime(2024, 1, 1, 5)


def test_formulas_with_no_stored_values_are_named():
    with pytest.raises(InputError, match=r"row 2: the formulas in column b have no stored values"):
        read(workbook([("a", "b"), *((v, "=1+1") for v in ALDER)]))


def test_parquet_reads_small_decimals_and_binary_keys_beside_a_column_it_cannot():
    table = {
        "v": arrow.array(["0.0000001", "0.0000002"]).cast(arrow.decimal128(20, 12)),
        "host": [b"web1", b"web2"],
        "valid_to": arrow.array([2**63 - 1] * 2, arrow.timestamp("us")),
    }
    parquet.write_table(arrow.table(table), file := io.BytesIO())
    found = read(file.getvalue(), key="host")
    assert (found.values, found.keys) == ([1e-7, 2e-7], ["web1", "web2"])


LEAVES = st.sampled_from([None, 1, 2.5, "a:b", True, "\ud800", ISO[:3], EPOCHS[:3], ALDER[:3]])
NAMES = st.sampled_from(["name", "value", "unit", "0", "1", "tags", ISO[0]])


@given(
    st.recursive(LEAVES, lambda part: st.lists(part) | st.dictionaries(NAMES, part), max_leaves=20)
)
def test_any_json_is_read_or_refused_in_words(document):
    outcome = replay(json.dumps(document, indent=1))
    assert outcome.status in (0, 2) and outcome.err.startswith("streamcp: ")


def test_an_error_in_place_of_data_is_quoted():
    text = json.dumps({"status": "error", "error": "parse error at char 4"}, indent=1)
    assert "parse error at char 4" in replay(text).err
