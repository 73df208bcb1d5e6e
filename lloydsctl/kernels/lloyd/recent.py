"""Recent clusters. A sum over a new one follows from the most similar's, and the points that differ."""

from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import inlined
from lloydsctl.kernels.runtime.numbering import ABSENT
from lloydsctl.kernels.runtime.simd import WORD, full, load
from lloydsctl.kernels.runtime.workspace import Workspace

SLOTS_AT_ONCE = 8


class Recent(NamedTuple):
    members: np.ndarray  # (words, slots): the bit sets, laid out for a search over slots
    left: np.ndarray
    joined: np.ndarray


def new_recent(work: Workspace, width: int, slots: int) -> Recent:
    return Recent(
        work.array("recent_members", (width // WORD, slots + SLOTS_AT_ONCE), np.int64),
        work.array("left", width + 1, np.uint32),
        work.array("joined", width + 1, np.uint32),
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
    left = joined = 0
    for word in range(len(cluster)):
        bits = cluster[word]
        changed = bits if base == ABSENT else bits ^ recent.members[word, base]
        recent.members[word, slot] = bits
        while changed:
            bit = simd.lowest_bit(changed)
            changed &= changed - 1
            recent.left[np.uint64(left)] = recent.joined[np.uint64(joined)] = word * WORD + bit
            left, joined = left + (~bits >> bit & 1), joined + (bits >> bit & 1)
    return base, left, joined
