"""What earlier releases wrote still opens, plots, clusters and resumes."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from lloydsctl import LloydsPP
from lloydsctl.figures.registry import SOURCES
from lloydsctl.results.checkpoints import CHECKPOINT_VERSION
from lloydsctl.results.format import FORMAT_VERSION
from tests.cli.driver import checkpoints, metadata, result

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(params=sorted(path.name for path in FIXTURES.glob("format-*")))
def released(request, cli):
    shutil.copytree(FIXTURES / request.param, ".", dirs_exist_ok=True)
    return cli


def test_the_present_formats_have_specimens():
    assert (FIXTURES / f"format-{max(FORMAT_VERSION, CHECKPOINT_VERSION)}").is_dir()


def test_every_figure_is_drawn(released):
    assert released.ok("plot", "written").warnings == []
    assert {path.stem for path in Path("written/figures").glob("*.png")} == set(SOURCES)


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
    kinds = [path.stem for path in Path("again").glob("*.parquet")]
    assert command[0] in kinds
    for kind in kinds:
        old = result(kind, "written")
        pd.testing.assert_frame_equal(result(kind, "again")[old.columns], old, rtol=1e-12)
