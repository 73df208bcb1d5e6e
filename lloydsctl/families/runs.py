"""A family's algorithms at work on one set of points: their clusterings, and what those cost."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lloydsctl.families.center_rules import EUCLIDEAN, PRECOMPUTED
from lloydsctl.families.family import Algorithm, Task
from lloydsctl.features import Features, Matrix, dense_in_use
from lloydsctl.kernels.agreement import LABEL_COSTS
from lloydsctl.kernels.costs import power_mean
from lloydsctl.kernels.geometry.placement import Centers
from lloydsctl.kernels.geometry.principal import group_means
from lloydsctl.kernels.geometry.scaling import unit_factor
from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.graph.identity import distinct_rows
from lloydsctl.kernels.runtime.workspace import Workspace, lazy

# An algorithm, and the values of alpha at which to run it.
Variant = tuple[Algorithm, Sequence[float]]
Span = tuple[float, float]


class Pieces(NamedTuple):
    """The cost as a step function of one parameter. Piece i holds from `starts[i]` to the next start."""

    starts: np.ndarray
    costs: np.ndarray  # (pieces, betas)
    seeds: np.ndarray | None = None  # a row for each piece; a negative entry stands for no seed


class Solution(NamedTuple):
    """One clustering, with the centers that place other points in it."""

    labels: np.ndarray
    centers: Centers
    medoids: np.ndarray | None
    iterations: int
    to_center: np.ndarray  # each point's distance
    seeds: np.ndarray  # the points from which the Lloyd steps started, after any swaps
    converged: bool | None = None  # None until it is checked
    # Whether other points go to the cluster of their nearest point, and not to that of their nearest center.
    by_neighbor: bool = False


class Replay(NamedTuple):
    """One run as `show` draws it: its labels, and how it came to them."""

    labels: np.ndarray
    seeds: np.ndarray | None = None
    # For each center, the points whose mean it was at each step, from its seed on.
    paths: Sequence[Sequence[np.ndarray]] = ()
    tree: np.ndarray | None = None  # the merges, as SciPy's `linkage` gives them


class Runs(ABC):
    """Runs of one family on one set of points, which share the distances.

    `algorithm` fixes the settings that all the runs have in common, such as the metric. A family must
    give `labels`. It may add the exact searches and centers of its own, and make `costs` quicker.
    """

    def __init__(self, points: Features, algorithm: Algorithm, task: Task, work: Workspace) -> None:
        self.points, self.algorithm, self.task, self.work = points, algorithm, task, work
        self.ran_short = False  # whether some run had fewer than k distinct points to work with
        self.count = self.merged = 0  # the runs so far, and those that ended with an empty cluster
        self._known_costs: dict[bytes, float] = {}

    @abstractmethod
    def labels(self, algorithm: Algorithm) -> np.ndarray:
        """Each point's cluster, numbered from 0, at the algorithm's alpha and beta."""

    def solution(self) -> Solution:
        """The clustering of `self.algorithm`, with what it takes to place other points."""
        return self.solution_of(self.labels(self.algorithm))

    def solution_of(self, labels: np.ndarray) -> Solution:
        """The solution for bare labels. Its centers only describe the clusters, and place no points."""
        values, metric = self.points.values, self.algorithm.metric
        # A point's copies are placed as it is, so they must share its cluster.
        first, inverse = distinct_rows(values)
        labels = _in_order_of_appearance(labels[first][inverse])
        if metric == PRECOMPUTED:
            members = (np.flatnonzero(labels == label) for label in range(labels.max() + 1))
            positions = np.array([rows[values[np.ix_(rows, rows)].sum(axis=1).argmin()] for rows in members])
        else:
            positions = group_means(values, labels, self.points.row_weights)
        centers, to_center = Centers(metric, positions, np.zeros(1), 0), np.empty(len(labels))
        for label in range(len(positions)):
            own = centers._replace(positions=positions[[label]])
            to_center[labels == label] = own.distances(values[np.flatnonzero(labels == label)])[:, 0]
        return Solution(
            labels, centers, None, 0, to_center, np.empty(0, int), converged=True, by_neighbor=True
        )

    def costs(self, variants: Sequence[Variant], betas: Sequence[float]) -> np.ndarray:
        """The costs, with a row for each variant and each of its alphas, and a column for each beta."""
        return np.array(
            [
                [self.cost_of(self.labels(replace(algorithm, alpha=alpha, beta=beta))) for beta in betas]
                for algorithm, alphas in variants
                for alpha in alphas
            ]
        )

    def cost(self, algorithm: Algorithm) -> float:
        """The cost at the algorithm's own alpha and beta."""
        return float(self.costs([(algorithm, [algorithm.alpha])], [algorithm.beta]).item())

    def pieces(
        self, algorithm: Algorithm, span: Span, tolerance: float, betas: Sequence[float], seeds: bool = False
    ) -> Pieces:
        """The exact cost over a range of alpha, at each beta. `seeds` asks for any seeds too."""
        raise NotImplementedError

    def beta_pieces(self, algorithm: Algorithm, span: Span, tolerance: float, seeds: bool = False) -> Pieces:
        """The exact cost over a range of beta, at the algorithm's alpha. It is one column."""
        raise NotImplementedError

    def count_pieces(self, span: Span, tolerance: float) -> int:
        """The number of alpha-intervals that `self.algorithm` has within `span`."""
        return len(self.pieces(self.algorithm, span, tolerance, [self.algorithm.beta]).starts)

    def replay(self, algorithm: Algorithm) -> Replay:
        """The run whose cost `cost` gives."""
        return Replay(self.labels(algorithm))

    @lazy
    def space(self) -> Space:
        """The points and their distances, as the kernels take them."""
        return Space(dense_in_use(self.points.values), self.algorithm.metric, self.work)

    def refined(self, labels: np.ndarray) -> np.ndarray:
        """A run's labels after the task's refinement, if it has one. Clusters keep their numbers."""
        if self.task.refine is None:
            return labels
        start = _in_order_of_appearance(labels)
        return np.asarray(labels[np.unique(start, return_index=True)[1]][self.task.refine(start)])

    def cost_of(self, labels: np.ndarray) -> float:
        """The task's cost of any labels, after its refinement. It is worked out once for each partition."""
        labels = _in_order_of_appearance(labels)
        key = hashlib.blake2b(labels.astype(np.int32).data, digest_size=16).digest()
        if key not in self._known_costs:
            self._known_costs[key] = self._judge(self.task.refine(labels) if self.task.refine else labels)
        return self._known_costs[key]

    def _judge(self, labels: np.ndarray) -> float:
        task = self.task
        if task.score is not None:
            return task.score(labels)
        if task.cost in LABEL_COSTS and task.target is not None:
            return LABEL_COSTS[task.cost](labels, task.target)
        to_center = np.empty(len(labels))
        for rows in (np.flatnonzero(labels == label) for label in np.unique(labels)):
            to_center[rows] = self._to_best_center(rows)
        return float(power_mean(to_center, task.p))

    @property
    def _has_means(self) -> bool:
        """Whether the objective of bare labels is measured from the clusters' means, or else from medoids."""
        return self.algorithm.metric == EUCLIDEAN

    def _to_best_center(self, rows: np.ndarray) -> np.ndarray:
        if self._has_means:
            return _to_their_mean(self.points.values[rows])
        candidates = np.ldexp(self.space.matrix[np.ix_(rows, rows)], -self.space.exponent)
        return min(candidates, key=lambda distances: power_mean(distances, self.task.p))


def _in_order_of_appearance(labels: np.ndarray) -> np.ndarray:
    """The same partition, with its clusters numbered from 0 by their first rows."""
    first_rows = np.full(int(labels.max()) + 1, len(labels))
    np.minimum.at(first_rows, labels, np.arange(len(labels)))
    return np.asarray(first_rows.argsort().argsort()[labels])


def _to_their_mean(points: Matrix) -> np.ndarray:
    dense = dense_in_use(points)
    factor = unit_factor(dense)
    scaled = dense.astype(np.float64) * factor
    return np.asarray(np.linalg.norm(scaled - scaled.mean(axis=0), axis=1) / factor)
