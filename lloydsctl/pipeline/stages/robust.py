"""The scales `robust` and `clipped`, under which no wild cell, flag or filled gap decides the clusters."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lloydsctl.features import Arrays, Features, Kind, Matrix, dense, evenly_spaced, is_sparse, scattered
from lloydsctl.kernels.runtime.threads import for_blocks, row_blocks

_FITTED_ROWS, _DONORS = 5000, 1000
# A column's bulk is what remains without this share of the cells, and at least one, at either end.
_TAIL = 0.025
# A column with at most this many whole numbers is taken for a code.
_MOST_CODES = 4
# The curves that are tried: the bulk's width, in units of the curve's straight part.
_BENDS = 4.0 ** np.arange(1, 7)
# A column is bent if its skewness exceeds the first of these, and then until it is within the second.
_STRONG_SKEW, _MILD_SKEW = 1.0, 0.5
# No cell ends farther from the mean than a limit between these two, in standard deviations.
_LIMITS = 3.0, 6.0


class Curves(NamedTuple):
    """For each feature, x becomes (asinh((x - origin) / width) - mean) / deviation, up to the limit."""

    origin: np.ndarray
    width: np.ndarray
    is_bent: np.ndarray  # 0 where there is no asinh
    mean: np.ndarray
    deviation: np.ndarray
    limit: np.ndarray

    def unclipped(self, cells: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            moved: np.ndarray = cells - self.origin
            moved /= self.width
            if (bent := np.flatnonzero(self.is_bent)).size:
                moved[..., bent] = np.arcsinh(moved[..., bent])
            moved -= self.mean
            moved /= self.deviation
        return moved

    def apply(self, cells: np.ndarray) -> np.ndarray:
        moved = self.unclipped(cells)
        return np.clip(moved, -self.limit, self.limit, out=moved)


_UNCHANGED = 0.0, 1.0, 0.0, 0.0, 1.0, np.inf


def _skews(rows: np.ndarray) -> np.ndarray:
    centered = rows - rows.mean(axis=-1, keepdims=True)
    squares = centered * centered
    return np.asarray((squares * centered).mean(axis=-1) / squares.mean(axis=-1) ** 1.5)


def is_code(values: np.ndarray) -> bool:
    """Whether a column with these distinct values is a flag, or a few categories saved as whole numbers."""
    return len(values) == 2 or (2 < len(values) <= _MOST_CODES and (values == values.round()).all())


def _few(rows: int) -> int:
    """The most cells of a column that can be wild. More of them are a group."""
    return max(5, round(0.005 * rows))


def bulk_of(cells: np.ndarray) -> tuple[float, float]:
    """The least and largest of the sorted cells, without the tails unless that leaves a single value."""
    tail = max(1, round(_TAIL * len(cells))) * (len(cells) > 10)
    return (cells[tail], cells[-1 - tail]) if cells[tail] < cells[-1 - tail] else (cells[0], cells[-1])


def _curve(cells: np.ndarray, bends: bool) -> tuple[float, ...]:
    """One feature's entries of `Curves`. `cells` is sorted, and holds no gap."""
    values, counts = np.unique(cells, return_counts=True)
    low, extent = values[0], values[-1] / 2 - values[0] / 2
    if extent <= 4 * np.finfo(float).eps * np.abs(values).max():
        return low, np.inf, 0, 0, 1, np.inf
    if is_code(values):
        # As words, the column would be one-hot features with this variance in all.
        variance, moved = 1 - ((counts / len(cells)) ** 2).sum(), cells / extent - low / extent
        deviation = moved.std() / np.sqrt(variance)
        return low, extent, 0, moved.mean(), deviation, _LIMITS[0]
    least, most = bulk_of(cells)
    half = most / 2 - least / 2
    with np.errstate(over="ignore"):
        # The bulk runs from 0 to 1. What lies far outside it counts as if it were nearer.
        moved = np.clip((cells / 2 - least / 2) / half, -1, 2)
    origin, bend, skew = least, 0.0, float(_skews(moved))
    if bends and abs(skew) > _STRONG_SKEW:
        origin, moved = (least, moved) if skew > 0 else (most, moved - 1)
        bent = np.arcsinh(_BENDS[:, None] * moved)
        skews = np.abs(_skews(bent))
        best = np.argmax(skews <= max(_MILD_SKEW, skews.min()))
        bend, moved = _BENDS[best], bent[best]
    mean, deviation, few = moved.mean(), moved.std(), min(_few(len(cells)), len(cells) - 1)
    # Only a few cells are cut short, so a small group that lies far out keeps its distance.
    reach = max(mean - moved[few], moved[-1 - few] - mean) / deviation
    return origin, half / (bend or 1) * 2, bend > 0, mean, deviation, min(max(reach, _LIMITS[0]), _LIMITS[1])


def fitted_rows(data: Features) -> Matrix:
    """The sample of the rows on which robust scales and column weights are fitted."""
    return data.values[scattered(data.row_weights, _FITTED_ROWS)]


def sorted_columns(data: Features, *kinds: Kind) -> Iterator[tuple[int, np.ndarray, float]]:
    """For each feature of these kinds: its index, its sorted cells in a sample, and the value in its gaps.

    The cells leave the gaps out. The value is infinite if the sample has none, or nothing else.
    """
    rows, features = fitted_rows(data), np.flatnonzero(data.having(*kinds))
    for block in row_blocks(len(features), rows.shape[0]):
        columns = np.sort(dense(rows[:, features[block]]).T.astype(np.float64), axis=1)
        for feature, cells in zip(features[block], columns, strict=True):
            fill = np.inf if is_sparse(rows) or data.origins is None else data.origins.fills[feature]
            if not 0 < np.count_nonzero(cells == fill) < len(cells):
                fill = np.inf
            yield feature, cells[cells != fill], fill


def fit(data: Features, bends: bool) -> Arrays:
    """The arrays for `apply`: a curve for each column, and rows to fill gaps from.

    With `bends`, a strongly skewed column is straightened by an asinh.
    """
    width = data.values.shape[1]
    entries, fills = np.tile(_UNCHANGED, (width, 1)), np.full(width, np.inf)
    for feature, cells, fill in sorted_columns(data, Kind.NUMBER, Kind.VECTOR):
        entries[feature], fills[feature] = _curve(cells, bends), fill
    curves = Curves(*entries.T.copy())
    if np.isinf(fills).all():
        return curves._asdict()
    rows = fitted_rows(data)
    donors = rows[evenly_spaced(np.ones(len(rows)), _DONORS)]
    return {**curves._asdict(), "fills": fills, "donors": curves.apply(donors), "gaps": 1 * (donors == fills)}


def apply(arrays: Arrays, values: Matrix) -> Matrix:
    """The rows, scaled with the arrays that `fit` gave. A gap takes the cell of the most similar row."""
    curves = Curves(*(arrays[name] for name in Curves._fields))
    if is_sparse(values) and "fills" not in arrays:
        return _of_sparse(curves, values)
    scaled = np.empty(values.shape)

    def work(block: slice) -> None:
        cells = dense(values[block])
        scaled[block] = curves.apply(cells)
        if "fills" in arrays:
            _borrow(scaled[block], cells == arrays["fills"], arrays["donors"], arrays["gaps"])

    for_blocks("", len(scaled), 8 * values.shape[1], work)
    return scaled


def _of_sparse(curves: Curves, values: Matrix) -> Matrix:
    """Each column is shifted so that 0 stays 0, which changes no distance."""
    rows = values.astype(np.float64)
    of_entries = Curves(*(each[rows.indices] for each in curves))
    rows.data = of_entries.apply(rows.data) - curves.apply(np.zeros(rows.shape[1]))[rows.indices]
    return rows


def _borrow(scaled: np.ndarray, gaps: np.ndarray, donors: np.ndarray, donors_gaps: np.ndarray) -> None:
    """Give each gap the cell of the donor that has one and is nearest in the row's other cells."""
    wanting = np.flatnonzero(gaps.any(axis=1))
    for block in row_blocks(len(wanting), len(donors)):
        rows = wanting[block]
        known = ~gaps[rows]
        squares = known @ (donors**2).T - 2 * (scaled[rows] * known) @ donors.T
        for feature in np.flatnonzero(~known.all(axis=0)):
            own = ~known[:, feature]
            nearest = (squares[own].round(9) + np.where(donors_gaps[:, feature], np.inf, 0)).argmin(axis=1)
            scaled[rows[own], feature] = donors[nearest, feature]
