import pytest

from lloydsctl.clustering.report import evidence, point_map
from tests.cli.driver import cli  # noqa: F401


@pytest.fixture(autouse=True)
def _little_work(monkeypatch):
    monkeypatch.setattr(point_map, "_POINTS", 60)
    monkeypatch.setattr(point_map, "_STEPS", 260)
    monkeypatch.setattr(evidence, "REFITS", 2)
