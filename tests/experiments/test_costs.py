"""What the commands report equals the plain reference, on the points and draws that `sample` writes."""

import math
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests import reference
from tests.cli.driver import configure, configure_instances, result, sampled

BASELINES = {"random": (0, 1), "kmeans++": (2, 1), "farthest_first": (math.inf, 1), "greedy_kmeans++": (2, 3)}
LISTS = {"beta": [3, 1.5], "trials": [3, 1], "scale": ["standard", "unit"], "centers": "medoid"}


def expected_cost(instance, row, centers="medoid", metric="euclidean", **algorithm):
    points, target, z = instance
    points = reference.scaled(points, row["scale"])
    distances = reference.distance_matrix(points, metric)
    alpha = row["alpha"] if "alpha" in row else (row["alpha_lo"] + row["alpha_hi"]) / 2
    seeds = reference.seed(distances, float(alpha), z[:, : row["trials"]], algorithm.get("seeding", "power"))
    if "seeds" in row:
        assert list(row["seeds"]) == seeds
    max_iter = algorithm.get("max_iter", 3)
    if centers == "mean":
        labels, to_center, _ = reference.lloyd_means(points, seeds, max_iter)
    else:
        labels, to_center, _ = reference.lloyd_medoids(distances, seeds, float(row["beta"]), max_iter)
    return reference.cost(algorithm.get("cost", "hamming"), labels, to_center, target, algorithm.get("p", 2))


def check_rows(command, instances, **settings):
    rows = result(f"{command}-instances")
    assert set(rows["instance"]) == set(range(len(instances)))
    expected = [expected_cost(instances[row["instance"]], row, **settings) for row in rows.to_dict("records")]
    assert rows["cost"].tolist() == pytest.approx(expected, rel=1e-9, abs=1e-12)


def check_both_commands(cli, instances=None, **settings):
    if instances is None:
        cli.ok("sample", "my.yaml", "--instances", 4)
        instances = sampled()
    for command in ("grid", "tune"):
        cli.ok(command, "my.yaml", "--instances", len(instances), "--keep-instances")
        check_rows(command, instances, **settings)


def test_lists_of_beta_trials_and_scale(cli):
    configure(grid={**LISTS, "beta": [3, "inf", 1]}, tune=LISTS)
    check_both_commands(cli)
    cells = result("grid")[["alpha", "beta", "trials", "scale"]].itertuples(index=False, name=None)
    assert sorted(cells) == sorted(product([0, 2, math.inf], [3, math.inf, 1], [3, 1], LISTS["scale"]))
    assert result("tune").groupby(["beta", "trials", "scale"]).size().tolist() == [2001] * 8


@pytest.mark.parametrize("centers", ["medoid", "mean"])
@pytest.mark.parametrize(
    "algorithm",
    [
        {"max_iter": 0},
        {"max_iter": 100},
        {"seeding": "softmax"},
        {"seeding": "mixture"},
        {"cost": "ari"},
        {"cost": "objective", "p": 3},
    ],
    ids=str,
)
def test_families_and_costs(cli, algorithm, centers):
    section = {"centers": centers, "beta": 2}
    configure(algorithm=algorithm, grid={**section, "alpha": [0, 0.4, 1], "trials": [1, 2]}, tune=section)
    check_both_commands(cli, centers=centers, **algorithm)


@pytest.mark.parametrize("metric", ["manhattan", "cosine"])
def test_metrics(cli, metric):
    configure(dataset={"metric": metric, "points_per_cluster": 4})
    cli.ok("sample", "my.yaml", "--instances", 2)
    check_both_commands(cli, sampled(), metric=metric)


def test_precomputed_distances(cli):
    cli.ok("sample", "my.yaml", "--instances", 4)
    Path("matrices").mkdir()
    instances = [(np.sqrt(reference.distance_matrix(points)), *rest) for points, *rest in sampled()]
    for index, (distances, labels, _) in enumerate(instances):
        np.savez(f"matrices/{index}.npz", distances=distances, labels=labels)
    configure(dataset={"kind": "instances", "path": "matrices", "metric": "precomputed"})
    check_both_commands(cli, instances, metric="precomputed")


def test_objective_on_unlabelled_data(cli):
    pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)), columns=["a", "b"]).to_csv(
        "a.csv", index=False
    )
    dataset = {"kind": "table", "path": "a.csv", "k": 3, "points_per_cluster": 4}
    configure(dataset=dataset, algorithm={"cost": "objective"}, tune={"centers": "medoid"})
    check_both_commands(cli, cost="objective")
    assert "label" not in result("sample")
    assert cli.json("tune", "my.yaml")["generalization_bound"] is None


def test_grid_adds_up_its_instances(cli):
    best = cli.json("grid", "my.yaml", "--instances", 7, "--keep-instances")["best"]
    rows, table = result("grid-instances"), result("grid").set_index(["alpha", "beta"])
    assert (rows["split"] == np.where(rows["instance"] % 2, "test", "train")).all()
    costs = rows.pivot(index=["alpha", "beta"], columns="instance", values="cost").loc[table.index].to_numpy()
    assert table["cost"].tolist() == pytest.approx(costs.mean(axis=1))
    assert table["stderr"].tolist() == pytest.approx(stats.sem(costs, axis=1))
    assert table["train_cost"].tolist() == pytest.approx(costs[:, ::2].mean(axis=1))
    assert table["test_cost"].tolist() == pytest.approx(costs[:, 1::2].mean(axis=1))
    first_lowest = table["train_cost"].round(12).idxmin()
    assert (float(best["alpha"]), best["beta"]) == first_lowest
    assert best["test_cost"] == table.loc[first_lowest, "test_cost"]


@pytest.mark.parametrize(("command", "centers"), [("grid", "medoid"), ("tune", "mean")])
def test_baselines_ignore_the_family_and_scale_and_have_paired_intervals(cli, command, centers):
    algorithm = {"seeding": "softmax", "max_iter": 1}
    configure(algorithm=algorithm, **{command: {"scale": "unit", "trials": 3}})
    cli.ok("sample", "my.yaml", "--instances", 21)
    tests = sampled()[1::2]
    summary = cli.json(command, "my.yaml", "--instances", 21)
    best = np.array([expected_cost(each, summary["best"], centers, **algorithm) for each in tests])
    assert summary["best"]["test_cost"] == pytest.approx(best.mean())
    assert summary["stderr"]["best"] == pytest.approx(stats.sem(best))
    assert list(summary["baselines"]) == list(BASELINES)
    for name, (alpha, trials) in BASELINES.items():
        row, found = (
            {"alpha": alpha, "beta": 2, "trials": trials, "scale": "none"},
            summary["baselines"][name],
        )
        costs = np.array([expected_cost(each, row, centers, max_iter=1) for each in tests])
        assert found["test_cost"] == pytest.approx(costs.mean())
        assert summary["stderr"][name] == pytest.approx(stats.sem(costs))
        assert found["difference"] == pytest.approx((best - costs).mean())
        assert found["ci95"] == pytest.approx(tuple(stats.ttest_rel(best, costs).confidence_interval()))


def test_repeats_of_given_instances_do_not_count_as_independent(cli):
    cli.ok("sample", "my.yaml", "--instances", 6)
    configure_instances([each[:2] for each in sampled()], grid={"alpha": [0, 2], "beta": 2})
    summary = cli.json("grid", "my.yaml", "--instances", 60, "--keep-instances")
    rows = result("grid-instances").query("split == 'test'")
    means = rows.groupby(["alpha", rows["instance"] % 6])["cost"].mean()
    name, other = ("random", 0.0) if summary["best"]["alpha"] == 2 else ("kmeans++", 2.0)
    interval = stats.ttest_rel(means[summary["best"]["alpha"]], means[other]).confidence_interval()
    assert summary["baselines"][name]["ci95"] == pytest.approx(tuple(interval))
    assert summary["stderr"][name] == pytest.approx(stats.sem(means[other]))


@pytest.mark.parametrize("command", ["grid", "tune"])
def test_transfer(cli, command):
    configure(dataset={"train_labels": [0, 2, 6, 8], "test_labels": [1, 3, 4, 5]})
    cli.ok("sample", "my.yaml", "--instances", 20)
    labels = result("sample").groupby(lambda row: row // 15 % 2)["label"].agg(set)
    assert labels.tolist() == [set("0268"), set("1345")]
    summary = cli.json(command, "my.yaml", "--instances", 20)
    ideal = summary["transfer"]["best_on_test"]
    centers = "mean" if command == "tune" else "medoid"
    costs = [expected_cost(each, ideal, centers) for each in sampled()[1::2]]
    assert ideal["test_cost"] == pytest.approx(np.mean(costs))
    assert ideal["test_cost"] <= result(command)["test_cost"].min() + 1e-12
    assert summary["transfer"]["shortfall"] == pytest.approx(summary["best"]["test_cost"] - np.mean(costs))
    assert "short of the best for the test labels" in cli.ok(command, "my.yaml", "--instances", 20).out
