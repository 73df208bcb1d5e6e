"""`confidence`, `outlier`, and the warning that later rows are unlike the fitted ones."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

import lloydsctl
from lloydsctl import InputError

OLD = Path(__file__).parents[1] / "fixtures/models-1"
RECIPES = [
    {"alpha": 2},
    {"params": "general"},
    {"scale": "unit"},
    {"scale": "root", "components": 2},
    {"scale": "robust", "covariance": "own"},
    {"scale": "standard", "neighbors": 8},
    {"metric": "cosine"},
]


def parcels(rows, seed):
    random, groups = np.random.default_rng(seed), np.arange(rows) % 3
    sizes = random.normal(20 + 8 * np.eye(3)[groups]).round(2)
    return pd.DataFrame(sizes, columns=["mass", "width", "height"]).assign(post=np.array(list("xyz"))[groups])


def printed(outcome):
    return pd.read_csv(io.StringIO(outcome.out))


@pytest.mark.parametrize("recipe", RECIPES, ids=str)
def test_far_rows_are_outliers_whatever_the_stages_do_to_them(recipe):
    fitted, later = (parcels(300, seed).drop(columns="post") for seed in (0, 1))
    for rows in fitted, later:
        rows.iloc[0] *= 5
        rows.loc[1, "mass"] = 90
    found = lloydsctl.cluster(fitted, 3, details=True, **recipe)
    for rows in found.rows, found.assign(later, details=True):
        assert list(rows)[3:] == ["confidence", "outlier", "cluster"]
        assert rows["outlier"][:2].all()
        assert rows["outlier"][2:].mean() <= 0.02
        assert rows["confidence"][:2].tolist() == [0, 0]


@pytest.mark.parametrize("form", ["sparse", "distances"])
def test_outliers_among_sparse_rows_and_distances(form):
    fitted, later = (parcels(90, seed).iloc[:, :3].to_numpy(copy=True) for seed in (0, 1))
    later[0] *= 5
    if form == "sparse":
        found, rows = lloydsctl.cluster(sparse.csr_array(fitted), 3, trials=8), sparse.csr_array(later)
    else:
        found, rows = lloydsctl.cluster(cdist(fitted, fitted), 3, metric="precomputed"), cdist(later, fitted)
    assert np.flatnonzero(found.assign(rows, details=True)["outlier"]).tolist() == [0]


def test_confidence_falls_toward_a_border_and_a_merge_removes_the_border():
    found = lloydsctl.cluster(
        np.random.default_rng(0).normal(np.repeat([0, 6, 20], 50))[:, None], 3, trials=8
    )
    steps = np.arange(4.0)[:, None]
    confidence = found.assign(steps, details=True)["confidence"]
    assert confidence.is_monotonic_decreasing
    assert confidence[0] > 0.9
    assert confidence[3] < 0.1
    merged = found.merge(found.labels[0], found.labels[50])
    assert merged.assign(steps[2:3], details=True)["confidence"][0] > 0.8 > confidence[2]


@pytest.fixture
def model(cli):
    parcels(240, 0).to_csv("fitted.csv", index=False)
    cli.ok("cluster", "fitted.csv", "-k3", "--params=general", "--save=my.model")


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda rows: rows.assign(mass=rows["mass"] * 1000), "'mass'"),
        (lambda rows: rows.assign(post=rows["post"] + "x"), "'post'"),
        # Each number is within its range, but no cluster has all three so high.
        (
            lambda rows: rows.assign(mass=29.5, width=29.5, height=29.5),
            "far from every cluster, most of all in",
        ),
    ],
)
def test_drift_is_named_and_strict_writes_nothing(cli, model, change, named):
    change(parcels(60, 1)).to_csv("later.csv", index=False)
    command = "assign", "later.csv", "--model=my.model", "--quiet"
    warnings = "".join(cli.ok(*command).warnings)
    assert named in warnings
    assert "'post'" not in warnings or named == "'post'"
    assert named in cli.refused(*command, "--strict")
    assert named in cli.refused(*command, "--strict", "--out=out.csv")
    assert sorted(path.name for path in Path().glob("*.csv")) == ["fitted.csv", "later.csv"]
    with pytest.raises(InputError, match=named):
        lloydsctl.load("my.model").assign("later.csv", strict=True)


@pytest.mark.parametrize("rows", [1, 60, 2000])
def test_rows_like_the_fitted_ones_pass(cli, model, rows):
    parcels(rows, 1).to_csv("later.csv", index=False)
    command = "assign", "later.csv", "--model=my.model"
    outcome = cli.ok(*command, "--strict")
    assert (outcome.out, outcome.warnings) == (cli.ok(*command).out, [])


def test_a_row_that_is_left_out_has_no_details(cli, model):
    parcels(6, 1).assign(mass=[20, None, 20, 28, None, 20]).to_csv("later.csv", index=False)
    rows = printed(cli.ok("assign", "later.csv", "--model=my.model", "--details", "--missing=drop"))
    assert rows[["confidence", "outlier", "cluster"]].isna().sum(axis=1).tolist() == [0, 3, 0, 0, 3, 0]


def test_a_model_of_format_1_says_what_it_lacks_and_the_cure_works(cli):
    command = "assign", OLD / "mixed.csv", "--model"
    for flag in "--details", "--strict":
        assert "--like" in cli.refused(*command, OLD / "general.model", flag)
    cli.ok("cluster", OLD / "mixed.csv", "--like", OLD / "general.model", "--save=new.model")
    rows = printed(cli.ok(*command, "new.model", "--details", "--strict"))
    assert rows["cluster"].equals(printed(cli.ok(*command, OLD / "general.model"))["cluster"])
