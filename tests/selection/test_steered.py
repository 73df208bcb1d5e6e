"""The rules that turn a vote into a clustering, on shares that are made by hand."""

from types import SimpleNamespace as Fake

import numpy as np
import pytest

from lloydsctl.features import Features
from lloydsctl.pipeline.em import FREE
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.selection.auto.score import bundled_score
from lloydsctl.selection.steering import steered
from lloydsctl.selection.steering.vote import Tally


@pytest.mark.parametrize(("sizes", "count"), [([5, 4], 9), ([900, 3, 1], 600), ([4] * 250, 750)])
def test_the_rows_that_vote_hold_three_of_each_class(sizes, count):
    classes = np.append([FREE] * 7, np.repeat(range(len(sizes)), sizes))
    rows = steered._voting_rows(classes, 0)
    assert len(rows) == count
    assert (np.bincount(classes[rows]) >= np.minimum(sizes, 3)).all()


@pytest.mark.parametrize(("sizes", "folds"), [([2, 3, 1], 5), ([100, 100, 1], 10), ([100, 101, 1], 4)])
def test_each_label_but_a_classs_only_one_is_hidden_once(sizes, folds):
    given, shown = np.repeat(range(3), sizes), []
    shares = np.tile([0.1, 0.1, 0.6, 0.2], (len(given), 1))
    shares[0] = [0, 0, 0.1, 0.9]
    vote = Fake(outcome=lambda rows, _: shown.append(rows) or Tally(shares, 0))
    tested, guesses, sureness = steered._hidden_in_turn(vote, np.arange(len(given)), given, 0)
    assert (tested == (given < 2)).all()
    assert (np.bincount(np.concatenate(shown)) == folds - tested).all()
    assert (guesses[[0, 1, -1]].tolist(), sureness[[0, 1, -1]].tolist()) == ([FREE, 2, FREE], [0.9, 0.6, 0])


@pytest.mark.parametrize(
    ("contradicted", "doubtful"), [([0], [0]), ([0, 1, 4], [4]), ([4, 5, 6], [4, 5, 6]), ([0, 4, 5, 6], [])]
)
def test_labels_are_doubted_only_if_few_of_all_and_of_their_class_are_contradicted(contradicted, doubtful):
    found = steered._doubtful(np.repeat([0, 1], [4, 8]), np.isin(np.arange(12), contradicted))
    assert np.flatnonzero(found).tolist() == doubtful


def final(shares, held, known, k):
    found = steered._final_shares(np.array(shares, float), np.array(held), known, k)
    return found.argmax(axis=1).tolist(), found.shape[1]


def test_with_k_open_new_groups_need_five_rows_and_the_largest_comes_first():
    winners = np.repeat([1, 1, 2, 3], [1, 5, 4, 6])
    found = final(np.eye(4)[winners] + [0.1, 0, 0, 0], [0] + [FREE] * 15, 1, None)
    assert found == ([0] + [2] * 5 + [0] * 4 + [1] * 6, 3)


def test_a_group_that_k_asks_for_gets_the_rows_that_lean_to_it_most():
    leaning = np.array([0.49, 0.4, 0.45, 0.48, 0.41, 0.42, 0.43, 0.44, 0.46])
    shares = np.column_stack([1 - leaning, leaning])
    assert final(shares, [0] + [FREE] * 8, 1, 2) == ([0, 0, 0, 1, 0, 0, 0, 0, 1], 2)
    assert final(shares[:3], [0, FREE, FREE], 1, 2) == ([0, 0, 1], 2)
    assert final([[1, 0], [0.6, 0.4], [0.1, 0.9]], [0, FREE, FREE], 1, 2) == ([0, 0, 1], 2)


def test_with_no_free_row_in_a_class_it_takes_one_from_a_new_group_that_has_several():
    shares = [[1, 0, 0, 0], [0, 0.6, 0, 0.4], [0, 0, 0.9, 0.1], [0, 0, 0.7, 0.3]]
    assert final(shares, [0, FREE, FREE, FREE], 1, 4) == ([0, 1, 3, 2], 4)


def test_labelled_rows_are_nodes_as_far_as_there_is_room_and_win_among_copies(monkeypatch):
    data, held = Features(np.array([[0.0], [0], [5], [9], [20]])), np.array([FREE, 1, FREE, 1, 1])
    for most, nodes in (9, 4), (4, 3), (2, 2):
        monkeypatch.setattr(steered, "MOST_NODE_VALUES", 2 * most)
        model = steered._placing_model(data, Recipe(), {}, np.arange(3), np.eye(2)[[0, 1, 0]], held)
        assert len(model.arrays["graph.rows"]) == nodes
        assert model.predict(data.values[:3]).tolist() == [1, 1, 0]


@pytest.mark.parametrize(
    ("classes", "k", "span"),
    [(1, None, (7, 2)), (3, None, (7, 3)), (3, 4, (20, 4)), (3, 15, (30, 15)), (3, 50, (100, 40))],
)
def test_finer_clusterings_than_k_take_part(monkeypatch, classes, k, span):
    def survey(*given):
        raise LookupError(given[5], given[7])

    monkeypatch.setattr(steered, "Survey", survey)
    with pytest.raises(LookupError) as asked:
        steered.steered(None, np.arange(40) % classes, k, 0, {}, 7, None)
    assert asked.value.args == span


def test_only_a_label_that_another_class_surely_contradicts_is_set_aside(monkeypatch):
    groups = np.arange(40) % 2
    data = Features(np.random.default_rng(0).normal(20 * groups[:, None], size=(40, 2)))
    classes = np.where(np.arange(40) < 14, groups, FREE)
    classes[:4] = 1 - groups[:4]
    guesses, sureness = groups[:14].copy(), np.array([0.8, 0.79, *[1] * 12])
    guesses[2] = FREE
    monkeypatch.setattr(steered, "_hidden_in_turn", lambda *_: (np.arange(14) != 3, guesses, sureness))
    found = steered.steered(data, classes, None, 0, {"neighbors": 0}, 2, bundled_score())
    assert (found.doubtful.tolist(), found.tested, found.right) == ([0], 13, 10)
    assert found.labels.tolist() == [0, 0, 1, 0, *groups[4:]]
