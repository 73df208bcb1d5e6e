"""The linkage family against its definition and against SciPy, on points with and without ties."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster import hierarchy

import lloydsctl
from lloydsctl.families import family_of
from lloydsctl.families.family import Algorithm, Task
from lloydsctl.features import Features
from lloydsctl.kernels.agreement import hamming_error, rand_distance
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.kernels.steps import Steps
from tests import reference
from tests.cli.driver import configure, configure_instances, contents, metadata, result

MIXES = pytest.mark.parametrize("first", ["single", "average"])
PRUNINGS = pytest.mark.parametrize("pruning", ["cut", "best"])
SEEDS = st.integers(0, 2**32)
RINGS = ("rings_and_disks", "--set", "dataset.points_per_cluster=40")


def runs_on(points, target, k, **settings):
    algorithm = Algorithm(family="linkage", **settings)
    return family_of(algorithm).runs(
        Features(points), algorithm, Task(k, 0, 0, target, "hamming"), Workspace()
    )


def instance(seed, most):
    """Points that mostly lie on a small lattice, where distances tie and points repeat."""
    generator = np.random.default_rng(seed)
    shape = generator.integers(1, most + 1), generator.integers(1, 6)
    points = (
        generator.integers(0, generator.integers(1, 7), shape) if seed % 4 else generator.normal(size=shape)
    )
    target = pd.factorize(generator.integers(0, generator.integers(1, 6), len(points)))[0]
    k = generator.choice([1, 2, 3, 4, len(points)])
    return (
        points.astype(float),
        target,
        int(min(k, len(points), 10)),
        ["euclidean", "manhattan"][seed % 3 > 0],
    )


def inside(starts, stop):
    """Two alphas in each piece, near its ends."""
    return (starts[:, None] + np.diff(starts, append=stop)[:, None] * [0.0137, 0.9713]).ravel()


def plain_cost(distances, target, k, first, pruning, alpha):
    n, merges = len(target), reference.linkage_merges(distances, first, alpha)
    if pruning == "cut":
        return hamming_error(reference.labels_after(merges[: n - k], n), target)
    every = reference.prunings(merges, list(range(n)), k)
    return min(
        hamming_error(reference.labels_after([(part, []) for part in each], n), target) for each in every
    )


@MIXES
@given(SEEDS, st.sampled_from([0.0, 0.25, 0.5, 0.37, 1.0]))
def test_a_tree_has_the_merges_of_the_definition_in_its_order(first, seed, alpha):
    points, target, k, metric = instance(seed, 14)
    runs = runs_on(points, target, k, linkage=first, metric=metric, alpha=alpha)
    members, merges = [[point] for point in range(len(points))], []
    for left, right in runs.tree(runs.algorithm)[:, :2].astype(int):
        merges.append(tuple(sorted([members[left], members[right]])))
        members.append(sorted(members[left] + members[right]))
    assert merges == reference.linkage_merges(reference.distance_matrix(points, metric), first, alpha)


@MIXES
@PRUNINGS
@given(SEEDS)
def test_every_piece_has_the_cost_of_the_definition(first, pruning, seed):
    points, target, k, metric = instance(seed, 11)
    runs = runs_on(points, target, k, linkage=first, pruning=pruning, metric=metric)
    starts, costs, _ = runs.pieces(runs.algorithm, (0.0, 1.0), 1e-9, [2.0])
    distances, alphas = reference.distance_matrix(points, metric), inside(starts, 1)
    expected = [plain_cost(distances, target, k, first, pruning, alpha) for alpha in alphas]
    assert Steps(starts, costs[:, 0]).at(alphas).tolist() == expected
    assert runs.costs([(runs.algorithm, alphas.tolist())], [2.0])[:, 0].tolist() == expected


@MIXES
@PRUNINGS
@given(SEEDS, st.sampled_from([(0.0, 1.0), (0.25, 0.5)]))
def test_pieces_start_just_where_single_runs_change(first, pruning, seed, span):
    """Larger instances save and restore their clusters, and need the ties that block a merge."""
    points, target, k, metric = instance(seed, 60)
    runs = runs_on(points, target, min(k, 5), linkage=first, pruning=pruning, metric=metric)
    starts, costs, _ = runs.pieces(runs.algorithm, span, 1e-9, [2.0])

    def outcome(alpha):
        algorithm = replace(runs.algorithm, alpha=alpha)
        if pruning == "cut":
            return pd.factorize(runs.labels(algorithm))[0].tolist()
        members = [frozenset([point]) for point in range(len(points))]
        for left, right in runs.tree(algorithm)[:, :2].astype(int):
            members.append(members[left] | members[right])
        return set(members)

    alphas = inside(starts, span[1]).tolist()
    found = list(map(outcome, alphas))
    assert starts[0] == span[0]
    assert runs.count_pieces(span, 1e-9) == len(starts)
    assert found[::2] == found[1::2]
    assert all(one != other for one, other in zip(found[1::2], found[2::2], strict=False))
    assert runs.costs([(runs.algorithm, alphas[::2])], [2.0]).tolist() == costs.tolist()


def test_a_search_goes_on_past_one_batch_of_pieces():
    points = np.random.default_rng(0).normal(size=(260, 30))
    runs = runs_on(points, np.arange(260) % 3, 3, pruning="best")
    starts, costs, _ = runs.pieces(runs.algorithm, (0.0, 1.0), 1e-9, [2.0])
    assert len(starts) > 300
    assert runs.costs([(runs.algorithm, inside(starts, 1)[::2].tolist())], [2.0]).tolist() == costs.tolist()


@pytest.mark.parametrize(
    ("first", "alpha", "method"),
    [
        ("single", 0, "single"),
        ("average", 0, "average"),
        ("single", 1, "complete"),
        ("average", 1, "complete"),
        ("ward", 0, "ward"),
    ],
)
@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_the_ends_give_scipys_trees(first, alpha, method, unit):
    points = np.random.default_rng(1).normal(size=(150, 3))
    runs = runs_on(points * unit, None, 4, linkage=first, alpha=alpha)
    ours, theirs = runs.tree(runs.algorithm), hierarchy.linkage(points, method)
    assert np.sort(ours[:, :2]).tolist() == np.sort(theirs[:, :2]).tolist()
    assert ours[:, 2:] / [unit, 1] == pytest.approx(theirs[:, 2:])
    assert rand_distance(runs.labels(runs.algorithm), hierarchy.fcluster(theirs, 4, "maxclust")) == 0


def test_rings_and_disks_have_their_shapes(cli):
    cli.ok("sample", "rings_and_disks", "--out", "sample")
    rows = result("sample", "sample")
    shapes = {
        "inner ring": (0, 0, 0.4),
        "outer ring": (0, 0, 0.8),
        "upper disk": (1.5, 0.4, 0.4),
        "lower disk": (1.5, -0.4, 0.4),
    }
    for label, (x, y, radius) in shapes.items():
        offsets = (rows.loc[rows["label"] == label, ["x0", "x1"]].to_numpy() - (x, y)) / radius
        squares = (offsets**2).sum(axis=1)
        assert len(squares) == 1000
        assert offsets.mean(axis=0) == pytest.approx([0, 0], abs=0.07)
        # In a uniform disk, the squared radius is uniform.
        expected = [1, 1, 1] if "ring" in label else [0, 0.5, 1]
        assert np.quantile(squares, [0, 0.5, 1]) == pytest.approx(expected, abs=0.05)


def test_the_tuned_mix_beats_every_linkage_on_rings_and_disks(cli):
    said = cli.ok("tune", *RINGS, "--instances", 40, "--out", "results/my", "--keep-instances").out
    summary = metadata("tune")["summary"]
    assert list(summary["baselines"]) == ["single", "average", "complete", "ward"]
    assert all(each["ci95"][1] < 0 for each in summary["baselines"].values())
    assert "looks at the labels" in said
    assert "beta" not in said
    assert (summary["best"]["beta"], summary["best"]["trials"]) == (None, None)
    assert result("tune-instances")[["beta", "trials", "seeds"]].isna().all(axis=None)
    for name, alpha in ("single", 0), ("complete", 1):
        assert result("tune").set_index("alpha")["test_cost"][alpha] == pytest.approx(
            summary["baselines"][name]["test_cost"]
        )
    assert len(cli.ok("plot", "results/my").out.splitlines()) == 3
    # A result's config is one that can be run again.
    again = lloydsctl.tune(metadata("tune")["config"], jobs=1)
    assert again.summary["best"] == summary["best"]


@pytest.mark.parametrize("command", ["grid", "tune", "intervals"])
def test_any_number_of_jobs_gives_the_same_results(cli, command):
    configure(
        algorithm={"family": "linkage", "baselines": ["ward", "pam"]}, grid={"alpha": [0, 0.3], "beta": None}
    )
    for jobs in 1, 2:
        cli.ok(command, "my.yaml", "--jobs", jobs, "--instances", 30, "--out", jobs)
    assert contents("1") == contents("2")


def test_a_bundled_config_takes_the_other_family_and_pairs_with_its_own(cli):
    common = ("tune", "gaussian_grid", "--instances", 4, "--set", "dataset.points_per_cluster=10")
    cli.ok(*common, "--sweep", "algorithm.family=lloyds,linkage", "--out", "both")
    table = lloydsctl.compare("both")
    assert table["paired"].all()
    assert len(table) == 10
    assert result("sweep", "both").groupby("algorithm.family")["beta"].count().to_dict() == {
        "linkage": 0,
        "lloyds": 5,
    }
    assert "family linkage" in cli.ok("compare", "both").out
    assert not cli.ok("plot", "both").warnings
    assert cli.ok("plot", "both", "--overlay", "--only", "alpha-curves").out


def test_stages_and_other_costs_serve_linkage(cli):
    configure(
        algorithm={"family": "linkage", "cost": "ari"},
        grid={"alpha": [0.25], "beta": None, "scale": "standard", "covariance": "own"},
        tune={"scale": "standard", "covariance": "own"},
    )
    cli.ok("grid", "my.yaml")
    cli.ok("tune", "my.yaml")
    assert result("tune").set_index("alpha")["test_cost"][0.25] == pytest.approx(
        result("grid")["test_cost"][0]
    )


def test_show_draws_the_points_and_the_top_of_the_tree(cli):
    shown = cli.json("show", *RINGS, "--alpha", 0.1, "--out", "shown.svg")
    assert (shown["seeds"], shown["beta"]) == (None, None)
    assert shown["cost"] == len(shown["wrong"]) / 160 == hamming_error(shown["labels"], shown["target"])
    assert "The top of its tree" in Path("shown.svg").read_text()


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("algorithm.max_iter=5", "algorithm.max_iter: this key is for the family lloyds"),
        ("tune.trials=4", "tune.trials: this key is for the family lloyds"),
        ("grid.beta=[1, 2]", "grid.beta: this key is for the family lloyds"),
        ("tune.beta={start: 1}", "tune.beta: this key is for the family lloyds"),
        ("algorithm.options.size=3", "algorithm.options: this key is for a plugin's family"),
        ("algorithm.family=lloyds", "algorithm.pruning: this key is for the family linkage"),
        ("tune.alpha.stop=20", "20 is too large for family: linkage. Use 1 or less"),
        ("algorithm.cost=ari", "the best pruning is that of cost: hamming"),
        ("dataset={kind: mixture, k: 11}", "the best pruning takes k up to 10, not 11"),
        ("tune.covariance=own", "EM steps would undo the best pruning"),
        ("dataset.points_per_cluster=2300", "9,200 points with k = 4 would need 9 GB"),
    ],
)
def test_what_linkage_cannot_do_is_refused_before_any_work(cli, setting, message):
    assert message in cli.refused("tune", "rings_and_disks", "--set", setting)
    assert not Path("results").exists()


def test_the_best_pruning_refuses_too_many_classes(cli):
    instances = [(np.arange(24.0), np.arange(24) // 2)] * 2
    configure_instances(
        instances,
        {"k": 2},
        algorithm={"family": "linkage", "pruning": "best"},
        grid={"alpha": 0, "beta": None},
    )
    assert "takes up to 10 classes, not 12" in cli.refused("tune", "my.yaml")


@pytest.fixture
def rings(cli):
    cli.ok("sample", *RINGS, "--instances", 2, "--out", "sample")
    for name, (_, rows) in zip(
        ["table", "later"], result("sample", "sample").groupby("instance"), strict=True
    ):
        rows[["x0", "x1"]].to_csv(f"{name}.csv", index=False)
    return pd.read_csv("table.csv"), pd.read_csv("later.csv")


def test_a_model_gives_a_row_the_cluster_of_the_nearest_fitted_row(cli, rings):
    table, later = rings
    cli.ok("tune", *RINGS, "--instances", 6, "--out", "tuned")
    fitted = cli.ok(
        "cluster", "table.csv", "--params", "tuned", "-k", 4, "--out", "fitted.csv", "--save", "m.model"
    )
    assert "which needs labels" in fitted.warnings[0]
    assert "holds rows" in fitted.err
    labels, alpha = (
        pd.read_csv("fitted.csv")["cluster"],
        metadata("tune", "tuned")["summary"]["best"]["alpha"],
    )
    runs = runs_on(table.to_numpy(), None, 4, alpha=alpha)
    assert rand_distance(labels, runs.labels(runs.algorithm)) == 0
    for name, rows in ("table", table), ("later", later):
        cli.ok("assign", f"{name}.csv", "--model", "m.model", "--out", "assigned.csv", "--details")
        nearest = reference.between(rows, table).argmin(axis=1)
        assert pd.read_csv("assigned.csv")["cluster"].tolist() == labels[nearest].tolist()
    cli.ok(
        "edit", "m.model", "--split", 0, "--data", "table.csv", "--save", "m.model", "--report", "page.html"
    )
    assert lloydsctl.load("m.model").k == 5


@pytest.mark.parametrize(
    "settings",
    [
        {"metric": "cosine"},
        {"metric": "precomputed"},
        {"neighbors": 8},
        {"covariance": "own"},
        {"scale": "standard", "linkage": "average"},
    ],
)
def test_a_saved_model_gives_its_fitted_rows_their_clusters(rings, settings):
    rows = rings[0].to_numpy()
    rows = reference.distance_matrix(rows) if "precomputed" in settings.values() else rows
    found = lloydsctl.cluster(rows, 4, family="linkage", save="m.model", **settings)
    assert lloydsctl.load("m.model").assign(rows)["cluster"].tolist() == found.labels.tolist()


def test_copies_of_a_row_share_a_cluster(caplog):
    found = lloydsctl.cluster(np.repeat([[0.5, 1], [2.5, 1], [9.5, 7]], 3, axis=0), 5, family="linkage")
    assert found.labels.tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 2]
    assert "found only 3 of 5 clusters" in caplog.text


def test_what_runs_only_lloyds_says_so(cli, rings):
    common = ("cluster", "table.csv", "--family", "linkage")
    assert "trials is 3, but it belongs to another family" in cli.refused(*common, "--trials", 3)
    assert "auto runs only Lloyds++" in cli.refused(*common, "--params", "auto")
    assert "--label runs only Lloyds++" in cli.refused(*common, "--label", "x0")
    assert "searches recipes of Lloyds++" in cli.refused(
        "learn", "digits", "--set", "algorithm.family=linkage"
    )
    found = lloydsctl.grid("rings_and_disks", instances=2, jobs=1)
    assert lloydsctl.cluster(rings[0], 4, params=found).k == 4
    with pytest.raises(lloydsctl.InputError, match="LloydsPP runs only Lloyds"):
        lloydsctl.LloydsPP.from_results(found)
    # The settings of Lloyds++ in a recipe give way to another family.
    assert "linkage" in cli.ok(*common, "--params", "general", "-k", 4).err
