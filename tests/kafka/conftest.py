"""These tests start a broker. They run only when this folder is named: pytest tests/kafka."""

import contextlib

import pytest
from cluster import TANSU_OPTIONS, Worker, broker


@pytest.fixture
def cluster(tmp_path):
    with broker(tmp_path) as cluster:
        yield cluster


@pytest.fixture
def start(cluster, tmp_path):
    """Return a function that starts a worker from "metrics" to "alarms", in the group "g"."""
    common = ["--broker", cluster.address, "--input", "metrics", "--output", "alarms"]
    common += ["--group", "g", "-X", "session.timeout.ms=6000", "-X", "heartbeat.interval.ms=500"]
    with contextlib.ExitStack() as stack:
        yield lambda name, *flags: Worker(stack, tmp_path / name, [*common, *TANSU_OPTIONS, *flags])
