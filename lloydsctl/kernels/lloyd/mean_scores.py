"""Scores that rank the means by their distance from each point, kept for the most recent clusters.

The score of point i for the cluster in a slot is `rows[slot, i] * share[slot] - spread[slot]`. It is
rounded, so two that are within `margin` decide nothing. There are two ways to fill a slot in.

`Products` uses the coordinates in float32, and suits few features or many points. Up to a term that all
means share, |x - mean|**2 / 2 is |mean|**2 / 2 - x . mean. The points are moved and shrunk into the unit
ball, where every rounding is at most 2**-24: one unit of a score. With very few features, each score is
computed when it is needed, and the slots stay unused.

`Sums` uses only the distance matrix, and suits many features. |x - mean|**2 is the mean of |x - y|**2 over
the members y, less half the mean over all pairs of members. The squares are rounded to integers, so sums
never drift: a cluster's sums are those of the most similar recent cluster, plus and minus the rows in which
the two differ.
"""

import math
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.lloyd.memo import (
    Memo,
    Recent,
    four_rows,
    list_cluster,
    new_recent,
    replace,
    sum_of_four,
)
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.containers import ABSENT
from lloydsctl.kernels.runtime.jit import inlined, kernel
from lloydsctl.kernels.runtime.simd import LANES, WORD, Vec, convert, full, load, store
from lloydsctl.kernels.runtime.workspace import Workspace, reused

_RECENT_CLUSTERS = 160

_UNITS = 2.0**24
# With up to this many features, computing a score anew is quicker than keeping it in a slot.
_FEW_FEATURES = 8

# A square is rounded to 24 bits. Scores use the upper 16 only, so that the rows stay in the cache.
_LARGEST_SQUARE, _FINE_BITS = 2**24 - 1024, 8
# In either precision, rounding the squares moves a score within a range of 1.5. The rest is for float32.
SUMS_MARGIN = 1.6
_UNKNOWN = -1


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


class Products(NamedTuple):
    """The points in float32, moved by `centroid` and multiplied by `shrink`, and room for the means."""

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
    """The float32 copy of a space's points, with room for k means."""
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
    """Fill in the slots of the `missing` centers, whose coordinates are rows of `positions`."""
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
    """Whether scores come straight from `product_score`, and not from slots."""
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
    """The scores of a word's points for one of the present centers, after `average_tiles`."""
    tile, mean = products.tiles[word], products.means[index]
    summed = simd.full(mean[len(tile)], np.float32, WORD)
    for feature in range(len(tile)):
        summed = simd.multiply_add(simd.load(tile[feature], 0, WORD), mean[feature], summed)
    return summed


class Squares(NamedTuple):
    """The squared distances as 24-bit integers, split into their upper 16 and lower 8 bits."""

    upper: np.ndarray  # (n + 1, width) uint16, ending with a row of zeros
    fine: np.ndarray  # (n, width) uint8: the bits below those
    totals: np.ndarray  # (2, width) int32: the sum of all rows of `upper`, and that of none


NO_SQUARES = Squares(np.empty((0, 0), np.uint16), np.empty((0, 0), np.uint8), np.empty((0, 0), np.int32))


class Sums(NamedTuple):
    """The rounded squares, and for each slot its cluster and that cluster's sum over pairs of members."""

    squares: Squares
    recent: Recent
    pairs: np.ndarray  # of each slot: the sum of `upper` over ordered pairs of members
    fine_pairs: np.ndarray  # the same of `fine`, or `_UNKNOWN` until a close call needs it


def rounded_squares(space: Space) -> Squares:
    """A space's squared distances, scaled and rounded to 24 bits."""
    squares = Squares(
        space.work.lease("upper_squares", (space.n + 1, space.width), np.uint16),
        space.work.lease("fine_squares", (space.n, space.width), np.uint8),
        np.zeros((2, space.width), np.int32),
    )
    squares.upper[-1] = 0
    _round_squares(space.matrix, squares)
    return squares


@reused
def _new_scratch(work: Workspace, n: int, slots: int) -> tuple[Recent, np.ndarray, np.ndarray]:
    pairs = work.array("pair_sums", (2, slots), np.int64)
    return new_recent(work, n, slots), pairs[0], pairs[1]


def new_sums(space: Space, squares: Squares, slots: int) -> Sums:
    """Room to keep sums of these squares for so many slots."""
    return Sums(squares, *_new_scratch(space.work, space.n, slots))


@kernel
def _round_squares(matrix: np.ndarray, squares: Squares) -> None:
    lanes, everything = full(0.0, np.float64, LANES), squares.totals[0]
    for row in range(len(matrix)):
        for start in range(row - row % LANES, matrix.shape[1], LANES):
            lanes = simd.maximum(lanes, load(matrix[row], start, LANES))
    farthest = simd.greatest(lanes)
    factor = _LARGEST_SQUARE / (farthest * farthest) if farthest > 0.0 else 0.0
    for row in range(len(matrix)):
        for start in range(0, matrix.shape[1], LANES):
            distances = load(matrix[row], start, LANES)
            rounded = convert(distances * distances * factor + 0.5, np.int32)
            store(squares.upper[row], start, convert(rounded >> _FINE_BITS, np.uint16))
            store(squares.fine[row], start, convert(rounded, np.uint8))
            store(everything, start, load(everything, start, LANES) + (rounded >> _FINE_BITS))


@inlined
def _over_changes(recent: Recent, left: int, joined: int, row: np.ndarray) -> int:
    summed = 0
    for index in range(joined):
        summed += row[recent.joined[index]]
    for index in range(left):
        summed -= row[recent.left[index]]
    return summed


@inlined
def _sum_from_similar(sums: Sums, scores: Scores, index: int, cluster: np.ndarray, size: int) -> int:
    """Fill in a cluster's sums from those of a similar one, and return its sum over pairs.

    By symmetry, that changes by the old and the new sums at the points that left or joined.
    """
    first, slot, upper = index * scores.ring, scores.slots[index], sums.squares.upper
    base, left, joined = replace(sums.recent, slot, cluster, size, first, first + scores.ring)
    known, out = sums.squares.totals[1] if base == ABSENT else scores.rows[base], scores.rows[slot]
    pairs = 0 if base == ABSENT else sums.pairs[base] + _over_changes(sums.recent, left, joined, known)
    for start in range(0, len(out), WORD):
        store(out, start, load(known, start, WORD))
    for first in range(0, left, 4):
        rows = four_rows(upper, sums.recent.left, first)
        for start in range(0, len(out), WORD):
            store(out, start, load(out, start, WORD) - sum_of_four(rows, start, np.int32))
    for first in range(0, joined, 4):
        rows = four_rows(upper, sums.recent.joined, first)
        for start in range(0, len(out), WORD):
            store(out, start, load(out, start, WORD) + sum_of_four(rows, start, np.int32))
    return pairs + _over_changes(sums.recent, left, joined, out)


@inlined
def _sum_from_others(sums: Sums, scores: Scores, index: int, count: int, cluster: np.ndarray) -> int:
    """When the clusters share out all points, one's sums are what the others leave."""
    slot, pairs = scores.slots[index], full(0, np.int64, LANES)
    for start in range(0, scores.rows.shape[1], LANES):
        summed = load(sums.squares.totals[0], start, LANES)
        for other in range(count):
            if other != index:
                summed -= load(scores.rows[np.uint64(scores.slots[other])], start, LANES)
        store(scores.rows[slot], start, summed)
        inside = simd.to_mask(cluster[start // WORD] >> (start % WORD), LANES)
        pairs += convert(simd.where(inside, summed, 0), np.int64)
    for word in range(len(cluster)):
        sums.recent.members[word, slot] = cluster[word]
    return simd.total(pairs)


@inlined
def fill_from_sums(sums: Sums, scores: Scores, memo: Memo, count: int, missing: np.ndarray) -> None:
    """Fill in the slots of the `missing` ones among the `count` present centers. It reorders `missing`."""
    points = largest = 0
    for index in range(count):
        points += memo.size[memo.centers[index]]
    for turn in range(len(missing)):
        if memo.size[memo.centers[missing[turn]]] > memo.size[memo.centers[missing[largest]]]:
            largest = turn
    # The largest goes last, to be found from the others.
    last = len(missing) - 1
    missing[largest], missing[last] = missing[last], missing[largest]
    for index in missing:
        cluster, size = memo.clusters.keys[memo.centers[index]], memo.size[memo.centers[index]]
        if index == missing[last] and points == len(sums.squares.fine) and size > 4 * count:
            pairs = _sum_from_others(sums, scores, index, count, cluster)
        else:
            pairs = _sum_from_similar(sums, scores, index, cluster, size)
        slot = scores.slots[index]
        sums.fine_pairs[slot] = _UNKNOWN
        sums.pairs[slot] = pairs
        scores.share[slot] = 1.0 / size
        scores.spread[slot] = pairs / (2.0 * size * size)


@inlined
def _fine_sum(fine: np.ndarray, points: np.ndarray, cluster: np.ndarray) -> int:
    """The sum of `fine` from these points to the cluster's members."""
    summed = full(0, np.int32, WORD)
    # Sixteen bits hold the sum of this many bytes.
    for first in range(0, len(points), 256):
        for word in range(len(cluster)):
            if cluster[word]:
                columns = full(0, np.uint16, WORD)
                for point in points[first : first + 256]:
                    columns += convert(load(fine[point], word * WORD, WORD), np.uint16)
                summed += convert(simd.where(simd.to_mask(cluster[word], WORD), columns, 0), np.int32)
    return simd.total(convert(summed, np.int64))


@inlined
def fine_score(sums: Sums, scores: Scores, memo: Memo, index: int, point: int) -> float:
    """A point's score for one of the present centers, by all 24 bits, in units of the last."""
    slot, cluster, fine = scores.slots[index], memo.centers[index], sums.squares.fine
    members, size = memo.clusters.keys[cluster], memo.size[cluster]
    if sums.fine_pairs[slot] == _UNKNOWN:
        sums.fine_pairs[slot] = _fine_sum(fine, memo.members[: list_cluster(memo, cluster)], members)
    memo.members[0] = point
    own = (np.int64(scores.rows[slot, point]) << _FINE_BITS) + _fine_sum(fine, memo.members[:1], members)
    return own / size - ((sums.pairs[slot] << _FINE_BITS) + sums.fine_pairs[slot]) / (2 * size * size)
