"""The cost of a clustering. Lower is better."""

import math
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import compiled, inlined, kernel
from lloydsctl.kernels.runtime.simd import full, load, store
from lloydsctl.kernels.runtime.workspace import Workspace

_LANES = 8
# Added to a column's key in the matching: a free column goes first, and a reached one never again.
_FREE, _TAKEN, _REACHED = 0, 1, 2**30

HAMMING, ARI, OBJECTIVE = range(3)
COSTS = {"hamming": HAMMING, "ari": ARI, "objective": OBJECTIVE}


class Scoring(NamedTuple):
    """What a cost needs to know about an instance, and room to work."""

    kind: int
    p: float
    n: int
    classes: np.ndarray  # (3, parts): a class, a word in which it has members, and their bits
    overlap: np.ndarray  # (clusters, columns): the classes, then zeros up to at least as many as clusters
    matching: np.ndarray
    to_center: np.ndarray  # for the objective: each point's distance to its center


def new_scoring(cost: str, p: float, n: int, k: int, target: np.ndarray | None, work: Workspace) -> Scoring:
    """Set up a cost for one instance. `target` numbers the classes from 0, and the objective needs none."""
    if target is None or cost == "objective":
        target = np.zeros(0, np.int64)
    count = int(target.max(initial=0)) + 1
    columns = -(-max(k, count) // _LANES) * _LANES
    words = simd.padded(n) // simd.WORD
    sets = np.zeros((count, words), np.int64)
    _add_to_sets(np.array(target, np.int64), sets)
    labels, places = np.nonzero(sets)
    return Scoring(
        COSTS[cost],
        float(p),
        n,
        np.array([labels, places, sets[labels, places]]),
        np.zeros((k, columns), np.int32),
        work.array("matching", (6, columns), np.int32),
        work.array("to_center", n),
    )


@kernel
def _add_to_sets(target: np.ndarray, sets: np.ndarray) -> None:
    for point in range(len(target)):
        sets[target[point], point // simd.WORD] |= 1 << (point % simd.WORD)


@inlined
def count_overlap(scoring: Scoring, cluster: int, members: np.ndarray, exists: bool) -> None:
    """Fill in a cluster's row of `scoring.overlap` from its bit set, or with zeros unless it `exists`."""
    row, parts = scoring.overlap[cluster], scoring.classes
    for start in range(0, len(row), _LANES):
        store(row, start, full(0, np.int32, _LANES))
    for part in range(parts.shape[1] if exists else 0):
        row[np.uint64(parts[0, part])] += simd.bit_count(members[np.uint64(parts[1, part])] & parts[2, part])


@inlined
def _nearest_column(gains: np.ndarray, row: int, offset: int, room: np.ndarray) -> int:
    """Extend the shortest paths through this row, and return the nearest column not yet reached."""
    price, status, distance, came_from = room[0], room[1], room[2], room[3]
    keys = full(_REACHED, np.int32, _LANES)
    for start in range(0, len(gains), _LANES):
        known = load(distance, start, _LANES)
        through = offset - load(gains, start, _LANES) - load(price, start, _LANES)
        store(came_from, start, simd.where(through < known, row, load(came_from, start, _LANES)))
        store(distance, start, simd.minimum(through, known))
        keys = simd.minimum(keys, (simd.minimum(through, known) << 1) + load(status, start, _LANES))
    lowest, start = simd.least(keys), 0
    while True:
        bits = simd.to_bits((load(distance, start, _LANES) << 1) + load(status, start, _LANES) == lowest)
        if bits:
            return start + simd.lowest_bit(bits)
        start += _LANES


@compiled
def _best_matching(overlap: np.ndarray, room: np.ndarray) -> int:
    """The most points that a one-to-one matching keeps: the Hungarian method, by shortest paths."""
    price = room[0]
    status = room[1]
    distance = room[2]
    came_from = room[3]
    row_of = room[4]
    column_of = room[5]
    for column in range(len(price)):
        price[column], status[column], distance[column] = 0, _FREE, _REACHED
    for new_row in range(len(overlap)):
        row, offset = new_row, np.int64(0)
        while True:
            column = _nearest_column(overlap[row], row, offset, room)
            if status[column] == _FREE:
                break
            status[column], row = _REACHED, int(np.int64(row_of[column]))
            offset = distance[column] + overlap[row, column] + price[column]
        length = distance[column]
        for start in range(0, len(price), _LANES):
            reached, prices = load(status, start, _LANES) == _REACHED, load(price, start, _LANES)
            store(price, start, simd.where(reached, prices + load(distance, start, _LANES) - length, prices))
            store(status, start, simd.minimum(load(status, start, _LANES), _TAKEN))
            store(distance, start, full(_REACHED, np.int32, _LANES))
        status[column], row = _TAKEN, -1
        while row != new_row:
            row = row_of[column] = came_from[column]
            column_of[row], column = column, column_of[row]
    kept = 0
    for row in range(len(overlap)):
        kept += overlap[row, column_of[row]]
    return kept


@compiled
def _rand_distance(overlap: np.ndarray, n: int) -> float:
    """1 - adjusted Rand index, from counts of ordered pairs. It is 0 for equal partitions."""
    together = in_cluster = in_class = 0
    for cluster in range(overlap.shape[0]):
        size = 0
        for label in range(overlap.shape[1]):
            shared = int(np.int64(overlap[cluster, label]))
            size += shared
            together += shared * (shared - 1)
        in_cluster += size * (size - 1)
    for label in range(overlap.shape[1]):
        size = 0
        for cluster in range(overlap.shape[0]):
            size += overlap[cluster, label]
        in_class += size * (size - 1)
    disagreeing, pairs = in_cluster + in_class - 2 * together, float(n * (n - 1))
    if disagreeing == 0:
        return 0.0
    return disagreeing * pairs / (in_cluster * (pairs - in_class) + in_class * (pairs - in_cluster))


@kernel
def power_mean(values: np.ndarray, p: float) -> float:
    """The mean of values**p, to the power 1 / p, without overflow. At p = inf it is the largest value."""
    largest = 0.0
    for value in values:
        largest = max(largest, value)
    if largest == 0.0 or p == np.inf:
        return largest
    summed = 0.0
    for value in values:
        ratio = value / largest
        summed += ratio * ratio if p == 2.0 else math.pow(ratio, p)
    return largest * math.pow(summed / len(values), 1.0 / p)


@inlined
def current_cost(scoring: Scoring) -> float:
    """The cost, once `overlap` or, for the objective, `to_center` is filled in."""
    if scoring.kind == HAMMING:
        return (scoring.n - _best_matching(scoring.overlap, scoring.matching)) / scoring.n
    if scoring.kind == ARI:
        return _rand_distance(scoring.overlap, scoring.n)
    return power_mean(scoring.to_center, scoring.p)
