"""Lloyds++ in NumPy, for one set of draws, on what the compiled kernels do not take.

That is rows with weights, sparse rows, and runs that must end with k clusters. A row of weight 3
gives what three copies of it in a row would give.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lloydsctl.kernels.geometry.placement import Centers
from lloydsctl.kernels.geometry.principal import group_means
from lloydsctl.kernels.runtime.threads import for_blocks
from lloydsctl.kernels.seeding.rules import MIXTURE, POWER, SeedingRule
from lloydsctl.kernels.ties import first_minimum


class Run(NamedTuple):
    centers: np.ndarray  # coordinates of means, or indices of medoids
    labels: np.ndarray
    to_center: np.ndarray
    iterations: int


def _chances(rule: SeedingRule, ratios: np.ndarray, weights: np.ndarray, alpha: float) -> np.ndarray:
    """The weight of one copy of each candidate. `ratios` are falling distances over the largest."""
    if rule.code is None:
        return np.diff(rule.running_weights(ratios, alpha), prepend=0)
    if alpha == np.inf:
        return ratios == 1
    if rule.code == MIXTURE:
        return 1 - alpha + alpha * ratios**2 / np.average(ratios**2, weights=weights)
    return ratios**alpha if rule.code == POWER else np.exp(alpha * (ratios - 1))


def _taken(masses: np.ndarray, draws: np.ndarray) -> np.ndarray:
    running = np.cumsum(masses)
    return np.minimum(running.searchsorted(draws * running[-1], "right"), running.searchsorted(running[-1]))


def seed(
    distances_from: Callable[[int], np.ndarray],
    weights: np.ndarray,
    rule: SeedingRule,
    alpha: float,
    draws: np.ndarray,
) -> np.ndarray:
    seeds = [int(_taken(weights, draws[0, :1])[0])]
    nearest = distances_from(seeds[0])
    while len(seeds) < len(draws) and nearest.any():
        order = np.argsort(-nearest, kind="stable")[: np.count_nonzero(nearest)]
        farthest, own = nearest[order[0]], weights[order]
        taken = order[_taken(own * _chances(rule, nearest[order] / farthest, own, alpha), draws[len(seeds)])]
        left = [np.minimum(nearest, distances_from(candidate)) for candidate in taken]
        best = first_minimum(np.array([weights @ (each / farthest) ** 2 for each in left]))
        seeds, nearest = [*seeds, int(taken[best])], left[best]
    return np.array(seeds)


def coordinates_of(points: Any, rows: Any) -> np.ndarray:
    chosen = points[rows].astype(np.float64)
    return chosen if isinstance(chosen, np.ndarray) else chosen.toarray()


def to_means(points: Any, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's label, and its distance to that mean."""
    n, centers = points.shape[0], Centers("euclidean", means, np.zeros(1), 0)
    labels, to_center = np.empty(n, np.int32), np.empty(n)

    def work(block: slice) -> None:
        distances = centers.distances(points[block] if block.stop - block.start < n else points)
        labels[block], to_center[block] = first_minimum(distances), distances.min(axis=1)

    for_blocks("", n, len(means) + (points.shape[1] if isinstance(points, np.ndarray) else 0), work)
    return labels, to_center


def run_means(
    points: Any, weights: np.ndarray, means: np.ndarray, max_iter: int, refill: bool = False
) -> Run:
    """Take Lloyd steps. With `refill`, an empty cluster takes the point farthest from its own mean."""
    means, iterations = means.copy(), 0
    while True:
        labels, to_center = to_means(points, means)
        sizes = np.bincount(labels, minlength=len(means))
        if refill and not sizes.all() and to_center.any():
            means[sizes.argmin()] = coordinates_of(points, [to_center.argmax()])
            continue
        if iterations == max_iter:
            return Run(means, labels, to_center, iterations)
        before, iterations = means.copy(), iterations + 1
        means[sizes > 0] = group_means(points, (np.cumsum(sizes > 0) - 1)[labels], weights)
        if np.array_equal(before, means):
            return Run(means, labels, to_center, iterations)


def _spreads(to_members: np.ndarray, weights: np.ndarray, beta: float, allowed: np.ndarray) -> np.ndarray:
    """What a medoid minimises, up to a common factor."""
    radius = np.where(allowed, to_members.max(axis=0), np.inf)
    if beta == np.inf or radius.min() == 0:
        return radius
    with np.errstate(over="ignore"):
        to_members /= radius.min()
        return np.where(allowed, weights @ np.power(to_members, beta, out=to_members), np.inf)


def run_medoids(
    matrix: np.ndarray,
    weights: np.ndarray,
    seeds: np.ndarray,
    beta: float,
    max_iter: int,
    apart: bool = False,
) -> Run:
    """Take Lloyd steps. With `apart`, no medoid moves onto another, so each keeps a cluster."""
    medoids, iterations, moved = seeds.copy(), 0, True
    while True:
        labels = first_minimum(matrix[medoids].T).astype(np.int32)
        if iterations == max_iter or not moved:
            return Run(medoids, labels, matrix[medoids[labels], np.arange(len(labels))], iterations)
        before, iterations = medoids.copy(), iterations + 1
        for cluster in np.unique(labels):
            others = np.delete(medoids, cluster) if apart else medoids[:0]
            allowed, members = matrix[others].all(axis=0), labels == cluster
            medoids[cluster] = first_minimum(_spreads(matrix[members], weights[members], beta, allowed))
        moved = not np.array_equal(before, medoids)
