import doctest
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris

import lloydsctl
from lloydsctl import InputError, LloydsPP
from lloydsctl.cli.main import run
from tests.cli.driver import forgetting_plugins

IRIS, SPECIES = load_iris(return_X_y=True)
SETTINGS = {
    "dataset": {"k": 3, "points_per_cluster": 15},
    "tune": {"trials": [1, 2], "scale": ["none", "unit"]},
    "grid": {"alpha": [np.inf], "beta": [1, 3]},
}


@pytest.mark.parametrize("command", ["grid", "tune"])
def test_arrays_give_what_the_command_gives_on_their_file(command, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = getattr(lloydsctl, command)(SETTINGS, points=IRIS, labels=SPECIES, instances=6)
    assert list(tmp_path.iterdir()) == []
    pd.DataFrame(IRIS, columns=list("abcd")).assign(label=SPECIES).to_csv("iris.csv", index=False)
    config = {**SETTINGS, "dataset": {**SETTINGS["dataset"], "kind": "table", "path": "iris.csv"}}
    (tmp_path / "iris.yaml").write_text(json.dumps(config).replace("Infinity", "inf"))
    assert run([command, "iris.yaml", "--instances", "6", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["best"]["test_cost"] == result.summary["best"]["test_cost"]
    pd.testing.assert_frame_equal(result.tables[command], pd.read_parquet(f"results/iris/{command}.parquet"))
    from_folder, from_object = (LloydsPP.from_results(each, 3) for each in ("results/iris", result))
    # Only the file has names for its columns.
    assert from_folder.get_params() | {"columns": None} == from_object.get_params() | {"columns": None}
    assert from_folder.alpha == result.summary["best"]["alpha"]
    assert (from_folder.centers, from_folder.max_iter) == ("mean" if command == "tune" else "medoid", 3)


def test_a_folder_with_both_results_gives_tunes(tmp_path):
    arguments = {"points": IRIS, "labels": SPECIES, "instances": 2, "out": tmp_path, "keep_instances": True}
    tuned, gridded = lloydsctl.tune(SETTINGS, **arguments), lloydsctl.grid(SETTINGS, **arguments)
    assert len(gridded.tables["grid-instances"]) == 4
    assert LloydsPP.from_results(tmp_path, 3).alpha == tuned.parameters["alpha"]
    model = LloydsPP.from_results(tmp_path / "grid.parquet", n_clusters=3, max_iter=50)
    assert (model.alpha, model.max_iter) == (np.inf, 50)
    with pytest.raises(InputError, match="no tune or grid result"):
        LloydsPP.from_results(tmp_path / "checkpoints", 3)


def test_unlabelled_arrays_are_tuned_on_the_objective():
    config = {"dataset": {"k": 3, "points_per_cluster": 10}, "algorithm": {"cost": "objective"}}
    assert 0.4 < lloydsctl.tune(config, points=IRIS, instances=4).summary["best"]["test_cost"] < 1.2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give a config"),
        ({"points": IRIS}, "Set k"),
        ({"points": IRIS[:, 0], "labels": SPECIES}, "shape"),
        ({"points": IRIS, "labels": SPECIES[1:]}, "one for each point"),
        ({"points": [[1, 2], [3, np.nan]], "labels": [0, 1]}, r"points\[1, 1\] is nan"),
        ({"points": [["a"], ["b"]], "labels": [0, 1]}, "real numbers"),
        ({"points": [[1], [2]], "labels": ["a", None]}, r"labels\[1\] is missing"),
        ({"config": "digits", "points": IRIS, "labels": SPECIES}, "must be a mapping"),
        ({"config": "digits", "jobs": -1}, "jobs must be"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        lloydsctl.tune(**arguments)


def test_the_public_names():
    released = {
        "InputError",
        "LloydsError",
        "LloydsPP",
        "Result",
        "grid",
        "learn",
        "register_seeding",
        "tune",
    }
    assert released <= {getattr(lloydsctl, name).__name__ for name in lloydsctl.__all__}


@pytest.mark.parametrize("name", lloydsctl.__all__)
def test_a_public_name_is_documented_and_its_examples_run(name, tmp_path, monkeypatch):
    assert f"`{name}" in (Path(__file__).parents[1] / "docs/python.md").read_text()
    monkeypatch.chdir(tmp_path)
    for examples in doctest.DocTestFinder().find(getattr(lloydsctl, name), name):
        with forgetting_plugins():
            assert doctest.DocTestRunner().run(examples).failed == 0
