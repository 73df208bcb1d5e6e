"""Algorithm 1 and Algorithm 2 of the paper, in plain NumPy.

Balcan, Dick and White, "Data-Driven Clustering via Parameterized Lloyd's Families", NeurIPS 2018.

Algorithm 1, (alpha, beta)-Lloyds++, is `choose_initial_centers` and then `lloyd_with_medoids`, or
`lloyd_with_means` as in the paper's search over alpha. Algorithm 2 is `execution_tree`.

This code runs whatever the compiled kernels do not take: weighted rows, sparse rows, users' seeding rules,
and runs that must end with k clusters. On all else, the kernels give the same answers sooner.

Two things go beyond the paper. A point may have a weight, and then acts as that many copies in a row. A
round of seeding may have several draws, and then keeps the best of their points, as greedy k-means++ does.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from lloydsctl.kernels.geometry.placement import Centers
from lloydsctl.kernels.geometry.principal import group_means
from lloydsctl.kernels.runtime.threads import for_blocks
from lloydsctl.kernels.seeding.rules import SeedingRule
from lloydsctl.kernels.ties import first_minimum


class Points(NamedTuple):
    """The instance (V, d), as seeding sees it."""

    distances_from: Callable[[int], np.ndarray]  # from a point's index to its distance to every point
    weights: np.ndarray


class Clusters(NamedTuple):
    """Where Lloyd's method has ended."""

    centers: np.ndarray  # the indices of medoids, or the coordinates of means
    labels: np.ndarray
    to_center: np.ndarray  # each point's distance to its center
    iterations: int


# Algorithm 1, phase 1: choosing initial centers with d^alpha-sampling.


def choose_initial_centers(points: Points, z: np.ndarray, alpha: float, rule: SeedingRule) -> list[int]:
    """Return a center for each row of the draws z, of shape (k, trials), until the distinct points run out.

    `rule` turns a point's distance d to the nearest center into its chance. The paper's rule is d^alpha.
    """
    centers, nearest = _first_center(points, z)
    while len(centers) < len(z) and nearest.any():
        center, nearest = _Round(points, nearest, rule).sample(z[len(centers)], alpha)
        centers.append(center)
    return centers


def _first_center(points: Points, z: np.ndarray) -> tuple[list[int], np.ndarray]:
    """The first center is uniform. Returns it, and each point's distance to it."""
    center = int(_interval_of(z[0, 0], np.cumsum(points.weights)))
    return [center], points.distances_from(center)


def _interval_of(z: Any, ends: np.ndarray) -> np.ndarray:
    """Which interval holds z, when [0, 1] is cut at `ends / ends[-1]`. An empty interval holds nothing."""
    return np.minimum(ends.searchsorted(z * ends[-1], "right"), ends.searchsorted(ends[-1]))


class _Round:
    """One round of sampling. Each point has an interval of [0, 1] as long as its chance, the farthest first.

    In that order, the end of every interval moves right as alpha grows, which Algorithm 2 relies on.
    """

    def __init__(self, points: Points, nearest: np.ndarray, rule: SeedingRule) -> None:
        self.points, self.nearest, self.rule = points, nearest, rule
        self.order = np.argsort(-nearest, kind="stable")[: np.count_nonzero(nearest)]
        self.farthest = nearest[self.order[0]]
        self.ratios = nearest[self.order] / self.farthest

    def ends(self, alpha: float) -> np.ndarray:
        """The right end of each interval, before the division by their total length."""
        return np.cumsum(self.rule.chances(self.ratios, alpha, self.points.weights[self.order]))

    def sample(self, z: np.ndarray, alpha: float) -> tuple[int, np.ndarray]:
        """The next center, and each point's distance to the nearest center once it is added."""
        candidates = self.order[_interval_of(z, self.ends(alpha))]
        nearest = [np.minimum(self.nearest, self.points.distances_from(each)) for each in candidates]
        best = first_minimum(np.array([self.points.weights @ (d / self.farthest) ** 2 for d in nearest]))
        return int(candidates[best]), nearest[best]


# Algorithm 1, phase 2: Lloyd's method under the l_beta objective.


def lloyd_with_medoids(
    distances: np.ndarray,
    weights: np.ndarray,
    centers: np.ndarray,
    beta: float,
    max_iter: int,
    keep_all: bool = False,
) -> Clusters:
    """Give each point to its nearest center, move each center to the point x with the least sum of
    d(x, v)^beta over its cluster, and repeat until none moves or `max_iter` iterations are done.

    `distances` is (n, n). With `keep_all`, no center moves onto another, so each keeps a cluster.
    """
    centers, iterations, has_moved = centers.copy(), 0, True
    while True:
        labels = first_minimum(distances[centers].T).astype(np.int32)
        if iterations == max_iter or not has_moved:
            return Clusters(centers, labels, distances[centers[labels], np.arange(len(labels))], iterations)
        before, iterations = centers.copy(), iterations + 1
        for cluster in np.unique(labels):
            others = np.delete(centers, cluster) if keep_all else centers[:0]
            is_allowed, members = distances[others].all(axis=0), labels == cluster
            sums = _sums_of_powers(distances[members], weights[members], beta, is_allowed)
            centers[cluster] = first_minimum(sums)
        has_moved = not np.array_equal(before, centers)


def _sums_of_powers(to_members: np.ndarray, weights: np.ndarray, beta: float, is_allowed: np.ndarray) -> Any:
    """For each point x, the sum of d(x, v)^beta over the members v, in a unit that cannot overflow."""
    radius = np.where(is_allowed, to_members.max(axis=0), np.inf)
    if beta == np.inf or radius.min() == 0:
        return radius
    with np.errstate(over="ignore"):
        to_members /= radius.min()
        return np.where(is_allowed, weights @ np.power(to_members, beta, out=to_members), np.inf)


def lloyd_with_means(
    points: Any, weights: np.ndarray, means: np.ndarray, max_iter: int, keep_all: bool = False
) -> Clusters:
    """As `lloyd_with_medoids` at beta = 2, but a center moves to its cluster's mean.

    `points` is (n, features), dense or sparse. With `keep_all`, an empty cluster takes the farthest point.
    """
    means, iterations = means.copy(), 0
    while True:
        labels, to_center = nearest_means(points, means)
        sizes = np.bincount(labels, minlength=len(means))
        if keep_all and not sizes.all() and to_center.any():
            means[sizes.argmin()] = coordinates_of(points, [to_center.argmax()])
            continue
        if iterations == max_iter:
            return Clusters(means, labels, to_center, iterations)
        before, iterations = means.copy(), iterations + 1
        means[sizes > 0] = group_means(points, (np.cumsum(sizes > 0) - 1)[labels], weights)
        if np.array_equal(before, means):
            return Clusters(means, labels, to_center, iterations)


def nearest_means(points: Any, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's nearest mean, and its distance to that mean."""
    n, centers = points.shape[0], Centers("euclidean", means, np.zeros(1), 0)
    labels, to_center = np.empty(n, np.int32), np.empty(n)

    def work(block: slice) -> None:
        distances = centers.distances(points[block] if block.stop - block.start < n else points)
        labels[block], to_center[block] = first_minimum(distances), distances.min(axis=1)

    for_blocks("", n, len(means) + (points.shape[1] if isinstance(points, np.ndarray) else 0), work)
    return labels, to_center


def coordinates_of(points: Any, rows: Any) -> np.ndarray:
    """These rows of dense or sparse points, as a dense array of float64."""
    chosen = points[rows].astype(np.float64)
    return chosen if isinstance(chosen, np.ndarray) else chosen.toarray()


# Algorithm 2: dynamic algorithm configuration.


def execution_tree(
    points: Points, z: np.ndarray, low: float, high: float, tolerance: float, rule: SeedingRule
) -> Iterator[tuple[float, list[int]]]:
    """Yield every list of centers that phase 1 gives, with the draws z, for some alpha from low to high.

    Each comes with the alpha at which its interval starts, in rising order and exact to `tolerance`.
    A node of the tree is the centers so far and an interval of alpha on which they are the same. The tree
    is walked depth first, so that the intervals come in order, and Brent's method finds the breakpoints.
    """
    nodes = [(*_first_center(points, z), low, high)]
    while nodes:
        centers, nearest, start, stop = nodes.pop()
        if len(centers) == len(z) or not nearest.any():
            yield start, centers
            continue
        round_, draws = _Round(points, nearest, rule), z[len(centers)]
        children: list[tuple[list[int], np.ndarray, float, float]] = []
        for left, right in pairwise(_breakpoints(round_, draws, start, stop, tolerance)):
            center, distances = round_.sample(draws, (left + right) / 2)
            # With several draws, one can move without changing which point is best.
            if children and children[-1][0][-1] == center:
                left = children.pop()[2]
            children.append(([*centers, center], distances, left, right))
        nodes += reversed(children)


def _breakpoints(
    round_: _Round, draws: np.ndarray, start: float, stop: float, tolerance: float
) -> list[float]:
    """`start`, `stop`, and each alpha between them at which the end of an interval passes a draw."""
    from scipy.optimize import brentq

    def beyond_draw(alpha: float, rank: int, draw: float) -> float:
        ends = round_.ends(alpha)
        return float(ends[rank] - draw * ends[-1])

    round_.rule.check_monotone(round_.ratios, np.linspace(start, stop, 5))
    found = {start, stop}
    for draw in draws:
        # As alpha grows, the draw falls to ever farther points, and to each of them in turn.
        for rank in range(_interval_of(draw, round_.ends(stop)), _interval_of(draw, round_.ends(start))):
            if beyond_draw(stop, rank, draw) > 0:
                found.add(brentq(beyond_draw, start, stop, args=(rank, draw), xtol=tolerance / 16))
    return sorted(found)
