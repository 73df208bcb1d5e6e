"""Where a grid's values lie along an axis."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axis import Axis, XAxis

from lloydsctl.figures.style import number
from lloydsctl.method.recipe import AXES

# The room for one letter of a tick label, in inches.
LETTER_WIDTH = 0.065


class GridAxis:
    """Evenly spaced values lie to scale. Any others get a step each, which gives infinity a place too."""

    def __init__(self, name: str, ordered_values: Sequence[float]) -> None:
        self.name = name
        self.values = np.array(ordered_values, dtype=float)
        steps = np.diff(self.values)
        self.is_even = bool(np.isfinite(steps).all() and np.allclose(steps, steps[:1], rtol=1e-6, atol=0))
        # A short list reads best with a tick on every value.
        self.is_numeric = self.is_even and len(self.values) > 6
        self.positions = self.values if self.is_numeric else np.arange(len(self.values), dtype=float)

    def edges(self) -> np.ndarray:
        step = self.positions[1] - self.positions[0]
        return np.append(self.positions, self.positions[-1] + step) - step / 2

    def covers(self, value: float) -> bool:
        """Whether the value is in the grid, or between two of its finite values."""
        finite = self.values[np.isfinite(self.values)]
        return value in self.values or bool((finite < value).any() and (finite > value).any())

    def place(self, value: float) -> float:
        if math.isinf(value):
            return float(self.positions[-1])
        finite = np.isfinite(self.values)
        return float(np.interp(value, self.values[finite], self.positions[finite]))

    def label(self, axis: Axis, inches: float) -> None:
        name = AXES[self.name].symbol or self.name.capitalize()
        axis.set_label_text(name + ("" if self.is_even else " (not to scale)"))
        if self.is_numeric:
            return
        texts = [number(value) for value in self.values]
        letters = max(map(len, texts)) + 1 if isinstance(axis, XAxis) else 2
        stride = math.ceil(len(texts) * letters * LETTER_WIDTH / inches)
        # Counted from the end, so that infinity keeps its tick.
        axis.set_ticks(self.positions[::-stride][::-1], texts[::-stride][::-1])
