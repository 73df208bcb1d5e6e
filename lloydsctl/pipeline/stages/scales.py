"""The first stages: scaling the rows or columns, and weighing the columns. Sparse rows stay sparse."""

import numpy as np

from lloydsctl.features import Arrays, Features, Kind, Matrix, dense, is_sparse
from lloydsctl.kernels.geometry.scaling import ColumnScaling, times_columns, unit_factor, unit_rows
from lloydsctl.kernels.runtime.threads import row_blocks
from lloydsctl.pipeline.stages import robust

COLUMN_WEIGHTS = "none", "correlation"
# The least weight of a column, as a share of the largest, before its root is taken.
_LEAST_WEIGHT = 0.01


class Scale:
    """A way to scale the rows. This base class leaves them as they are."""

    phrase = ""

    def fit(self, data: Features) -> Arrays:
        """The arrays that `apply` needs to scale any rows as these are scaled."""
        return {}

    def apply(self, arrays: Arrays, values: Matrix) -> Matrix:
        """The rows, scaled with the arrays that `fit` gave."""
        return values

    def undo(self, arrays: Arrays, scaled: np.ndarray) -> np.ndarray | None:
        """The scaled rows in the user's units, or None if the scale cannot be undone."""
        return scaled


class _UnitRows(Scale):
    phrase = "scale each row to length 1"

    def apply(self, arrays: Arrays, values: Matrix) -> Matrix:
        return unit_rows(values)


class _Columns(Scale):
    """Scales each column but those of categories and words, where the rarest would then count the most."""

    def __init__(self, phrase: str, to_range: bool) -> None:
        self.phrase, self._to_range = phrase, to_range

    def fit(self, data: Features) -> Arrays:
        scaling = ColumnScaling.fit(data.values, data.weights, self._to_range)
        return scaling.except_for(data.having(Kind.CATEGORY, Kind.WORD))._asdict()

    def apply(self, arrays: Arrays, values: Matrix) -> Matrix:
        return ColumnScaling(**arrays).apply(values)

    def undo(self, arrays: Arrays, scaled: np.ndarray) -> np.ndarray:
        return ColumnScaling(**arrays).undo(scaled)


class _Robust(Scale):
    def __init__(self, phrase: str, bends: bool) -> None:
        self.phrase, self._bends = phrase, bends

    def fit(self, data: Features) -> Arrays:
        return robust.fit(data, self._bends)

    def apply(self, arrays: Arrays, values: Matrix) -> Matrix:
        return robust.apply(arrays, values)

    def undo(self, arrays: Arrays, scaled: np.ndarray) -> None:
        return None


class _Root(Scale):
    phrase = "take square roots and scale each row to length 1"

    def apply(self, arrays: Arrays, values: Matrix) -> Matrix:
        roots = values.astype(np.float64)
        entries = roots.data if is_sparse(roots) else roots
        np.copysign(np.sqrt(np.abs(entries)), entries, out=entries)
        return unit_rows(times_columns(roots, arrays["rarity"]) if arrays else roots)

    def undo(self, arrays: Arrays, scaled: np.ndarray) -> None:
        return None


class _TfIdf(_Root):
    phrase = "take square roots, weigh rare columns up and scale each row to length 1"

    def fit(self, data: Features) -> Arrays:
        weights = data.row_weights
        return {"rarity": 1 + np.log((1 + weights.sum()) / (1 + (data.values != 0).T @ weights))}


SCALES = {
    "none": Scale(),
    "unit": _UnitRows(),
    "standard": _Columns("standardise the columns", to_range=False),
    "range": _Columns("scale each column to run from 0 to 1", to_range=True),
    "root": _Root(),
    "tfidf": _TfIdf(),
    "clipped": _Robust("standardise the columns, reining in wild cells", bends=False),
    "robust": _Robust("standardise the columns, taming long tails and wild cells", bends=True),
}


def fit_column_weights(data: Features) -> Arrays:
    """A factor for each column. Its square is the other columns' variance that it explains, beyond chance.

    A column that has nothing to do with the others is unlikely to tell the clusters apart.
    """
    rows = robust.fitted_rows(data).astype(np.float64)
    is_category, (n, width) = data.having(Kind.CATEGORY), rows.shape
    rows = rows if is_sparse(rows) else rows - np.where(is_category, 0, rows[0])
    rows = rows * unit_factor(rows)
    means = rows.mean(axis=0)
    variances = np.maximum((rows * rows).mean(axis=0) - means**2, 0)
    varying, explained = np.flatnonzero(variances > 1e-12 * means**2), np.zeros(width)
    for block in row_blocks(len(varying), width):
        own = varying[block]
        products = dense(rows[:, own].T @ rows) / n
        parts = (products - np.outer(means[own], means)) ** 2 / variances[own, None] - variances / n
        # Values of one category never occur together, and that says nothing about the rows.
        parts[(products == 0) & is_category & is_category[own, None]] = 0
        parts[np.arange(len(own)), own] = 0
        explained[own] = parts.sum(axis=1)
    if explained.max() <= 0:
        return {"factors": np.ones(width)}
    return {"factors": np.sqrt(np.maximum(explained / explained.max(), _LEAST_WEIGHT))}
