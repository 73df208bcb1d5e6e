"""`cluster --label`: a few labels choose among the candidates, and steer the result."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import lloydsctl
from lloydsctl import InputError
from lloydsctl.selection.steering import steered

CORNERS = np.array([[0, 0], [12, 0], [0, 12], [12, 12]])
GROUPS = np.arange(160) % 4
POINTS = pd.DataFrame(np.random.default_rng(0).normal(CORNERS[GROUPS]).round(3), columns=["east", "north"])


def labelled(names, count, points=POINTS):
    """The first `count` rows have the label of their corner."""
    labels = np.array(names, object)[GROUPS]
    labels[count:] = None
    return points.assign(kind=labels)


@pytest.mark.parametrize(("names", "k"), [("aabb", 2), ("abab", None), ("abba", 2)])
def test_the_labels_decide_which_groups_belong_together(names, k):
    found = lloydsctl.cluster(labelled(list(names), 12), k, label="kind")
    assert found.rows["cluster_name"].tolist() == np.array(list(names))[GROUPS].tolist()
    assert "12 of 12 labelled rows were placed right" in repr(found)


@pytest.mark.parametrize("k", [4, None])
def test_groups_that_no_label_reaches_are_new_clusters(cli, k):
    rows = labelled(["z", None, "=a", None], 12).drop(range(103, 160, 4))
    rows.to_csv("rows.csv", index=False)
    flags = "--label=kind", f"-k{k or 'auto'}", "--save=my.model", "--report=page.html"
    outcome = cli.ok("cluster", "rows.csv", *flags)
    written = pd.read_csv(io.StringIO(outcome.out))
    assert list(written) == ["east", "north", "kind", "cluster_name", "cluster"]
    assert written["cluster"].tolist() == np.array([1, 2, 0, 3])[GROUPS[rows.index]].tolist()
    assert written["cluster_name"][:4].tolist() == ["z", "new 1", "'=a", "new 2"]
    assert cli.ok("assign", "rows.csv", "--model=my.model").out == outcome.out
    assert "6 of 6 labelled rows" in Path("page.html").read_text()


def test_labels_that_follow_no_cluster_are_learned():
    random = np.random.default_rng(0)
    rows = pd.DataFrame(random.normal(size=(400, 6)), columns=list("abcdef"))
    sides = np.where(rows["a"] + rows["b"] > rows["c"], "up", "down")
    found = lloydsctl.cluster(rows.assign(kind=np.where(rows.index < 150, sides, None)), 2, label="kind")
    assert np.mean(found.rows["cluster_name"][150:] == sides[150:]) > 0.92


def test_meaningless_labels_stay_and_are_said_to_be_no_better_than_chance():
    rows = POINTS.assign(kind=[*np.random.default_rng(0).choice(list("xyz"), 60), *[None] * 100])
    found = lloydsctl.cluster(rows, 3, label="kind")
    assert int(re.search(r"(\d+) of 60 labelled", repr(found))[1]) < 30
    assert found.rows["cluster_name"][:60].tolist() == rows["kind"][:60].tolist()
    assert found.assign(rows)["cluster"].tolist() == found.labels.tolist()


def test_a_wrong_label_is_called_doubtful_and_not_followed(cli):
    rows = labelled(list("abcd"), 24)
    rows.loc[4, "kind"] = "d"
    rows.to_csv("rows.csv", index=False)
    outcome = cli.ok("cluster", "rows.csv", "--label=kind")
    assert pd.read_csv(io.StringIO(outcome.out))["cluster"].tolist() == GROUPS.tolist()
    [warning] = outcome.warnings
    assert "1 doubtful label, which did not count: row 6 ('d', placed in 'a')" in warning


@pytest.mark.parametrize(
    ("names", "count", "k", "clusters"),
    [
        (list("ab.."), 2, None, 4),
        (["a", None, None, None], 9, 4, 4),
        (["a"] * 4, 8, 1, 1),
        (list("abcd"), 160, 4, 4),
    ],
)
def test_very_few_labels_one_class_and_all_rows(names, count, k, clusters):
    found = lloydsctl.cluster(labelled(names, count), k, label="kind")
    assert (found.k, found.names[found.labels[0]]) == (clusters, "a")
    assert adjusted_rand_score(GROUPS % clusters, found.labels) == 1


@pytest.mark.parametrize("rows", [2, 3, 7])
def test_a_tiny_table(rows):
    assert lloydsctl.cluster(labelled(list("abab"), 2)[:rows], 2, label="kind").labels[:2].tolist() == [0, 1]


def test_labels_beyond_those_that_vote_still_hold(monkeypatch):
    monkeypatch.setattr(steered, "_VOTING_LABELS", 16)
    rows = labelled(list("abcd"), 120)
    rows.loc[[40, 80], "kind"] = "rare"
    found = lloydsctl.cluster(rows, label="kind")
    assert found.assign(rows)["cluster_name"][:120].tolist() == rows["kind"][:120].tolist()


def test_unlabelled_names_a_value_of_the_label_alone(cli):
    rows = labelled([0, 1, 2, 3], 8).fillna(-1).assign(east=lambda rows: rows["east"].round())
    rows.to_csv("rows.csv", index=False)
    assert "--unlabelled" in "".join(cli.ok("cluster", "rows.csv", "--label=kind").warnings)
    outcome = cli.ok("cluster", "rows.csv", "--label=kind", "--unlabelled=-1")
    assert (outcome.warnings, "missing" in outcome.err) == ([], False)
    assert pd.read_csv(io.StringIO(outcome.out))["cluster"].tolist() == GROUPS.tolist()


def test_a_steered_model_can_be_edited_and_refitted():
    found = lloydsctl.cluster(labelled(["a", "a", "b", None], 12), label="kind")
    assert found.names == {0: "a", 1: "b", 2: "new 1"}
    assert adjusted_rand_score(GROUPS, found.split(0).labels) == 1
    again = lloydsctl.cluster(labelled(["a", "a", "b", None], 20), label="kind", like=found.name(2, "c"))
    assert (again.names, again.labels.tolist()) == ({0: "a", 1: "b", 2: "c"}, found.labels.tolist())


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"k": 3}, "4 classes .* do not fit into 3 clusters"),
        ({"max_k": 3}, "Raise `max_k=`"),
        ({"label": "sort"}, "no column 'sort'"),
        ({"label": GROUPS}, "names a column"),
        ({"unlabelled": list("abcd")}, "kind"),
    ],
)
def test_bad_requests(keywords, words):
    with pytest.raises(InputError, match=words):
        lloydsctl.cluster(labelled(list("abcd"), 8), **{"label": "kind", **keywords})
