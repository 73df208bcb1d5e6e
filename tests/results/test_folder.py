"""Nothing finished is lost, whatever else happens in the output folder."""

import logging
import os
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest

from lloydsctl.results.folder import locked
from tests.cli.driver import PATIENCE_SECONDS, checkpoints, contents, result


def shelves():
    return sorted(Path("results/my/previous").glob("*"))


@contextmanager
def no_file_larger_than(size):
    """Writes then fail half-way, as on a full disk."""
    resource = pytest.importorskip("resource")
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


@pytest.mark.parametrize("command", ["sample", "grid", "tune", "intervals"])
@pytest.mark.parametrize("change", ["--seed=1", "--instances=4"])
def test_another_config_shelves_the_earlier_result(cli, command, change):
    cli.ok(command, "my.yaml")
    earlier = contents()
    assert not cli.ok(command, "my.yaml").warnings
    [warning] = cli.ok(command, "my.yaml", change).warnings
    [shelf] = shelves()
    assert str(shelf) in warning
    assert contents(shelf) == earlier != contents()


def test_more_instances_are_no_cause_for_a_warning(cli):
    cli.ok("grid", "my.yaml", "--set=grid.beta=2")
    outcome = cli.ok("grid", "my.yaml", "--set=grid.beta=2", "--instances", 10)
    [shelf] = shelves()
    assert (outcome.warnings, str(shelf) in outcome.err) == ([], True)


def test_instance_rows_stay_with_their_own_run(cli):
    cli.ok("tune", "my.yaml", "--keep-instances")
    earlier = contents()
    cli.ok("tune", "my.yaml")
    assert contents() == earlier
    cli.ok("tune", "my.yaml", "--seed", 1)
    assert "tune-instances" not in contents()
    assert [contents(shelf) for shelf in shelves()] == [earlier]


def test_a_file_of_the_users_with_a_results_name_is_kept(cli):
    Path("results/my").mkdir(parents=True)
    Path("results/my/grid.parquet").write_text("mine")
    assert cli.ok("grid", "my.yaml").warnings
    assert [(shelf / "grid.parquet").read_text() for shelf in shelves()] == ["mine"]


@pytest.mark.parametrize("command", ["sample", "grid"])
@pytest.mark.parametrize("out", ["my.yaml", "my.yaml/results", "x" * 300])
def test_an_unwritable_folder_is_found_before_the_data_is_read(cli, monkeypatch, command, out):
    monkeypatch.setattr("lloydsctl.experiments.commands.load_dataset", lambda *_: pytest.fail("too late"))
    assert f"cannot write to {out}" in cli.refused(command, "my.yaml", "--out", out)


def test_a_folder_in_a_results_place_is_found_before_the_work(cli, measured):
    Path("results/my/breakpoints.parquet").mkdir(parents=True)
    assert "breakpoints.parquet" in cli.refused("tune", "my.yaml")
    assert not measured


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow only Unicode names")
def test_a_folder_whose_name_is_not_utf8(cli):
    out = os.fsdecode(b"caf\xe9")
    assert cli.json("grid", "my.yaml", "--out", out, "--quiet") == cli.json("grid", "my.yaml")


@pytest.mark.parametrize(("size", "failing"), [(200, "checkpoints"), (12_000, "tune.parquet")])
def test_a_full_disk_leaves_the_earlier_result_and_the_next_run_recovers(cli, size, failing):
    cli.ok("tune", "my.yaml")
    earlier = contents()
    with no_file_larger_than(size):
        message = cli.refused("tune", "my.yaml", "--seed", 1, status=1)
    assert "cannot write" in message
    assert failing in message
    assert contents() == earlier
    assert not list(Path().rglob("*.partial"))
    cli.ok("tune", "my.yaml", "--seed", 1)
    cli.ok("tune", "my.yaml", "--seed", 1, "--out", "fresh")
    assert contents() == contents("fresh")


def test_no_file_is_replaced_until_all_are_written(cli):
    cli.ok("grid", "my.yaml", "--keep-instances")
    earlier = contents()
    larger = ("grid", "my.yaml", "--instances", 400, "--set=algorithm.cost=objective")
    cli.ok(*larger, "--out", "elsewhere")
    Path("results/my/checkpoints").rename("set-aside")
    Path("elsewhere/checkpoints").rename("results/my/checkpoints")
    with no_file_larger_than(Path("elsewhere/grid.parquet").stat().st_size + 100):
        assert "grid-instances.parquet" in cli.refused(*larger, "--keep-instances", status=1)
    assert contents() == earlier


def test_a_second_run_waits_for_the_first(cli):
    waiting, outcomes = threading.Event(), []

    def notice(record):
        waiting.set()
        return True

    second = threading.Thread(target=lambda: outcomes.append(cli.run("grid", "my.yaml")), daemon=True)
    logging.getLogger("lloydsctl.results.folder").addFilter(notice)
    with locked(Path("results/my")):
        second.start()
        assert waiting.wait(PATIENCE_SECONDS)
        second.join(0.5)
        assert second.is_alive()
        assert not checkpoints()
    second.join(PATIENCE_SECONDS)
    logging.getLogger("lloydsctl.results.folder").removeFilter(notice)
    [warning] = outcomes[0].warnings
    assert "another run is using" in warning
    assert len(result("grid")) == 6
