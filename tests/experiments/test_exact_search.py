"""`tune` is exact: its leaves cover every alpha, and no grid beats it."""

import numpy as np
import pandas as pd
import pytest

from lloydsctl.families import lloyds
from lloydsctl.kernels.geometry.space import Space
from tests.cli.driver import configure, result

COMBINATION = ["beta", "trials", "scale"]
SETTINGS = {
    "means": ("power", 20, {"beta": 2, "centers": "mean"}),
    "lists": (
        "power",
        20,
        {"beta": [1, 2.5], "centers": "medoid", "trials": [1, 3], "scale": ["none", "unit"]},
    ),
    "softmax": ("softmax", 20, {"beta": 2, "centers": "mean", "trials": 2}),
    "mixture": ("mixture", 1, {"beta": 2, "centers": "medoid"}),
}


@pytest.fixture(params=SETTINGS)
def tuned(request, cli):
    """The summary, and the largest alpha."""
    seeding, stop, section = SETTINGS[request.param]
    section = {**section, "instances": 11}
    dense = {"start": 0, "stop": stop, "num": 2001}
    configure(algorithm={"seeding": seeding}, grid={**section, "alpha": dense}, tune=section)
    return cli.json("tune", "my.yaml", "--keep-instances"), stop


def test_leaves_tile_the_range(tuned):
    summary, stop = tuned
    leaves = result("tune-instances")
    for _, rows in leaves.groupby(["instance", *COMBINATION]):
        assert [*rows["alpha_lo"], stop] == [0, *rows["alpha_hi"]]
        assert (rows["alpha_lo"] < rows["alpha_hi"]).all()
        seeds = np.stack(rows["seeds"])
        assert (seeds[1:] != seeds[:-1]).any(axis=1).all()
    counts = leaves.groupby(COMBINATION).size()
    assert summary["mean_intervals"] == counts[tuple(summary["best"][key] for key in COMBINATION)] / 11
    for (trials, scale), bins in result("breakpoints").groupby(["trials", "scale"]):
        rows = leaves[(leaves[COMBINATION] == [summary["best"]["beta"], trials, scale]).all(axis=1)]
        expected, _ = np.histogram(rows.query("alpha_lo > 0")["alpha_lo"], [*bins["alpha_lo"], stop])
        assert bins["count"].tolist() == expected.tolist()


def test_grid_confirms_the_best_and_finds_none_better(cli, tuned):
    best = tuned[0]["best"]
    cli.ok("grid", "my.yaml")
    dense, curves = (result(kind).sort_values([*COMBINATION, "alpha"]) for kind in ("grid", "tune"))
    assert dense["train_cost"].min() >= best["train_cost"] - 1e-12
    for column in ("alpha", "train_cost", "test_cost"):
        np.testing.assert_allclose(curves[column], dense[column], atol=1e-12)
    settings = [f"--set=grid.{key}={best[key]}" for key in ("alpha", *COMBINATION)]
    assert cli.json("grid", "my.yaml", *settings)["best"] == pytest.approx(best)


def test_the_best_is_the_midpoint_of_the_first_lowest_piece(cli):
    configure(tune={"alpha": {"start": 0.5, "stop": 9}})
    best = cli.json("tune", "my.yaml", "--instances", 16, "--keep-instances")["best"]
    train = result("tune-instances").query("split == 'train'")
    starts = np.unique(train["alpha_lo"])
    sums = sum(
        rows["cost"].to_numpy()[rows["alpha_lo"].searchsorted(starts, side="right") - 1]
        for _, rows in train.groupby("instance")
    )
    low = np.append(sums < sums.min() + 1e-9, False)
    first = low.argmax()
    end = np.append(starts, 9)[first + low[first:].argmin()]
    assert (best["alpha"], best["train_cost"]) == pytest.approx(((starts[first] + end) / 2, sums.min() / 8))


def test_the_learning_curve_is_what_smaller_runs_would_choose(cli):
    cli.ok("tune", "my.yaml", "--instances", 16)
    curve = result("learning-curve")
    assert curve["train_instances"].tolist() == [1, 2, 4, 8]
    for row in curve.itertuples():
        best = cli.json("tune", "my.yaml", "--instances", 2 * row.train_instances)["best"]
        assert (row.alpha, row.train_cost) == pytest.approx((best["alpha"], best["train_cost"]))


@pytest.mark.parametrize("cost", ["hamming", "objective"])
def test_means_without_the_matrix_give_the_same_leaves(cli, monkeypatch, cost):
    configure(algorithm={"cost": cost}, tune={"trials": [1, 3], "scale": "standard"})
    cli.ok("tune", "my.yaml", "--keep-instances", "--out", "matrix")
    monkeypatch.setattr(lloyds, "_NEVER_MATRIX", 0)
    monkeypatch.delattr(Space, "matrix")
    cli.ok("tune", "my.yaml", "--keep-instances")
    pd.testing.assert_frame_equal(result("tune-instances"), result("tune-instances", "matrix"), rtol=1e-9)
