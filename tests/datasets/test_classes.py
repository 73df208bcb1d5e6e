"""Proportions, splits by rows, weights, and labels that teach nothing."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from lloydsctl.config.loading import load_config
from lloydsctl.datasets.base import TEST, TRAIN, fingerprint_of, indices_in
from lloydsctl.datasets.class_draws import LoadedRows
from lloydsctl.datasets.classes import apportion
from lloydsctl.errors import InputError
from tests.cli.driver import configure, result


def labelled(**sizes):
    return np.repeat(list(sizes), list(sizes.values()))


def numbered(labels, rows=None, weights=None, **keys):
    """Each row's one feature is its own number."""
    points = np.arange(rows or len(labels))[:, None]
    config = load_config({"dataset": {"kind": "arrays", **keys}})
    return LoadedRows.of(points, labels, weights=weights).sampled(config)


def sizes(instance):
    return Counter(instance.label_names[code] for code in instance.target)


def rows_seen(dataset, split):
    return {row for index in indices_in(split, 200) for row in dataset.instance(0, index).points[:, 0]}


def configure_table(labels):
    pd.DataFrame({"x": np.arange(len(labels)) + 0.5, "label": labels}).to_csv("a.csv", index=False)
    configure(dataset={"kind": "table", "path": "a.csv", "label": "label"})


def test_instances_keep_the_proportions_of_the_data():
    labels = labelled(a=300, b=30, c=10)
    instance = numbered(labels, proportions="data", points_per_cluster=34).instance(0, 0)
    assert sizes(instance) == {"a": 90, "b": 9, "c": 3}
    rows = instance.points[:, 0]
    assert len(set(rows)) == 102
    assert labels[rows].tolist() == [instance.label_names[code] for code in instance.target]


def test_small_classes_give_a_smaller_instance_unless_its_size_is_what_is_measured():
    dataset = numbered(labelled(a=300, b=30, c=10), proportions="data", k=2)
    found = {tuple(sorted(sizes(dataset.instance(0, index)).values())) for index in range(30)}
    assert found == {(18, 182), (6, 194), (10, 30)}
    assert {len(dataset.resized(100).instance(0, index).points) for index in range(30)} == {100}
    assert [dataset.resized(n).with_replacement for n in (40, 42)] == [False, True]
    with pytest.raises(InputError, match="largest classes have 330"):
        numbered(labelled(a=300, b=30, c=10), proportions="data", k=2, points_per_cluster=166)


@given(st.lists(st.integers(1, 500), min_size=1, max_size=12), st.floats(0, 1))
def test_shares_add_up_and_fit_their_classes(classes, fraction):
    total, classes = max(len(classes), int(fraction * sum(classes))), np.array(classes)
    counts, quotas = np.array(apportion(total, classes)), total * classes / classes.sum()
    assert counts.sum() == total
    assert ((counts >= 1) & (counts <= np.ceil(quotas))).all()
    assert quotas.min() < 1 or abs(counts - quotas).max() < 1


def test_unequal_classes_get_a_warning_until_the_user_chooses(cli):
    configure_table(labelled(a=60, b=10))
    [warning] = cli.ok("sample", "my.yaml").warnings
    assert "'a' is 6 times as large as 'b'" in warning
    assert "proportions: data" in warning
    for choice in "data", "equal":
        assert not cli.ok(
            "sample", "my.yaml", f"--set=dataset.proportions={choice}", "--out", choice
        ).warnings


@pytest.mark.parametrize("command", ["grid", "tune"])
@pytest.mark.parametrize(
    ("labels", "reason"),
    [
        (["one"] * 9, "every row is of class 'one'"),
        (range(9), "no two of the 9 rows"),
        (labelled(a=8, b=1), "only class 'a'"),
    ],
)
def test_labels_that_teach_nothing_are_refused(cli, command, labels, reason):
    configure_table(labels)
    assert reason in cli.refused(command, "my.yaml")


def test_a_class_with_one_row_is_named_and_shrinks_nothing(cli):
    configure_table(labelled(a=20, b=19, B=1))
    [warning] = cli.ok("sample", "my.yaml", "--instances", 1).warnings
    assert "class 'B' has only one row" in warning
    assert Counter(result("sample")["label"]) == {"a": 19, "b": 19}


def test_a_class_of_one_row_stays_where_it_can_be_drawn():
    dataset = numbered(labelled(a=20, b=19, c=1), points_per_cluster=4, replace=True)
    assert sizes(dataset.instance(0, 0)) == {"a": 4, "b": 4, "c": 4}


@pytest.mark.parametrize(
    "keys",
    [
        {"labels": labelled(a=21, b=20, c=9), "points_per_cluster": 4},
        {"labels": labelled(a=21, b=20, c=9), "proportions": "data"},
        {"labels": None, "rows": 50, "k": 2, "points_per_cluster": 5},
    ],
)
def test_a_split_by_rows_shares_none_and_wastes_none(keys):
    apart, together = numbered(**keys, split="rows"), numbered(**keys)
    assert (apart.shares_rows, together.shares_rows) == (False, True)
    train, test = rows_seen(apart, TRAIN), rows_seen(apart, TEST)
    assert sorted([*train, *test]) == list(range(50))
    assert abs(len(train) - len(test)) <= 2
    assert rows_seen(together, TRAIN) & rows_seen(together, TEST)


def test_a_class_of_one_split_keeps_all_its_rows():
    keys = {"train_labels": ["a", "b"], "test_labels": ["c", "d"]}
    labels = labelled(a=5, b=5, c=5, d=5)
    assert not numbered(labels, **keys).shares_rows
    assert rows_seen(numbered(labels, **keys, split="rows"), TRAIN) == set(range(10))


def test_the_copies_of_an_image_stay_in_one_split():
    config = load_config(
        {"dataset": {"kind": "cifar10", "copies": 3, "k": 2, "points_per_cluster": 5, "split": "rows"}}
    )
    dataset = LoadedRows.of(np.arange(60)[:, None] // 3, labelled(a=30, b=30)).sampled(config)
    assert sorted([*rows_seen(dataset, TRAIN), *rows_seen(dataset, TEST)]) == list(range(20))


@pytest.mark.parametrize("proportions", ["equal", "data"])
def test_whole_weights_act_as_copies(proportions):
    labels, weights = labelled(a=10, b=10, c=2), np.array([0, 1, 2, 3, 4] * 4 + [0, 0])
    weighted = numbered(labels, weights=weights.astype(float), proportions=proportions, points_per_cluster=7)
    copied = numbered(labels.repeat(weights), proportions=proportions, points_per_cluster=7)
    original = np.arange(22).repeat(weights)
    for index in range(10):
        assert np.array_equal(weighted.instance(0, index).points, original[copied.instance(0, index).points])


def test_other_weights_are_followed_in_proportion():
    weights = np.array([0.1, 0, 0.3, 0.6])
    dataset = numbered(None, 4, weights, k=1, points_per_cluster=3)
    drawn = np.concatenate([dataset.instance(0, index).points[:, 0] for index in range(1000)])
    np.testing.assert_allclose(np.bincount(drawn) / len(drawn), weights, atol=0.03)
    assert dataset.fingerprint != numbered(None, 4, k=1).fingerprint


@pytest.mark.parametrize("labels", [labelled(a=10, b=10), None])
def test_sparse_points_give_the_same_instances_and_stay_sparse(labels):
    dense = np.random.default_rng(0).poisson(0.3, (20, 6)).astype(float)
    config = load_config({"dataset": {"kind": "arrays", "k": 2, "points_per_cluster": 4}})
    points = LoadedRows.of(sparse.csr_array(dense), labels).sampled(config).instance(0, 3).points
    assert isinstance(points, sparse.csr_array)
    assert np.array_equal(
        points.toarray(), LoadedRows.of(dense, labels).sampled(config).instance(0, 3).points
    )


def test_a_sparse_fingerprint_follows_the_values_and_not_their_storage():
    plain = sparse.csr_array([[0, 3.0, 0], [0, 0, 1]])
    untidy = sparse.csr_array(([1.0, 0, 2, 1], [1, 0, 1, 2], [0, 3, 4]), (2, 3))
    moved = sparse.csr_array([[3.0, 0, 0], [0, 0, 1]])
    assert fingerprint_of(plain) == fingerprint_of(untidy) != fingerprint_of(moved)
