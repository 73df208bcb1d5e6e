"""Distances from new points to the centers of a finished clustering."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from lloydsctl.kernels.geometry.scaling import magnitude, safe_exponent, unit_rows
from lloydsctl.kernels.geometry.space import Space


class Centers(NamedTuple):
    """Positions are relative to `origin` and times 2**`exponent`. With `precomputed` they are indices."""

    metric: str
    positions: np.ndarray
    origin: np.ndarray
    exponent: int

    @classmethod
    def at(cls, space: Space, points: np.ndarray) -> "Centers":
        """Centers that are points of the space."""
        positions = points if space.metric == "precomputed" else space.given[points].astype(np.float64)
        return cls(space.metric, positions, np.zeros(1), 0)

    def coordinates(self) -> np.ndarray:
        return np.ldexp(self.positions, -self.exponent) + self.origin

    def distances(self, points: np.ndarray) -> np.ndarray:
        """(points, centers)."""
        if self.metric == "precomputed":
            return points[:, self.positions].astype(np.float64)
        if self.metric == "cosine":
            result = cdist(unit_rows(points), unit_rows(self.positions), "sqeuclidean") / 2
            result[np.not_equal.outer(points.any(axis=1), self.positions.any(axis=1))] = 1.0
            return result
        moved, centers = points - self.origin, np.ldexp(self.positions, -self.exponent)
        exponent = safe_exponent(max(magnitude(moved), magnitude(centers)))
        name = "cityblock" if self.metric == "manhattan" else "euclidean"
        return np.ldexp(
            cdist(np.ldexp(moved, exponent, out=moved), np.ldexp(centers, exponent), name), -exponent
        )
