"""A tree under construction: the clusters so far, the distances between them, and merging two of them.

Points are the nodes 0 to n - 1, and each merge makes the next node, as in SciPy. The m clusters that are
left hold the slots 0 to m - 1. A pair's *line* is its `first` and its `complete` distance, which are its
values at alpha 0 and 1.
"""

from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import compiled, inlined, kernel
from lloydsctl.kernels.runtime.simd import full, load, store
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.kernels.ties import TIE_FACTOR

LANES = 8
NONE = -1
# It stands for no pair. Infinity would not do, since alpha may be 0.
_FAR = 1e300

Line = tuple[float, float]


class Forest(NamedTuple):
    """The state of the merging. `children` and `lines` are the tree."""

    is_single: bool  # otherwise `first` is the mean distance
    pairs: np.ndarray  # (slots, 2, slots and some spare): the line of each pair
    node_at: np.ndarray  # by slot
    slot_of: np.ndarray  # by node, as are the rest; NONE once it is merged
    children: np.ndarray
    lines: np.ndarray
    sizes: np.ndarray
    lowest: np.ndarray  # the cluster's lowest point, which breaks ties
    values: np.ndarray  # scratch for a row of values


def new_forest(n: int, is_single: bool, work: Workspace) -> Forest:
    """Room for a tree of n points. `plant` fills it."""
    # An odd number of cache lines, so that a column does not fall into a few sets of the cache.
    width, nodes = (n // LANES + 2 | 1) * LANES, 2 * n - 1
    return Forest(
        is_single,
        work.array("pairs", (n, 2, width)),
        np.empty(n, np.int64),
        np.empty(nodes, np.int64),
        np.zeros((nodes, 2), np.int64),
        np.zeros((nodes, 2)),
        np.ones(nodes, np.int64),
        np.arange(nodes),
        np.empty(width),
    )


@compiled
def plant(forest: Forest, distances: np.ndarray) -> None:
    """Make each point a cluster."""
    n = len(forest.node_at)
    for point in range(n):
        given, first, complete = distances[point], forest.pairs[point, 0], forest.pairs[point, 1]
        for other in range(n):
            first[other] = complete[other] = given[other]
        first[point] = complete[point] = _FAR
        forest.node_at[point] = forest.slot_of[point] = point


@inlined
def line_of(forest: Forest, slot: int, other: int) -> Line:
    """The line of the clusters in two slots."""
    return forest.pairs[np.uint64(slot), 0, np.uint64(other)], forest.pairs[
        np.uint64(slot), 1, np.uint64(other)
    ]


@inlined
def value_of(line: Line, alpha: float) -> float:
    """A line's value at alpha."""
    return (1 - alpha) * line[0] + alpha * line[1]


@inlined
def slope_order(line: Line, other: Line) -> int:
    """-1, 0 or 1 as `line` rises less than `other`, as much but for rounding, or more."""
    gap, noise = (line[1] - line[0]) - (other[1] - other[0]), (TIE_FACTOR - 1) * max(line[1], other[1])
    return int(gap > noise) - int(gap < -noise)


@inlined
def fill_values(forest: Forest, slot: int, m: int, alpha: float) -> float:
    """Put a cluster's values with all others in `forest.values`, and return the least."""
    first, complete = forest.pairs[np.uint64(slot), 0], forest.pairs[np.uint64(slot), 1]
    least = far = full(_FAR, np.float64, LANES)
    store(first, m, far)
    store(complete, m, far)
    for start in range(0, m, LANES):
        values = load(first, start, LANES) * (1 - alpha) + load(complete, start, LANES) * alpha
        store(forest.values, start, values)
        least = simd.minimum(least, values)
    return simd.least(least)


@inlined
def next_within(values: np.ndarray, limit: float, start: int, m: int) -> int:
    """The first slot from `start` on whose value is at most `limit`, or at least m if there is none."""
    for place in range(start, m, LANES):
        bits = simd.to_bits(load(values, place, LANES) <= limit)
        if bits:
            return int(place + simd.lowest_bit(bits))
    return m


@inlined
def nearest(forest: Forest, slot: int, m: int, alpha: float, looks_ahead: bool) -> int:
    """The slot of a cluster's nearest other: at alpha or, if it `looks_ahead`, just above."""
    limit = fill_values(forest, slot, m, alpha) * TIE_FACTOR
    best = next_within(forest.values, limit, 0, m)
    other = next_within(forest.values, limit, best + 1, m)
    while other < m:
        order = slope_order(line_of(forest, slot, other), line_of(forest, slot, best)) if looks_ahead else 0
        if order < 0 or (order == 0 and lowest_at(forest, other) < lowest_at(forest, best)):
            best = other
        other = next_within(forest.values, limit, other + 1, m)
    return best


@inlined
def lowest_at(forest: Forest, slot: int) -> int:
    """The lowest point of the cluster in a slot."""
    return int(forest.lowest[np.uint64(forest.node_at[np.uint64(slot)])])


@inlined
def merge(forest: Forest, slot: int, other: int, m: int) -> None:
    """Merge two of the m clusters into the lower of their slots. The last cluster moves to the higher."""
    pairs, kept, freed, last = forest.pairs, min(slot, other), max(slot, other), m - 1
    left, right, node = forest.node_at[kept], forest.node_at[freed], 2 * len(forest.node_at) - m
    forest.children[node, 0], forest.children[node, 1] = left, right
    forest.lines[node, 0], forest.lines[node, 1] = line_of(forest, kept, freed)
    forest.sizes[node] = forest.sizes[left] + forest.sizes[right]
    forest.lowest[node] = min(forest.lowest[left], forest.lowest[right])
    share = forest.sizes[right] / forest.sizes[node]
    first, complete, moved_first, moved_complete = (
        pairs[kept, 0],
        pairs[kept, 1],
        pairs[freed, 0],
        pairs[freed, 1],
    )
    for start in range(0, m, LANES):
        ours, theirs = load(first, start, LANES), load(moved_first, start, LANES)
        store(
            first, start, simd.minimum(ours, theirs) if forest.is_single else ours + (theirs - ours) * share
        )
        store(complete, start, simd.maximum(load(complete, start, LANES), load(moved_complete, start, LANES)))
        store(moved_first, start, load(pairs[last, 0], start, LANES))
        store(moved_complete, start, load(pairs[last, 1], start, LANES))
    moved_first[kept], moved_complete[kept] = first[freed], complete[freed] = first[last], complete[last]
    first[kept] = complete[kept] = moved_first[freed] = moved_complete[freed] = _FAR
    to, to_moved = np.uint64(kept), np.uint64(freed)
    for row in range(np.uint64(last)):
        pairs[row, 0, to], pairs[row, 1, to] = first[row], complete[row]
        pairs[row, 0, to_moved], pairs[row, 1, to_moved] = moved_first[row], moved_complete[row]
    forest.node_at[freed] = forest.node_at[last]
    forest.slot_of[forest.node_at[freed]] = freed
    forest.node_at[kept], forest.slot_of[node] = node, kept
    forest.slot_of[left] = forest.slot_of[right] = NONE


@kernel
def grow_in_order(forest: Forest, distances: np.ndarray, alpha: float, bounds: np.ndarray) -> None:
    """Build the tree at one alpha, merging the nearest pair each time. `bounds` is scratch like `values`.

    A merge brings no cluster nearer to another. So a cluster's last known nearest value is a lower
    bound, and needs a new look only when it is the least of all.
    """
    m = len(forest.node_at)
    plant(forest, distances)
    for slot in range(len(bounds)):
        bounds[slot] = fill_values(forest, slot, m, alpha) if slot < m else _FAR
    while m > 1:
        least = full(_FAR, np.float64, LANES)
        for start in range(0, m, LANES):
            least = simd.minimum(least, load(bounds, start, LANES))
        limit = simd.least(least) * TIE_FACTOR
        slot = next_within(bounds, limit, 0, m)
        other = next_within(bounds, limit, slot + 1, m)
        while other < m:
            slot = other if lowest_at(forest, other) < lowest_at(forest, slot) else slot
            other = next_within(bounds, limit, other + 1, m)
        other = nearest(forest, slot, m, alpha, False)
        bounds[slot] = forest.values[other]
        if bounds[slot] <= limit:
            merge(forest, slot, other, m)
            m -= 1
            bounds[max(slot, other)], bounds[m] = bounds[m], _FAR
