"""Which points and draws an instance gets."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lloydsctl.datasets import GaussianGrid
from tests.cli.driver import configure, metadata, result, sampled


def write_table(labels):
    """Each row's one feature is its own number."""
    pd.DataFrame({"x": np.arange(len(labels)) + 0.5, "label": labels}).to_csv("a.csv", index=False)


def test_an_instance_depends_only_on_the_seed_the_data_and_its_index(cli):
    cli.ok("sample", "my.yaml")
    ten = sampled()
    assert len(ten) == 10
    assert len({points.tobytes() for points, _, _ in ten}) == len({z.tobytes() for _, _, z in ten}) == 10
    cli.ok(
        "sample", "my.yaml", "--instances=3", "--set=tune.trials=[2, 5]", "--set=algorithm.seeding=softmax"
    )
    for (points, _, z), (same_points, _, more_z) in zip(ten[:3], sampled(), strict=True):
        assert np.array_equal(points, same_points)
        assert more_z.shape == (3, 5)
        assert np.array_equal(z, more_z[:, :1])
    cli.ok("sample", "my.yaml", "--seed", 1)
    assert not np.isin(sampled()[0][0], [points for points, _, _ in ten]).any()


def test_gaussians_have_unit_variance_about_their_grid_points(cli):
    configure(dataset={"kind": "gaussian_grid", "side": 2, "stride": 7, "points_per_cluster": 500})
    cli.ok("sample", "my.yaml", "--instances", 2)
    classes = result("sample").groupby("label")[["x0", "x1"]]
    np.testing.assert_allclose(classes.mean(), [[0, 0], [0, 7], [7, 0], [7, 7]], atol=0.15)
    np.testing.assert_allclose(classes.std(), 1, atol=0.1)


def test_rows_are_drawn_from_their_classes_without_replacement(cli):
    labels = np.array(list("abcd") * 6)
    write_table(labels)
    configure(dataset={"kind": "table", "path": "a.csv", "k": 3, "points_per_cluster": 5})
    cli.ok("sample", "my.yaml")
    rows = result("sample")
    assert rows["label"].tolist() == labels[rows["x0"].astype(int)].tolist()
    assert rows.groupby(["instance", "label"])["x0"].nunique().tolist() == [5] * 30
    cli.ok("sample", "my.yaml", "--set=dataset.points_per_cluster=9", "--set=dataset.replace=true")
    assert result("sample").groupby(["instance", "label"]).size().tolist() == [9] * 30


def test_defaults_follow_the_data_and_are_announced(cli):
    configure(dataset={"kind": "table", "path": "a.csv"})
    write_table(["a"] * 8 + ["b"] * 20)
    outcome = cli.ok("sample", "my.yaml")
    assert "a.csv: 28 rows, 1 feature, label 'label' with 2 classes" in outcome.err
    assert "k = 2 clusters of 8 points" in outcome.err
    assert not outcome.warnings
    write_table(["cat"] * 20 + ["dog"] * 20 + ["dgo"] * 2)
    assert "'dgo' is so small" in cli.ok("sample", "my.yaml", "--out", "misspelt").warnings[0]


def test_labels_that_look_like_other_things_match_the_data(cli):
    write_table(["no", "01", "1", "NA"] * 5)
    Path("my.yaml").write_text(
        "dataset: {kind: table, path: a.csv, train_labels: [no, 01], test_labels: [1, NA]}"
    )
    cli.ok("sample", "my.yaml", "--instances", 2)
    assert result("sample").groupby("instance")["label"].agg(set).tolist() == [{"no", "01"}, {"1", "NA"}]


def test_labels_in_a_file_of_their_own(cli):
    write_table(list("abc") * 6)
    configure(dataset={"kind": "table", "path": "a.csv"})
    cli.ok("sample", "my.yaml", "--out", "together")
    table = pd.read_csv("a.csv")
    np.save("points.npy", table[["x"]].to_numpy())
    table["label"].to_csv("labels.txt", index=False, header=False)
    configure(dataset={"kind": "table", "path": "points.npy", "labels": "labels.txt"})
    cli.ok("sample", "my.yaml")
    assert result("sample").equals(result("sample", "together"))
    assert metadata("sample")["config"]["dataset"]["labels"] == "labels.txt"


@pytest.mark.parametrize(
    ("name", "rows", "features", "classes"),
    [
        ("iris.data", 150, 4, 3),
        ("letter-recognition.data", 20000, 16, 26),
        ("pendigits.tra", 7494, 16, 10),
        ("seeds_dataset.txt", 210, 7, 3),
        ("segment.arff", 2310, 19, 7),
    ],
)
def test_public_tables_tune_as_they_are(real_data, cli, name, rows, features, classes):
    if not (path := real_data / "tables" / name).exists():
        pytest.skip(f"needs {path}")
    configure(dataset={"kind": "table", "path": str(path)})
    outcome = cli.ok("tune", "my.yaml", "--instances", 2)
    assert f"{rows:,} rows, {features} features" in outcome.err
    assert f"with {classes} classes" in outcome.err
    assert result("tune")["train_cost"].min() < 1 - 1 / min(classes, 5)


def test_images_as_pixels(cli):
    images = np.arange(12, dtype=np.uint8).reshape(12, 1, 1, 1) * np.ones((32, 32, 3), np.uint8)
    np.savez("images.npz", images=images, labels=np.arange(12) % 3)
    keys = {"backbone": "pixels", "path": "images.npz", "k": 3, "points_per_cluster": 4}
    configure(dataset={"kind": "cifar10", **keys})
    assert cli.json("sample", "my.yaml", "--instances", 1)["features"] == 32 * 32 * 3
    rows = result("sample")
    assert sorted(zip(rows["x0"], rows["label"], strict=True)) == [(row, str(row % 3)) for row in range(12)]
    assert "dataset.k" in cli.refused("tune", "my.yaml", "--set=dataset.k=4")


def test_the_data_folder_is_the_flag_then_the_variable_then_the_default(cli, monkeypatch):
    def load(config, data_dir):
        folders.append(str(data_dir))
        return GaussianGrid(config)

    folders = []
    monkeypatch.setattr("lloydsctl.experiments.commands.load_dataset", load)
    monkeypatch.setenv("LLOYDSCTL_DATA_DIR", "variable")
    cli.ok("sample", "my.yaml", "--data-dir", "flag")
    cli.ok("sample", "my.yaml")
    monkeypatch.setenv("LLOYDSCTL_DATA_DIR", "")
    cli.ok("sample", "my.yaml")
    assert folders == ["flag", "variable", "data"]
