"""The trees of a whole range of alpha, from left to right.

Both mixes are reducible: a merged cluster is no nearer to a third than the nearer of its parts was. So two
clusters that are each other's nearest throughout an interval can be merged at once, out of order. Only when
no such pair is left is the interval cut short. The clusters of that moment are saved, and the search
comes back to them for the rest of the interval.
"""

from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.linkage.forest import (
    LANES,
    NONE,
    Forest,
    Line,
    fill_values,
    line_of,
    lowest_at,
    merge,
    nearest,
    next_within,
    plant,
    slope_order,
    value_of,
)
from lloydsctl.kernels.linkage.pruning import fill_tables
from lloydsctl.kernels.runtime.jit import compiled, inlined, kernel
from lloydsctl.kernels.runtime.simd import load, store
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.kernels.ties import TIE_FACTOR

# Clusters are saved only if they are at most this share of those saved before, which bounds the memory.
_SHRINKAGE = 0.9
_PIECES_AT_A_TIME = 256

_PROGRESS = np.dtype(
    [("alpha", "f8"), ("tree_end", "f8"), ("saved", "i8"), ("scored", "i8"), ("signature", "u8")]
)
_SAVED = np.dtype([("end", "f8"), ("clusters", "i8"), ("place", "i8")])
# A cluster's nearest node, and the alpha until which it is sure to stay so, for as long as `rival` lives.
_NEIGHBOR = np.dtype([("node", "i8"), ("rival", "i8"), ("until", "f8")])


class Search(NamedTuple):
    """The state of one search, which `next_pieces` takes further."""

    stop: float
    tolerance: float
    k: int  # the clusters to cut each tree into, or 0 to keep it whole
    progress: np.ndarray
    neighbors: np.ndarray
    saved: np.ndarray  # a stack; each entry holds from the present alpha to its `end`
    store: np.ndarray  # the pairs and nodes of the saved clusters
    keys: np.ndarray  # a hash of each node's set of points
    tables: np.ndarray  # for the best pruning, or no rows
    roots: np.ndarray
    starts: np.ndarray  # the output: where each piece starts,
    rows: np.ndarray  # and each node's cluster there or, for a whole tree, the root's table


def new_search(
    n: int, span: tuple[float, float], tolerance: float, k: int, tables: np.ndarray, work: Workspace
) -> Search:
    """A search at the start of its span."""
    sizes = [n]
    while sizes[-1] > 1:
        sizes.append(int(sizes[-1] * _SHRINKAGE))
    progress = np.array([(span[0], span[0], 0, n, 0)], _PROGRESS)
    return Search(
        span[1],
        tolerance,
        k,
        progress,
        np.empty(2 * n, _NEIGHBOR),
        np.zeros(len(sizes) + 1, _SAVED),
        work.array("saved_pairs", sum(m * (2 * m + 1) for m in sizes) + LANES),
        np.random.default_rng(0).integers(2**64, size=2 * n, dtype=np.uint64),
        tables,
        np.empty(k, np.int64),
        np.empty(_PIECES_AT_A_TIME),
        work.array("piece_rows", (_PIECES_AT_A_TIME, 2 * n - 1 if k else tables.shape[1]), np.int32),
    )


@kernel
def next_pieces(forest: Forest, search: Search, distances: np.ndarray) -> int:
    """Write the next pieces to `starts` and `rows`, and return their number, which is 0 at the end.

    A new piece starts where the cut changes or, if k is 0, the tree.
    """
    progress, count, n = search.progress[0], 0, len(forest.node_at)
    while progress.alpha < search.stop and count < len(search.starts):
        alpha, signature = progress.alpha, np.uint64(1)
        if alpha >= progress.tree_end:
            m, end = _restore(forest, search, distances, alpha)
            progress.tree_end, progress.scored = (
                _grow(forest, search, m, alpha, end),
                min(progress.scored, 2 * n - m),
            )
            for node in range(2 * n - m, 2 * n - 1):
                search.keys[node] = (
                    search.keys[forest.children[node, 0]] + search.keys[forest.children[node, 1]]
                )
        progress.alpha = _cut(forest, search, alpha, progress.tree_end)
        for place in range(search.k or n - 1):
            key = search.keys[search.roots[place] if search.k else n + place]
            signature += (key ^ key >> np.uint64(32)) * key
        if signature != progress.signature:
            progress.signature, search.starts[count] = signature, alpha
            _write_row(forest, search, search.rows[count])
            count += 1
    return count


@compiled
def _write_row(forest: Forest, search: Search, row: np.ndarray) -> None:
    if search.k:
        for node in range(len(row)):
            row[node] = NONE
        for cluster in range(search.k):
            row[search.roots[cluster]] = cluster
        for node in range(len(row) - 1, len(forest.node_at) - 1, -1):
            if row[node] != NONE:
                row[forest.children[node, 0]] = row[forest.children[node, 1]] = row[node]
    elif len(search.tables):
        fill_tables(search.tables, forest.children, search.progress[0].scored)
        search.progress[0].scored = len(search.tables)
        for classes in range(len(row)):
            row[classes] = search.tables[-1, classes]


@inlined
def _copy(source: np.ndarray, start: int, target: np.ndarray, place: int, count: int) -> None:
    """It may also copy the few values that follow."""
    for step in range(0, count, LANES):
        store(target, place + step, load(source, start + step, LANES))


@compiled
def _save(forest: Forest, search: Search, m: int, end: float) -> None:
    progress, place = search.progress[0], 0
    if progress.saved:
        before = search.saved[progress.saved - 1]
        if m > before.clusters * _SHRINKAGE:
            return
        place = before.place + before.clusters * (2 * before.clusters + 1)
    saved = search.saved[progress.saved]
    saved.end, saved.clusters, saved.place, progress.saved = end, m, place, progress.saved + 1
    for slot in range(m):
        search.store[place] = forest.node_at[slot]
        _copy(forest.pairs[slot, 0], 0, search.store, place + 1, m)
        _copy(forest.pairs[slot, 1], 0, search.store, place + 1 + m, m)
        place += 2 * m + 1


@compiled
def _restore(forest: Forest, search: Search, distances: np.ndarray, alpha: float) -> tuple[int, float]:
    """Go back to the last saved clusters that hold at alpha. Returns their number, and where they end."""
    progress = search.progress[0]
    while progress.saved and search.saved[progress.saved - 1].end <= alpha:
        progress.saved -= 1
    for node in range(len(search.neighbors)):
        search.neighbors[node].node = NONE
    if not progress.saved:
        plant(forest, distances)
        return len(forest.node_at), search.stop
    saved = search.saved[progress.saved - 1]
    m, place = saved.clusters, saved.place
    for slot in range(m):
        node = forest.node_at[slot] = int(search.store[place])
        forest.slot_of[node] = slot
        _copy(search.store, place + 1, forest.pairs[slot, 0], 0, m)
        _copy(search.store, place + 1 + m, forest.pairs[slot, 1], 0, m)
        place += 2 * m + 1
    return m, saved.end


@compiled
def _grow(forest: Forest, search: Search, m: int, alpha: float, end: float) -> float:
    """Finish the tree that holds just above alpha, and return where it stops being sure: `end` at most."""
    slot, tried, best, longest, is_blocked = 0, 0, 0, alpha, False
    while m > 1:
        # Following nearest neighbours leads to two that are each other's.
        one, other, until = NONE, slot, alpha
        for _ in range(m + 1):
            ahead = _neighbor(forest, search, other, m, alpha)
            if ahead == one:
                until = _until(forest, search, one, m, alpha, end)
                until = min(until, _until(forest, search, other, m, alpha, end))
                break
            one, other = other, ahead
        if until < end:
            tried, slot, is_blocked = tried + 1, slot + 1 if slot + 1 < m else 0, is_blocked or until == alpha
            if until > longest:
                best, longest = one, until
            if tried < m:
                continue
            one, other, until = best, _neighbor(forest, search, best, m, alpha), longest
            if is_blocked:
                in_order = _next_in_order(forest, search, m, alpha, end)
                one, other, until = in_order if in_order[2] >= until else (one, other, until)
            if until < end:
                _save(forest, search, m, end)
                end = until
            slot = min(one, other)
        merge(forest, one, other, m)
        m -= 1
        slot, tried, longest, is_blocked = min(slot, m - 1), 0, alpha, False
    return end


@inlined
def _neighbor(forest: Forest, search: Search, slot: int, m: int, alpha: float) -> int:
    """The slot of a cluster's nearest other just above alpha. It stays the same until that is merged."""
    known = search.neighbors[np.uint64(forest.node_at[np.uint64(slot)])]
    if known.node == NONE or forest.slot_of[np.uint64(known.node)] == NONE:
        known.node, known.rival = forest.node_at[nearest(forest, slot, m, alpha, True)], NONE
    return int(forest.slot_of[np.uint64(known.node)])


@inlined
def _until(forest: Forest, search: Search, slot: int, m: int, alpha: float, end: float) -> float:
    """How far from alpha a cluster is sure to prefer its neighbour, whatever else is merged first."""
    node = forest.node_at[slot]
    known = search.neighbors[node]
    if known.rival == NONE or forest.slot_of[known.rival] == NONE:
        partner = forest.slot_of[known.node]
        line = line_of(forest, slot, partner)
        known.until, rival, copies = _overtaken(forest, search, slot, line, m, alpha, end)
        # Under single linkage, a tied cluster can take in a lower point, stay tied, and so win the tie.
        for other in range(m if copies > 1 and forest.is_single else 0):
            is_lower = lowest_at(forest, other) < lowest_at(forest, partner)
            if is_lower and line_of(forest, slot, other)[1] <= line[1] * TIE_FACTOR:
                known.until, rival = alpha, other
        known.rival = forest.node_at[rival]
    return float(known.until)


@inlined
def _crossing(line: Line, lower: Line, search: Search, alpha: float, end: float) -> float:
    """Where, between alpha and `end`, the second line falls below the first; or else `end`."""
    if slope_order(lower, line) >= 0 or value_of(lower, end) * TIE_FACTOR >= value_of(line, end):
        return end
    crossing = (lower[0] - line[0]) / ((lower[0] - line[0]) - (lower[1] - line[1]))
    return min(max(crossing, alpha + search.tolerance), end) if crossing > alpha else end


@inlined
def _overtaken(
    forest: Forest, search: Search, slot: int, line: Line, m: int, alpha: float, end: float
) -> tuple[float, int, int]:
    """Where a pair of this cluster's first falls below the line, with whom, and how many lie on the line."""
    fill_values(forest, slot, m, end)
    limit, until, rival, copies = value_of(line, end) * TIE_FACTOR, end, slot, 0
    other = next_within(forest.values, limit, 0, m)
    while other < m:
        own = line_of(forest, slot, other)
        copies += slope_order(own, line) == 0
        crossing = _crossing(line, own, search, alpha, end)
        if crossing < until:
            until, rival = crossing, other
        other = next_within(forest.values, limit, other + 1, m)
    return until, rival, copies


@inlined
def _comes_first(line: Line, lowest: int, other: Line, other_lowest: int, alpha: float) -> bool:
    """Whether one merge comes before another just above alpha. `lowest` is a merge's lowest point."""
    ours, theirs = value_of(line, alpha), value_of(other, alpha)
    if ours * TIE_FACTOR < theirs or theirs * TIE_FACTOR < ours:
        return ours < theirs
    order = slope_order(line, other)
    return order < 0 or (order == 0 and lowest < other_lowest)


@compiled
def _next_in_order(
    forest: Forest, search: Search, m: int, alpha: float, end: float
) -> tuple[int, int, float]:
    """The nearest pair of all, and how far from alpha it stays so. Ties can leave no other safe merge."""
    one, line = 0, (np.inf, np.inf)
    for slot in range(m):
        own = line_of(forest, slot, _neighbor(forest, search, slot, m, alpha))
        if slot == 0 or _comes_first(own, lowest_at(forest, slot), line, lowest_at(forest, one), alpha):
            one, line = slot, own
    for slot in range(m):
        # No line falls, so a pair that starts too high cannot overtake.
        own = line_of(forest, slot, _neighbor(forest, search, slot, m, alpha))
        if value_of(own, alpha) < value_of(line, end):
            end = _overtaken(forest, search, slot, line, m, alpha, end)[0]
    return one, nearest(forest, one, m, alpha, True), end


@compiled
def _cut(forest: Forest, search: Search, alpha: float, end: float) -> float:
    """Undo the last k - 1 merges just above alpha, leaving `roots`. Returns how far that is sure to hold."""
    roots, lines, n = search.roots, forest.lines, len(forest.node_at)
    if search.k:
        roots[0] = 2 * n - 2
    for count in range(1, search.k):
        last, node, line = NONE, NONE, (0.0, 0.0)
        for place in range(count):
            root = roots[place]
            own = lines[root, 0], lines[root, 1]
            if root >= n and (
                last == NONE or _comes_first(line, forest.lowest[node], own, forest.lowest[root], alpha)
            ):
                last, node, line = place, root, own
        for place in range(count):
            end = _crossing((lines[roots[place], 0], lines[roots[place], 1]), line, search, alpha, end)
        roots[last], roots[count] = forest.children[node, 0], forest.children[node, 1]
    return end
