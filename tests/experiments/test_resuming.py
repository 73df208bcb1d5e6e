"""However a run is shared out, stopped or extended, its tables are the same."""

import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

from tests.cli.driver import checkpoints, configure, contents, finish, points_frame, result

# Sums of these costs would show any change in the order of addition.
UNROUNDED = {"cost": "objective"}

KILL_BEFORE_RENAMING = """
import os, signal
replace, seen = os.replace, []
def replace_or_die(source, target):
    if {name!r} in str(target):
        seen.append(target)
        if len(seen) == {count}:
            os.truncate(source, 100)
            os.kill(os.getpid(), signal.SIGKILL)
    replace(source, target)
os.replace = replace_or_die
"""


@pytest.mark.parametrize(
    "command", [["grid", "--keep-instances"], ["tune", "--keep-instances"], ["intervals"]]
)
def test_jobs_and_extension_change_nothing(cli, command):
    configure(algorithm=UNROUNDED)
    for folder, jobs, counts in (
        ("one", 1, [25]),
        ("two", 2, [25]),
        ("more", 2, [7, 25]),
        ("fewer", 3, [40, 25]),
    ):
        for count in counts:
            cli.ok(*command, "my.yaml", "--out", folder, "--jobs", jobs, "--instances", count)
        assert contents(folder) == contents("one")


@pytest.mark.parametrize("command", ["grid", "tune"])
def test_only_new_instances_are_computed(cli, measured, command):
    cli.ok(command, "my.yaml", "--instances", 7)
    assert "7 of 12 instances are already done" in cli.ok(command, "my.yaml", "--instances", 12).err
    cli.ok(command, "my.yaml", "--instances", 3, "--set=title=Renamed", "--set=intervals.sizes=9")
    assert sorted(measured) == list(range(12))


@pytest.mark.parametrize("algorithm", [UNROUNDED, {"family": "linkage", "pruning": "best"}])
def test_a_run_killed_while_writing_a_checkpoint_carries_on(cli, measured, algorithm):
    configure(algorithm=algorithm, tune={"instances": 60}, grid={"alpha": None, "beta": None})
    command = ("tune", "my.yaml", "--keep-instances", "--jobs", 2)
    killed = cli.start(*command, before=KILL_BEFORE_RENAMING.format(name="checkpoints", count=6))
    assert finish(killed).status == -signal.SIGKILL
    saved = {index for path in checkpoints() for index in range(*map(int, path.stem.split("-")))}
    assert saved
    assert list(Path("results").rglob("*.partial"))
    assert not cli.ok(*command).warnings
    assert sorted(measured) == sorted(set(range(60)) - saved)
    assert not list(Path("results").rglob("*.partial"))
    cli.ok(*command, "--out", "undisturbed")
    assert contents() == contents("undisturbed")


def test_a_run_killed_while_writing_its_result_leaves_the_earlier_one(cli, measured):
    cli.ok("grid", "my.yaml")
    earlier = contents()
    dying = KILL_BEFORE_RENAMING.format(name="my/grid.parquet", count=1)
    assert finish(cli.start("grid", "my.yaml", "--seed", 1, before=dying)).status == -signal.SIGKILL
    assert contents() == earlier
    measured.clear()
    Path("results/my/.download.partial").write_text("another program's")
    cli.ok("grid", "my.yaml", "--seed", 1)
    assert not measured
    assert contents() != earlier
    assert [contents(shelf) for shelf in Path("results/my/previous").iterdir()] == [earlier]
    assert [path.name for path in Path("results").rglob("*.partial")] == [".download.partial"]


def test_a_small_run_that_keeps_its_leaves_does_not_cost_a_large_run_its_work(cli, measured):
    cli.ok("tune", "my.yaml", "--instances", 40)
    large = contents()
    cli.ok("tune", "my.yaml", "--instances", 5, "--keep-instances")
    assert set(result("tune-instances")["instance"]) == set(range(5))
    measured.clear()
    cli.ok("tune", "my.yaml", "--instances", 40)
    assert not measured
    assert contents() == large
    cli.ok("tune", "my.yaml", "--instances", 40, "--keep-instances", "--jobs", 3)
    stored = [index for path in checkpoints() for index in range(*map(int, path.stem.split("-")))]
    assert stored == list(range(40))


@pytest.mark.parametrize(
    ("command", "change"),
    [
        ("grid", "seed=1"),
        ("grid", "dataset.stride=1"),
        ("grid", "dataset.metric=manhattan"),
        ("grid", "dataset.test_labels=[0, 1, 2]"),
        ("grid", "algorithm.max_iter=0"),
        ("grid", "algorithm.seeding=softmax"),
        ("grid", "algorithm.p=1"),
        ("grid", "grid.alpha=[0, 3, inf]"),
        ("grid", "grid.beta=[2, 1]"),
        ("grid", "grid.trials=2"),
        ("tune", "tune.centers=medoid"),
        ("tune", "tune.alpha.stop=5"),
        ("tune", "tune.tolerance=1e-2"),
        ("intervals", "algorithm.seeding=softmax"),
        ("intervals", "tune.alpha.stop=2"),
        ("intervals", "tune.scale=unit"),
        ("intervals", "intervals.sizes=[9, 12]"),
    ],
)
def test_a_changed_config_meets_no_stale_work(cli, command, change):
    configure(algorithm=UNROUNDED)
    cli.ok(command, "my.yaml")
    before = checkpoints()
    assert "already done" not in cli.ok(command, "my.yaml", "--set", change).err
    assert set(before) < set(checkpoints())


@pytest.mark.parametrize("kind", ["table", "instances"])
@pytest.mark.parametrize(("column", "value"), [("x0", 9.0), ("label", "a")])
def test_changed_data_meets_no_stale_work_and_moved_data_keeps_its_own(cli, measured, kind, column, value):
    table = points_frame(np.random.default_rng(0).normal(size=60)).assign(label=list("abc") * 20)
    table.assign(instance=np.arange(60) // 10).to_csv("a.csv", index=False)
    own_keys = {"points_per_cluster": 2, "ignore": "instance"} if kind == "table" else {}
    configure(dataset={"kind": kind, "path": "a.csv", **own_keys})
    cli.ok("grid", "my.yaml")
    shutil.copy("a.csv", "moved.csv")
    cli.ok("grid", "my.yaml", "--set=dataset.path=moved.csv")
    assert len(measured) == 6
    table.loc[59, column] = value
    table.assign(instance=np.arange(60) // 10).to_csv("a.csv", index=False)
    cli.ok("grid", "my.yaml")
    assert len(measured) == 12


@pytest.mark.parametrize(("command", "cure"), [("grid", "Fewer --instances"), ("tune", "Smaller tasks")])
def test_a_long_run_says_what_would_shorten_it(cli, monkeypatch, command, cure):
    for name in "SECONDS_FOR_A_PACE", "SECONDS_FOR_A_FORECAST", "SECONDS_OF_A_LONG_RUN":
        monkeypatch.setattr(f"lloydsctl.execution.runner.{name}", 0)
    assert cure in cli.ok(command, "my.yaml", "--instances", 20, "--jobs", 1).err
