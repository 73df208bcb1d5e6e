"""Scores that rank the means by their distance from each point, and finding them from coordinates.

Scores that rank the means by their distance from each point, kept for the most recent clusters.

The score of point i for the cluster in a slot is `rows[slot, i] * share[slot] - spread[slot]`. It is
rounded, so two that are within `margin` decide nothing. `mean_sums` or `mean_products` fills slots in.
With very few features, `mean_products` gives scores directly, and the slots stay unused.

Scores for means from the coordinates, in float32: the way for few features or many points.

Up to a term that all means share, |x - mean|**2 / 2 is |mean|**2 / 2 - x . mean. The points are
moved and shrunk into the unit ball, where every rounding is at most 2**-24: one unit of a score.
"""

import math
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.lloyd.memo import Memo
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.containers import ABSENT
from lloydsctl.kernels.runtime.jit import inlined, kernel
from lloydsctl.kernels.runtime.simd import WORD, Vec, load
from lloydsctl.kernels.runtime.workspace import Workspace, reused

_RECENT_CLUSTERS = 160


class Scores(NamedTuple):
    """Each center has a ring of slots for its recent clusters. `memo.visited` gives a cluster's slot."""

    margin: float
    ring: int
    rows: np.ndarray  # (k * ring, width) int32
    share: np.ndarray
    spread: np.ndarray
    owner: np.ndarray
    in_use: np.ndarray
    turn: np.ndarray  # (k,): each center's position in its ring
    slots: np.ndarray  # (k,): where the present centers are
    missing: np.ndarray  # the centers whose slots are yet to be filled in
    word: np.ndarray  # (k, WORD) float32: the scores of one word's points


@reused
def new_scores(work: Workspace, width: int, k: int, margin: float) -> Scores:
    """Room for scores, within 16 MB unless two slots for each center need more."""
    ring = max(2, min(32, min(_RECENT_CLUSTERS, 2**22 // width) // k))
    return Scores(
        margin,
        ring,
        work.array("score_rows", (k * ring, width), np.int32),
        work.array("share", k * ring, np.float32),
        work.array("spread", k * ring, np.float32),
        work.array("slot_owner", k * ring, np.int64),
        np.zeros(k * ring, np.bool_),
        np.zeros(k, np.int64),
        work.array("slots", k, np.int64),
        work.array("missing", k, np.int64),
        work.array("word_scores", (k, WORD), np.float32),
    )


@inlined
def find_slots(scores: Scores, memo: Memo, count: int) -> int:
    """Give each cluster of `memo.centers` a slot. Returns how many are `missing`."""
    missing = 0
    for index in range(count):
        slot = scores.slots[index] = memo.visited[memo.centers[index]]
        if slot != ABSENT and scores.owner[slot] == memo.centers[index]:
            scores.in_use[slot] = True
        else:
            scores.missing[missing] = index
            missing += 1
    for index in scores.missing[:missing]:
        scores.turn[index] = scores.turn[index] + 1 if scores.turn[index] + 1 < scores.ring else 0
        slot = index * scores.ring + scores.turn[index]
        while scores.in_use[slot]:
            slot = slot + 1 if slot + 1 < len(scores.owner) else 0
        scores.slots[index] = memo.visited[memo.centers[index]] = slot
        scores.owner[slot], scores.in_use[slot] = memo.centers[index], True
    for index in range(count):
        scores.in_use[scores.slots[index]] = False
    return missing


@inlined
def score(scores: Scores, index: int, word: int) -> Vec:
    """The scores of a word's points for one of the present centers."""
    slot = np.uint64(scores.slots[index])
    row = simd.convert(load(scores.rows[slot], word * WORD, WORD), np.float32)
    return simd.multiply_add(row, scores.share[slot], -scores.spread[slot])


_UNITS = 2.0**24
# With up to this many features, computing a score anew is quicker than keeping it in a slot.
_FEW_FEATURES = 8


class Products(NamedTuple):
    tiles: np.ndarray  # (words, features, WORD) float32
    centroid: np.ndarray
    shrink: float
    means: np.ndarray  # (k, features + 1) float32. With few features, the last column is |mean|**2 / 2.

    @property
    def margin(self) -> float:
        """The most by which two scores can be off. Each is rounded for each feature, and a few times more.

        With few features the mean is rounded too, once for each word, and that counts twice in a score.
        """
        words, features, _ = self.tiles.shape
        return 2.0 * (features + 8 + (2 * (words + 8) if features <= _FEW_FEATURES else 0))


NO_PRODUCTS = Products(np.empty((0, 0, 0), np.float32), np.empty(0), 0.0, np.empty((0, 0), np.float32))


def new_products(space: Space, k: int) -> Products:
    features, work = space.points.shape[1], space.work
    tiles = work.lease("float32_tiles", (space.width // WORD, features, WORD), np.float32)
    centroid = np.zeros(features)
    shrink = _fill_tiles(space.points, centroid, tiles)
    return Products(tiles, centroid, shrink, work.array("float32_means", (k, features + 1), np.float32))


@kernel
def _fill_tiles(points: np.ndarray, centroid: np.ndarray, tiles: np.ndarray) -> float:
    """Fill in the centroid and the tiles. Returns the factor that shrinks the points into the unit ball."""
    (n, features), largest = points.shape, 0.0
    for point in range(n):
        for feature in range(features):
            centroid[feature] += points[point, feature] * (1 / n)
    for point in range(n):
        square = 0.0
        for feature in range(features):
            difference = points[point, feature] - centroid[feature]
            square += difference * difference
        largest = max(largest, square)
    # Where squares vanish, all scores are 0, and float64 decides everything.
    shrink = 1 / math.sqrt(largest) if largest > 1e-200 else 0.0
    for point in range(len(tiles) * WORD):
        for feature in range(features):
            value = points[point, feature] if point < n else centroid[feature]
            tiles[point // WORD, feature, point % WORD] = (value - centroid[feature]) * shrink
    return shrink


@inlined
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


@inlined
def has_few_features(products: Products) -> bool:
    return 0 < products.tiles.shape[1] <= _FEW_FEATURES


@inlined
def average_tiles(products: Products, index: int, cluster: np.ndarray, size: int) -> None:
    """Make a center the mean of a cluster, for `product_score`. Masks spare the listing of its members."""
    mean, square, share = products.means[index], 0.0, 1 / size
    for feature in range(len(mean) - 1):
        summed = simd.full(0.0, np.float32, WORD)
        for word in range(len(cluster)):
            values = simd.load(products.tiles[word, feature], 0, WORD)
            summed = simd.where(simd.to_mask(cluster[word], WORD), summed + values, summed)
        value = np.float64(simd.total(summed)) * share
        mean[feature], square = -value * _UNITS, square + value * value
    mean[-1] = square / 2 * _UNITS


@inlined
def product_score(products: Products, index: int, word: int) -> Vec:
    tile, mean = products.tiles[word], products.means[index]
    summed = simd.full(mean[len(tile)], np.float32, WORD)
    for feature in range(len(tile)):
        summed = simd.multiply_add(simd.load(tile[feature], 0, WORD), mean[feature], summed)
    return summed
