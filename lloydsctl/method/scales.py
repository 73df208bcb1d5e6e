"""The first stage: putting rows and columns on a common footing."""

import numpy as np

from lloydsctl.kernels.geometry.scaling import Standardiser, unit_rows
from lloydsctl.method.features import Arrays, Features, Matrix


class Scale:
    """`fit` returns plain arrays, and `apply` uses them on any rows. This one changes nothing."""

    phrase = ""

    def fit(self, data: Features) -> Arrays:
        return {}

    def apply(self, arrays: Arrays, values: Matrix) -> Matrix:
        return values

    def undo(self, arrays: Arrays, scaled: np.ndarray) -> np.ndarray:
        """Back in the user's units, as far as that is possible."""
        return scaled


class _UnitRows(Scale):
    phrase = "scale each row to length 1"

    def apply(self, arrays: Arrays, values: Matrix) -> Matrix:
        return unit_rows(values)


class _Standard(Scale):
    phrase = "standardise the columns"

    def fit(self, data: Features) -> Arrays:
        return Standardiser.fit(data.values)._asdict()

    def apply(self, arrays: Arrays, values: Matrix) -> Matrix:
        return Standardiser(**arrays).apply(values)

    def undo(self, arrays: Arrays, scaled: np.ndarray) -> np.ndarray:
        return Standardiser(**arrays).undo(scaled)


SCALES = {"none": Scale(), "unit": _UnitRows(), "standard": _Standard()}
