"""Centring and scaling rows and columns. Importing this does not load numba, so that configs load quickly."""

import math
from typing import Any, NamedTuple

import numpy as np

# Coordinates are brought to about 2**256. Their squares can then be summed without overflow, and a
# distance 1e200 times smaller than the largest still has a square.
_TARGET_EXPONENT = 256
# A column that spans no more than this many steps of its floating-point type is constant but for rounding.
_ROUNDING_STEPS = 8
# NumPy is slow to reduce rows of up to this length, and quicker on a transposed copy.
_SHORT_ROW = 48


def magnitude(values: np.ndarray) -> float:
    """The largest absolute value."""
    return max(abs(float(values.min())), abs(float(values.max())))


def safe_exponent(largest: float) -> int:
    """The e for which `largest` * 2**e is about 2**256. That product is exact, so no comparison changes."""
    return _TARGET_EXPONENT - math.frexp(largest)[1]


def unit_factor(values: Any) -> float:
    """The power of two that brings the largest value to about 1, so that squares stay in range."""
    return math.ldexp(1.0, min(1000, -math.frexp(magnitude(values))[1]))


def unit_rows(points: Any) -> Any:
    """Rows of length 1. Dividing by the largest entry first makes parallel rows come out identical."""
    rows = points.astype(np.float64)
    if not isinstance(rows, np.ndarray):
        return _unit_sparse_rows(rows)
    if rows.shape[1] <= _SHORT_ROW:
        largest = np.abs(rows.T, order="C").max(axis=0)[:, None]
    else:
        largest = np.maximum(rows.max(axis=1), -rows.min(axis=1))[:, None]
    rows /= np.where(largest > 0, largest, 1.0)
    length = np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None]
    rows /= np.where(length > 0, length, 1.0)
    return rows


def _unit_sparse_rows(rows: Any) -> Any:
    rows.eliminate_zeros()
    counts = np.diff(rows.indptr)
    starts, counts = rows.indptr[:-1][counts > 0], counts[counts > 0]
    if len(starts):
        rows.data /= np.repeat(np.maximum.reduceat(np.abs(rows.data), starts), counts)
        rows.data /= np.repeat(np.sqrt(np.add.reduceat(rows.data**2, starts)), counts)
    return rows


def times_columns(points: Any, factors: np.ndarray) -> Any:
    """A copy of dense or CSR points, with each column multiplied by its factor."""
    if isinstance(points, np.ndarray):
        return points * factors
    if len(factors) != points.shape[1]:
        raise ValueError(f"{len(factors)} factors do not fit {points.shape[1]} columns")
    rows = points.astype(np.float64)
    rows.data *= factors[rows.indices]
    return rows


class ColumnScaling(NamedTuple):
    """A scaling of each column, in steps that give the same result at any origin and at any size.

    Sparse columns are not shifted. That changes no distance, and keeps them sparse.
    """

    origin: np.ndarray
    extent: np.ndarray
    mean: np.ndarray
    deviation: np.ndarray

    @classmethod
    def fit(cls, points: Any, weights: np.ndarray | None, to_range: bool) -> "ColumnScaling":
        """Fit a scaling to mean 0 and variance 1, or with `to_range` to [0, 1]."""
        # Imported here, since it loads numba.
        from lloydsctl.kernels.geometry.space import exact_origin

        is_dense = isinstance(points, np.ndarray)
        low, high = (
            (each if is_dense else each.toarray().ravel()).astype(np.float64)
            for each in (points.min(axis=0), points.max(axis=0))
        )
        zero = np.zeros(len(low))
        origin = exact_origin(points) if is_dense else zero
        extent = np.maximum(high - origin, origin - low)
        extent[extent == 0] = 1.0
        if to_range:
            mean = (low - origin) / extent
            deviation = (high - origin) / extent - mean
        elif is_dense:
            mean, deviation = _moments(points, origin, extent, weights)
        else:
            mean, deviation = _sparse_moments(times_columns(points, 1 / extent), weights)
        # Dividing by infinity turns a constant column into 0, in new data too.
        varies = (deviation > 0) & ~_differ_by_rounding(low, high, points.dtype)
        return cls(origin, extent, mean if is_dense else zero, np.where(varies, deviation, np.inf))

    def except_for(self, columns: np.ndarray) -> "ColumnScaling":
        """This scaling, but leaving the columns in the boolean mask unchanged."""
        return ColumnScaling(
            *(np.where(columns, neutral, own) for own, neutral in zip(self, (0, 1, 0, 1), strict=True))
        )

    def apply(self, points: Any) -> Any:
        """The scaled points. Sparse points stay sparse unless the scaling shifts a column."""
        if not isinstance(points, np.ndarray):
            if not (self.origin.any() or self.mean.any()):
                return times_columns(points, 1 / self.extent / self.deviation)
            points = points.toarray()
        columns = points - self.origin
        columns /= self.extent
        columns -= self.mean
        columns /= self.deviation
        return columns

    def undo(self, columns: np.ndarray) -> np.ndarray:
        """Scaled rows in their original units. A constant column gets its constant back."""
        deviation = np.where(np.isfinite(self.deviation), self.deviation, 0.0)
        return (columns * deviation + self.mean) * self.extent + self.origin


def _differ_by_rounding(low: np.ndarray, high: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Whether each column's extremes differ only by rounding. Whole numbers are exact, however large."""
    step = np.finfo(dtype if dtype == np.float32 else np.float64).eps
    close = high / 2 - low / 2 <= _ROUNDING_STEPS / 2 * step * np.maximum(high, -low)
    return close & ((low == high) | (low != np.rint(low)) | (high != np.rint(high)))


def _moments(
    points: np.ndarray, origin: np.ndarray, extent: np.ndarray, weights: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    columns = points - origin
    columns /= extent
    mean = columns.mean(axis=0) if weights is None else weights @ columns / weights.sum()
    columns -= mean
    if weights is None:
        return mean, np.sqrt(np.einsum("ij,ij->j", columns, columns) / len(columns))
    return mean, np.sqrt(weights @ np.square(columns, out=columns) / weights.sum())


def _sparse_moments(columns: Any, weights: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    n, features = columns.shape
    shares = np.full(n, 1 / n) if weights is None else weights / weights.sum()
    shares, where = np.repeat(shares, np.diff(columns.indptr)), columns.indices
    mean = np.bincount(where, shares * columns.data, features)
    stored = np.bincount(where, shares * (columns.data - mean[where]) ** 2, features)
    zeros = np.where(np.bincount(where, minlength=features) < n, 1 - np.bincount(where, shares, features), 0)
    return mean, np.sqrt(stored + np.maximum(zeros, 0) * mean**2)
