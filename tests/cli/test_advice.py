"""Every command that `grid`, `tune` and `intervals` suggest runs, and does what was promised."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from tests.cli.driver import configure, points_frame

SMALL = [
    "--instances",
    4,
    "--set",
    "grid.beta=2",
    "--set",
    "tune.alpha.stop=0.1",
    "--set",
    "intervals.sizes=20",
]


def follow_the_advice(cli, *command):
    """Run the command with each piece of its advice in turn, and return the pieces."""
    outcome = cli.ok(*command)
    text = outcome.out + outcome.err
    advice = re.findall(r"add (--set .*)", text)
    assert text.count("--set") == " ".join(advice).count("--set")
    for flags in advice:
        again = cli.ok(*command, *shlex.split(flags))
        assert flags not in again.out
        assert "split=rows" not in flags or "share rows" not in again.out
    return " ".join(advice)


@pytest.mark.parametrize("command", ["grid", "tune"])
def test_digits(cli, command):
    assert "split=rows --set dataset.points_per_cluster=87" in follow_the_advice(
        cli, command, "digits", *SMALL
    )


def test_cnae9(cli, real_data):
    advice = follow_the_advice(cli, "tune", "cnae9", *SMALL, "--data-dir", real_data)
    assert "split=rows --set dataset.points_per_cluster=60" in advice


@pytest.mark.parametrize(
    ("dataset", "ending"),
    [
        ({}, "points_per_cluster=3"),
        ({"points_per_cluster": 2}, "split=rows"),
        ({"points_per_cluster": 9, "replace": True}, "split=rows"),
        ({"points_per_cluster": 9, "proportions": "data"}, "points_per_cluster=5"),
        ({"label": "none", "ignore": "label", "k": 2, "points_per_cluster": 12}, "points_per_cluster=7"),
    ],
    ids=str,
)
def test_a_users_table(cli, dataset, ending):
    rows = points_frame(np.random.default_rng(0).normal(size=(31, 2)))
    rows.assign(label=["a"] * 7 + ["b", "c"] * 12).to_csv("a.csv", index=False)
    configure(dataset={"kind": "table", "path": "a.csv", **dataset}, algorithm={"cost": "objective"})
    assert follow_the_advice(cli, "grid", "my.yaml").endswith(ending)


@pytest.mark.parametrize(("cells", "trials"), [(6, "[1, 4, 16]"), (12, "4")])
def test_more_trials_stay_within_the_limit_of_cells(cli, monkeypatch, cells, trials):
    for module in "config.constants", "cli.summary":
        monkeypatch.setattr(f"lloydsctl.{module}.MAX_GRID_CELLS", 20)
    configure(grid={"alpha": list(range(cells)), "beta": 2, "instances": 2})
    assert follow_the_advice(cli, "grid", "my.yaml") == f"--set 'grid.trials={trials}'"


def test_intervals_suggests_nothing_that_fails(cli):
    assert follow_the_advice(cli, "intervals", "digits", *SMALL, "--set", "intervals.sizes=1000") == ""
    configure(tune={"beta": {"start": 1, "stop": 3}, "alpha": 2})
    [flags] = re.findall(r"add (--set .*)", cli.refused("intervals", "my.yaml"))
    cli.ok("intervals", "my.yaml", *shlex.split(flags))
    assert Path("results/my/intervals.parquet").exists()
