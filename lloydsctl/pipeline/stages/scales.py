"""The first stage: putting rows and columns on a common footing. Sparse rows stay sparse."""

import numpy as np

from lloydsctl.features import Arrays, Features, Kind, Matrix, is_sparse
from lloydsctl.kernels.geometry.scaling import ColumnScaling, times_columns, unit_rows
from lloydsctl.pipeline.stages import robust


class Scale:
    """A way to scale the rows. This base class leaves them as they are."""

    phrase = ""

    def fit(self, data: Features) -> Arrays:
        return {}

    def apply(self, arrays: Arrays, values: Matrix) -> Matrix:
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


NO_SCALE, UNIT, ROOT, TFIDF = Scale(), _UnitRows(), _Root(), _TfIdf()
STANDARD = _Columns("standardise the columns", to_range=False)
RANGE = _Columns("scale each column to run from 0 to 1", to_range=True)
SCALES = {
    "none": NO_SCALE,
    "unit": UNIT,
    "standard": STANDARD,
    "range": RANGE,
    "root": ROOT,
    "tfidf": TFIDF,
    "clipped": _Robust("standardise the columns, reining in wild cells", bends=False),
    "robust": _Robust("standardise the columns, taming long tails and wild cells", bends=True),
}
