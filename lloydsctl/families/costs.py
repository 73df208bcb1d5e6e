"""The costs by which an experiment judges a clustering."""

from typing import Any, NamedTuple


class Cost(NamedTuple):
    """A way to judge a clustering, and how to name and print it. Lower is better."""

    name: str
    label: str
    short_label: str  # on a figure's axis, where {p} is the exponent
    needs_labels: bool = True
    ceiling: float | None = None
    in_percent: bool = False
    in_points_units: bool = False  # If so, it cannot compare stages, which change those units.
    function: Any = None  # A user's cost has a `UserFunction`; the kernels know the others by name.


HAMMING = Cost("hamming", "Hamming error", "Hamming error (%)", ceiling=1.0, in_percent=True)
# The adjusted Rand index is never below -0.5.
ARI = Cost("ari", "1 - adjusted Rand index", "1 \N{MINUS SIGN} ARI", ceiling=1.5)
NMI = Cost("nmi", "1 - normalised mutual information", "1 \N{MINUS SIGN} NMI", ceiling=1.0)
OBJECTIVE = Cost("objective", "objective", "Objective (p = {p})", needs_labels=False, in_points_units=True)
COSTS = {cost.name: cost for cost in (HAMMING, ARI, NMI, OBJECTIVE)}


def cost_label(name: str) -> str:
    """A result file may name a user's cost that is not registered here."""
    return COSTS[name].label if name in COSTS else name


def amount(value: float, cost: str, sign: str = "") -> str:
    """A value of the named cost, in that cost's usual form."""
    return f"{value:{sign}.2%}" if cost in COSTS and COSTS[cost].in_percent else f"{value:{sign}.4g}"
