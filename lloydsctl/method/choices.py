"""The center rules, metrics, costs, baselines and rules for k, each with what sets it apart."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

METRICS = EUCLIDEAN, MANHATTAN, COSINE, PRECOMPUTED = "euclidean", "manhattan", "cosine", "precomputed"


class CenterRule(NamedTuple):
    name: str
    among_points: bool  # the center is one of the points, which takes all n x n distances
    only_beta: float | None = None
    only_metric: str | None = None

    def allows(self, beta: float, metric: str) -> bool:
        return self.only_beta in (None, beta) and self.only_metric in (None, metric)


MEDOID, MEAN = CenterRule("medoid", True), CenterRule("mean", False, 2.0, EUCLIDEAN)
CENTER_RULES = {rule.name: rule for rule in (MEDOID, MEAN)}


class Cost(NamedTuple):
    name: str
    label: str
    short_label: str  # on a figure's axis, where {p} is the exponent
    needs_labels: bool = True  # otherwise it is in the points' units, and cannot compare stages
    ceiling: float | None = None
    in_percent: bool = False


HAMMING = Cost("hamming", "Hamming error", "Hamming error (%)", ceiling=1.0, in_percent=True)
# The adjusted Rand index is never below -0.5.
ARI = Cost("ari", "1 - adjusted Rand index", "1 \N{MINUS SIGN} ARI", ceiling=1.5)
OBJECTIVE = Cost("objective", "objective", "Objective (p = {p})", needs_labels=False)
COSTS = {cost.name: cost for cost in (HAMMING, ARI, OBJECTIVE)}


class Baseline(NamedTuple):
    """A standard algorithm: `power` seeding at beta = 2."""

    name: str
    label: str
    alpha: float
    trials: Callable[[int], int] = lambda k: 1


GREEDY = Baseline("greedy_kmeans++", "greedy k-means++", 2.0, lambda k: 2 + int(math.log(k)))
# Checkpoints hold their costs in this order, so a new one goes last.
BASELINES = [
    Baseline("random", "random", 0.0),
    Baseline("kmeans++", "k-means++", 2.0),
    Baseline("farthest_first", "farthest-first", math.inf),
    GREEDY,
]


class Evidence(NamedTuple):
    """On the clusterings for several k."""

    k: np.ndarray
    silhouette: np.ndarray
    modularity: np.ndarray
    cut: np.ndarray  # normalised


class KRule(NamedTuple):
    """A score is a line in the reward, so the chosen k is piecewise constant in it."""

    label: str
    line: Callable[[Evidence], tuple[np.ndarray, np.ndarray]]  # at no reward, and the slope
    most_reward: float


K_RULES = {
    # Both measures go on rising as true clusters are split by a category or a turn of phrase, so each
    # further cluster has to earn its place.
    "balance": KRule(
        "silhouette + {reward} x modularity - ln(k) / 3",
        lambda each: (each.silhouette - np.log(each.k) / 3, each.modularity),
        10.0,
    ),
    "cut": KRule("{reward} x k - normalised cut", lambda each: (-each.cut, each.k), 0.8),
}
