"""Test folders, cross-validation, and instances that come from Python."""

from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import normalized_mutual_info_score

import lloydsctl
from tests.cli.driver import TINY, configure, points_frame, result

INSTANCES = lloydsctl.sample({"dataset": {**TINY["dataset"], "points_per_cluster": 8}}, instances=9)


def write(folder, instances):
    Path(folder).mkdir(exist_ok=True)
    for number, (points, labels) in enumerate(instances):
        points_frame(points).assign(label=labels).to_csv(f"{folder}/{folder}{number}.csv", index=False)


def configure_folder(**keys):
    write("train", INSTANCES[:6])
    write("test", INSTANCES[6:])
    every = {"instances": None, "trials": [1, 3]}
    configure(dataset={"kind": "instances", "path": "train", **keys}, grid=every, tune=every)


def costs_by_hand(command):
    """Each instance's cost (a row) under each setting (a column), with every step of every curve."""
    rows = result(f"{command}-instances")
    if command == "grid":
        return rows.pivot(index="instance", columns=["trials", "alpha", "beta"], values="cost")
    starts, columns = np.unique(rows["alpha_lo"]), {}
    for (instance, trials), own in rows.groupby(["instance", "trials"]):
        steps = own["cost"].to_numpy()[own["alpha_lo"].searchsorted(starts, "right") - 1]
        columns.setdefault(instance, {}).update(
            {(trials, at): cost for at, cost in zip(starts, steps, strict=True)}
        )
    return type(rows).from_dict(columns, orient="index")


@pytest.mark.parametrize("command", ["grid", "tune"])
@pytest.mark.parametrize(("folds", "instances"), [(3, 6), (6, 6), (2, 12)])
def test_each_instance_is_tested_with_a_choice_made_without_it(cli, command, folds, instances):
    # No two clusterings tie under the objective, so the choice worked out here gives one cost.
    configure_folder(folds=folds)
    flags = "--keep-instances", "--instances", instances, "--set=algorithm.cost=objective"
    summary, costs = cli.json(command, "my.yaml", *flags), costs_by_hand(command)
    tested = result(f"{command}-test-costs").query("method == 'best'")
    assert tested["origin_name"].tolist() == [f"train{index % 6}.csv" for index in range(instances)]
    for index, cost in zip(tested["instance"], tested["cost"], strict=True):
        others = costs[costs.index % 6 % folds != index % 6 % folds].mean()
        allowed = costs.loc[index][others <= others.min() * (1 + 1e-9)]
        assert cost in allowed.tolist()
    assert summary["best"]["train_cost"] == pytest.approx(costs.mean().min())
    assert summary["best"]["test_cost"] == pytest.approx(tested["cost"].mean())
    assert summary["best"]["test_cost"] > summary["best"]["train_cost"]
    assert summary["stderr"]["best"] == pytest.approx(tested.groupby("origin")["cost"].mean().sem())
    assert summary["test_instances"] == instances


@pytest.mark.parametrize("choice", ["lowest", "smoothed"])
def test_a_folds_cost_is_that_of_a_run_with_it_as_the_test_set(choice):
    config = {"tune": {"trials": [1, 3], "choice": choice}}
    folded = lloydsctl.tune({**config, "dataset": {"folds": 9}}, data=INSTANCES)
    apart = lloydsctl.tune(config, data=INSTANCES[:8], test_data=INSTANCES[8:])
    last = folded.tables["tune-test-costs"].query("origin == 8")
    assert last["cost"].tolist() == apart.tables["tune-test-costs"]["cost"].tolist()


@pytest.mark.parametrize("command", ["grid", "tune"])
def test_test_instances_change_no_choice(cli, command):
    configure_folder(test_path="test")
    before = cli.json(command, "my.yaml")
    assert set(result(f"{command}-test-costs")["origin_name"]) == {"test0.csv", "test1.csv", "test2.csv"}
    write("test", [(points[::-1] * 100, labels) for points, labels in INSTANCES[:4]])
    after = cli.json(command, "my.yaml")
    assert after["best"].pop("test_cost") != before["best"].pop("test_cost")
    assert (after["best"], after["best_range"]) == (before["best"], before["best_range"])
    assert after.get("smoothed", {}).get("alpha") == before.get("smoothed", {}).get("alpha")
    assert cli.json("show", "my.yaml", "--instance=6")["split"] == "test"


def test_instances_from_python_give_what_their_files_give(cli):
    configure_folder(test_path="test")
    found = lloydsctl.tune({"tune": {"trials": [1, 3]}}, data=INSTANCES[:6], test_data=INSTANCES[6:])
    assert found.summary["best"] == pytest.approx(cli.json("tune", "my.yaml")["best"])
    assert found.tables["tune-test-costs"]["origin_name"][0] == "test_data[0]"


def test_repeats_count_once(cli):
    configure_folder()
    assert "dataset.test_path" in cli.ok("tune", "my.yaml", "--instances=60").err
    assert result("learning-curve")["train_instances"].tolist() == [1, 2, 3]
    cli.ok("grid", "my.yaml", "--instances=60", "--keep-instances", "--set=grid={alpha: 2, beta: 2}")
    by_file = result("grid-instances").groupby("origin_name")["cost"].mean()
    assert result("grid")["stderr"].item() == pytest.approx(by_file.sem())


@pytest.mark.parametrize(
    ("keys", "flags", "message"),
    [
        ({"folds": 7}, [], "7 folds need as many instances, and there are 6"),
        ({"folds": 2, "test_path": "test"}, [], "Keep one way of testing"),
        ({"folds": 2}, ["--instances=5"], "takes all 6 instances"),
        ({"test_path": "train"}, [], "this is `path` itself"),
        ({"test_path": "absent"}, [], "absent does not exist"),
        ({"test_path": "wide"}, [], "'wide0.csv' has 4 features, and the training instances have 2"),
        (
            {"test_path": "other"},
            [],
            "'other0.csv' has the feature 'y', where the training instances have 'x1'",
        ),
    ],
)
def test_a_bad_split_is_refused_before_any_work(cli, keys, flags, message):
    configure_folder(**keys)
    write("wide", [(np.tile(points, 2), labels) for points, labels in INSTANCES[:1]])
    write("other", INSTANCES[:1])
    Path("other/other0.csv").write_text(Path("other/other0.csv").read_text().replace("x1", "y"))
    assert message in cli.refused("tune", "my.yaml", *flags)
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": INSTANCES[0]}, "data must be a list of"),
        ({"data": [INSTANCES[0], (np.ones((3, 2)), [1, 2])]}, r"data\[1\]: labels must have the shape"),
        ({"data": INSTANCES, "test_data": []}, "no instance is there"),
        ({"test_data": INSTANCES}, "dataset.path: this key is required"),
        ({"data": INSTANCES, "config": "digits"}, "need kind: instances"),
        ({"data": INSTANCES, "points": [[1.0]]}, "not both"),
    ],
)
def test_bad_instances_from_python_are_refused(arguments, message):
    with pytest.raises(lloydsctl.InputError, match=message):
        lloydsctl.tune(**arguments)


def test_learn_does_not_learn_from_test_instances(cli):
    configure_folder(test_path="test")
    assert "would learn from these" in cli.refused("learn", "my.yaml")


@pytest.mark.parametrize("tells_k", [False, True])
def test_a_generator_may_tell_its_k_and_is_warned_once_if_it_should(cli, tells_k):
    def apart(rng, k, points_per_cluster):
        labels = np.repeat(np.arange(own := rng.integers(2, 6)), 4)
        return (100.0 * labels[:, None] + rng.random((len(labels), 1)), labels, own)[: 2 + tells_k]

    lloydsctl.register_dataset("apart", apart)
    configure(dataset={"kind": "apart", "k": 3})
    warnings = cli.ok("tune", "my.yaml", "--instances=12", "--jobs=1").warnings
    assert ["`points, labels, k`" in line for line in warnings] == [True] * (not tells_k)
    assert (result("tune")["test_cost"].min() == 0) == tells_k


def test_nmi_serves_every_family(cli):
    for family in "lloyds", "linkage":
        shown = cli.json(
            "show", "gaussian_grid", "--set=algorithm.cost=nmi", f"--set=algorithm.family={family}"
        )
        assert shown["cost"] == pytest.approx(
            1 - normalized_mutual_info_score(shown["target"], shown["labels"])
        )


def test_a_plugin_keeps_a_name_that_was_built_in_later(cli):
    lloydsctl.register_cost("nmi", lambda labels, target, points: 7.0)
    lloydsctl.register_dataset("rings_and_disks", lambda rng, k, size: (rng.random((9, 3)), None))
    config = {"dataset": {"kind": "rings_and_disks", "k": 2}, "algorithm": {"cost": "nmi"}}
    summary = lloydsctl.tune(config, instances=2, jobs=1).summary
    assert (summary["best"]["test_cost"], summary["features"]) == (7, 3)
