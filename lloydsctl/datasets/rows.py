"""Drawing rows of a table, in proportion to their weights if they have any."""

from typing import Any

import numpy as np

_LARGEST_EXACT_COUNT = 2**53


class RowSampler:
    """Whole weights act as that many copies of their rows. Other weights are drawn with replacement."""

    def __init__(self, rows: np.ndarray, weights: np.ndarray | None = None) -> None:
        """`weights` has one entry for each row of the whole table, and is positive at `rows`."""
        self.rows = rows
        self._ends = None if weights is None else np.cumsum(weights[rows], dtype=np.float64)
        self.weight = len(rows) if self._ends is None else float(self._ends.max(initial=0))
        self._is_whole = weights is None or (
            self.weight < _LARGEST_EXACT_COUNT and not (weights[rows] % 1).any()
        )
        self.size = int(self.weight) if self._is_whole else len(rows)

    def draw(self, count: int, replace: bool, generator: np.random.Generator) -> np.ndarray:
        """More rows than there are come with replacement."""
        places: Any
        if self._is_whole:
            places = generator.choice(self.size, count, replace or count > self.size)
        else:
            places = generator.random(count) * self.weight
        return self.rows[places if self._ends is None else self._ends[:-1].searchsorted(places, "right")]


def halves(rows: np.ndarray, generator: np.random.Generator, together: int = 1) -> list[np.ndarray]:
    """Two random halves. Each run of `together` rows stays in one of them."""
    shuffled = generator.permutation(rows.reshape(-1, together))
    return [np.sort(half, axis=None) for half in np.array_split(shuffled, 2)]
