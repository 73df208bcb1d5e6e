"""Bad usage and configs: exit status 2, the file, line and key, and no work done."""

import pickle
from pathlib import Path

import numpy as np
import pytest

from tests.cli.driver import configure, contents, metadata, points_frame

GAUSSIAN = "dataset:\n  kind: gaussian_grid\n"
TABLE = "dataset:\n  kind: table\n  path: a.csv\n"
UNLABELLED = TABLE + "  label: none\n  ignore: label\n"


@pytest.mark.parametrize(
    ("command", "text", "place", "words"),
    [
        ("grid", GAUSSIAN + "seed: 1\nseed: 2", "4: seed", "line 3"),
        ("grid", GAUSSIAN + "grid:\n  aplha: 2", "4: grid.aplha", "alpha"),
        ("grid", GAUSSIAN + "  k: many", "3: dataset.k", "many"),
        ("grid", GAUSSIAN + "grid:\n  alpha: 0:20:0.5", "4: grid.alpha", "start"),
        ("grid", GAUSSIAN + "grid:\n  alpha: [2, -1]", "4: grid.alpha", "-1"),
        ("tune", GAUSSIAN + "tune:\n  beta: 0.5", "4: tune.beta", "1 or more"),
        ("grid", GAUSSIAN + "grid:\n  alpha: {num: 9000}", "4: grid.alpha", "100,000"),
        ("grid", GAUSSIAN + "name: ../x", "3: name", "../x"),
        ("grid", GAUSSIAN + "seed: !!python/object/apply:os.mkdir [results]", "3", "tag"),
        ("grid", GAUSSIAN + "  k: 10", "3: dataset.k", "9"),
        ("grid", GAUSSIAN + "  stride: 1e308", "3: dataset.stride", "Lower stride"),
        ("grid", GAUSSIAN + "  points_per_cluster: 15000", "3: dataset.points_per_cluster", "29 GB"),
        ("tune", GAUSSIAN + "  points_per_cluster: 1e12", "3: dataset.points_per_cluster", "limit"),
        ("sample", GAUSSIAN + "  points_per_cluster: 1e18", "3: dataset.points_per_cluster", "too large"),
        ("intervals", GAUSSIAN + "  points_per_cluster: 4e18", "3: dataset.points_per_cluster", "too large"),
        ("intervals", GAUSSIAN + "intervals:\n  sizes: [8, 1e12]", "4: intervals.sizes", "limit"),
        ("tune", TABLE + "  k: 3", "4: dataset.k", "has 2"),
        ("tune", TABLE + "  points_per_cluster: 3", "4: dataset.points_per_cluster", "'dog' has only 2 rows"),
        ("tune", TABLE + "  points_per_cluster: 3", "4: dataset.points_per_cluster", "replace: true"),
        ("tune", TABLE + "  test_labels: [cat, cow]", "4: dataset.test_labels", "'cow'"),
        ("tune", TABLE + "  labels: b.csv", "4: dataset.labels", "does not exist"),
        ("intervals", TABLE + "intervals:\n  sizes: 1", "5: intervals.sizes", "k = 2"),
        ("tune", UNLABELLED, "1: dataset.k", "Set k"),
        ("tune", UNLABELLED + "  k: 6", "6: dataset.k", "5 rows"),
        ("tune", UNLABELLED + "  k: 2\nalgorithm:\n  cost: ari", "8: algorithm.cost", "objective"),
    ],
)
def test_a_bad_config(cli, command, text, place, words):
    Path("a.csv").write_text("x,label\n1,cat\n2,cat\n3,cat\n8,dog\n9,dog\n")
    Path("my.yaml").write_text(text)
    last_line = cli.refused(command, "my.yaml").splitlines()[-1]
    assert last_line.startswith(f"error: my.yaml, line {place}: ")
    assert words in last_line
    assert {path.name for path in Path().iterdir()} == {"a.csv", "my.yaml"}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["grind", "my.yaml"], "grind"),
        (["grid"], "CONFIG"),
        (["grid", "gausian_grid"], "gaussian_grid"),
        (["grid", "my.yaml", "--instances", 1], "--instances 1"),
        (["sample", "my.yaml", "--instances", 10**12], "--instances"),
        (["grid", "my.yaml", "--seed", -1], "--seed -1"),
        (["grid", "my.yaml", "--jobs", 0], "--jobs"),
        (["grid", "my.yaml", "--set", "grid.beta"], "section.key=VALUE"),
        (["grid", "my.yaml", "--set", "dataset.k=10"], "--set dataset.k=10"),
        (["intervals", "my.yaml", "--keep-instances"], "--keep-instances"),
    ],
)
def test_bad_usage(cli, arguments, words):
    assert words in cli.refused(*arguments)
    assert not Path("results").exists()


def test_means_are_suggested_only_where_they_would_help(cli):
    configure(dataset={"points_per_cluster": 20000})
    assert "centers: mean" in cli.refused("grid", "my.yaml")
    assert "centers: mean" not in cli.refused("grid", "my.yaml", "--set=dataset.metric=cosine")


def test_a_config_saved_on_windows_with_typed_numbers_runs_the_same(cli):
    cli.ok("grid", "my.yaml", "--seed", 10, "--set=grid.alpha=[0.000001, inf]", "--set=grid.beta=[2]")
    text = (
        "seed: 010\ndataset: {kind: gaussian_grid, k: 3, points_per_cluster: 5e0, stride: 2}\n"
        "grid: {instances: 6, alpha: [1e-6, .inf], beta: 2}\ntune: {instances: 50_000}\n"
    )
    Path("typed.yaml").write_text(text, "utf-16", newline="\r\n")
    cli.ok("grid", "typed.yaml")
    assert contents("results/typed") == contents()
    assert metadata("grid", "results/typed")["config"]["tune"]["instances"] == 50000


class MakesAFolder:
    def __reduce__(self):
        return Path("executed").mkdir, ()


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.pkl"])
def test_a_pickle_is_never_run(cli, name):
    np.save("a.npy", np.array([[MakesAFolder()]] * 4))
    np.savez("a.npz", points=np.array([[MakesAFolder()]] * 4))
    Path("a.pkl").write_bytes(pickle.dumps(MakesAFolder()))
    configure(dataset={"kind": "table", "path": name})
    assert name in cli.refused("tune", "my.yaml")
    assert name in cli.refused("cluster", name, "-k", 2)
    assert not Path("executed").exists()


def test_the_objective_needs_no_label_but_does_not_pass_over_a_doubt(cli):
    points = points_frame(np.random.default_rng(0).normal(size=30))
    configure(
        dataset={"kind": "table", "path": "a.csv", "k": 2, "points_per_cluster": 5},
        algorithm={"cost": "objective"},
    )
    points.assign(label=[0, 1] * 15, target=[0, 0, 1] * 10).to_csv("a.csv", index=False)
    assert "it could be any of" in cli.refused("tune", "my.yaml")
    points.to_csv("a.csv", index=False)
    cli.ok("tune", "my.yaml")
