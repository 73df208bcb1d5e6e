"""Defaults, overrides, paths, bundled configs and mappings."""

import math
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from lloydsctl.config.loading import bundled_configs, load_config
from lloydsctl.errors import InputError
from lloydsctl.kernels.seeding.rules import SEEDING_RULES, SeedingRule

DIGITS = "dataset: {kind: digits}\n"


def test_defaults(load):
    resolved = load(DIGITS).resolved()
    shared = {"instances": 2000, "trials": [1], "scale": ["none"]}
    assert (resolved["name"], resolved["title"], resolved["seed"]) == ("my", "my", 0)
    assert resolved["algorithm"] == {"seeding": "power", "max_iter": 3, "cost": "hamming", "p": 2}
    assert resolved["grid"] == shared | {
        "alpha": np.linspace(0, 20, 50).tolist(),
        "beta": np.linspace(1, 10, 25).tolist(),
        "centers": "medoid",
    }
    assert resolved["tune"] == shared | {
        "alpha": {"start": 0, "stop": 20},
        "beta": [2],
        "centers": "mean",
        "tolerance": 1e-9,
    }
    assert resolved["intervals"] == {"instances": 2000, "sizes": list(range(50, 1001, 50))}


def test_defaults_give_way(load):
    assert load(DIGITS + "grid: {centers: mean}").grid.beta == (2,)
    assert load(DIGITS + "tune: {beta: [1, 2]}").tune.centers == "medoid"
    assert load("dataset: {kind: digits, metric: cosine}").tune.centers == "medoid"
    assert load("dataset: {kind: digits, train_labels: [1, 2, 3]}").dataset.k == 3
    assert load("dataset: {kind: cifar10, backbone: pixels}").dataset.copies == 1
    assert load("dataset: {kind: cifar10, backbone: pixels, copies: 3}").dataset.copies == 3
    assert load("dataset: {kind: table, path: t, k: 900}").intervals.sizes == (900, 950, 1000)
    assert load("dataset: {kind: table, path: t, k: 2000}").intervals.sizes == (2000,)
    mixture = load(DIGITS + "algorithm: {seeding: mixture}")
    assert (mixture.grid.alpha[-1], mixture.tune.alpha.stop) == (1, 1)


def test_given_instances_are_used_once_by_default(load):
    config = load("dataset: {kind: instances, path: d}\ntune: {instances: 6}")
    assert (config.grid.instances, config.tune.instances, config.intervals.instances) == (None, 6, None)


def test_a_seeding_rule_registered_later_counts(load, monkeypatch):
    load(DIGITS)
    monkeypatch.setitem(SEEDING_RULES, "mine", SeedingRule("mine", 7.0))
    assert load(DIGITS + "algorithm: {seeding: mine}").tune.alpha.stop == 7


def test_a_name_is_kept_as_typed(load):
    config = load(DIGITS + "name: $a_b$")
    assert (config.name, config.title) == ("$a_b$", "$a_b$")


def test_flags_beat_set_which_beats_the_file(load):
    text = DIGITS + "seed: 1\ngrid: {instances: 10}\ntune: {instances: 10}"
    overrides = ["seed=2", "grid.instances=20", "tune.instances=2e1"]
    assert load(text, overrides=overrides).seed == 2
    config = load(text, overrides=overrides, command="grid", instances=30, seed=0)
    assert (config.seed, config.grid.instances, config.tune.instances) == (0, 30, 20)
    assert load(text, command="sample", instances=1) == load(text)


def test_set_reaches_into_ranges(load):
    assert load(DIGITS, overrides=["grid.alpha.num=3"]).grid.alpha == (0, 10, 20)
    assert load(DIGITS + "grid: {alpha: {stop: 4}}", overrides=["grid.alpha.num=3"]).grid.alpha == (0, 2, 4)
    assert load(DIGITS, overrides=["grid.alpha=[0,inf]"]).grid.alpha == (0, math.inf)


@pytest.mark.parametrize(
    "override",
    [
        "seed",
        "=1",
        "gird.alpha=1",
        "grid.beta=0",
        "grid.beta=[1",
        "grid.alpha.num=3",
        "tune.alpha.start=30",
        "dataset.kind=x",
    ],
)
def test_errors_name_the_set_argument(refusal, override):
    message = refusal(DIGITS + "grid: {alpha: [1, 2], beta: 2}", overrides=[override])
    assert message.startswith(f"--set {override}: ")


@pytest.mark.parametrize("mark", ",;|:\t ")
def test_set_takes_a_delimiter_without_quotes(load, mark):
    config = load("dataset: {kind: table, path: t}", overrides=[f"dataset.delimiter={mark}"])
    assert config.dataset.delimiter == mark


def test_errors_name_the_flag(refusal):
    assert refusal(DIGITS, command="tune", instances=1).startswith("--instances 1: tune.instances:")
    assert refusal(DIGITS, seed=-1).startswith("--seed -1: seed:")


def test_later_errors_point_to_the_nearest_written_key(load, tmp_path):
    config = load("seed: 1\ndataset:\n  kind: digits\n  k: 11", overrides=["dataset.replace=no"])
    path = tmp_path / "my.yaml"
    assert str(config.error("dataset.k", "bad")) == f"{path}, line 4: dataset.k: bad"
    assert str(config.error("dataset.metric", "bad")) == f"{path}, line 2: dataset.metric: bad"
    assert str(config.error("grid.beta", "bad")) == f"{path}: grid.beta: bad"
    assert str(config.error("dataset.replace", "bad")) == "--set dataset.replace=no: dataset.replace: bad"


def test_paths_start_from_where_they_were_written(load, tmp_path, monkeypatch):
    (tmp_path / "cwd").mkdir()
    monkeypatch.chdir(tmp_path / "cwd")
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    dataset = load("dataset: {kind: table, path: a/x.csv}", overrides=["dataset.labels=y.txt"]).dataset
    assert (dataset.path, dataset.labels) == (tmp_path / "a/x.csv", tmp_path / "cwd/y.txt")
    assert load("dataset: {kind: mnist, path: ~/idx}").dataset.path == tmp_path / "home/idx"
    assert load_config({"dataset": {"kind": "mnist", "path": Path("d")}}).dataset.path == tmp_path / "cwd/d"


def test_weights_are_a_file_or_a_hub_name(load, tmp_path):
    (tmp_path / "net").touch()
    for typed, meant in [("net", tmp_path / "net"), ("w.pth", tmp_path / "w.pth"), ("org/net", "org/net")]:
        assert load(f"dataset: {{kind: cifar10, weights: {typed}}}").dataset.weights == str(meant)


def test_a_mapping_may_hold_numpy_values_and_is_left_alone():
    mapping = {
        "dataset": {"kind": "arrays", "k": np.int64(2), "train_labels": np.arange(2), "replace": np.True_},
        "grid": {"alpha": np.array([0, np.inf]), "beta": (1, np.float32(2)), "trials": range(1, 3)},
    }
    config = load_config(mapping, overrides=["grid.beta=3"])
    assert (config.name, config.dataset.train_labels, config.dataset.replace) == ("arrays", ("0", "1"), True)
    assert (config.grid.alpha, config.grid.trials) == ((0, math.inf), (1, 2))
    assert mapping["grid"]["beta"] == (1, 2)


def test_a_mapping_is_held_to_the_limits():
    with pytest.raises(InputError, match=r"grid\.alpha: too large"):
        load_config({"grid": {"alpha": np.broadcast_to(0.0, 10**10)}})


def test_bundled_configs_are_found_from_any_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mnist").mkdir()
    assert load_config("mnist") == load_config("mnist.yaml") == load_config("configs/mnist.yaml")
    with pytest.raises(InputError, match="Did you mean 'mnist'"):
        load_config("minst")
    with pytest.raises(InputError, match="no such config"):
        load_config("elsewhere/mnist.yaml")
    (tmp_path / "mnist.yaml").write_text(DIGITS)
    assert load_config("mnist.yaml").dataset.kind == "digits"


@pytest.mark.parametrize("name", bundled_configs())
def test_bundled_configs_survive_copying(name):
    config = load_config(name)
    assert config == load_config(config.resolved()) == pickle.loads(pickle.dumps(config))


@pytest.mark.parametrize(
    ("name", "k", "points", "tuned"),
    [
        ("gaussian_grid", 4, 120, 50_000),
        ("mnist", 5, 100, 250_000),
        ("cnae9", 4, 100, 50_000),
        ("cifar10", 5, 100, 50_000),
    ],
)
def test_bundled_configs_have_the_papers_settings(name, k, points, tuned):
    config = load_config(name)
    assert (config.dataset.k, config.dataset.points_per_cluster) == (k, points)
    sizes = [f"tune.instances={tuned}", "grid.instances=50000", "intervals.instances=5000"]
    # A config that names no backbone keeps the one that it has always had.
    dataset = {"kind": name, "backbone": "inception_small"} if name == "cifar10" else {"kind": name}
    assert config == load_config({"title": config.title, "dataset": dataset}, overrides=sizes)
    assert load_config({"dataset": {"kind": "cifar10"}}).dataset.backbone == "googlenet"


@pytest.mark.parametrize(
    "override", ["algorithm.seeding=mixture", "dataset.metric=cosine", "grid.centers=mean", "tune.beta=[1,2]"]
)
def test_one_override_is_enough_to_vary_a_bundled_config(override):
    assert load_config("mnist", overrides=[override]) != load_config("mnist")


def test_loading_imports_nothing_heavy():
    code = (
        "import sys; from lloydsctl.config.loading import load_config; load_config('mnist');"
        "assert not {'numba', 'pandas', 'sklearn'} & set(sys.modules);"
        "import lloydsctl.datasets.published; assert not {'requests', 'torch'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parents[2])
