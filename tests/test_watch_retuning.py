"""A state goes on under other settings and names, and old rows can be learnt from in silence."""

import datetime as dt
import json
import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from cli_support import filed, fleet_alarms, keyed_csv, keyed_rows, run
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcp import Detector
from streamcp.io import samples
from streamcp.pipeline import watch as loop
from streamcp.settings import Settings

ROWS = keyed_rows()
EXPECTED = fleet_alarms(ROWS)
FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture
def watch(tmp_path):
    def go(text, *flags):
        (tmp_path / "in").write_text(text)
        state = ["--state", tmp_path / "db", "--alarms", tmp_path / "out"]
        outcome = run("watch", tmp_path / "in", *state, *flags)
        assert outcome.status == 0, outcome.err
        outcome.alarms = filed(tmp_path / "out")
        return outcome

    return go


def places(alarms):
    return [(alarm["key"], alarm["change_index"]) for alarm in alarms]


@pytest.mark.parametrize(
    "flags",
    [
        ["--arl", 1e7, "--min-shift", "5%"],
        ["--history", 64],
        ["--min-duration", 3, "--detect", "both"],
        ["--cycles", "off", "--timezone", "Asia/Tokyo"],
    ],
)
def test_other_settings_are_adopted_and_nothing_is_lost_or_repeated(watch, flags):
    with mock.patch.object(loop, "GRACE_SECONDS", 0):  # leaves the journal to be repeated
        watch(keyed_csv(ROWS[:480]))
    outcome = watch(keyed_csv(ROWS), *flags)
    assert f"adopting {flags[0]}" in outcome.err or f", {flags[0]}" in outcome.err
    assert places(outcome.alarms) == places(EXPECTED)
    assert "adopting" not in watch(keyed_csv(ROWS), *flags).err


def test_a_state_of_the_first_release_goes_on_under_other_settings(watch, tmp_path):
    shutil.copy(FIXTURES / "watch_state_1.db", tmp_path / "db")
    text = (FIXTURES / "watch_state.csv").read_text()
    outcome = watch(text, "--key", "host", "--arl", 1000, "--min-shift", 2)
    assert places(outcome.alarms) == [("b", 97), ("c", 120)]  # that of a went out before


SETTINGS = st.fixed_dictionaries(
    {},
    optional={
        "history": st.sampled_from([40, 300, 9000]),
        "min_duration": st.sampled_from([1, 10]),
        "detect": st.sampled_from(["scale", "both"]),
        "period": st.sampled_from([48, "1d"]),
        "cycles": st.just("off"),
        "arl": st.just(1e9),
    },
)


@settings(max_examples=60)
@given(old=SETTINGS, new=SETTINGS, cut=st.integers(0, 1100))
def test_any_stream_can_be_retuned_saved_and_fed_on(old, new, cut):
    times, values = samples.orders()
    detector = Detector(**old)
    detector.update_many(values[:cut], times[:cut])
    detector.retune(**Settings(**new).to_dict())
    twin = Detector.from_bytes(detector.to_bytes())
    assert (detector.count, detector.settings) == (cut, Settings(**new))
    alarms = detector.update_many(values[cut:], times[cut:])
    assert alarms == twin.update_many(values[cut:], times[cut:])
    assert all(alarm.change_time == times[alarm.change_index] for alarm in alarms)


def test_a_learnt_cycle_outlasts_a_new_arl():
    times, values = samples.orders()
    (detector := Detector()).update_many(values[:1160], times[:1160])
    detector.retune(arl=1e6)
    assert detector.update_many(values[1160:], times[1160:])[0].change_index == 1170


def jsonl(rows, name):
    return "".join(json.dumps({"t": str(t), "host": k, name: v}) + "\n" for t, k, v in rows)


def test_a_renamed_field_is_named_and_can_go_on(watch):
    before, between, after = jsonl(ROWS[:450], "v"), jsonl(ROWS[450:462], "v_ms"), ROWS[462:]
    watch(before, "--key", "host")
    err = watch(before + between, "--key", "host").err
    assert "line 451: v has had no usable value" in err and "try --value v_ms" in err
    outcome = watch(before + between + jsonl(after, "v_ms"), "--key", "host", "--value", "v_ms")
    assert places(outcome.alarms) == places(EXPECTED)


@pytest.mark.parametrize("cut", [20, 480])
@pytest.mark.parametrize("rotated", [False, True])
def test_a_renamed_column_goes_on_in_a_new_file_or_an_edited_one(watch, rotated, cut):
    watch(keyed_csv(ROWS[:cut]), "--key", "host", "--value", "v")
    text = keyed_csv(ROWS[cut * rotated :]).replace(",v\n", ",latency\n", 1)
    assert places(watch(text, "--key", "host", "--value", "latency").alarms) == places(EXPECTED)


def test_other_buckets_start_afresh_but_read_nothing_again(watch):
    watch(keyed_csv(ROWS[:480]), "--key", "host")
    outcome = watch(keyed_csv(ROWS), "--key", "host", "--every", "2m")
    assert "learnt anew" in outcome.err and "in 720 rows" in outcome.err


def test_the_backlog_is_quiet_once_and_not_at_every_restart(watch):
    flags = ["--key", "host", "--quiet-until", "end"]
    first = watch(keyed_csv(ROWS[:480]), *flags)
    assert (first.alarms, first.out) == ([], "") and "3 old alarms not sent" in first.err
    assert watch(keyed_csv(ROWS), *flags).alarms == EXPECTED[3:]


def test_alarms_before_a_time_are_quiet(watch):
    until = dt.datetime(2024, 3, 1, 3, 30)
    alarms = watch(keyed_csv(ROWS), "--quiet-until", until).alarms
    assert alarms == [a for a in EXPECTED if a["time"] >= until.isoformat()] != EXPECTED
    assert run("watch", "--quiet-until", until, stdin=b"1\n2\n").status == 2


def test_a_key_too_many_can_be_skipped_while_the_others_go_on(watch):
    flags = ["--key", "host", "--max-keys", 2, "--on-extra-key", "skip"]
    with mock.patch.object(loop, "GRACE_SECONDS", 0):
        assert 'key "c" would pass the limit' in watch(keyed_csv(ROWS[:290]), *flags).err
    outcome = watch(keyed_csv(ROWS), *flags)
    assert outcome.alarms == [alarm for alarm in EXPECTED if alarm["key"] != "c"]
    assert "304 values of keys past the limit" in outcome.err


def test_a_restart_wakes_only_the_detectors_that_get_rows(watch):
    values = np.random.default_rng(0).normal(size=(50, 20)).round(2)
    text = "host,v\n" + "".join(f"k{k},{v}\n" for row in values for k, v in enumerate(row))
    watch(text, "--key", "host")
    with mock.patch.object(Detector, "from_bytes", wraps=Detector.from_bytes) as load:
        assert places(watch(text + "k7,99\n" * 9, "--key", "host").alarms) == [("k7", 50)]
    assert load.call_count == 1
