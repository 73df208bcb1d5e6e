"""Names, merges and splits, and a refit that keeps them."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_rand_score

import lloydsctl
from lloydsctl import InputError

EXAMPLE = Path(__file__).parents[2] / "data/example"
# Four groups, of which the last is two that lie near each other.
CORNERS = np.array([[0, 0], [30, 0], [0, 30], [30, 27], [30, 33]])
GROUPS = np.repeat(range(5), [20, 20, 20, 25, 15])
ROWS = pd.DataFrame(np.random.default_rng(0).normal(CORNERS[GROUPS], 0.7).round(3), columns=["east", "north"])
FIT = ("cluster", "rows.csv", "-k4", "--trials=8", "--save", "my.model")
RECIPES = [
    {"trials": 8},
    {"scale": "standard", "neighbors": 6},
    {"beta": 1, "metric": "manhattan"},
    {"scale": "robust", "covariance": "own"},
    {"metric": "precomputed"},
]


def printed(outcome):
    return pd.read_csv(io.StringIO(outcome.out), keep_default_na=False)


@pytest.fixture
def numbers(cli):
    """The cluster of each of the five groups, in `my.model`."""
    ROWS.to_csv("rows.csv", index=False)
    return printed(cli.ok(*FIT)).groupby(GROUPS)["cluster"].first().tolist()


@pytest.mark.parametrize("seed", range(len(RECIPES)))
def test_after_any_edits_the_fitted_rows_are_assigned_their_edited_clusters(cli, seed):
    random, recipe = np.random.default_rng(seed), RECIPES[seed]
    data = cdist(ROWS, ROWS) if recipe.get("metric") == "precomputed" else ROWS
    found, names, used = lloydsctl.cluster(data, 4, **recipe), {}, set(range(4))
    for turn in range(8):
        before, present = found.labels, np.unique(found.labels)
        first, second = sorted(random.choice(present, 2, replace=len(present) < 2))
        verb = random.choice(["name", "merge", "split"]) if first != second else "split"
        if verb == "name":
            found, expected, names[first] = found.name(first, f"name {turn}"), before, f"name {turn}"
        elif verb == "merge":
            found, expected = found.merge(second, first), np.where(before == second, first, before)
            if second in names:
                names.setdefault(first, names.pop(second))
        else:
            first = np.bincount(before).argmax()
            found = found.split(first)
            [new] = set(found.labels) - used
            expected = np.where((before == first) & (found.labels == new), new, before)
            assert 0 < np.count_nonzero(expected == new) <= np.count_nonzero(expected == first)
            used.add(new)
        found.save("edited.model")
        assigned = lloydsctl.load("edited.model").assign(data, details=True)
        assert assigned["cluster"].tolist() == found.labels.tolist() == expected.tolist()
        assert assigned["confidence"].between(0, 1).all()
        assert found.names == names
        if names:
            assert assigned["cluster_name"].tolist() == [
                names.get(each, f"cluster {each}") for each in expected
            ]


def test_one_command_merges_splits_and_names_by_the_old_numbers(cli, numbers):
    low, high = sorted(numbers[:2])
    before = Path("my.model").read_bytes()
    edits = (
        f"--merge={high},{low}",
        f"--name={high}=South",
        f"--split={numbers[3]}",
        f"--name={numbers[3]}=Far",
    )
    files = (
        "--data=rows.csv",
        "--save=new.model",
        "--out=new.csv",
        "--report=new.html",
        "--profile=profile.csv",
    )
    cli.ok("edit", "my.model", *edits, *files)
    assert Path("my.model").read_bytes() == before
    rows = pd.read_csv("new.csv")
    assert list(rows) == ["east", "north", "cluster_name", "cluster"]
    assert rows["cluster"].tolist() == np.array([low, low, numbers[2], numbers[3], 4])[GROUPS].tolist()
    assert rows["cluster_name"][[0, 20, 60, 99]].tolist() == ["South", "South", "Far", "cluster 4"]
    assert cli.ok("assign", "rows.csv", "--model", "new.model").out == Path("new.csv").read_text()
    assert f"Cluster {low}: <bdi>South" in Path("new.html").read_text()
    assert pd.read_csv("profile.csv").groupby("cluster_name")["rows"].first()["South"] == 40


def test_merges_that_overlap_are_one_and_the_model_may_be_replaced(cli, numbers):
    cli.ok("edit", "my.model", "--merge=3,2", "--merge=1,2", "--save", "my.model")
    assert set(printed(cli.ok("assign", "rows.csv", "--model", "my.model"))["cluster"]) == {0, 1}
    assert "no cluster 3. Give one of 0, 1." in cli.refused("edit", "my.model", "--name=3=x", "--save=new")


@pytest.mark.parametrize("name", ["=1+1", "007", 'a,"b"\nc', "<script>", "\x1b[2J", "NA", "größe=1"])
def test_a_name_stays_text(cli, numbers, name):
    files = "--data=rows.csv", "--save=new.model", "--out=new.parquet", "--report=new.html"
    outcome = cli.ok("edit", "my.model", f"--name={numbers[0]}={name}", *files)
    assert "\x1b" not in outcome.err + cli.ok("edit", "new.model", *files[:2]).err
    assert not {"\x1b", "<script>"} & {each for each in (name,) if each in Path("new.html").read_text()}
    assert pd.read_parquet("new.parquet")["cluster_name"][0] == name
    written = printed(cli.ok("assign", "rows.csv", "--model", "new.model"))["cluster_name"][0]
    assert written == ("'=1+1" if name == "=1+1" else name)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--merge 1,9", "no cluster 9"),
        ("--merge 1,1", "two different"),
        ("--merge one,two", "such as 1,3"),
        ("--name Large", "NUMBER=TEXT"),
        ("--name 1=A --name 1=B", "two names"),
        ("--merge 1,2 --name 1=A --name 2=B", "cannot be both 'A' and 'B'"),
        ("--merge 1,2 --split 2 --data rows.csv", "both merged and split"),
        ("--split 2", "Add --data"),
        ("--report page.html", "Add --data"),
        ("--split 2 --data other.csv", "no column 'north'"),
        ("--split 2 --data cents.csv", "does not match the model"),
        ("--split 2 --data one.csv", "fewer than two different rows"),
        ("--data rows.csv --save rows.csv", "would overwrite the data"),
    ],
)
def test_a_bad_edit_writes_nothing(cli, numbers, flags, words):
    ROWS[["east"]].to_csv("other.csv", index=False)
    (100 * ROWS).to_csv("cents.csv", index=False)
    ROWS[:1].to_csv("one.csv", index=False)
    before = Path("my.model").read_bytes()
    assert words in cli.refused("edit", "my.model", "--save", "my.model", *flags.split())
    assert Path("my.model").read_bytes() == before


def test_a_loaded_model_splits_the_rows_that_it_is_given(numbers):
    model = lloydsctl.load("my.model")
    with pytest.raises(InputError, match="no rows to split"):
        model.split(numbers[3])
    assert adjusted_rand_score(GROUPS, model.split(numbers[3], ROWS).labels) == 1
    assert (model.k, model.merge([0, 1]).name({0: "a", 2: "b"}).name(2, "").names) == (4, {0: "a"})


@pytest.mark.parametrize("seed", range(2))
def test_a_refit_keeps_numbers_names_merges_and_splits(cli, numbers, seed):
    edits = f"--merge={numbers[0]},{numbers[2]}", f"--split={numbers[3]}", f"--name={numbers[1]}=East"
    cli.ok("edit", "my.model", *edits, "--data=rows.csv", "--save=my.model")
    more = np.random.default_rng(seed + 1).normal(CORNERS[GROUPS[::2]], 0.7)
    pd.concat([pd.DataFrame(more, columns=ROWS.columns), ROWS]).to_csv("more.csv", index=False)
    expected = cli.ok("assign", "more.csv", "--model", "my.model").out
    refit = cli.ok("cluster", "more.csv", "--like", "my.model", "--seed", seed, "--save", "my.model")
    assert (refit.out, refit.warnings) == (expected, [])
    assert cli.ok("assign", "more.csv", "--model", "my.model").out == expected


def test_a_cluster_that_matches_none_gets_a_new_number(cli, numbers):
    cli.ok("edit", "my.model", f"--name={numbers[0]}=Origin", "--save=my.model")
    ROWS[20:].to_csv("fewer.csv", index=False)
    outcome = cli.ok("cluster", "fewer.csv", "--like", "my.model")
    assert printed(outcome)["cluster"].tolist() == np.array([*numbers[:4], 4])[GROUPS[20:]].tolist()
    assert outcome.warnings == [
        f"warning: no cluster matches the earlier model's cluster {numbers[0]} ('Origin')"
    ]
    five = printed(cli.ok("cluster", "rows.csv", "--like", "my.model", "-k5"))
    assert five["cluster"].tolist() == np.array([*numbers[:4], 4])[GROUPS].tolist()
    assert "its own recipe" in cli.refused("cluster", "rows.csv", "--like=my.model", "--params=general")


def test_the_example_with_100_new_rows_keeps_every_number_and_name():
    rows = pd.read_csv(EXAMPLE / "customers.csv")
    first = lloydsctl.cluster(rows[:500]).name(dict(enumerate("abcd")))
    again = lloydsctl.cluster(rows[::-1], like=first, seed=1)
    assert again.names == first.names
    assert np.mean(again.labels[::-1][:500] == first.labels) > 0.97
