"""A sweep's points are ordinary runs."""

import pickle
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lloydsctl
from lloydsctl.config.sweeps import load_points
from lloydsctl.datasets import DatasetLoader
from lloydsctl.execution import runner
from lloydsctl.experiments.grid import Grid
from tests.cli.driver import checkpoints, configure, contents, finish, metadata, points_frame, result
from tests.experiments.plugin_files import write_plugin
from tests.experiments.test_resuming import KILL_BEFORE_RENAMING

SWEEP = ("--sweep", "dataset.k=2,3", "--sweep", "dataset.stride=1.5,4")
POINTS = [(k, stride) for k in (2, 3) for stride in (1.5, 4)]


def assert_points_equal_single_runs(cli, command, *flags):
    for k, stride in POINTS:
        settings = "--set", f"dataset.k={k}", "--set", f"dataset.stride={stride}"
        cli.ok(command, "my.yaml", *settings, *flags, "--out", f"single/{k}-{stride}", "--jobs", 1)
        point = f"results/my/dataset.k={k},dataset.stride={stride}"
        assert contents(point) == contents(f"single/{k}-{stride}")
        assert metadata(command, point) == metadata(command, f"single/{k}-{stride}")


@pytest.mark.parametrize(
    ("command", "jobs"), [("grid", 1), ("grid", 2), ("tune", 1), ("tune", 2), ("intervals", 2)]
)
def test_each_point_equals_the_single_run(cli, command, jobs):
    cli.ok(command, "my.yaml", *SWEEP, "--instances", 25, "--jobs", jobs)
    assert_points_equal_single_runs(cli, command, "--instances", 25)


def test_a_killed_sweep_computes_only_the_rest(cli, measured):
    command = ("tune", "my.yaml", *SWEEP, "--instances", 30, "--jobs", 2)
    killed = cli.start(*command, before=KILL_BEFORE_RENAMING.format(name="checkpoints", count=9))
    assert finish(killed).status == -signal.SIGKILL
    saved = sum(len(range(*map(int, path.stem.split("-")))) for path in Path("results").rglob("0*.parquet"))
    assert not cli.ok(*command).warnings
    assert 0 < saved == 120 - len(measured)
    assert_points_equal_single_runs(cli, "tune", "--instances", 30)


def test_a_sweep_and_a_single_run_share_their_checkpoints_and_damage_is_mended(cli, measured):
    cli.ok("grid", "my.yaml", "--set", "dataset.k=2", "--out", "results/my/dataset.k=2", "--jobs", 1)
    expected, damaged = contents("results/my/dataset.k=2"), checkpoints("results/my/dataset.k=2")[0]
    content = bytearray(damaged.read_bytes())
    content[30:60] = bytes(30)
    damaged.write_bytes(content)
    measured.clear()
    assert "damaged" in cli.ok("grid", "my.yaml", "--sweep", "dataset.k=2,3").err
    assert sorted(measured) == [0, *range(6)]
    assert contents("results/my/dataset.k=2") == expected


def test_the_table_has_a_row_for_each_point_and_method_of_each_command(cli):
    configure(algorithm={"baselines": ["ward"]}, tune={"trials": [2, 3]})
    for command in "intervals", "grid", "tune":
        assert not cli.ok(command, "my.yaml", *SWEEP, "--jobs", 1).warnings
    table = result("sweep").set_index(["command", "dataset.k", "dataset.stride", "method"])
    assert table.groupby("command").size().to_dict() == {"grid": 24, "tune": 24, "intervals": 4}
    for k, stride in POINTS:
        folder = f"results/my/dataset.k={k},dataset.stride={stride}"
        for command in "grid", "tune":
            summary = metadata(command, folder)["summary"]
            for method, found in {"best": summary["best"], **summary["baselines"]}.items():
                row = table.loc[command, k, stride, method]
                assert (row["test_cost"], row["stderr"]) == (found["test_cost"], summary["stderr"][method])
                np.testing.assert_equal(row["alpha"], float(found.get("alpha", "nan")))
        best = table.loc["tune", k, stride, "best"]
        assert (best["trials"], best["mean_intervals"]) == (
            summary["best"]["trials"],
            summary["mean_intervals"],
        )
        counted = table.loc["intervals", k, stride, "best"]
        assert (counted["n"], counted["mean_intervals"]) == (
            15,
            result("intervals", folder)["mean_intervals"].iloc[-1],
        )
    cli.ok("tune", "my.yaml", *SWEEP, "--seed", 1, "--jobs", 1)
    assert set(result("sweep")["command"]) == {"tune"}


def names(section, *sweeps, **flags):
    config = {"dataset": {"kind": "mixture"}, "sweep": section}
    return [point.name for point in load_points(config, "grid", sweeps=sweeps, **flags)]


def test_arguments_beat_the_section():
    section = {"dataset.k": [2, 3], "seed": [5]}
    assert names(section) == ["dataset.k=2,seed=5", "dataset.k=3,seed=5"]
    assert names(section, "dataset.k=7") == ["seed=5,dataset.k=7"]
    assert names(section, overrides=["dataset.k=7"]) == ["seed=5"]
    assert names(section, overrides=["sweep.dataset.k=[8]"], seed=1) == ["dataset.k=8"]
    assert names(section, overrides=["sweep="]) == [""]
    config = {"dataset": {"kind": "mixture"}, "sweep": {"grid.alpha": [{"stop": 4}, {"stop": 8}]}}
    points = load_points(config, "grid", overrides=["grid.alpha.num=2"])
    assert [point.config.grid.alpha for point in points] == [(0, 4), (0, 8)]


def test_every_value_gives_a_folder_of_its_own_within_the_sweeps():
    found = names({"title": ["../a", "..", "A", "a", "x" * 300, "x" * 301, "50%"]})
    assert found[:3] == ["title=..%2Fa", "title=.%2E", "title=A"]
    assert len({name.casefold() for name in found}) == 7
    assert max(map(len, found)) <= 200


def test_lists_and_paths_in_the_section(cli):
    Path("study").mkdir()
    for name in "ab":
        rows = points_frame(np.random.default_rng(ord(name)).normal(size=(40, 2)))
        rows.assign(label=list("xy") * 20).to_csv(f"study/{name}.csv", index=False)
    Path("study/s.yaml").write_text(
        "dataset: {kind: table, points_per_cluster: 4}\n"
        "sweep:\n  dataset.path: [a.csv, b.csv]\n  tune.trials: [1, [2, 3]]\n"
    )
    cli.ok("tune", "study/s.yaml", "--instances", 2)
    table = result("sweep", "results/s").query("method == 'best'")
    assert table[["dataset.path", "tune.trials"]].agg(" ".join, axis=1).tolist() == [
        "a.csv 1",
        "a.csv [2,3]",
        "b.csv 1",
        "b.csv [2,3]",
    ]
    assert len(cli.ok("plot", "results/s", "--only", "sweep-cost").out.split()) == 1


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--sweep", "dataset.kk=2,3"], "Did you mean 'k'"),
        (["--sweep", "dataset.k=2,x"], "at dataset.k=x: --sweep dataset.k=2,x: dataset.k: expected a number"),
        (["--sweep", "dataset.k=2,10"], "at dataset.k=10"),
        (["--sweep", "dataset.points_per_cluster=5,900000"], "at dataset.points_per_cluster=900000"),
        (["--sweep", "dataset.k=2,2.0"], "2 is repeated"),
        (["--sweep", "dataset.k=2,,3"], "a value is empty"),
        (["--sweep", "dataset.k"], "expected KEY=V1,V2"),
        (["--sweep", "grid.alpha=[1,2],[3]"], "needs the config's section"),
        (["--sweep", "seed=1,2", "--seed", 3], "--seed 3 gives that key too"),
        (["--sweep", "seed=1", "--sweep", "seed=2"], "gives that key too"),
        (["--set", "sweep=[1]"], "expected keys with lists"),
        (["--set", "sweep={seed: []}"], "expected a list"),
        (["--set", "sweep={seed: {start: 1, stop: 3, num: 3}}"], "expected a list"),
        (
            [f"--sweep={key}={','.join(map(str, range(101)))}" for key in ("seed", "algorithm.max_iter")],
            "10,201 points",
        ),
    ],
)
def test_a_bad_point_is_refused_before_any_work(cli, flags, expected):
    assert expected in cli.refused("grid", "my.yaml", *flags)
    assert not Path("results").exists()


def test_a_bad_value_in_the_section_is_placed_by_its_line(cli):
    Path("my.yaml").write_text("dataset: {kind: mixture}\nsweep:\n  dataset.tails: [2, -1]\n")
    assert "my.yaml, line 3: dataset.tails: -1 is too small" in cli.refused("tune", "my.yaml")


def test_a_key_that_the_command_does_not_use_is_named(cli):
    [warning] = cli.ok("tune", "my.yaml", "--sweep", "grid.trials=1,2", "--sweep", "seed=1,2").warnings
    assert "grid.trials make no difference" in warning


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_failing_point_loses_no_other(cli, measured, jobs):
    write_plugin()
    command = ("grid", "my.yaml", "--plugin", "mine.py", "--jobs", jobs)
    message = cli.refused(*command, "--sweep", "dataset.k=2,5,3", status=1)
    assert "1 of 3 points failed: dataset.k=5" in message
    assert "RuntimeError: ('five is too many'" in message
    assert set(result("sweep")["dataset.k"]) == {2, 3}
    measured.clear()
    cli.ok(*command, "--sweep", "dataset.k=2,3")
    assert not measured


def test_a_point_whose_data_or_arithmetic_fails_loses_no_other(cli, monkeypatch):
    def fragile(experiment, fit):
        return 1 / (fit.task.k - 3) and measure(experiment, fit)

    measure = Grid._measure_staging
    monkeypatch.setattr(Grid, "_measure_staging", fragile)
    lloydsctl.register_dataset("few", lambda rng, k, size: (rng.random((4, 1)), [0, 0, 1, 1]))
    flags = "--set", "dataset={kind: few}", "--sweep", "dataset.k=5,3,2", "--jobs", 1
    assert "2 of 3 points failed" in cli.refused("grid", "my.yaml", *flags, status=1)
    assert set(result("sweep")["dataset.k"]) == {2}


def test_points_share_one_pool_and_one_forecast(cli, monkeypatch):
    for name in "SECONDS_FOR_A_PACE", "SECONDS_FOR_A_FORECAST", "SECONDS_OF_A_LONG_SWEEP":
        monkeypatch.setattr(runner, name, 0)
    pools, make = [], runner.LocalPool
    monkeypatch.setattr(runner, "LocalPool", lambda *given: pools.append(given) or make(*given))
    assert cli.ok("grid", "my.yaml", *SWEEP, "--jobs", 1).err.count("the rest takes about") == len(pools) == 1


def test_points_share_their_data_in_memory_and_on_the_way_to_workers(tmp_path):
    points = load_points("digits", "tune", sweeps=["dataset.k=2,3,4", "seed=0,1"])
    loader = DatasetLoader(tmp_path)
    datasets = [loader.load(point.config) for point in points]
    assert [dataset.largest.k for dataset in datasets] == [2, 2, 3, 3, 4, 4]
    assert len(pickle.dumps(datasets)) < 2 * len(pickle.dumps(datasets[0]))


def test_from_python_on_arrays(cli):
    given = {
        "points": np.random.default_rng(0).normal(size=(60, 2)),
        "labels": np.arange(60) % 3,
        "instances": 4,
    }
    swept = lloydsctl.tune(**given, sweep={"dataset.k": np.array([2, 3])}, out="swept")
    single = lloydsctl.tune({"dataset": {"k": 3}}, **given)
    assert swept.points["dataset.k=3"].summary == single.summary
    assert swept.points["dataset.k=3"].parameters == single.parameters
    pd.testing.assert_frame_equal(swept.tables["sweep"], result("sweep", "swept"))
