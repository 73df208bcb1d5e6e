"""Adding values to a sweep, and baselines to a run."""

import shutil
import tarfile
from pathlib import Path

import pytest

import lloydsctl
from lloydsctl.experiments.grid import Grid
from lloydsctl.experiments.search import ClusteringExperiment
from lloydsctl.experiments.tune import Tune
from tests.cli.driver import contents, metadata, result


def points(folder="results/my"):
    return [point["folder"] for point in metadata("sweep", folder)["summary"]["points"]]


def test_a_released_sweep_is_extended_in_another_order_of_keys(cli, measured):
    with tarfile.open(Path(__file__).with_name("sweep-by-646c318.tar.xz")) as archive:
        archive.extractall(filter="data")
    # It ran k = 2 and then k = 4, which hid k = 2, each with max_iter 0 and 3.
    outcome = cli.ok("tune", "my.yaml", "--sweep=algorithm.max_iter=3,0", "--sweep=dataset.k=4,3", "--jobs=1")
    assert len(measured) == 2 * 6
    assert points() == [f"dataset.k={k},algorithm.max_iter={steps}" for k in (2, 3, 4) for steps in (0, 3)]
    assert "a sweep of 6 points" in outcome.out
    assert lloydsctl.compare("results/my")["run"].unique().tolist() == points()
    cli.ok("tune", "my.yaml", "--sweep=dataset.k=2,3,4", "--sweep=algorithm.max_iter=0,3", "--out=at_once")
    assert result("sweep").equals(result("sweep", "at_once"))
    assert result("sweep").query("method == 'best'")["train_cost"].notna().all()


@pytest.mark.parametrize("value", ["[1, 4]", "[1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20]"])
def test_earlier_points_count_only_with_the_same_other_settings(cli, value):
    cli.ok("grid", "my.yaml", f"--set=sweep.grid.trials=[{value}]", "--sweep=dataset.stride=2.0")
    Path("results/my/sweep.parquet").unlink()
    cli.ok("grid", "my.yaml", "--sweep=dataset.stride=2", "--sweep=grid.trials=2")
    assert result("sweep")["grid.trials"].unique().tolist() == [value.replace(" ", ""), "2"]
    for change in "--instances=4", "--set=algorithm.max_iter=1":
        assert (
            "left out"
            in cli.ok("grid", "my.yaml", "--sweep=grid.trials=3", "--sweep=dataset.stride=2", change).err
        )
        assert points() == ["grid.trials=3,dataset.stride=2"]


def test_values_that_yaml_would_read_otherwise_are_found_again(cli, measured):
    for _ in range(2):
        lloydsctl.grid(
            "my.yaml", sweep={"title": ["01", "1", "a: b", "[", "A" * 300]}, out="results/my", jobs=1
        )
    assert (len(measured), len(points())) == (5 * 6, 5)


@pytest.mark.parametrize("sweep", [[], ["--sweep=dataset.k=2,3"]])
@pytest.mark.parametrize("experiment", [Grid, Tune])
def test_adding_a_baseline_computes_only_that(cli, monkeypatch, experiment, sweep):
    done, outside_cost, measure = [], ClusteringExperiment._outside_cost, experiment._measure_staging
    run = experiment.command, "my.yaml", "--jobs=1", "--keep-instances", *sweep
    folder, count = "/dataset.k=3" * len(sweep), 1 + len(sweep)
    cli.ok(*run, "--set=algorithm.baselines=[pam, ward]", "--instances=9", "--out=at_once")
    cli.ok(*run)
    monkeypatch.setattr(experiment, "_measure_staging", lambda *given: done.append("all") or measure(*given))
    noting = staticmethod(lambda runs, baseline: done.append(baseline.name) or outside_cost(runs, baseline))
    monkeypatch.setattr(ClusteringExperiment, "_outside_cost", noting)
    cli.ok(*run, "--set=algorithm.baselines=[ward]")
    assert done == ["ward"] * 3 * count
    done.clear()
    cli.ok(*run, "--set=algorithm.baselines=[pam, ward]", "--instances=9")
    assert sorted(done) == sorted((["pam"] * 4 + ["ward"] + ["all"] * 3) * count)
    assert contents(f"results/my{folder}") == contents(f"at_once{folder}")


def test_a_run_with_other_settings_or_no_checkpoints_lends_nothing(cli):
    changed = "--set=algorithm.baselines=[pam]", "--set=algorithm.max_iter=0"
    cli.ok("grid", "my.yaml", *changed, "--out=at_once")
    cli.ok("grid", "my.yaml")
    cli.ok("grid", "my.yaml", *changed)
    assert contents() == contents("at_once")
    cli.ok("grid", "my.yaml", changed[1])
    shutil.rmtree("results/my/checkpoints")
    cli.ok("grid", "my.yaml", *changed)
    assert contents() == contents("at_once")
