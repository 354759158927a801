"""A document is watched for what it measures, or refused with advice that gets there."""

import json
import re
import shlex

import numpy as np
import pytest
from cli_support import read, run
from exports import ALDER, BIRCH, BOTH, EPOCHS, EXPORTS, ISO, STEP_AT, each, otlp, prometheus
from hypothesis import given, settings
from hypothesis import strategies as st

ROWS = range(200)
JSONL = "--format", "jsonl"


def at(i, thing):
    """The two series at one time, in an order that changes."""
    return each(lambda name, values: thing(name, values[i]))[:: 1 if i % 3 else -1]


def cost(name, amount):
    return {"Keys": [name], "Metrics": {"UnblendedCost": {"Amount": str(amount), "Unit": "USD"}}}


NESTED = {
    "Cost Explorer": {
        "ResultsByTime": [
            {"TimePeriod": {"Start": ISO[i]}, "Groups": at(i, cost), "Estimated": i > 190}
            for i in ROWS
        ]
    },
    "a total beside its parts": [
        {"t": EPOCHS[i], "total": BIRCH[i], "parts": at(i, lambda n, x: {"of": n, "load": x})}
        for i in ROWS
    ],
    "a status that is no label": [
        {
            "t": ISO[i],
            "disks": at(i, lambda n, x: {"state": ["ok", "hot"][x > 50], "at": n, "io": x}),
        }
        for i in ROWS
    ],
    "two fields that name a series": [
        {
            "t": ISO[i],
            "load": [
                {"zone": zone, "on": name, "x": (values if zone == "a" else BIRCH)[i]}
                for zone in "ab"
                for name, values in BOTH.items()
            ],
        }
        for i in ROWS
    ],
    "a maximum with no mean": [
        {"t": ISO[i], "rooms": at(i, lambda n, x, i=i: {"room": n, "temp_max": x, "wet": BIRCH[i]})}
        for i in ROWS
    ],
    "things with dates of their own": each(
        lambda n, v: {
            "place": n,
            "installed": f"202{n.count('e')}-01-01",
            "log": [{"t": ISO[i], "ok": True, "probes": [{"c": v[i]}]} for i in ROWS],
        }
    ),
    "pages in an array": [
        {
            "page": first // 50,
            "rows": [
                {"at": ISO[i], "rooms": at(i, lambda n, x: {"room": n, "c": x})}
                for i in range(first, first + 50)
            ],
        }
        for first in range(0, 200, 50)
    ],
    "dimensions by place": {
        "rows": [
            {
                "dimensionValues": [{"value": re.sub(r"\D", "", ISO[i])}, {"value": name}],
                "metricValues": [{"value": str(values[i])}],
            }
            for i in ROWS
            for name, values in BOTH.items()
        ]
    },
    "a list at each point": {
        "facets": each(
            lambda n, v: {
                "name": n,
                "series": [{"begin": EPOCHS[i], "n": 9, "results": [{"p99": v[i]}]} for i in ROWS],
            }
        )
    },
    "units that change": [
        {
            "t": ISO[i],
            "pods": at(
                i, lambda n, x, i=i: {"pod": n, "use": f"{x} ms" if i < 99 else f"{x / 1e3:f} s"}
            ),
        }
        for i in ROWS
    ],
}
NESTED = {name: json.dumps(document) for name, document in NESTED.items()}
NESTED["lines"] = "".join(
    json.dumps({"t": ISO[i], "version": 3, "read": at(i, lambda n, x: {"on": n, "x": x})}) + "\n"
    for i in ROWS
)


def advice_of(refusal):
    assert refusal.status == 2 and not refusal.out
    return shlex.split(re.search(r"give (--value \S+)", refusal.err)[1])


def assert_alder_alone(outcome):
    (found,) = outcome.records
    assert "alder" in found["key"] and found["change_index"] == STEP_AT
    assert found["shift"] == pytest.approx(20, abs=2)


@pytest.mark.parametrize("name", NESTED)
def test_nested_numbers_are_refused_and_the_advice_finds_the_step(name):
    text = NESTED[name].encode()
    refusal = run("replay", "-", stdin=text)
    outcome = run("replay", "-", *advice_of(refusal), *JSONL, stdin=text)
    assert_alder_alone(outcome)
    assert outcome.records[0]["change_time"].startswith("2025-03-03T12:00")
    path = re.search(r"are at ([^,;]+)", refusal.err)[1]
    assert_alder_alone(run("segment", "-", "--value", path, *JSONL, stdin=text))


def test_the_same_holds_for_a_folder_of_runs_of_an_unknown_tool(tmp_path):
    for i in ROWS:
        jobs = at(i, lambda name, x: {"jobname": name, "groupid": 0, "read": {"iops": x}})
        (tmp_path / f"{i}.json").write_text(json.dumps({"cores": 2, "suite": {"jobs": jobs}}))
    outcome = run("segment", tmp_path, *advice_of(run("segment", tmp_path)), *JSONL)
    assert_alder_alone(outcome)
    assert outcome.records[0]["change_time"] == "120.json"


def test_watch_goes_on_from_its_state_under_a_path(tmp_path):
    (path := tmp_path / "costs.json").write_text(NESTED["Cost Explorer"])
    command = "watch", path, "--value", "*", "--state", tmp_path / "db", *JSONL
    assert_alder_alone(run(*command))
    assert (run(*command).status, run(*command).out) == (0, "")


def test_things_with_no_name_are_told_apart_by_their_places():
    text = json.dumps([{"t": ISO[i], "cores": [BIRCH[i], BIRCH[i], ALDER[i]]} for i in ROWS])
    assert read(text, value="cores[]").keys[::200] == ["cores=1", "cores=2", "cores=3"]
    assert read(text, value="cores[]", only=[("cores", "3")]).values == ALDER


def test_a_time_of_day_is_on_the_date_around_it():
    days = [
        {"day": f"2025-03-0{n}", "hours": [{"at": f"{h:02}:00", "c": h / n} for h in range(24)]}
        for n in (3, 4)
    ]
    table = read(json.dumps(days), value="*")
    assert not table.keys and list(map(str, table.times[23:25])) == [
        "2025-03-03 23:00:00",
        "2025-03-04 00:00:00",
    ]


def test_a_path_that_leads_nowhere_is_refused_with_those_that_do():
    outcome = run("replay", "-", "--value", "days[].cost", stdin=NESTED["Cost Explorer"].encode())
    assert outcome.status == 2 and "ResultsByTime[].Groups[].Metrics.Unblended" in outcome.err


@pytest.mark.parametrize(
    "fields",
    [
        lambda i: {"ok": i % 7 > 0},
        lambda i: {"schema_version": 1 + i // 99},
        lambda i: {"buildId": 3 * i * i},
        lambda i: {"cores": 2, "sockets": 1, "said": f"it took {ALDER[i]} ms in all"},
    ],
)
def test_flags_ids_versions_and_constants_are_watched_only_by_name(fields):
    text = json.dumps([{"t": ISO[i]} | fields(i) for i in ROWS]).encode()
    refusal, name = run("replay", "-", stdin=text), next(iter(fields(0)))
    assert refusal.status == 2 and "only flags" in refusal.err and name in refusal.err
    assert run("replay", "-", "--value", name, stdin=text).status == 0


@pytest.mark.parametrize(
    "document",
    [
        prometheus(each(lambda n, v: {"metric": {"on": n}, "values": [[t, "0"] for t in EPOCHS]})),
        [{"t": ISO[i], "mean": BIRCH[i], "times": BIRCH[i : i + 9]} for i in ROWS],
        [{"step": 10 * i, "loss": BIRCH[i]} for i in ROWS],
    ],
    ids=["a query that never moves", "a mean beside its samples", "a counter of rows"],
)
def test_what_is_rightly_passed_over_needs_no_word(document):
    outcome = run("replay", "-", stdin=json.dumps(document).encode())
    assert outcome.status == 0 and "--value" not in outcome.err


def test_a_log_with_numbers_of_its_own_is_read_and_says_what_it_passes_over():
    lines = ({"t": ISO[i], "took": ALDER[i], "spans": at(i, lambda n, x: {"ms": x})} for i in ROWS)
    outcome = run("replay", "-", *JSONL, stdin="\n".join(map(json.dumps, lines)).encode())
    assert len(outcome.records) == 1 and "67% of its changing numbers" in outcome.err


def test_items_with_clocks_of_their_own_are_not_mixed():
    rows = [
        {"itemid": item, "clock": str(EPOCHS[i] + lag), "value": str(values[i]), "ns": str(i**3)}
        for i in ROWS
        for item, lag, values in (("41", 0, ALDER), ("40", 20, BIRCH), ("40", 50, BIRCH))
    ]
    (found,) = run("replay", "-", *JSONL, stdin=json.dumps({"result": rows}).encode()).records
    assert (found["key"], found["change_index"]) == ("41", STEP_AT)


@pytest.mark.parametrize("field", ["meterId", "meterid"])
def test_an_id_that_takes_turns_is_a_key_and_no_measure(field):
    rows = [
        {"t": ISO[i], field: n, "kw": v[i]} for i in ROWS for n, v in ((70, ALDER), (31, BIRCH))
    ]
    (found,) = run("replay", "-", *JSONL, stdin=json.dumps(rows).encode()).records
    assert (found["key"], found["change_index"]) == ("70", STEP_AT)


def test_words_that_each_keep_a_pace_of_their_own_get_a_remark_and_weekdays_do_not():
    polled = [(EPOCHS[i], "a") for i in ROWS] + [(EPOCHS[0] + 17 + 90 * i, "b") for i in range(130)]
    days = [(EPOCHS[0] + 86_400 * i, "abcde"[i % 7]) for i in range(300) if i % 7 < 5]
    for rows, remarks in ((sorted(polled), 1), (days, 0)):
        notes = read("time,what,v\n" + "".join(f"{t},{word},1.5\n" for t, word in rows)).notes
        assert ["give --key what" in note for note in notes] == [True] * remarks


def test_a_cumulative_sum_is_named_as_a_counter_and_has_a_rate():
    totals = np.cumsum(ALDER).tolist()
    lines = [otlp([i]) for i in ROWS]
    for line, total in zip(lines, totals, strict=True):
        metric = line["resourceMetrics"][0]["scopeMetrics"][0]["metrics"][0]
        points = [metric.pop("gauge")["dataPoints"][0] | {"asDouble": total}]
        metric["sum"] = {"aggregationTemporality": 2, "isMonotonic": True, "dataPoints": points}
    text = "\n".join(map(json.dumps, lines)).encode()
    assert "--reduce rate" in run("replay", "-", stdin=text).err
    (found,) = run("replay", "-", "--every", "1m", "--reduce", "rate", *JSONL, stdin=text).records
    assert found["change_index"] == STEP_AT and found["after"] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("export", "labels"),
    [
        ("Azure Monitor", {"host": "alder", "name": "Wait"}),
        ("OTLP lines", {"metric": "queue.wait", "host": "alder", "service.name": "shop"}),
        ("OpenMetrics, with all it may have", {"__name__": "wait", "path": '/a b,"}'}),
    ],
)
def test_series_are_named_and_chosen_by_their_dimensions(export, labels):
    outcome = run("replay", "-", "--only", "host=alder", *JSONL, stdin=EXPORTS[export].encode())
    assert outcome.records[0]["labels"].items() >= labels.items() and "1 series" in outcome.err
    assert ("not watched: sizes" in outcome.err) == export.startswith("OTLP")


@pytest.mark.parametrize(
    "top", ["Date,v\nTotal,9000\n", "Date,v\n,9000,Grand total\n", "Date,v\nTotal (USD),9000\n"]
)
def test_totals_under_the_header_are_left_out_with_a_remark(top):
    table = read(top + "".join(f"{t},{x}\n" for t, x in zip(ISO, ALDER, strict=True)))
    assert table.values == ALDER and "totals" in table.notes[0]


def test_a_series_called_total_is_no_row_of_totals():
    assert read("name,v\n" + "total,5\npart,2\n" * 20).values == [5, 2] * 20


@pytest.mark.parametrize("flags", [(), ("--header", "no"), ("--on-bad-row", "skip")])
def test_records_of_several_kinds_are_refused_whatever_the_flags(flags):
    days = (f"300,202503{n:02},{','.join(map(str, ALDER[n : n + 48]))},A,,\n" for n in range(1, 29))
    text = "100,NEM12,202503031149,A,B\n200,N01,E1,1,E1,N1,01,kWh,30,\n" + "".join(days) + "900\n"
    outcome = run("replay", "-", *flags, stdin=text.encode())
    assert outcome.status == 2 and "several kinds" in outcome.err and "--header" not in outcome.err


NAMES = st.sampled_from(
    "t name value unit 1 2025-03-03 mean entries benches date resourceMetrics Action".split()  # noqa: SIM905
)
PLAIN = st.sampled_from([None, True, 0, 7, 2.5, "", "a", "3 ms", *ISO[:3], *EPOCHS[:3]])
TREES = st.recursive(
    PLAIN, lambda inner: st.lists(inner, max_size=4) | st.dictionaries(NAMES, inner, max_size=4)
)


@settings(max_examples=150)
@given(st.lists(TREES, min_size=1, max_size=4), st.sampled_from([(), ("--value", "*")]))
def test_any_document_gives_a_result_or_a_refusal(trees, flags):
    assert run("replay", "-", *flags, stdin=json.dumps(trees, indent=1).encode()).status in (0, 2)
