"""The vote, and which clusters it takes for new groups, on candidates that are made by hand."""

import numpy as np
import pytest
from scipy import sparse

from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.selection.steering import vote
from lloydsctl.selection.steering.vote import Ballot, LabelSpace, Vote
from tests.selection.pinned import assert_pinned


def winners(groups, ballots, labelled, classes):
    points = np.random.default_rng(0).normal(20 * np.eye(groups.max() + 1)[groups])
    held = Vote(ballots, [LabelSpace(Recipe(), points, labelled)], labelled, None)
    return held.outcome(np.arange(len(labelled)), classes).shares.argmax(axis=1)


def test_a_small_group_that_auto_finds_stays_although_coarser_candidates_score_higher():
    groups, labelled = np.repeat(range(4), [60, 60, 60, 15]), np.arange(0, 180, 15)
    ballots = [Ballot(groups, 4, -4.5)] * 4 + [Ballot(np.minimum(groups, 2), 3, -3.5)] * 4
    assert winners(groups, ballots, labelled, groups[labelled]).tolist() == groups.tolist()


def test_a_thin_scatter_of_labels_does_not_claim_a_cluster():
    groups, labelled = np.repeat(range(3), 60), np.array([*range(10), *range(60, 70), 120])
    found = winners(groups, [Ballot(groups, 3, 0.0)], labelled, groups[labelled] % 2)
    assert np.delete(found, labelled).tolist() == np.delete(groups, labelled).tolist()


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    ("name", "labelled", "k"),
    [
        ("spread", np.arange(0, 120, 9), None),
        ("spread", np.arange(0, 120, 9), 2),
        ("spread", np.arange(0, 120, 9), 5),
        ("gathered", np.append(np.arange(0, 60, 4), 70), None),
        ("gathered", np.append(np.arange(0, 60, 4), 70), 3),
        ("one class", np.arange(0, 30, 6), None),
    ],
)
def test_the_shares_are_those_that_the_constants_were_set_on(form, name, labelled, k):
    random, groups = np.random.default_rng(0), np.arange(120) // 30
    points = random.normal(3 * np.eye(4)[groups])
    blurred = [np.where(random.random(120) < 0.1, random.integers(4, size=120), groups) for _ in range(32)]
    ballots = [Ballot(each, 4, -2 - turn / 20) for turn, each in enumerate(blurred)]
    ballots += [
        Ballot(groups // 2, 2, -1.5),
        Ballot(np.arange(120) // 20, 6, -3),
        Ballot(groups % 3, 3, -2.5),
    ]
    space = LabelSpace(Recipe(), form(points), labelled)
    shares, leader = Vote(ballots, [space], labelled, k).outcome(
        np.arange(len(labelled)), groups[labelled] % 2
    )
    assert shares.sum(axis=1) == pytest.approx(1)
    assert_pinned(f"vote, {name}, k {k}", [leader, space.smoothness(groups), *shares[1::13].ravel()])


@pytest.mark.parametrize(("behind", "leader"), [(0.9, 0), (1.1, 1)])
def test_the_choice_of_auto_leads_unless_the_labels_speak_against_it(monkeypatch, behind, leader):
    groups, labelled = np.arange(20) % 2, np.arange(6)
    likelihoods = iter([-behind, 0])
    monkeypatch.setattr(vote, "_likelihood_of_labels", lambda _: next(likelihoods))
    space = LabelSpace(Recipe(), np.random.default_rng(0).normal(np.eye(2)[groups]), labelled)
    ballots = [Ballot(groups, 2, -9.0), Ballot(groups, 2, -1.0)]
    assert Vote(ballots, [space], labelled, 2).outcome(labelled, groups[labelled]).leader == leader


@pytest.mark.parametrize(("labels", "group"), [(5, 0), (4, 1)])
def test_a_cluster_joins_a_class_if_its_labels_are_half_as_dense(labels, group):
    held = Vote([Ballot(np.arange(2), 2, 0.0)], [], np.arange(0), None)
    assert held._initial_groups(np.zeros(1), [np.array([[10.0], [labels]])], True)[1].tolist() == [0, group]
