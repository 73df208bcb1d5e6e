"""The `scale` setting, and moving points to where float64 serves them best."""

import math
from typing import NamedTuple

import numpy as np

# Coordinates are brought to about 2**256. Their squares can then be summed without overflow, and a
# distance 1e200 times smaller than the largest still has a square.
_TARGET_EXPONENT = 256
_ROWS_FOR_ORIGIN = 9
_BLOCK_VALUES = 2**16


def magnitude(values: np.ndarray) -> float:
    return max(abs(float(values.min())), abs(float(values.max())))


def safe_exponent(largest: float) -> int:
    """The power of two to multiply by. Such a product is exact, so it changes no comparison."""
    return _TARGET_EXPONENT - math.frexp(largest)[1]


def exact_origin(points: np.ndarray) -> np.ndarray:
    """A point amid the data that can be subtracted from every row with no rounding; 0 where there is none.

    Means are more accurate near the origin. A column for which the subtraction would round spans
    its own magnitude, so it has little to gain.
    """
    sample = np.sort(points[:: -(-len(points) // _ROWS_FOR_ORIGIN)], axis=0)
    origin = sample[len(sample) // 2].astype(np.float64)
    if points.dtype.kind in "biu":
        return origin
    exact = np.ones(len(origin), bool)
    rows = max(_ROWS_FOR_ORIGIN, _BLOCK_VALUES // len(origin))
    with np.errstate(over="ignore", invalid="ignore"):
        for start in range(0, len(points), rows):
            block = points[start : start + rows]
            moved = block - origin
            exact &= ((moved + origin == block) & (block - moved == origin)).all(axis=0)
            if not exact.any():
                break
    return np.where(exact, origin, 0.0)


def unit_rows(points: np.ndarray) -> np.ndarray:
    """Rows of length 1. Dividing by the largest entry first makes parallel rows come out identical."""
    rows = points.astype(np.float64)
    largest = np.maximum(rows.max(axis=1), -rows.min(axis=1))[:, None]
    rows /= np.where(largest > 0, largest, 1.0)
    length = np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None]
    rows /= np.where(length > 0, length, 1.0)
    return rows


class Standardiser(NamedTuple):
    """Column statistics, in steps that give the same result wherever the origin lies and at any size."""

    origin: np.ndarray
    extent: np.ndarray
    mean: np.ndarray
    deviation: np.ndarray

    @classmethod
    def fit(cls, points: np.ndarray) -> "Standardiser":
        origin = exact_origin(points)
        columns = points - origin
        extent = np.maximum(columns.max(axis=0), -columns.min(axis=0))
        extent[extent == 0] = 1.0
        columns /= extent
        mean = columns.mean(axis=0)
        columns -= mean
        deviation = np.sqrt(np.einsum("ij,ij->j", columns, columns) / len(columns))
        # Dividing by infinity turns a constant column into 0, in new data too.
        return cls(origin, extent, mean, np.where(deviation > 0, deviation, np.inf))

    def apply(self, points: np.ndarray) -> np.ndarray:
        columns = points - self.origin
        columns /= self.extent
        columns -= self.mean
        columns /= self.deviation
        return columns

    def undo(self, columns: np.ndarray) -> np.ndarray:
        deviation = np.where(np.isfinite(self.deviation), self.deviation, 0.0)
        return (columns * deviation + self.mean) * self.extent + self.origin


def apply_scale(points: np.ndarray, scale: str) -> np.ndarray:
    if scale == "unit":
        return unit_rows(points)
    if scale == "standard":
        return Standardiser.fit(points).apply(points)
    return points
