"""Distances from new points to the centers of a finished clustering."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from lloydsctl.kernels.geometry.scaling import magnitude, safe_exponent, unit_rows
from lloydsctl.kernels.runtime.threads import row_blocks

# Sums of products lose this share of the squared lengths to rounding.
_PRODUCT_NOISE = 1e-14
# Rows whose sizes differ by less than this power of two are measured together.
_EXPONENT_STEP = 128


def _square_lengths(rows: Any) -> np.ndarray:
    return np.asarray(
        np.einsum("ij,ij->i", rows, rows) if isinstance(rows, np.ndarray) else rows.power(2).sum(axis=1)
    )


def squares_by_products(rows: Any, others: Any) -> np.ndarray:
    """Squared distances without a subtraction of rows, which would make sparse ones dense."""
    squares = rows @ others.T
    squares = squares if isinstance(squares, np.ndarray) else squares.toarray()
    lengths = np.add.outer(_square_lengths(rows), _square_lengths(others))
    squares *= -2
    squares += lengths
    lengths *= _PRODUCT_NOISE
    squares[squares < lengths] = 0
    return squares


class Centers(NamedTuple):
    """The centers of a clustering.

    Positions are relative to `origin` and times 2**`exponent`. With `precomputed` they are indices.
    """

    metric: str
    positions: np.ndarray
    origin: np.ndarray
    exponent: int

    def coordinates(self) -> np.ndarray:
        """The centers as (k, features), with the origin and the power of two undone."""
        return np.ldexp(self.positions, -self.exponent) + self.origin

    def distances(self, points: Any) -> np.ndarray:
        """A row for each point and a column for each center. No point affects another's row."""
        if self.metric == "precomputed":
            return points[:, self.positions].astype(np.float64)
        if not isinstance(points, np.ndarray):
            if self.metric == "euclidean" and not self.origin.any():
                return self._from_sparse(points)
            if len(blocks := row_blocks(*points.shape)) > 1:
                return np.vstack([self.distances(points[rows]) for rows in blocks])
            points = points.toarray()
        if self.metric == "cosine":
            result = cdist(unit_rows(points), unit_rows(self.positions), "sqeuclidean") / 2
            result[np.not_equal.outer(points.any(axis=1), self.positions.any(axis=1))] = 1.0
            return result
        name = "cityblock" if self.metric == "manhattan" else "euclidean"
        result = np.empty((len(points), len(self.positions)))
        centers = np.ldexp(self.positions, -self.exponent)
        with np.errstate(over="ignore"):
            moved = np.nan_to_num(points - self.origin, copy=False)
            sizes = np.maximum(np.abs(moved).max(axis=1), magnitude(centers))
            steps = np.frexp(sizes)[1] // _EXPONENT_STEP
            for step in range(steps.min(), steps.max() + 1):
                rows, exponent = steps == step, safe_exponent(1.0) - step * _EXPONENT_STEP
                if rows.any():
                    between = cdist(np.ldexp(moved[rows], exponent), np.ldexp(centers, exponent), name)
                    result[rows] = np.ldexp(between, -exponent)
        return result

    def _from_sparse(self, points: Any) -> np.ndarray:
        centers, rows = self.coordinates(), points.astype(np.float64)
        exponent = -math.frexp(magnitude(centers))[1]
        with np.errstate(over="ignore"):
            rows.data = np.clip(np.ldexp(rows.data, exponent), -1e150, 1e150)
            return np.ldexp(np.sqrt(squares_by_products(rows, np.ldexp(centers, exponent))), -exponent)
