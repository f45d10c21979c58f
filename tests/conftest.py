from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared_data():
    """Real captures and field data, whose licences keep them out of the repository."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the real captures and field data are not in ../shared/data")
    return SHARED_DATA


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch):
    monkeypatch.delenv("PVEDGE_CONFIG", raising=False)
    monkeypatch.setenv("COLUMNS", "80")
