"""The steered clustering of a whole table, as a model that places later rows too."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lloydsctl.families.center_rules import EUCLIDEAN, MEAN
from lloydsctl.families.draws import generator
from lloydsctl.features import Arrays, Features, is_sparse, to_arrays, with_prefix
from lloydsctl.kernels.geometry.placement import Centers
from lloydsctl.kernels.graph.identity import distinct_rows
from lloydsctl.pipeline.em import FREE
from lloydsctl.pipeline.model import Model
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.pipeline.stages.graph import MOST_NODE_VALUES, MOST_NODES, USUAL_NEIGHBORS
from lloydsctl.pipeline.stages.screen import KEEP
from lloydsctl.pipeline.staging import BEFORE_GRAPH, GRAPH, apply_stages
from lloydsctl.selection.auto.score import Score
from lloydsctl.selection.auto.search import Search, Survey
from lloydsctl.selection.cluster_count import MAX_K
from lloydsctl.selection.general import GENERAL
from lloydsctl.selection.steering.vote import Ballot, LabelSpace, Vote

MOST_CLASSES = 1000
# This many labelled rows take part in the vote, or this many for each class if that is more.
_VOTING_LABELS, _LABELS_PER_CLASS = 600, 3
_FOLDS, _FOLDS_OF_MANY, _MANY_LABELS = 10, 4, 200
# A label is doubtful if, with it hidden, another class gets this share, and if labels that are so
# contradicted are rare. Where they are common, the classes overlap and no one label is to blame.
_DOUBT, _MOST_DOUBTED = 0.8, 0.25
# With k open, a new group of fewer rows is too small to keep.
_LEAST_NEW_ROWS = 5


class Steered(NamedTuple):
    """A clustering that follows a few labels, and how well those labels could be predicted."""

    model: Model  # its first clusters are the classes, and the others are new, the largest first
    labels: np.ndarray
    leader: Recipe  # that of the best candidate
    tested: int  # how many labelled rows were hidden in turn
    right: int  # how many of those were then placed in their own class
    doubtful: np.ndarray  # the rows whose labels were not followed


def _voting_rows(classes: np.ndarray, seed: int) -> np.ndarray:
    """The labelled rows or, of very many, a random part that holds some of every class."""
    rows = generator(seed).permutation(np.flatnonzero(classes != FREE))
    order = np.argsort(classes[rows], kind="stable")
    ranks = np.empty(len(rows), int)
    ranks[order] = np.arange(len(rows)) - np.searchsorted(classes[rows][order], classes[rows][order])
    first = rows[np.argsort(ranks >= _LABELS_PER_CLASS, kind="stable")]
    return np.sort(first[: max(_VOTING_LABELS, _LABELS_PER_CLASS * (classes.max() + 1))])


def steered(
    data: Features,
    classes: np.ndarray,
    k: int | None,
    seed: int,
    fixed: Mapping[str, Any],
    max_k: int | None,
    score: Score,
) -> Steered:
    """Cluster all rows so that the labelled ones lie in their classes, with new groups where needed.

    `classes` numbers each row's label from 0, or is FREE. Every candidate keeps the `fixed` axes.
    """
    named, least = _voting_rows(classes, seed), k or max(2, int(classes.max()) + 1)
    # Finer clusterings vote even where k is given, since a class may be several clusters.
    most = max(MAX_K, 2 * k) if k else max_k
    # The labels may lie in the very column that is unrelated to the rest.
    fixed = {**fixed, "unrelated": KEEP}
    incumbent = Recipe.of({**GENERAL, **fixed}).checked()
    survey = Survey(data, None, seed, incumbent, fixed, most, named, min(least, len(classes)))
    sample, ranking = survey.sample, Search(survey, score)
    labelled, given = np.arange(len(named)), classes[named]
    spaces = [LabelSpace(each, sample.staging.without_graph(each).values, labelled) for each in sample.spaces]
    candidates = ranking.candidates
    ballots = [Ballot(each.labels, each.k, own) for each, own in zip(candidates, ranking.scores, strict=True)]
    vote = Vote(ballots, spaces, labelled, k)

    tested, guesses, sureness = _hidden_in_turn(vote, labelled, given, seed)
    is_doubtful = _doubtful(given, tested & (guesses != given) & (guesses != FREE) & (sureness >= _DOUBT))
    shares, leader = vote.outcome(np.flatnonzero(~is_doubtful), given[~is_doubtful])
    doubtful = np.sort(sample.rows[labelled[is_doubtful]])
    held = classes.copy()
    held[doubtful] = FREE
    shares = _final_shares(shares, held[sample.rows], int(classes.max()) + 1, k)

    space = max(spaces, key=lambda each: each.smoothness(shares.argmax(axis=1))).recipe
    model = _placing_model(data, space, sample.staging.without_graph(space).arrays, sample.rows, shares, held)
    labels = np.where(held == FREE, model.predict(data.values), held).astype(np.int32)
    right = int(np.count_nonzero(tested & (guesses == given)))
    return Steered(model, labels, candidates[leader].recipe, int(tested.sum()), right, doubtful)


def _hidden_in_turn(
    vote: Vote, labelled: np.ndarray, given: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each label: whether it can be tested, the class that the vote gives without it, and how surely.

    The only label of a class cannot be tested. A row that goes to a new group gets FREE.
    """
    tested = np.bincount(given)[given] > 1
    order = generator(seed).permutation(np.flatnonzero(tested))
    # Dealing each class out in turn leaves it some labels in every fold.
    order = order[np.argsort(given[order], kind="stable")]
    folds = min(len(order), _FOLDS if len(order) <= _MANY_LABELS else _FOLDS_OF_MANY)
    guesses, sureness = np.full(len(given), FREE), np.zeros(len(given))
    for hidden in (order[fold::folds] for fold in range(folds)):
        shown = np.setdiff1d(np.arange(len(given)), hidden)
        shares = vote.outcome(shown, given[shown]).shares[labelled[hidden]]
        groups, sureness[hidden] = shares.argmax(axis=1), shares.max(axis=1)
        guesses[hidden] = np.where(groups <= given.max(), groups, FREE)
    return tested, guesses, sureness


def _doubtful(given: np.ndarray, is_contradicted: np.ndarray) -> np.ndarray:
    """Which of the contradicted labels to set aside.

    None are if many are contradicted. A class that would lose half of its labels is one that the features do
    not show, and keeps them all.
    """
    if is_contradicted.mean() > _MOST_DOUBTED:
        return np.zeros(len(given), bool)
    return np.asarray(is_contradicted & (2 * np.bincount(given, is_contradicted) < np.bincount(given))[given])


def _final_shares(shares: np.ndarray, held: np.ndarray, known: int, k: int | None) -> np.ndarray:
    """The shares with labelled rows in their classes, and the new groups that stay, the largest first.

    With k given, an empty new group takes the rows that lean to it most. Otherwise small ones are dropped.
    """
    is_free, groups = held == FREE, shares.shape[1]
    shares = np.where(is_free[:, None], shares, held[:, None] == np.arange(groups))
    for group in range(known, groups) if k else ():
        sizes = np.bincount(winners := shares.argmax(axis=1), minlength=groups)
        if not sizes[group]:
            # The user asked for this group, so it gets the rows that lean to it most.
            spare = np.flatnonzero(is_free & (winners < known))
            spare = spare if len(spare) else np.flatnonzero(is_free & (sizes[winners] > 1))[:1]
            count = max(1, round(shares[spare, group].sum() / 2))
            leaning = spare[np.argsort(-shares[spare, group], kind="stable")[:count]]
            shares[leaning] = np.arange(groups) == group
    sizes = np.bincount(shares.argmax(axis=1), minlength=groups)
    new = known + np.argsort(-sizes[known:], kind="stable")
    return shares[:, [*range(known), *new[sizes[new] >= (1 if k else _LEAST_NEW_ROWS)]]]


def _placing_model(
    data: Features, space: Recipe, arrays: Arrays, rows: np.ndarray, shares: np.ndarray, held: np.ndarray
) -> Model:
    """A graph stage whose nodes are the labelled and the sampled rows, placed at their shares.

    Any row then goes where its nearest nodes do, and a node's own row goes where the node does.
    """
    groups = shares.shape[1]
    recipe = replace(space, neighbors=USUAL_NEIGHBORS, centers=MEAN.name, metric=EUCLIDEAN)
    width = apply_stages(recipe, arrays, data.values[:1], BEFORE_GRAPH).shape[1]
    most = MOST_NODES if is_sparse(data.values) else min(MOST_NODES, MOST_NODE_VALUES // max(width, groups))
    others = np.setdiff1d(np.flatnonzero(held != FREE), rows)
    others = generator(0).permutation(others)[: max(0, most - len(rows))]
    rows = np.concatenate([rows, others])
    shares = np.vstack([shares, held[others, None] == np.arange(groups)])
    # Of copies, a labelled one is kept.
    order = np.argsort(held[rows] == FREE, kind="stable")
    nodes = apply_stages(recipe, arrays, data.values[rows[order]], BEFORE_GRAPH)
    kept = np.sort(np.unique(distinct_rows(nodes)[1], return_index=True)[1])
    graph = with_prefix(GRAPH.name, {**to_arrays(nodes[kept]), "embedding": shares[order[kept]]})
    return Model(recipe, arrays | graph).with_centers(Centers(EUCLIDEAN, np.eye(groups), np.zeros(1), 0))
