"""Awkward numbers, from the user's file to the result."""

import io
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests import reference
from tests.cases import problem
from tests.cli.driver import configure, configure_instances, points_frame, result, sampled

CENTERS = pytest.mark.parametrize("centers", ["mean", "medoid"])
EXTREME_ALPHAS = [0, 2, 1000, "inf"]


def cluster(cli, points, k, *options):
    """The labels and the warnings."""
    points_frame(points).to_parquet("points.parquet")
    outcome = cli.ok("cluster", "points.parquet", "-k", k, *options)
    return pd.read_csv(io.StringIO(outcome.out))["cluster"].tolist(), outcome.warnings


def partition(labels):
    return pd.factorize(np.array(labels))[0].tolist()


def fix_draws(monkeypatch, z):
    def draws(seed, index, k, trials, restarts):
        return np.tile(np.array(z, float)[:, None], (restarts, 1, trials))

    monkeypatch.setattr("lloydsctl.families.lloyds.runs.restart_draws", draws)


@CENTERS
@pytest.mark.parametrize(
    ("points", "k", "expected"),
    [
        ([0, 0, 1], 3, [0, 0, 1]),
        ([7, 7, 7, 7], 2, [0, 0, 0, 0]),
        ([0, 1, 5], 1, [0, 0, 0]),
        ([0, 1, 5], 3, [0, 1, 2]),
        ([0, 1], 2, [0, 1]),
        ([4], 1, [0]),
    ],
    ids=["duplicates", "identical", "k=1", "k=n", "two points", "one point"],
)
def test_degenerate_instances(cli, centers, points, k, expected):
    short = len(set(points)) < k
    for alpha in EXTREME_ALPHAS:
        labels, warnings = cluster(cli, points, k, "--alpha", alpha, "--centers", centers)
        assert (partition(labels), len(warnings)) == (expected, short)
    section = {"centers": centers, "beta": 2, "trials": [1, 2], "scale": ["none", "standard"]}
    configure_instances([(points, expected)] * 2, {"k": k}, grid=section, tune=section)
    for command in ("grid", "tune"):
        warnings = cli.ok(command, "my.yaml", "--keep-instances").warnings
        assert ["6 of 6 instances" in warning for warning in warnings] == [True] * short
        assert set(result(f"{command}-instances")["cost"]) == {0}
    for seeds in result("tune-instances")["seeds"]:
        assert len(seeds) == len(set(np.take(points, seeds))) == min(k, len(set(points)))


def test_the_warning_counts_instances_and_comes_again_from_checkpoints(cli):
    configure_instances([([0, 0, 1], list("abc")), ([0, 2, 1], list("abc"))])
    for _ in range(2):
        [warning] = cli.ok("tune", "my.yaml", "--quiet").warnings
        assert "3 of 6 instances" in warning


def test_the_worked_example(cli, monkeypatch):
    fix_draws(monkeypatch, [0, 0.8])
    configure_instances([([0, 1, 3], list("aab"))] * 2)
    cli.ok("tune", "my.yaml", "--keep-instances")
    leaves = result("tune-instances").query("instance == 0")
    assert leaves["seeds"].map(list).tolist() == [[0, 1], [0, 2]]
    assert leaves["alpha_hi"].tolist() == pytest.approx([math.log(4) / math.log(3), 20], abs=1e-9)


@pytest.mark.parametrize("seeding", ["power", "softmax", "mixture"])
@pytest.mark.parametrize(("z", "seeds"), [(0, [0, 1]), (math.nextafter(1, 0), [10, 9])])
def test_extreme_draws_among_ten_equal_weights(cli, monkeypatch, seeding, z, seeds):
    fix_draws(monkeypatch, [z, z])
    configure_instances([(np.eye(11), [0] * 10 + [1])] * 2, algorithm={"seeding": seeding}, grid={"alpha": 0})
    cli.ok("tune", "my.yaml", "--keep-instances")
    assert result("tune-instances")["seeds"].map(list).tolist() == [seeds] * 6
    labels, _ = cluster(cli, np.eye(11), 2, "--seeding", seeding, "--max-iter", 0)
    assert [labels[seed] for seed in seeds] == [0, 1]


def test_a_draw_just_below_one_never_takes_a_candidate_of_no_weight(cli, monkeypatch):
    fix_draws(monkeypatch, [0, math.nextafter(1, 0)])
    labels, _ = cluster(cli, [0, 1, 2, 10], 2, "--alpha", "inf", "--max-iter", 0)
    assert labels == [0, 0, 0, 1]


def test_an_emptied_cluster_keeps_its_center_in_experiments_and_is_refilled_by_cluster(cli, monkeypatch):
    # After one step the means are 0.75, 4.5 and 8.25, and the middle one's points go to its neighbours.
    points, seeds = np.array([[0], [0.9], [0.9], [1.2], [2.5], [6.5], [7], [7], [8], [11]]), [0, 4, 9]
    fix_draws(monkeypatch, draws_for(points, seeds))
    for max_iter in (1, 2, 5):
        expected, _, _ = reference.lloyd_means(points, seeds, max_iter)
        run = problem(points, 3, centers="mean", max_iter=max_iter).run(
            np.array([seeds], np.int32), [2], detailed=True
        )
        assert run.labels[0, 0].tolist() == expected.tolist()
        assert cluster(cli, points, 3, "--alpha", 0, "--max-iter", max_iter)[0] == [0] * 5 + [2] * 4 + [1]
    assert len(set(expected)) == 2


def draws_for(points, seeds, metric="euclidean"):
    """The draws that give these seeds at alpha = 0."""
    distances, z = reference.distance_matrix(points, metric), [(seeds[0] + 0.5) / len(points)]
    for chosen in range(1, len(seeds)):
        order = reference.candidates(distances, seeds[:chosen])[1].tolist()
        z.append((order.index(seeds[chosen]) + 0.5) / len(order))
    return z


def test_medoids_that_would_coincide_stay_apart(cli, monkeypatch):
    # Point 0 is near all the others, so by the paper's rule both clusters would move to it.
    distances = np.array(
        [[0, 1, 1, 1, 1], [1, 0, 3, 9, 9], [1, 3, 0, 9, 9], [1, 9, 9, 0, 3], [1, 9, 9, 3, 0]], float
    )
    fix_draws(monkeypatch, draws_for(distances, [1, 3], "precomputed"))
    assert reference.lloyd_medoids(distances, [1, 3], 2, 1)[2] == [0, 0]
    labels, warnings = cluster(cli, distances, 2, "--metric=precomputed", "--alpha=0", "--max-iter=1")
    assert (labels, warnings) == ([0, 0, 0, 1, 0], [])


@CENTERS
def test_origin_unit_and_type_change_nothing(cli, centers):
    whole, target = np.random.default_rng(0).integers(0, 256, (30, 3)), np.arange(30) % 3
    forms = [whole + 1e8, whole * 2.0**500, whole * 2.0**-500, *map(whole.astype, ["uint8", "float32"])]
    section = {"centers": centers, "beta": 2 if centers == "mean" else [1, 7], "instances": 2}

    def outcomes(points):
        configure_instances([(points, target)] * 2, grid=section, tune=section)
        cli.ok("grid", "my.yaml")
        cli.ok("tune", "my.yaml", "--keep-instances")
        leaves = result("tune-instances")
        labels = cluster(cli, points, 4, "--centers", centers, "--trials", 2)[0]
        return labels, result("grid")["cost"].tolist(), [*leaves["cost"]], leaves["seeds"].map(list).tolist()

    expected = outcomes(whole.astype(float))
    for points in forms:
        assert outcomes(points) == expected


@pytest.mark.parametrize("factor", [2.0**500, 2.0**-500])
def test_an_objective_and_its_errors_scale_with_the_data(cli, factor):
    points = np.random.default_rng(0).normal(size=(6, 12, 2))
    found = []
    for unit in (1, factor):
        instances = [(each * unit, np.arange(12) % 3) for each in points]
        configure_instances(instances, algorithm={"cost": "objective"})
        cli.ok("grid", "my.yaml")
        summary = cli.json("tune", "my.yaml")
        amounts = [
            *result("grid")["stderr"],
            summary["best"]["train_cost"],
            *summary["baselines"]["random"]["ci95"],
        ]
        found.append([summary["best"]["alpha"], *np.divide(amounts, unit)])
    assert found[1] == pytest.approx(found[0])


def test_huge_exponents_and_a_far_outlier(cli):
    tight = np.repeat([0.0, 10, 30], 5) + np.random.default_rng(0).normal(0, 1e-3, 15)
    points, target = np.append(tight, 1e12), [*np.repeat([0, 1, 2], 5), 3]
    for seed in range(3):
        assert partition(cluster(cli, points, 4, "--alpha=1000", "--beta=1000", "--seed", seed)[0]) == target
    section = {"beta": [2, 1000], "centers": "medoid"}
    configure_instances(
        [(points, target)] * 2,
        algorithm={"cost": "objective", "p": 1000},
        grid={**section, "alpha": 1000},
        tune={**section, "alpha": {"start": 900, "stop": 1000}},
    )
    cli.ok("sample", "my.yaml", "--instances", 6)
    cli.ok("grid", "my.yaml", "--keep-instances")
    distances, instances = reference.distance_matrix(points[:, None]), sampled()
    for row in result("grid-instances").itertuples():
        seeds = reference.seed(distances, 1000, instances[row.instance][2])
        to_center = reference.lloyd_medoids(distances, seeds, row.beta, 3)[1]
        largest = to_center.max()
        assert row.cost == pytest.approx(
            largest * reference.cost("objective", None, to_center / largest, None, 1000)
        )
    assert 1e-4 < cli.json("tune", "my.yaml")["best"]["test_cost"] < 1e-2


@pytest.mark.parametrize("cell", ["NaN", "inf", "-inf", "1e999", ""])
def test_a_value_that_is_not_finite_is_located(cli, cell):
    Path("a.csv").write_text(f"width,depth,label\n1,2,a\n3,{cell},b\n5,6,a\n7,8,b\n")
    configure(dataset={"kind": "table", "path": "a.csv", "missing": "error"})
    for command in (
        ["tune", "my.yaml"],
        ["cluster", "a.csv", "-k", 2, "--ignore", "label", "--missing=error"],
    ):
        message = cli.refused(*command)
        assert all(part in message for part in ("a.csv", " 3", "depth")), message


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        ([[0, 1, 2], [1, 0, -1], [2, -1, 0]], "distances[1, 2] is -1"),
        ([[0, 1, 2], [1, 0, 1], [3, 1, 0]], "distances[2, 0] is 3"),
        ([[0, 1, 2], [1, 0, 1]], "not square"),
    ],
)
def test_a_bad_matrix_is_located(cli, matrix, words):
    Path("matrices").mkdir()
    np.savez("matrices/a.npz", distances=1 - np.eye(3), labels=[0, 0, 1])
    np.savez("matrices/b.npz", distances=matrix, labels=[0, 0, 1])
    np.save("b.npy", matrix)
    configure(dataset={"kind": "instances", "path": "matrices", "metric": "precomputed"})
    for name, command in (
        ("b.npz", ["tune", "my.yaml"]),
        ("b.npy", ["cluster", "b.npy", "-k2", "--metric=precomputed"]),
    ):
        message = cli.refused(*command)
        assert name in message
        assert words in message
