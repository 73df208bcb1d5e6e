"""Choosing k for a recipe: cluster a sample for each k, and score the results on one neighbour graph."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lloydsctl.families.family import Task
from lloydsctl.features import Features, Kind, Matrix, evenly_spaced
from lloydsctl.kernels.geometry.principal import principal_axes
from lloydsctl.kernels.geometry.scaling import unit_rows
from lloydsctl.kernels.graph.spectrum import Graph
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.pipeline.recipe import K_RULES, KEvidence, Recipe
from lloydsctl.pipeline.run import runs_of
from lloydsctl.pipeline.stages.graph import USUAL_NEIGHBORS
from lloydsctl.pipeline.staging import AXES_BEFORE_GRAPH, Staging
from lloydsctl.selection.general import settled, with_neighbors, with_space
from lloydsctl.selection.partitions import distance_matrix, mean_silhouette

MAX_K = 20
# Cuts get cheaper as rows are added, so a rule holds only near the size for which it was made.
_USUAL_ROWS, _TASK_CLUSTERS, _LEAST_ROWS_PER_CLUSTER = 1500, 10, 25
_MOST_ROWS_FOR_MANY, _MOST_RESTARTS = 3000, 3
# Up to this limit every k is tried. Under a higher one, the k above MAX_K are tried in steps of this ratio.
_MOST_IN_FULL, _STEP = 60, 1.25
# Rows count as clustered where their graph is this much smoother than that of evenly spread rows.
_CLEAR = 0.65
_REFERENCE_AXES = 100
# Evenly spread rows have a silhouette of at most 2/3, which they reach on a line.
_CLEAR_SILHOUETTE = 0.72


class KChoice(NamedTuple):
    """The numbers of clusters that were tried, and how they did."""

    ks: np.ndarray
    scores: np.ndarray  # the highest wins
    rule: str  # what a score is, in words
    has_clusters: bool
    is_at_limit: bool = False  # the winner is the most that was allowed, or of many nearly so

    @property
    def ranking(self) -> list[int]:
        """The values of k from best to worst. Of tied ones, the smaller comes first."""
        return list(self.ks[np.argsort(-self.scores.round(9), kind="stable")].tolist())

    def among(self, is_allowed: np.ndarray) -> "KChoice":
        """The choice among those of its `ks` that the mask allows."""
        return self._replace(ks=self.ks[is_allowed], scores=self.scores[is_allowed])


def peak_between(value: Callable[[int], float], low: int, best: int, high: int) -> int:
    """A local maximum of `value` from `low` to `high`, by bisection. `best` must score no less than both."""
    while max(best - low, high - best) > 1:
        probe = (best + high) // 2 if high - best >= best - low else (low + best) // 2
        if value(probe) > value(best):
            low, best, high = (best, probe, high) if probe > best else (low, probe, best)
        else:
            low, high = (low, probe) if probe > best else (probe, high)
    return best


class Clusterings:
    """A checked recipe's clusterings of a sample of the rows, for several k."""

    def __init__(self, staging: Staging, recipe: Recipe, max_k: int, seed: int, work: Workspace) -> None:
        # Every k gets the same stages.
        staging = staging.screened(recipe)
        recipe = with_neighbors(with_space(recipe, staging.data), staging, 2)
        for_many = min(_LEAST_ROWS_PER_CLUSTER * max_k, _MOST_ROWS_FOR_MANY)
        rows = max(recipe.cluster_size * _TASK_CLUSTERS or _USUAL_ROWS, for_many)
        distinct, self._is_on_sphere = staging.distinct[0], bool(recipe.components)
        self.rows = evenly_spaced(distinct.row_weights, rows)  # among the distinct ones
        values = staging.before_graph(recipe).values[self.rows]
        kinds = np.full(values.shape[1], Kind.WORD) if distinct.having(Kind.WORD).any() else None
        self.sample = Staging(Features(values, kinds), vectors=max_k + 2)
        # The sample has been through the stages before the graph already.
        self._recipe = replace(
            recipe.without(AXES_BEFORE_GRAPH), restarts=min(recipe.restarts, _MOST_RESTARTS)
        )
        self._points, self._seed, self._work = self.sample.distinct[0].values, seed, work
        n = self._points.shape[0]
        self._graph = self.sample.graph(self._recipe, _neighbors_among(n))
        self.ks = np.arange(min(2, n, max_k), min(max_k, max(2, n // 2), n) + 1)
        if (top := self.ks[-1]) > _MOST_IN_FULL:
            steps = np.geomspace(MAX_K, top, round(np.log(top / MAX_K) / np.log(_STEP)) + 1)
            self.ks = np.union1d(self.ks[self.ks < MAX_K], steps.round().astype(int))
        self.labels = [self._labels(k) for k in self.ks.tolist()]
        self._measures: dict[int, tuple[float, float, float]] = {}

    def _labels(self, k: int) -> np.ndarray:
        own = settled(self._recipe, self.sample, k)
        runs = runs_of(self.sample, own, Task(k, self._seed), self._work, one_run=True)
        return runs.refined(runs.solution().labels)

    def add(self, k: int) -> int:
        """Try this k too, and return its place among `ks`."""
        place = int(self.ks.searchsorted(k))
        if k not in self.ks:
            self.ks = np.insert(self.ks, place, k)
            self.labels.insert(place, self._labels(k))
        return place

    @cached_property
    def _distances(self) -> np.ndarray:
        return distance_matrix(self._points)

    def evidence(self) -> KEvidence:
        """The silhouette, modularity and cut of the clustering at each k."""
        graph = self._graph.graph
        degrees = graph.edges.sum(axis=1)
        for k, of_rows in zip(self.ks.tolist(), self.labels, strict=True):
            if k not in self._measures:
                labels = of_rows[self.sample.first_rows]
                of_nodes = labels[self._graph.node_rows]
                cuts, volumes = graph.cuts(of_nodes), np.bincount(of_nodes, degrees)
                shares = volumes[volumes > 0] / (volumes.sum() or 1)
                modularity = shares @ (1 - cuts - shares)
                self._measures[k] = mean_silhouette(self._distances, labels), modularity, cuts.sum()
        return KEvidence(self.ks, *np.array([self._measures[k] for k in self.ks.tolist()]).T)

    def has_clusters(self) -> bool:
        """Whether the sample has clearer groups than evenly spread rows would."""
        silhouette, most = self.evidence().silhouette[self.ks <= MAX_K].max(), min(self.ks[-1], _MOST_IN_FULL)
        return shows_clusters(self._points, self._graph.graph, int(most), silhouette, self._is_on_sphere)


def _neighbors_among(rows: int) -> int:
    return min(USUAL_NEIGHBORS, max(2, rows // 4))


def shows_clusters(points: Matrix, graph: Graph, most: int, silhouette: float, is_on_sphere: bool) -> bool:
    """Whether the graph has up to `most` clearer groups than evenly spread rows of the same variances have.

    Along a line every graph is smooth, so a high silhouette of the best clustering also counts.
    """
    n = graph.edges.shape[0]
    if n < 3 * USUAL_NEIGHBORS or silhouette > _CLEAR_SILHOUETTE:
        return True  # in few rows, one cannot say that there are none
    sides = np.sqrt(principal_axes(points, _REFERENCE_AXES, np.ones(points.shape[0])).shares)
    even = np.random.default_rng(0).uniform(-1, 1, (n, len(sides))) * sides
    even = unit_rows(even) if is_on_sphere and len(sides) > 1 else even
    reference = Staging(Features(even)).graph(Recipe(), _neighbors_among(n)).graph
    ours, theirs = (np.cumsum(each.roughness(most))[1:] for each in (graph, reference))
    return bool((ours < _CLEAR * theirs).any())


def choose_k(staging: Staging, recipe: Recipe, max_k: int, seed: int, min_k: int = 2) -> KChoice:
    """Score each k from `min_k` to `max_k` by the checked recipe's rule for k, on a sample of the rows."""
    rule, staging = K_RULES[recipe.k_rule], staging.screened(recipe)
    if staging.distinct[0].values.shape[0] < 2:
        return KChoice(np.ones(1, int), np.zeros(1), rule.label, False)
    tried = Clusterings(staging, recipe, max_k, seed, Workspace())

    min_k = min(min_k, max_k, tried.sample.distinct[0].values.shape[0])
    tried.add(min_k)

    def scores() -> np.ndarray:
        base, slope = rule.line(tried.evidence())
        return np.where(tried.ks >= min_k, base + recipe.k_reward * slope, -np.inf)

    def score(k: int) -> float:
        place = tried.add(k)
        return float(scores()[place])

    best = scores().argmax()
    peak_between(score, *tried.ks[np.clip([best - 1, best, best + 1], 0, len(tried.ks) - 1)].tolist())
    label = rule.label.format(reward=f"{recipe.k_reward:.3g}")
    choice = KChoice(tried.ks, scores(), label, tried.has_clusters())
    return choice.among(tried.ks >= min_k)._replace(is_at_limit=choice.ranking[0] == max_k)
