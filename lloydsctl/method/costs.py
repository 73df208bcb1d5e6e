"""The costs by which an experiment judges a clustering."""

from typing import NamedTuple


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
