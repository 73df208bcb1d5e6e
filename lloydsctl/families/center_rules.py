"""The metrics, and the rules that give a cluster its center."""

from typing import NamedTuple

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
