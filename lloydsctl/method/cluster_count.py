"""Choosing k: cluster for each k, and score the clusterings on one neighbour graph."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.geometry.placement import squares_by_products
from lloydsctl.kernels.geometry.principal import principal_axes
from lloydsctl.kernels.geometry.scaling import unit_factor, unit_rows
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.method.features import Features, Matrix, is_sparse
from lloydsctl.method.fit import Fit, Task
from lloydsctl.method.general import settled, with_neighbors, with_space
from lloydsctl.method.k_rules import K_RULES, Evidence
from lloydsctl.method.recipe import AXES, Recipe
from lloydsctl.method.samples import evenly_spaced
from lloydsctl.method.soft_steps import ROUND
from lloydsctl.method.stages.pipeline import BEFORE_GRAPH, Staging

MAX_K = 20
_NEIGHBORS = 10
# Cuts get cheaper as rows are added, so a rule holds only near the size for which it was made.
_USUAL_ROWS, _TASK_CLUSTERS, _LEAST_ROWS_PER_CLUSTER = 1500, 10, 25
_MOST_RESTARTS = 3
# Rows count as clustered where their graph is this much smoother than that of evenly spread rows.
_CLEAR = 0.65
_REFERENCE_AXES = 100


class KChoice(NamedTuple):
    ks: np.ndarray
    scores: np.ndarray  # the highest wins
    rule: str  # what a score is, in words
    has_clusters: bool

    @property
    def ranking(self) -> list[int]:
        return list(self.ks[np.argsort(-self.scores.round(9), kind="stable")].tolist())


class Clusterings:
    """A clustering for each k, of a sample of the rows. `recipe` is checked."""

    def __init__(self, staging: Staging, recipe: Recipe, max_k: int, seed: int, work: Workspace) -> None:
        # Every k gets the same stages.
        recipe = with_neighbors(with_space(recipe, staging.data), staging, 2)
        rows = max(recipe.cluster_size * _TASK_CLUSTERS or _USUAL_ROWS, _LEAST_ROWS_PER_CLUSTER * max_k)
        distinct, self._is_on_sphere = staging.distinct[0], bool(recipe.components)
        self.rows = evenly_spaced(distinct.row_weights, rows)  # among the distinct ones
        self.sample = Staging(Features(staging.before_graph(recipe).values[self.rows]), vectors=max_k + 2)
        # What is left to do: the sample has been through the other stages.
        done = {name: AXES[name].default for stage in BEFORE_GRAPH for name in stage.axes}
        recipe = replace(recipe, **done, restarts=min(recipe.restarts, _MOST_RESTARTS))
        self._points = self.sample.distinct[0].values
        n = self._points.shape[0]
        self._neighbors = min(_NEIGHBORS, max(2, n // 4))
        self._graph = self.sample.graph(recipe, self._neighbors)
        self.ks = np.arange(min(2, n, max_k), min(max_k, max(2, n // 2), n) + 1)
        self.labels = []
        for k in self.ks.tolist():
            own = settled(recipe, self.sample, k)
            points = Features(self.sample.points(own, k).values)
            labels = Fit(points, own, Task(k, seed), work, one_run=True).solution().labels
            if own.covariance != ROUND:
                labels = self.sample.soft_steps(own).labels(labels, own.covariance)
            self.labels.append(labels)

    def evidence(self) -> Evidence:
        graph, inverse = self._graph.graph, self.sample.distinct[1]
        distances, degrees, found = _distances(self._points), graph.edges.sum(axis=1), []
        for of_rows in self.labels:
            labels = np.empty(len(distances), np.int64)
            labels[inverse] = of_rows
            of_nodes = labels[self._graph.node_rows]
            cuts, volumes = graph.cuts(of_nodes), np.bincount(of_nodes, degrees)
            shares = volumes[volumes > 0] / (volumes.sum() or 1)
            found.append((_silhouette(distances, labels), shares @ (1 - cuts - shares), cuts.sum()))
        return Evidence(self.ks, *np.array(found).T)

    def has_clusters(self) -> bool:
        """Against rows spread evenly over a box with the same principal variances."""
        n, count = self._graph.graph.edges.shape[0], int(self.ks[-1])
        if n < 3 * _NEIGHBORS:
            return True  # too few to say that there are none
        sides = np.sqrt(principal_axes(self._points, _REFERENCE_AXES, np.ones(self._points.shape[0])).shares)
        even = np.random.default_rng(0).uniform(-1, 1, (n, len(sides))) * sides
        even = unit_rows(even) if self._is_on_sphere and len(sides) > 1 else even
        reference = Staging(Features(even)).graph(Recipe(), self._neighbors).graph
        ours, theirs = (np.cumsum(each.roughness(count))[1:] for each in (self._graph.graph, reference))
        return bool((ours < _CLEAR * theirs).any())


def _distances(points: Matrix) -> np.ndarray:
    points = points if is_sparse(points) else points - points[0].astype(np.float64)
    points = points * unit_factor(points)
    return np.sqrt(squares_by_products(points, points))


def _silhouette(distances: np.ndarray, labels: np.ndarray) -> float:
    """As scikit-learn's, whose checks would take most of the time."""
    _, labels, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    if len(sizes) < 2:
        return 0.0
    sums, own = distances @ np.eye(len(sizes))[labels], (np.arange(len(labels)), labels)
    inside = sums[own] / np.maximum(sizes[labels] - 1, 1)
    sums[own] = np.inf
    outside = (sums / sizes).min(axis=1)
    widths = (outside - inside) / np.maximum(np.maximum(inside, outside), np.finfo(float).tiny)
    return float(np.where(sizes[labels] > 1, widths, 0).mean())


def choose_k(staging: Staging, recipe: Recipe, max_k: int, seed: int) -> KChoice:
    rule = K_RULES[recipe.k_rule]
    if staging.distinct[0].values.shape[0] < 2:
        return KChoice(np.ones(1, int), np.zeros(1), rule.label, False)
    candidates = Clusterings(staging, recipe, max_k, seed, Workspace())
    base, slope = rule.line(candidates.evidence())
    label = rule.label.format(reward=f"{recipe.k_reward:.3g}")
    return KChoice(candidates.ks, base + recipe.k_reward * slope, label, candidates.has_clusters())
