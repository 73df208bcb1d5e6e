"""From candidate clusterings and a few labels to each row's probability for each group.

A group is a class, or a cluster that no label reaches. Three panels vote: the candidates, EM steps that hold
the labelled rows, and learners that use the labels alone. Panels and their members count by how well they
predict the labels.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.optimize import linear_sum_assignment
from scipy.special import gammaln, logsumexp, softmax

from lloydsctl.features import Matrix, dense, is_sparse
from lloydsctl.kernels.geometry.placement import squares_by_products
from lloydsctl.kernels.geometry.scaling import unit_factor
from lloydsctl.kernels.graph.neighbors import Index
from lloydsctl.kernels.graph.spectrum import Graph, other_nodes
from lloydsctl.pipeline.em import FREE, OWN, SHARED, EMSteps
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.pipeline.stages.graph import USUAL_NEIGHBORS

# The constants below were set on the tables of `make bench-labels`, where halving or doubling them
# changes little. A label spreads along the graph for this many steps, and fades a little with each.
_STEPS, _FADING = 30, 0.97
_GAUSSIAN_RIDGE, _LINEAR_RIDGE = 0.1, 0.2
# These turn a regression's scores, and a mixture's squared distances, into cautious probabilities.
_SHARPNESS, _SOFTENING = 5.0, 4.0
# A member's weight is its likelihood to the first power, and a panel's to the second:
# at 1, one lucky member would take all.
_MEMBER_POWER, _PANEL_POWER = 0.5, 0.1
# How many labels a cluster's mix of classes is taken to be worth before any are seen, and how many its
# overlap with the leading candidate is.
_PRIOR_LABELS, _LEADER_LABELS = 1.0, 2.0
# Labels that gather in a part of the table suggest that the rest holds other classes. Two priors say how
# closely one class's labels, and all labels, are expected to follow the clusters' sizes.
_SPREAD_OF_A_CLASS, _SPREAD_OF_ALL = 1.0, 3.0
# A cluster is then a new group, unless its labels are this dense beside their classes' densest cluster.
_DENSE_ENOUGH, _SMALL_SHARE = 0.5, 0.02
# The weights of the labels' likelihood, of their places' likelihood and of `auto`'s score in a candidate's
# merit: where the labels are a sample of all rows, and where they are not.
_MERITS = {False: np.array([1.0, 0.0, 0.15]), True: np.array([0.7, 0.3, 1.4])}
_MERITS_OF_A_LEADER = {False: _MERITS[False], True: np.array([0.1, 0.6, 1.4])}
# What `auto` would choose leads, unless the labels speak against it by this much log-likelihood.
_HEAD_START = 1.0
_WRONG_LABELS = 0.03
_VOTERS = 30


class LabelSpace:
    """The sample after one recipe's stages. All that depends only on which rows have labels is done once."""

    def __init__(self, recipe: Recipe, points: Matrix, labelled: np.ndarray) -> None:
        self.recipe, self._labelled = recipe, labelled
        self._points = points = points * unit_factor(points)
        self._em_steps = EMSteps(points)
        count = min(USUAL_NEIGHBORS, points.shape[0] - 1)
        self._edges = Graph(points, other_nodes(Index(points, False), count)).edges
        self._reach = self._spread()
        mean = np.asarray(points.mean(axis=0))
        points = points if is_sparse(points) else points - mean
        mean = mean if is_sparse(points) else 0 * mean
        along = points @ mean
        products = dense(points @ points[labelled].T) - along[:, None] - along[labelled] + mean @ mean
        variance = float(squares_by_products(points, mean[None]).mean()) or 1.0
        self._kernels = [
            (np.exp(-squares_by_products(points, points[labelled]) / variance), _GAUSSIAN_RIDGE),
            (1 + products / variance, _LINEAR_RIDGE),
        ]

    def _spread(self) -> np.ndarray:
        """(rows, labelled rows): how much of each label reaches each other row along the graph."""
        scale = np.maximum(self._edges.sum(axis=1), 1e-9) ** -0.5
        step = sparse.csr_array(self._edges * scale * (_FADING * scale[:, None]), dtype=np.float32)
        own = self._labelled, np.arange(len(self._labelled))
        amounts = np.zeros((step.shape[0], len(self._labelled)), np.float32)
        reach = amounts.copy()
        amounts[own] = 1
        for _ in range(_STEPS):
            amounts = step @ amounts
            reach += amounts
        reach[own] = 0
        return reach

    def guesses(self, shown: np.ndarray, targets: np.ndarray) -> Iterator[np.ndarray]:
        """Each learner's (rows, classes) probabilities. That of a labelled row is found without its label.

        `shown` picks among the labelled rows, and `targets` holds their classes as rows of 0 and 1.
        """
        reached = self._reach[:, shown] @ targets + 1e-9
        yield reached / reached.sum(axis=1, keepdims=True)
        rows, usual = self._labelled[shown], targets.mean(axis=0)
        for kernel, ridge in self._kernels:
            inverse = linalg.inv(kernel[np.ix_(rows, shown)] + ridge * np.eye(len(rows)), check_finite=False)
            coefficients = inverse @ (targets - usual)
            scores = kernel[:, shown] @ coefficients + usual
            scores[rows] = targets - coefficients / inverse.diagonal()[:, None]
            yield softmax(_SHARPNESS * scores, axis=1)

    def mixtures(self, start: np.ndarray, held: np.ndarray, groups: int) -> Iterator[np.ndarray]:
        """(rows, groups) probabilities after EM steps in which the `held` rows stay where they are.

        The groups of the held rows come first, and each has a row in `start`.
        """
        present, start = np.unique(start, return_inverse=True)
        for covariance in SHARED, OWN:
            found = self._em_steps.run(start, covariance, held)
            distances = found.shapes.distances(self._points, self._em_steps.centers(found))
            shares = np.zeros((len(start), groups))
            shares[:, present] = softmax(-np.square(distances) / _SOFTENING, axis=1)
            yield shares

    def smoothness(self, labels: np.ndarray) -> float:
        """The share of the graph's weight that joins rows of one cluster."""
        edges = self._edges.tocoo()
        return float(edges.data @ (labels[edges.row] == labels[edges.col]) / (edges.data.sum() or 1))


class Ballot(NamedTuple):
    """One candidate clustering of the sample."""

    labels: np.ndarray
    k: int
    score: float  # from `auto`, which saw no labels


class Tally(NamedTuple):
    """The result of a vote."""

    shares: np.ndarray  # (rows, groups): first the classes, and then the groups that no label reaches
    leader: int  # the ballot that the initial groups came from


class Vote:
    """The vote on a sample, which can be held with any part of its labels shown."""

    def __init__(
        self, ballots: Sequence[Ballot], spaces: Sequence[LabelSpace], labelled: np.ndarray, k: int | None
    ) -> None:
        """The first ballot is the choice of `auto`. `labelled` holds places in the sample."""
        self._ballots, self._spaces, self._labelled, self._k = ballots, spaces, labelled, k
        self._sizes = [np.bincount(each.labels, minlength=each.k) / len(each.labels) for each in ballots]

    def outcome(self, shown: np.ndarray, classes: np.ndarray) -> Tally:
        """Each row's probability for each group, given some of the labels.

        `shown` picks among the labelled rows, and `classes` numbers their labels from 0 with no gap.
        """
        rows, known = self._labelled[shown], int(classes.max()) + 1
        counts = [_counts(each.labels[rows], classes, each.k, known) for each in self._ballots]
        scores = np.array([each.score for each in self._ballots])
        is_partial = known != self._k and (known == 1 or self._are_gathered(counts, scores))
        scores[0] = scores.max()
        places = self._likelihoods_of_places(counts, _SPREAD_OF_A_CLASS)
        terms = np.column_stack([list(map(_likelihood_of_labels, counts)), places, scores])
        merits = terms @ _MERITS_OF_A_LEADER[is_partial]
        merits[0] += _HEAD_START
        leader, initial = self._initial_groups(merits, counts, is_partial)
        groups = max(known, self._k or 0, int(initial.max()) + 1)
        # New groups that there is reason to trust vote as if they were labelled as densely as the classes.
        density = (is_partial or leader == 0) * len(rows) / max(1, int(np.count_nonzero(initial < known)))
        of_candidates, predicted = self._of_candidates(
            terms @ _MERITS[is_partial], counts, initial, groups, density, rows, classes
        )

        def panel(members: list[np.ndarray]) -> np.ndarray:
            return _weighed(members, [each[rows, classes] for each in members], _MEMBER_POWER, known)

        start, held = of_candidates.argmax(axis=1), np.full(len(initial), FREE)
        start[rows] = held[rows] = classes
        mixtures = [each for space in self._spaces for each in space.mixtures(start, held, groups)]
        of_mixtures = panel(mixtures)

        targets = np.eye(known)[classes]
        guesses = [each for space in self._spaces for each in space.guesses(shown, targets)]
        of_learners = of_candidates.copy()
        of_learners[:, :known] = panel(guesses)
        hidden = [predicted, of_mixtures[rows, classes], of_learners[rows, classes].copy()]
        # The learners know of no other groups, so they only share out what the candidates gave the classes.
        of_learners[:, :known] *= of_candidates[:, :known].sum(axis=1, keepdims=True)
        return Tally(_weighed([of_candidates, of_mixtures, of_learners], hidden, _PANEL_POWER, known), leader)

    def _are_gathered(self, counts: list[np.ndarray], scores: np.ndarray) -> bool:
        """Whether the labels are likelier to come from some of the clusters than from all rows alike."""
        pooled = [own.sum(axis=1, keepdims=True) for own in counts]
        places = self._likelihoods_of_places(pooled, _SPREAD_OF_ALL)
        return bool(logsumexp(scores + places) > logsumexp(scores))

    def _likelihoods_of_places(self, counts: list[np.ndarray], spread: float) -> list[float]:
        return [_likelihood_of_places(*each, spread) for each in zip(counts, self._sizes, strict=True)]

    def _initial_groups(
        self, merits: np.ndarray, counts: list[np.ndarray], is_partial: bool
    ) -> tuple[int, np.ndarray]:
        """The best candidate, and its clusters as groups: each becomes a class or stays a new group."""
        ks = np.array([each.k for each in self._ballots])
        distance = np.abs(ks - self._k) if self._k else np.zeros(len(ks))
        leader = int(np.where(distance == distance.min(), merits, -np.inf).argmax())
        own = counts[leader]
        known = own.shape[1]
        if self._k:
            gains = np.empty((len(own), max(self._k, len(own))))
            gains[:, :known] = own / np.sqrt(own.sum(axis=0))
            # Of the clusters that are left over, those with the fewest labels become the new groups.
            gains[:, known:] = -0.01 * own.sum(axis=1, keepdims=True)
            groups = np.minimum(linear_sum_assignment(gains, maximize=True)[1], self._k - 1)
        else:
            densities = own / (self._sizes[leader] + _SMALL_SHARE)[:, None]
            densities /= densities.max(axis=0)
            is_new = densities.sum(axis=1) < _DENSE_ENOUGH if is_partial else ~own.any(axis=1)
            owners = (densities if is_partial else own).argmax(axis=1)
            groups = np.where(is_new, known + np.cumsum(is_new) - 1, owners)
        return leader, groups[self._ballots[leader].labels]

    def _of_candidates(
        self,
        merits: np.ndarray,
        counts: list[np.ndarray],
        initial: np.ndarray,
        groups: int,
        density: float,
        rows: np.ndarray,
        classes: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The candidates' shares, and the share that each labelled row's class gets without its label.

        A cluster votes by the labels in it and, as far as those are few, by its rows' initial groups.
        """
        voters = np.argsort(-merits, kind="stable")[:_VOTERS]
        shares, predicted = np.zeros((len(initial), groups)), np.zeros(len(rows))
        for voter, weight in zip(voters, softmax(_MEMBER_POWER * merits[voters]), strict=True):
            labels, own = self._ballots[voter].labels, counts[voter]
            overlaps = _counts(labels, initial, len(own), groups)
            votes = np.hstack([own, density * overlaps[:, own.shape[1] :]])
            totals = _LEADER_LABELS + votes.sum(axis=1)
            votes += _LEADER_LABELS * overlaps / np.maximum(overlaps.sum(axis=1, keepdims=True), 1)
            shares += (weight * votes / totals[:, None])[labels]
            predicted += weight * (votes[labels[rows], classes] - 1) / (totals[labels[rows]] - 1)
        return shares, predicted


def _counts(first: np.ndarray, second: np.ndarray, height: int, width: int) -> np.ndarray:
    pairs = first.astype(np.int64) * width + second
    return np.bincount(pairs, minlength=height * width).reshape(height, width).astype(np.float64)


def _likelihood_of_places(counts: np.ndarray, sizes: np.ndarray, spread: float) -> float:
    """The log-likelihood of the clusters that each class's labels lie in, less that of an even spread."""
    clusters, classes = np.nonzero(counts)
    own, prior = counts[clusters, classes], spread * sizes[clusters]
    inside = gammaln(prior + own) - gammaln(prior) - own * np.log(sizes[clusters])
    return float(inside.sum() + (gammaln(spread) - gammaln(spread + counts.sum(axis=0))).sum())


def _likelihood_of_labels(counts: np.ndarray) -> float:
    """The log-likelihood of the labels if each cluster has its own mix of classes, from a Dirichlet prior."""
    prior = _PRIOR_LABELS * (counts.sum(axis=0) + 1) / (counts.sum() + counts.shape[1])
    clusters, classes = np.nonzero(counts)
    inside = gammaln(prior[classes] + counts[clusters, classes]) - gammaln(prior[classes])
    return float(inside.sum() + (gammaln(_PRIOR_LABELS) - gammaln(_PRIOR_LABELS + counts.sum(axis=1))).sum())


def _weighed(
    members: Sequence[np.ndarray], predicted: Sequence[np.ndarray], power: float, classes: int
) -> np.ndarray:
    """The members' mean, weighted by likelihood. `predicted` holds each one's probability of each label."""
    logs = [np.log(_WRONG_LABELS / classes + (1 - _WRONG_LABELS) * each).sum() for each in predicted]
    return np.asarray(sum(map(np.multiply, softmax(power * np.array(logs)), members)))
