"""The center rules, metrics, costs and baselines, each with what sets it apart."""

import math
from collections.abc import Callable
from typing import NamedTuple

EUCLIDEAN, PRECOMPUTED = "euclidean", "precomputed"
METRICS = (EUCLIDEAN, "manhattan", "cosine", PRECOMPUTED)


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
