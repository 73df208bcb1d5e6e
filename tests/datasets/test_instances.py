"""The user's own instances."""

from pathlib import Path

import numpy as np
import pytest

from tests.cli.driver import configure, configure_instances, points_frame, result, sampled


@pytest.fixture
def folder(cli):
    """Five files. In natural order, the i-th has 6 + i points and 2 + i % 2 labels."""
    Path("tasks").mkdir()
    for index, name in enumerate(["t1.csv", "T2.csv", "t9.csv", "t10.csv", "t100.csv"]):
        points = np.random.default_rng(index).normal(size=(6 + index, 3 if index == 4 else 2))
        labels = np.arange(len(points)) % (2 + index % 2)
        points_frame(points).assign(label=labels).to_csv(Path("tasks", name), index=False)
    configure(
        dataset={"kind": "instances", "path": "tasks"}, tune={"instances": None}, intervals={"sizes": None}
    )


@pytest.mark.parametrize("dataset", [{}, {"kind": "digits", "k": 3, "points_per_cluster": 4}])
def test_a_sample_reads_back_with_the_same_results(cli, dataset):
    configure(dataset=dataset)
    cli.ok("sample", "my.yaml", "--instances", 13)
    cli.ok("tune", "my.yaml", "--instances", 13, "--keep-instances")
    Path("back.yaml").write_text("dataset: {kind: instances, path: results/my/sample.parquet}")
    assert cli.json("tune", "back.yaml", "--keep-instances")["instances"] == 13
    assert (
        result("tune-instances", "results/back").drop(columns="origin_name").equals(result("tune-instances"))
    )


@pytest.mark.usefixtures("folder")
def test_a_folder_is_read_in_natural_order_with_each_file_its_own_size_and_k(cli):
    cli.ok("sample", "my.yaml")
    shapes = [(*points.shape, len(z)) for points, _, z in sampled()]
    assert shapes == [(6, 2, 2), (7, 2, 3), (8, 2, 2), (9, 2, 3), (10, 3, 2)]
    assert cli.json("tune", "my.yaml", "--keep-instances")["instances"] == 5
    assert result("tune-instances").groupby("instance")["seeds"].first().map(len).tolist() == [2, 3, 2, 3, 2]
    cli.ok("tune", "my.yaml", "--keep-instances", "--set=dataset.k=4")
    assert set(result("tune-instances")["seeds"].map(len)) == {4}


@pytest.mark.usefixtures("folder")
def test_repeats_stay_in_their_split_and_get_new_draws(cli):
    cli.ok("sample", "my.yaml", "--instances", 12)
    sizes = [len(points) for points, _, _ in sampled()]
    assert (sizes[::2], sizes[1::2]) == ([6, 8, 10] * 2, [7, 9] * 3)
    assert result("draws")["z"].is_unique


@pytest.mark.usefixtures("folder")
def test_other_files_in_the_folder_are_left_out(cli):
    for name in (".DS_Store", "~$t1.xlsx", "notes.pdf"):
        Path("tasks", name).write_bytes(b"\0")
    outcome = cli.ok("tune", "my.yaml")
    assert "5 instances" in outcome.out
    [warning] = outcome.warnings
    assert "notes.pdf" in warning


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("dataset.k=7", "'t1.csv' has only 6 points"),
        ("dataset.label=none", "'t1.csv' has no labels"),
        ("dataset.labels=my.yaml", "each need a label column"),
        ("dataset.metric=precomputed", "holds 0 instances"),
        ("dataset.path=tasks/t1.csv", "no column 'instance'"),
        ("dataset.path=elsewhere", "does not exist"),
    ],
)
def test_refusals(cli, setting, words):
    assert words in cli.refused("tune", "my.yaml", "--set", setting)
    assert not Path("results").exists()


def test_one_instance_cannot_be_both_train_and_test(cli):
    configure_instances([([0, 1, 5], list("aab"))])
    assert "training and testing need one each" in cli.refused("grid", "my.yaml")
