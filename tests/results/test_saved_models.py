"""The models and pickled estimators of each format open, and give the answers that they gave then."""

import json
import pickle
from pathlib import Path

import pandas as pd
import pytest
from sklearn.base import clone

import lloydsctl

FOLDERS = sorted((Path(__file__).parents[1] / "fixtures").glob("models-*"))
MODELS = [model for folder in FOLDERS for model in sorted(folder.glob("*.model"))]


def digits(labels):
    return "".join(map(str, labels))


def answers(folder):
    return json.loads((folder / "answers.json").read_text())


@pytest.mark.parametrize("path", MODELS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_model_assigns_and_serves_as_a_recipe(path, tmp_path):
    expected, rows = answers(path.parent)[path.stem], path.with_name("mixed.csv")
    lloydsctl.load(path).save(again := tmp_path / "again.model")
    for each in path, again:
        assert digits(lloydsctl.load(each).assign(rows)["cluster"]) == expected["assigned"]
        assert digits(lloydsctl.cluster(rows, 4, params=each).labels) == expected["refitted"]


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: path.name)
def test_pickled_estimators_read_frames_as_they_did(folder):
    frame = pd.read_csv(folder / "mixed.csv").drop(columns=["note", "kind"])
    for name, model in pickle.loads((folder / "estimators.pickle").read_bytes()).items():
        expected = answers(folder)[f"estimator {name}"]
        assert digits(model.predict(frame.iloc[::-1, ::-1])) == expected["predicted"]
        assert digits(clone(model).fit_predict(frame)) == expected["labels"]
