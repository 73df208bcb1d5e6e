"""A category sets a cluster apart by the values that are commoner in it."""

from collections.abc import Iterator, Sequence

import numpy as np

from lloydsctl.clustering.report.row_samples import GroupedRows
from lloydsctl.clustering.report.text import printable
from lloydsctl.clustering.report.traits.trait import LEAST_SHARE, Trait, share_trait
from lloydsctl.method.features import Matrix

_MOST_VALUES = 3
# A further value is named if it gains this share of what the first one does.
_WORTH_NAMING = 0.3


def category_traits(name: str, values: Sequence[str], ones: Matrix, sample: GroupedRows) -> Iterator[Trait]:
    """One for each group. `ones` has a column for each of the values."""
    for inside, outside in zip(*sample.means(ones), strict=True):
        gains = inside - outside
        best = np.argsort(-np.where(inside >= LEAST_SHARE, gains, -np.inf), kind="stable")[:_MOST_VALUES]
        is_named = (gains[best] >= _WORTH_NAMING * max(gains[best[0]], 0)) & (inside[best] >= LEAST_SHARE)
        best = best[is_named] if is_named.any() else inside.argmax(keepdims=True)
        named = " or ".join(printable(values[each], 30) for each in best)
        yield share_trait(name, named, inside[best].sum(), outside[best].sum())
