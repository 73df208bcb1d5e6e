"""Scores for means from the coordinates, in float32: the way for few features or many points.

Up to a term that all means share, |x - mean|**2 / 2 is |mean|**2 / 2 - x . mean. The points are
moved and shrunk into the unit ball, where every rounding is at most 2**-24: one unit of a score.
"""

import math
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.lloyd.mean_scores import Scores
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import compiled
from lloydsctl.kernels.runtime.simd import WORD

_UNITS = 2.0**24


class Products(NamedTuple):
    tiles: np.ndarray  # (words, features, WORD) float32
    centroid: np.ndarray
    shrink: float
    means: np.ndarray  # (k, features) float32

    @property
    def margin(self) -> float:
        """Two scores, each rounded once for each feature and a few times besides."""
        return 2.0 * (len(self.centroid) + 8)


NO_PRODUCTS = Products(np.empty((0, 0, 0), np.float32), np.empty(0), 0.0, np.empty((0, 0), np.float32))


def new_products(space: Space, k: int) -> Products:
    (n, features), work = space.points.shape, space.work
    centroid = np.einsum("ij->j", space.points) / n
    moved = work.array("moved", (space.width, features))
    np.subtract(space.points, centroid, out=moved[:n])
    moved[n:] = 0.0
    radius = math.sqrt(np.einsum("ij,ij->i", moved, moved).max())
    # Where squares vanish, all scores are 0, and float64 decides everything.
    shrink = 1 / radius if radius > 1e-100 else 0.0
    tiles = work.lease("float32_tiles", (space.width // WORD, features, WORD), np.float32)
    np.multiply(moved.reshape(-1, WORD, features).transpose(0, 2, 1), shrink, out=tiles, casting="same_kind")
    return Products(tiles, centroid, shrink, work.array("float32_means", (k, features), np.float32))


@compiled
def fill_from_products(
    products: Products, scores: Scores, positions: np.ndarray, missing: np.ndarray
) -> None:
    for index in missing:
        square = 0.0
        for feature in range(positions.shape[1]):
            value = (positions[index, feature] - products.centroid[feature]) * products.shrink
            products.means[index, feature] = value * _UNITS
            square += value * value
        scores.share[scores.slots[index]], scores.spread[scores.slots[index]] = -1.0, -square / 2 * _UNITS
    for word in range(len(products.tiles)):
        tile = products.tiles[word]
        for index in missing:
            mean, summed = products.means[index], simd.full(0.0, np.float32, WORD)
            for feature in range(len(tile)):
                summed = simd.multiply_add(simd.load(tile[feature], 0, WORD), mean[feature], summed)
            simd.store(scores.rows[scores.slots[index]], word * WORD, simd.convert(summed, np.int32))
