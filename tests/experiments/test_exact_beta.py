"""`tune` with a range of beta: its leaves cover every beta, and no grid beats it."""

from pathlib import Path

import numpy as np
import pytest

from lloydsctl import LloydsPP
from lloydsctl.config.loading import load_config
from lloydsctl.results.format import open_result
from tests.cli.driver import configure, result

SPAN = {"start": 1, "stop": 12}
SETTINGS = {
    "lists": {"alpha": [0, 2.5, "inf"], "trials": [1, 3], "scale": ["none", "standard"]},
    "restarts": {"alpha": 1, "restarts": [1, 3]},
}


@pytest.mark.parametrize("name", SETTINGS)
def test_leaves_tile_the_range_and_grid_agrees_with_them(cli, name):
    section = {**SETTINGS[name], "instances": 7}
    listed = list(dict.fromkeys(["alpha", "trials", "scale", *SETTINGS[name]]))
    configure(grid={**section, "beta": {**SPAN, "num": 81}}, tune={**section, "beta": SPAN})
    summary = cli.json("tune", "my.yaml", "--keep-instances")
    best, leaves = summary["best"], result("tune-instances").groupby(["instance", *listed])
    cli.ok("grid", "my.yaml", "--keep-instances")
    for key, cells in result("grid-instances").groupby(["instance", *listed]):
        rows = leaves.get_group(key)
        assert [*rows["beta_lo"], 12] == [1, *rows["beta_hi"]]
        found = rows["cost"].to_numpy()[rows["beta_lo"].searchsorted(cells["beta"], "right") - 1]
        assert found.tolist() == cells["cost"].tolist()
    dense, curves = (
        result("grid").sort_values([*listed, "beta"]),
        result("tune").sort_values([*listed, "beta"]),
    )
    sampled = curves["train_cost"].to_numpy().reshape(-1, 2001)[:, ::25]
    np.testing.assert_allclose(sampled.ravel(), dense["train_cost"], atol=1e-12)
    assert curves["train_cost"].min() >= best["train_cost"] - 1e-12
    counts = leaves.size().groupby(listed).sum()
    assert (
        summary["mean_intervals"]
        == counts[tuple(float(best[n]) if n == "alpha" else best[n] for n in listed)] / 7
    )
    assert result("breakpoints").groupby(listed)["count"].sum().tolist() == (counts - 7).tolist()
    assert counts.sum() > 7 * len(counts)
    settings = [f"--set=grid.{key}={best[key]}" for key in ("beta", *listed)]
    assert cli.json("grid", "my.yaml", *settings)["best"].items() <= best.items()


def test_a_bare_range_is_searched_drawn_and_applied(cli):
    configure(tune={"beta": {"stop": 6}})
    assert "Beta-intervals" in cli.ok("tune", "my.yaml").out
    run = open_result(Path("results/my/tune.parquet")).provenance
    assert (run.config["tune"]["alpha"], run.config["tune"]["centers"]) == ([2], "medoid")
    assert load_config(run.config).resolved() == run.config
    assert result("learning-curve")["beta"].iloc[-1] == run.summary["best"]["beta"]
    assert LloydsPP.from_results("results/my", n_clusters=2).beta == run.summary["best"]["beta"]
    cli.ok("plot", "results/my")
    drawn = {path.stem for path in Path("results/my/figures").iterdir()}
    assert drawn == {"beta-curves", "breakpoints", "learning-curve"}
    assert "this config searches beta" in cli.refused("intervals", "my.yaml")
