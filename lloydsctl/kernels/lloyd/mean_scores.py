"""Scores that rank the means by their distance from each point, kept for the most recent clusters.

The score of point i for the cluster in a slot is `rows[slot, i] * share[slot] - spread[slot]`. It is
rounded, so two that are within `margin` decide nothing. `mean_sums` or `mean_products` fills slots in.
With very few features, `mean_products` gives scores directly, and the slots stay unused.
"""

from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.lloyd.memo import Memo
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import inlined
from lloydsctl.kernels.runtime.row_table import ABSENT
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
