import os
from pathlib import Path

import pytest
from cli_support import step_csv
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def log(tmp_path):
    """A clean CSV with one plain step."""
    path = tmp_path / "log.csv"
    path.write_text(step_csv())
    return path


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data, which is not part of the project."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("STREAMCP_DATA", default))
    if not folder.is_dir():
        pytest.skip("no real data: set STREAMCP_DATA to its folder")
    return folder


@pytest.fixture
def world(tmp_path):
    """Servers and a clock for `watch`, all simulated."""
    from simulation import World

    with World(tmp_path) as made:
        yield made
