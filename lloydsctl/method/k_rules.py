"""The rules that score each number of clusters."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class KEvidence(NamedTuple):
    """The measures of one recipe's clusterings, with an entry for each k."""

    k: np.ndarray
    silhouette: np.ndarray
    modularity: np.ndarray
    cut: np.ndarray  # normalised


class KRule(NamedTuple):
    """A way to score each k. The score is a line in the reward, so `learn` can search that exactly."""

    label: str
    line: Callable[[KEvidence], tuple[np.ndarray, np.ndarray]]  # at no reward, and the slope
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
