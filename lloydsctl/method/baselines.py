"""The standard algorithms that a learned one is compared with."""

import math
from collections.abc import Callable
from typing import NamedTuple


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
