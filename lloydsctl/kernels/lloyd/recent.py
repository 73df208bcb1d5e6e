"""Recent clusters. A sum over a new one follows from the most similar's, and the points that differ."""

from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.bit_sets import list_few_members
from lloydsctl.kernels.runtime.jit import inlined
from lloydsctl.kernels.runtime.row_table import ABSENT
from lloydsctl.kernels.runtime.simd import WORD, Vec, convert, full, load
from lloydsctl.kernels.runtime.workspace import Workspace

SLOTS_AT_ONCE = 8
# The most rows that are added in one pass.
_PADDING = 8


class Recent(NamedTuple):
    members: np.ndarray  # (words, slots): the bit sets, laid out for a search over slots
    zero_row: int  # the lists below are padded with this number, that of a row of zeros
    left: np.ndarray
    joined: np.ndarray


def new_recent(work: Workspace, n: int, slots: int) -> Recent:
    width = simd.padded(n)
    return Recent(
        work.array("recent_members", (width // WORD, slots + SLOTS_AT_ONCE), np.int64),
        n,
        work.array("left", width + WORD, np.uint32),
        work.array("joined", width + WORD, np.uint32),
    )


@inlined
def clear(recent: Recent) -> None:
    """Put the empty cluster in every slot."""
    for word in range(recent.members.shape[0]):
        for slot in range(recent.members.shape[1]):
            recent.members[word, slot] = 0


@inlined
def _most_similar(recent: Recent, cluster: np.ndarray, first: int, stop: int) -> tuple[int, int]:
    best = full(2**62, np.int64, SLOTS_AT_ONCE)
    for start in range(first, stop, SLOTS_AT_ONCE):
        differing = full(0, np.int64, SLOTS_AT_ONCE)
        for word in range(len(cluster)):
            differing += simd.bit_counts(load(recent.members[word], start, SLOTS_AT_ONCE) ^ cluster[word])
        best = simd.minimum(best, (differing << 32) + simd.positions(start, SLOTS_AT_ONCE))
    packed = simd.least(best)
    return packed & (2**32 - 1), packed >> 32


@inlined
def replace(
    recent: Recent, slot: int, cluster: np.ndarray, size: int, first: int, stop: int
) -> tuple[int, int, int]:
    """Put the cluster in the slot, and list how it differs from the closest in about that range of slots.

    Returns that slot, or `ABSENT` for the empty cluster, and how many points left and joined.
    """
    base, differing = _most_similar(recent, cluster, first, stop)
    if differing >= size:
        base = ABSENT
    left = joined = np.int64(0)
    for word in range(len(cluster)):
        bits, known = cluster[word], 0 if base == ABSENT else recent.members[word, base]
        recent.members[word, slot] = bits
        left = list_few_members(known & ~bits, word, recent.left, left)
        joined = list_few_members(bits & ~known, word, recent.joined, joined)
    simd.store(recent.left, left, full(recent.zero_row, np.uint32, _PADDING))
    simd.store(recent.joined, joined, full(recent.zero_row, np.uint32, _PADDING))
    return base, int(left), int(joined)


@inlined
def four_rows(matrix: np.ndarray, points: np.ndarray, first: int) -> tuple[np.ndarray, ...]:
    """The rows of the four points from `first` on."""
    own = points[first:]
    return matrix[own[0]], matrix[own[1]], matrix[own[2]], matrix[own[3]]


@inlined
def sum_of_four(rows: tuple[np.ndarray, ...], start: int, dtype: type) -> Vec:
    """Add up `WORD` columns of four rows, in a wider type."""
    a, b = convert(load(rows[0], start, WORD), dtype), convert(load(rows[1], start, WORD), dtype)
    c, d = convert(load(rows[2], start, WORD), dtype), convert(load(rows[3], start, WORD), dtype)
    return (a + b) + (c + d)
