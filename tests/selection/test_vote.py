"""Which clusters the vote takes for new groups, on candidates that are made by hand."""

import numpy as np

from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.selection.steering.vote import Ballot, LabelSpace, Vote


def winners(groups, ballots, labelled, classes):
    points = np.random.default_rng(0).normal(20 * np.eye(groups.max() + 1)[groups])
    vote = Vote(ballots, [LabelSpace(Recipe(), points, labelled)], labelled, None)
    return vote.outcome(np.arange(len(labelled)), classes).shares.argmax(axis=1)


def test_a_small_group_that_auto_finds_stays_although_coarser_candidates_score_higher():
    groups, labelled = np.repeat(range(4), [60, 60, 60, 15]), np.arange(0, 180, 15)
    ballots = [Ballot(groups, 4, -4.5)] * 4 + [Ballot(np.minimum(groups, 2), 3, -3.5)] * 4
    assert winners(groups, ballots, labelled, groups[labelled]).tolist() == groups.tolist()


def test_a_thin_scatter_of_labels_does_not_claim_a_cluster():
    groups, labelled = np.repeat(range(3), 60), np.array([*range(10), *range(60, 70), 120])
    found = winners(groups, [Ballot(groups, 3, 0.0)], labelled, groups[labelled] % 2)
    assert np.delete(found, labelled).tolist() == np.delete(groups, labelled).tolist()
