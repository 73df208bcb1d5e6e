"""One way in which a cluster differs from the other rows."""

from typing import NamedTuple

import numpy as np

from lloydsctl.clustering.report.row_samples import GroupedRows
from lloydsctl.clustering.report.text import percent, printable

# A word or a value that fewer of a cluster's rows hold does not describe it, however rare it is elsewhere.
LEAST_SHARE = 0.1


class Bar(NamedTuple):
    """Places are between 0 and 1."""

    text: str
    start: float
    stop: float
    median: float | None = None


class Trait(NamedTuple):
    strength: float  # about the share of the cluster's rows that have it, less that of the other rows
    column: str  # as the table names it
    quality: str
    phrase: str  # all of it, in a few words
    inside: Bar
    outside: Bar
    figures: dict[str, float | str]  # for the profile, by the names of its columns
    note: str = ""
    entry: int | None = None  # the feature, if it is part of a vector and has no cell of its own


def share_trait(column: str, value: str, inside: float, outside: float) -> Trait:
    """The column "is `value`" in these shares of the cluster's rows and of the others."""
    quality = f"is {value}"
    figures: dict[str, float | str] = {"value": value, "share": inside, "share_elsewhere": outside}
    phrase = f"{printable(column)} {quality} ({percent(inside)})"
    bars = (Bar(percent(share), 0, share) for share in (inside, outside))
    return Trait(inside - outside, column, quality, phrase, next(bars), next(bars), figures)


def least_strengths(sample: GroupedRows) -> np.ndarray:
    """Chance alone would give each group a trait of nearly this strength."""
    others = np.maximum(len(sample.rows) - sample.counts, 1)
    return np.clip(1.5 * np.sqrt(1 / sample.counts + 1 / others), 0.2, 0.9)
