import pytest

from lloydsctl.learning.quantities import AutoCost
from tests.cli.driver import cli, measured  # noqa: F401


@pytest.fixture
def with_auto():
    """A test that asks for this runs the real `auto` as a baseline."""


@pytest.fixture(autouse=True)
def _skip_auto(request, monkeypatch):
    """On small data, this one baseline takes longer than all the rest of `learn`."""
    if "with_auto" not in request.fixturenames:
        monkeypatch.setattr(AutoCost, "measure", lambda *arguments: 0.5)
