"""`show` replays the very run that `grid` made."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import lloydsctl
from lloydsctl.figures import rendering
from lloydsctl.kernels.agreement import hamming_error
from tests.cli.driver import configure, result, sampled
from tests.figures.made_up import lines


@pytest.mark.parametrize(
    "grid",
    [
        {},
        {"trials": 3, "restarts": 3, "scale": "standard"},
        {"centers": "mean", "beta": 2, "restarts": 2},
        {"centers": "mean", "swaps": 1},
        {"covariance": "shared"},
    ],
    ids=str,
)
def test_the_cost_is_that_cells_and_the_labels_have_it(cli, grid):
    configure(grid={**grid, "instances": 3}, dataset={"stride": 1.5, "points_per_cluster": 8})
    cli.ok("grid", "my.yaml", "--keep-instances", "--seed", 4)
    for cell in result("grid-instances").itertuples():
        flags = "--instance", cell.instance, "--alpha", cell.alpha, "--beta", cell.beta, "--seed", 4
        shown = cli.json("show", "my.yaml", *flags)
        assert shown["cost"] == cell.cost == hamming_error(shown["labels"], shown["target"])
        assert len(shown["wrong"]) == round(24 * cell.cost)
    assert not Path("results/my/figures").exists()


def test_the_seeds_are_those_of_the_leaf_and_the_defaults_are_2(cli):
    cli.ok("tune", "my.yaml", "--keep-instances")
    leaf = result("tune-instances").query("instance == 3 and alpha_lo <= 2 < alpha_hi")
    shown = cli.json("show", "my.yaml", "--instance", 3)
    assert (shown["alpha"], shown["beta"], shown["seeds"]) == (2, 2, list(leaf["seeds"].item()))
    assert lloydsctl.show("my.yaml", np.int64(3)) == shown


def test_the_figure_shows_the_run(cli, monkeypatch):
    monkeypatch.setattr(rendering, "save_figure", lambda draw, paths: figures.append(draw()))
    configure(grid={"centers": "mean", "beta": 2}, dataset={"points_per_cluster": 10})
    figures = []
    shown = cli.json("show", "my.yaml", "--instance", 1, "--alpha", 0.5, "--out", "a.png")
    cli.ok("sample", "my.yaml")
    cli.ok("tune", "my.yaml", "--keep-instances")
    (run, curve), points = figures[0].axes, sampled()[1][0]
    np.testing.assert_allclose(np.concatenate(lines(run, "seed")), points[shown["seeds"]])
    assert [text.get_text() for text in run.texts][:3] == ["1", "2", "3"]
    assert (
        sorted(np.concatenate(lines(run, "wrong")).tolist()) == sorted(points[shown["wrong"]].tolist()) != []
    )
    ends = [path[-1] for path in lines(run, "path")]
    assert cdist(points, ends).argmin(axis=1).tolist() == shown["labels"]
    leaves, drawn = result("tune-instances").query("instance == 1"), curve.patches[0].get_data()
    np.testing.assert_allclose([drawn.edges[:-1], drawn.values], [leaves["alpha_lo"], 100 * leaves["cost"]])


@pytest.mark.parametrize(
    ("dataset", "out"),
    [
        ({"kind": "mixture", "features": 1, "k": 1}, "a.svg"),
        ({"kind": "digits", "points_per_cluster": 4}, None),
    ],
)
def test_a_figure_is_written(cli, dataset, out):
    configure(dataset=dataset, algorithm={"cost": "objective"})
    outcome = cli.ok("show", "my.yaml", "--instance", 7, "--alpha", "inf", *(["--out", out] if out else []))
    assert not outcome.warnings
    assert Path(outcome.out.splitlines()[-1]) == Path(out or "results/my/figures/instance-7.png")
    assert Path(outcome.out.splitlines()[-1]).stat().st_size > 1000


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--alpha", -1], "--alpha: grid.alpha: -1 is too small"),
        (["--beta", "nan"], "--beta: grid.beta"),
        (["--beta", 3, "--set", "grid.centers=mean"], "mean needs beta 2"),
        (["--instance", -1], "--instance"),
        (["--out", "a.jpg"], "must end in"),
    ],
)
def test_refusals(cli, flags, expected):
    assert expected in cli.refused("show", "my.yaml", *flags)
