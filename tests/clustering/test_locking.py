"""Commands that change one model at once take turns, so that no edit is lost."""

import logging
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import lloydsctl
from lloydsctl.cli.main import run
from lloydsctl.clustering import command, editing, output_files
from lloydsctl.results.recipe_file import read_model
from tests.cli.driver import PATIENCE_SECONDS, wait_until

POINTS = np.random.default_rng(0).normal(20 * np.eye(3)[np.arange(30) % 3])


@pytest.fixture(autouse=True)
def model(cli):
    np.save("rows.npy", POINTS)
    lloydsctl.cluster("rows.npy", 3, trials=8, save="my.model")


@pytest.fixture
def interrupt(monkeypatch, caplog):
    """Runs a command. Right after each reading of the model, the next of `others` starts in a thread."""
    caplog.set_level(logging.WARNING, "lloydsctl")

    def run_all(first, *others):
        threads = [threading.Thread(target=other, daemon=True) for other in others]
        unstarted = iter(threads)

        def read_and_pause(path):
            saved = read_model(path)
            if thread := next(unstarted, None):
                waits = caplog.text.count("Waiting for it")
                thread.start()
                wait_until(lambda: caplog.text.count("Waiting for it") > waits or not thread.is_alive())
            return saved

        for module in command, editing:
            monkeypatch.setattr(module, "read_model", read_and_pause)
        assert run(first.split()) == 0
        for thread in threads:
            thread.join(PATIENCE_SECONDS)

    return run_all


def naming(number, text, path="my.model"):
    return lambda: run(["edit", path, f"--name={number}={text}", "--save", path])


@pytest.mark.parametrize(
    ("first", "names"),
    [
        ("edit my.model --name=0=a", {0: "a", 1: "b"}),
        ("edit my.model --name=0=a --data=rows.npy", {0: "a", 1: "b"}),
        ("cluster rows.npy --like=my.model", {1: "b"}),
    ],
)
def test_an_edit_waits_for_a_command_that_has_read_the_model(interrupt, first, names):
    Path("links").mkdir()
    Path("links/other").symlink_to("../my.model")
    before = set(Path().rglob("*"))
    interrupt(f"{first} --save=my.model", naming(1, "b", "links/other"))
    assert lloydsctl.load("my.model").names == names
    assert set(Path().rglob("*")) == before


def test_a_model_saved_from_python_is_not_replaced_by_an_edit_of_the_old_one(interrupt):
    newer = lloydsctl.load("my.model").name(2, "new")
    interrupt("edit my.model --name=0=a --save=my.model", lambda: newer.save("my.model"))
    assert lloydsctl.load("my.model").names == {2: "new"}


def test_the_lock_of_a_file_that_has_been_removed_does_not_count(interrupt, monkeypatch):
    fcntl = pytest.importorskip("fcntl")

    @contextmanager
    def lock_on_the_file_first_opened(path, on_waiting):
        with path.open("ab") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                on_waiting()
                fcntl.flock(file, fcntl.LOCK_EX)
            yield

    monkeypatch.setattr(output_files, "file_lock", lock_on_the_file_first_opened)
    interrupt("edit my.model --name=0=a --save=my.model", naming(1, "b"), naming(2, "c"))
    assert lloydsctl.load("my.model").names == {0: "a", 1: "b", 2: "c"}


def test_a_refused_edit_leaves_no_lock(cli):
    before = set(Path().iterdir())
    assert "no cluster 7" in cli.refused("edit", "my.model", "--name=7=a", "--save=my.model")
    assert set(Path().iterdir()) == before
