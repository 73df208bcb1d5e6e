"""Outside baselines run on the test instances, and are costed as our own runs are."""

from pathlib import Path

import kmedoids
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.cluster import AgglomerativeClustering

from lloydsctl.kernels.agreement import hamming_error
from tests.cli.driver import configure, contents, result, sampled

ALL = ["kmeans", "kmeans_restarts", "ward", "spectral", "gaussian_mixture", "pam"]


def costs_of(method, command="grid"):
    return result(f"{command}-test-costs").query("method == @method")["cost"].tolist()


def instances_for_testing(cli):
    cli.ok("sample", "my.yaml", "--instances", 6)
    return [(points, target) for points, target, _ in sampled()[1::2]]


def test_all_find_plain_groups_change_nothing_else_and_repeat_on_any_jobs(cli):
    configure(dataset={"kind": "mixture", "k": 2, "points_per_cluster": 15, "features": 2, "separation": 30})
    without = cli.json("tune", "my.yaml", "--out", "without")
    summary = cli.json("tune", "my.yaml", "--set", f"algorithm.baselines={ALL}", "--jobs", 1)
    assert [summary["baselines"].pop(name)["test_cost"] for name in ALL] == [0] * 6
    assert (summary["best"], summary["baselines"]) == (without["best"], without["baselines"])
    configure(algorithm={"baselines": ALL})
    for jobs in 1, 2:
        text = cli.ok("grid", "my.yaml", "--jobs", jobs, "--out", jobs).out
    assert contents("1") == contents("2")
    assert next(line for line in text.splitlines() if line.startswith("ward")).split()[1].endswith("%")


@pytest.mark.parametrize(
    ("cost", "centers"), [("hamming", "mean"), ("objective", "mean"), ("objective", "medoid")]
)
def test_ward_is_scikit_learns_on_the_same_instances(cli, cost, centers):
    def cost_of(points, target):
        labels = AgglomerativeClustering(3).fit_predict(points)
        if cost == "hamming":
            return hamming_error(labels, target)
        groups = [points[labels == label] for label in range(3)]
        candidates = groups if centers == "medoid" else [[group.mean(axis=0)] for group in groups]
        total = sum(
            (cdist(own, group) ** 3).sum(axis=1).min() for own, group in zip(candidates, groups, strict=True)
        )
        return (total / len(points)) ** (1 / 3)

    configure(algorithm={"baselines": "ward", "cost": cost, "p": 3}, grid={"centers": centers, "beta": 2})
    cli.ok("grid", "my.yaml", "--jobs", 1)
    assert costs_of("ward") == pytest.approx([cost_of(*each) for each in instances_for_testing(cli)])


def test_pam_is_fastpam_from_kmeans_plus_plus_seeds(cli):
    configure(algorithm={"baselines": "pam"}, dataset={"points_per_cluster": 15, "stride": 1.5})
    cli.ok("tune", "my.yaml")
    expected = []
    for index, (points, target) in zip((1, 3, 5), instances_for_testing(cli), strict=True):
        seeds = np.array(cli.json("show", "my.yaml", "--instance", index)["seeds"])
        expected.append(hamming_error(kmedoids.fastpam1(cdist(points, points), seeds).labels, target))
    assert costs_of("pam", "tune") == expected


def test_a_gaussian_mixture_survives_the_longest_tails(cli):
    dataset = {"kind": "mixture", "points_per_cluster": 10, "tails": 0.1}
    configure(dataset=dataset, algorithm={"baselines": "gaussian_mixture"})
    assert 0 < cli.json("grid", "my.yaml", "--jobs", 1)["baselines"]["gaussian_mixture"]["test_cost"] <= 0.75


def test_distances_serve_only_pam(cli):
    Path("given").mkdir()
    for name in "ab":
        points = np.array([[0], [1], [9], [10]])
        np.savez(f"given/{name}.npz", distances=cdist(points, points), labels=[0, 0, 1, 1])
    configure(dataset={"kind": "instances", "path": "given", "metric": "precomputed"})
    assert "ward needs points" in cli.refused("grid", "my.yaml", "--set", "algorithm.baselines=ward")
    assert (
        cli.json("grid", "my.yaml", "--set", "algorithm.baselines=pam")["baselines"]["pam"]["test_cost"] == 0
    )
