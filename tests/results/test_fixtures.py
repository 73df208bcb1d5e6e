"""What earlier releases wrote still opens, plots, clusters and resumes."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lloydsctl import LloydsPP
from lloydsctl.families import lloyds
from lloydsctl.families.family import Baseline
from lloydsctl.figures.registry import SOURCES
from lloydsctl.results.checkpoints import CHECKPOINT_VERSION
from lloydsctl.results.format import FORMAT_VERSION
from lloydsctl.results.recipe_file import RECIPE_VERSION
from tests.cli.driver import checkpoints, metadata, result
from tests.figures.made_up import drawn, texts

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(params=sorted(path.name for path in FIXTURES.glob("format-*")))
def released(request, cli):
    shutil.copytree(FIXTURES / request.param, ".", dirs_exist_ok=True)
    return cli


def test_the_present_formats_have_specimens():
    assert (FIXTURES / f"format-{max(FORMAT_VERSION, CHECKPOINT_VERSION)}").is_dir()
    assert (FIXTURES / f"models-{RECIPE_VERSION}").is_dir()


def test_every_figure_is_drawn(released):
    assert released.ok("plot", "written", "--format", "svg").warnings == []
    assert {path.stem for path in Path("written/figures").glob("*.svg")} == {
        name for name, kind in SOURCES.items() if kind not in ("learn", "sweep")
    }


@pytest.mark.parametrize("kind", ["grid", "tune"])
def test_the_learned_parameters_apply(released, kind):
    model = LloydsPP.from_results(f"written/{kind}.parquet", 4, random_state=0)
    best = metadata(kind, "written")["summary"]["best"]
    assert (model.alpha, model.beta) == (float(best["alpha"]), float(best["beta"]))
    assert (model.trials, model.scale) == (best["trials"], best["scale"])
    flags = ["-k", 4, "--ignore", "label", "--params", f"written/{kind}.parquet"]
    released.ok("cluster", "points.csv", *flags, "--out", "labelled.csv")
    labelled = pd.read_csv("labelled.csv")
    assert list(labelled["cluster"]) == list(model.fit_predict(labelled[["x0", "x1"]]))


@pytest.mark.parametrize(
    "command", [["grid", "--keep-instances"], ["tune", "--keep-instances"], ["intervals"]], ids=lambda c: c[0]
)
def test_checkpoints_give_the_same_files_with_no_new_work(released, measured, command):
    shutil.copytree("written/checkpoints", "again/checkpoints")
    before = checkpoints("again")
    released.ok(*command, "my.yaml", "--out", "again")
    assert (measured, checkpoints("again")) == ([], before)
    kinds = [path.stem for path in Path("again").glob("*.parquet") if Path("written", path.name).exists()]
    assert command[0] in kinds
    for kind in kinds:
        old = result(kind, "written")
        if kind == "learning-curve":
            # Of pieces that tie, the first release took the first, and later ones take the widest.
            old = old[["train_instances", "train_cost"]]
        pd.testing.assert_frame_equal(result(kind, "again")[old.columns], old, rtol=1e-12)


@pytest.mark.parametrize("command", ["grid", "tune"])
def test_an_interrupted_run_computes_only_the_rest(released, measured, command):
    shutil.copytree("written/checkpoints", "again/checkpoints")
    next(Path("again/checkpoints").glob(f"{command}-*/*2-*5.parquet")).unlink()
    summary = released.json(command, "my.yaml", "--keep-instances", "--out", "again")
    assert sorted(measured) == [2, 3, 4]
    assert summary["baselines"] == metadata(command, "written")["summary"]["baselines"]
    old = result(f"{command}-instances", "written")
    pd.testing.assert_frame_equal(result(f"{command}-instances", "again")[old.columns], old, rtol=1e-9)


def test_a_new_baseline_needs_no_instance_to_be_measured_again(released, measured, request):
    lloyds.BASELINES.append(Baseline("cubes", "cubes", lambda k: {"alpha": 3.0}))
    request.addfinalizer(lloyds.BASELINES.pop)
    resumed = released.json("grid", "my.yaml", "--out", "written")
    assert measured == []
    assert "cubes" in resumed["baselines"]
    assert resumed == released.json("grid", "my.yaml", "--out", "afresh")


def test_pickled_estimators_predict_and_fit_the_same():
    *fitted, unfitted = pickle.loads((FIXTURES / "format-1/estimators.pickle").read_bytes())
    assert unfitted["estimator"].get_params() == LloydsPP(3, random_state=1, alpha=4).get_params()
    assert len(fitted) == 6
    for case in fitted:
        for model in case["estimator"], pickle.loads(pickle.dumps(case["estimator"])):
            assert model.predict(case["new"]).tolist() == case["predicted"]
            np.testing.assert_allclose(model.transform(case["new"]), case["distances"], rtol=1e-12)
        assert model.fit(case["fitted"]).labels_.tolist() == case["labels"]


def test_recipes_and_saved_clusters_give_the_same_labels(released):
    assert released.ok("assign", "points.csv", "--model", "saved.model").out == Path("saved.csv").read_text()
    clustered = released.ok("cluster", "points.csv", "-k", 3, "--params", "learned").out
    assert clustered == Path("learned.csv").read_text()
    gains, comparison = (drawn(name, Path("learned")) for name in ("stage-gains", "comparison"))
    assert "Lloyds++ alone" in texts(gains)
    assert "95% interval of the gap to the learned recipe" in " ".join(texts(comparison)).replace("\n", " ")
