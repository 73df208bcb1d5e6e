import pytest

from lloydsctl.clustering.report import charts, evidence
from tests.cli.driver import cli  # noqa: F401


@pytest.fixture(autouse=True)
def _little_work(monkeypatch):
    monkeypatch.setattr(charts, "_POINTS", 60)
    monkeypatch.setattr(charts, "_STEPS", 260)
    monkeypatch.setattr(evidence, "REFITS", 2)
