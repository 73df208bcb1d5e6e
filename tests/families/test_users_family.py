"""A family that the user registers."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.cluster import DBSCAN

import lloydsctl
from lloydsctl.kernels.agreement import hamming_error
from tests.cli.driver import configure, contents, result, sampled
from tests.experiments.plugin_files import DBSCAN_PLUGIN

MINE = ("my.yaml", "--plugin", "mine.py")


def at_a_line(points, k, seed, alpha, beta=0.0, column=0):
    return points[:, column] > alpha + beta


def its_pieces(points, k, seed, low, high, beta=0.0, column=0):
    values = points[:, column] - beta
    labels = values > low
    for row in np.argsort(values):
        if low < values[row] < high:
            yield values[row], labels
            labels[row] = False
    yield high, labels


def use(family, options=None, **sections):
    configure(
        algorithm={"family": family, "options": options},
        **{"grid": {"alpha": None, "beta": None}, **sections},
    )


def test_dbscan_runs_through_every_command(cli):
    Path("mine.py").write_text(DBSCAN_PLUGIN)
    use("dbscan", {"min_samples": 2}, grid={"alpha": {"num": 4}, "beta": None})
    cli.ok("sample", *MINE, "--instances", 6)
    cli.ok("grid", *MINE, "--jobs", 1)
    expected = [
        np.mean(
            [
                hamming_error(DBSCAN(alpha, min_samples=2).fit_predict(points), target)
                for points, target, _ in sampled()
            ]
        )
        for alpha in np.linspace(0.1, 3, 4)
    ]
    assert result("grid")["cost"].tolist() == pytest.approx(expected)
    assert result("grid")[["beta", "trials"]].isna().all(axis=None)
    cli.ok("grid", *MINE, "--sweep", "algorithm.options.min_samples=2,4", "--out", "swept", "--jobs", 2)
    assert contents("swept/algorithm.options.min_samples=2")["grid"] == contents()["grid"]
    assert contents("swept/algorithm.options.min_samples=4")["grid"] != contents()["grid"]
    assert cli.json("show", *MINE, "--out", "shown.png")["alpha"] == 1.55
    assert "was registered without `pieces`" in cli.refused("tune", *MINE)
    pd.DataFrame(sampled()[0][0], columns=["x", "y"]).to_csv("table.csv", index=False)
    fitted = cli.ok(
        "cluster",
        "table.csv",
        "--params",
        "results/my",
        "--plugin",
        "mine.py",
        "-k",
        9,
        "--save",
        "m.model",
        "--out",
        "a.csv",
    )
    assert "was asked for 9 clusters" in fitted.err
    # What reads results or a model needs no plugin.
    for command in (
        ("plot", "swept"),
        ("plot", "results/my"),
        ("compare", "swept"),
        ("assign", "table.csv", "--model", "m.model", "--out", "b.csv"),
    ):
        with pytest.MonkeyPatch.context() as patch:
            patch.delitem(lloydsctl.families.family.FAMILIES, "dbscan")
            cli.ok(*command)
            assert "add --plugin FILE" in cli.refused("cluster", "table.csv", "--params", "results/my")
    assert Path("a.csv").read_text() == Path("b.csv").read_text()


def test_pieces_give_the_curve_of_fit_for_each_beta(cli):
    lloydsctl.register_family("line", at_a_line, alpha=(-2, 6), beta=(-1, 0.5), pieces=its_pieces)
    use("line", {"column": 1}, grid={"alpha": {"num": 11}, "beta": [-1, 0.25]}, tune={"beta": [-1, 0.25]})
    for command in "grid", "tune", "intervals":
        cli.ok(command, "my.yaml", "--jobs", 1)
    exact, grid = (
        result(kind).round({"alpha": 9}).set_index(["alpha", "beta"])["test_cost"]
        for kind in ("tune", "grid")
    )
    assert grid.nunique() > 5
    assert exact[grid.index].tolist() == pytest.approx(grid.tolist())
    assert 1 < result("intervals")["mean_intervals"][1] <= 16
    assert "only alpha is searched exactly" in cli.refused("tune", "my.yaml", "--set", "tune.beta={start: 0}")
    assert "-3 is too small: use -2 or more" in cli.refused("grid", "my.yaml", "--set", "grid.alpha=-3")


def test_the_seed_is_the_instances_own_for_all_values(cli):
    seen = []
    lloydsctl.register_family(
        "noting",
        lambda points, k, seed, alpha: seen.append((points.tobytes(), seed)) or [0] * len(points),
        alpha=(0, 1),
    )
    use("noting")
    cli.ok("grid", "my.yaml", "--jobs", 1)
    assert len(seen) == 300
    assert len(set(seen)) == len({seed for _, seed in seen}) == 6


def failing(points, k, seed, low, high):
    yield 1 / 0


@pytest.mark.parametrize(
    ("pieces", "message"),
    [
        (failing, "yield 1 / 0"),
        (
            lambda points, k, seed, low, high: [(high, points[:, 0] > 1)],
            "gave other clusters than `fit` at alpha",
        ),
        (lambda points, k, seed, low, high: [(1, [0] * 15)], "The last piece must end at high, 6.0"),
        (lambda points, k, seed, low, high: [(1, [0] * 15), (0, [0] * 15)], "yielded 0.0 after 1.0"),
        (lambda points, k, seed, low, high: [high], "Yield `alpha_hi, labels`"),
        (lambda points, k, seed, low, high: [(high, [0])], "expected 15 labels"),
    ],
)
def test_wrong_pieces_are_reported_with_the_instance(cli, pieces, message):
    lloydsctl.register_family("line", at_a_line, alpha=(-2, 6), pieces=pieces)
    use("line")
    said = cli.refused("tune", "my.yaml", "--jobs", 1, status=1)
    assert "on instance 0" in said
    assert message in said
    assert Path(__file__).name in said


def test_a_wrong_option_is_refused_at_its_key(cli):
    lloydsctl.register_family("line", at_a_line, alpha=(-2, 6))
    use("line", {"colum": 1})
    assert "algorithm.options.colum: the family 'line' has no such option. Did you mean" in cli.refused(
        "grid", "my.yaml"
    )
    rows = [[0.5, 5.5], [1.5, 0.5], [2.5, 6.5]]
    assert lloydsctl.cluster(rows, 2, family="line", options={"column": 1}).labels.tolist() == [0, 1, 0]
    for options, message in (
        ("column=1", "must be JSON"),
        ({"colum": 1}, "no such option"),
        ({"a": len}, "may hold only"),
    ):
        with pytest.raises(lloydsctl.InputError, match=message):
            lloydsctl.cluster(rows, 2, family="line", options=options)


@pytest.mark.parametrize(
    ("name", "given", "message"),
    [
        ("linkage", {"alpha": (0, 1)}, "built-in family"),
        ("line", {"alpha": (1, 1)}, "alpha must be a range"),
        ("line", {"alpha": (0, 1), "beta": (0, np.inf)}, "beta must be a range"),
        ("line", {"alpha": 3}, "alpha must be a range"),
        ("line", {"alpha": (0, 1), "pieces": lambda points: ()}, "must be a function that takes"),
    ],
)
def test_a_wrong_registration_is_refused(name, given, message):
    with pytest.raises(lloydsctl.InputError, match=message):
        lloydsctl.register_family(name, at_a_line, **given)
