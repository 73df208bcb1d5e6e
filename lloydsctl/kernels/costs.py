"""The cost of a clustering. Lower is better."""

import math
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import compiled, inlined, kernel
from lloydsctl.kernels.runtime.workspace import Workspace

HAMMING, ARI, OBJECTIVE = range(3)
COSTS = {"hamming": HAMMING, "ari": ARI, "objective": OBJECTIVE}


class Scoring(NamedTuple):
    """What a cost needs to know about an instance, and room to work."""

    kind: int
    p: float
    n: int
    classes: np.ndarray  # (classes, words): each target class as a bit set
    class_words: np.ndarray  # (classes, 2): the range of words in which it has members
    overlap: np.ndarray  # (clusters, classes)
    matching: np.ndarray
    to_center: np.ndarray  # for the objective: each point's distance to its center


def new_scoring(cost: str, p: float, n: int, k: int, target: np.ndarray | None, work: Workspace) -> Scoring:
    """`target` numbers the classes from 0. The objective needs none."""
    if target is None or cost == "objective":
        target = np.zeros(0, np.int64)
    count = int(target.max(initial=0)) + 1
    scoring = Scoring(
        COSTS[cost],
        float(p),
        n,
        work.array("classes", (count, simd.padded(n) // simd.WORD), np.int64),
        work.array("class_words", (count, 2), np.int64),
        work.array("overlap", (k, count), np.int64),
        work.array("matching", (6, max(k, count) + 1), np.int64),
        work.array("to_center", n),
    )
    _index_classes(np.array(target, np.int64), scoring.classes, scoring.class_words)
    return scoring


@kernel
def _index_classes(target: np.ndarray, classes: np.ndarray, class_words: np.ndarray) -> None:
    classes[:] = 0
    class_words[:] = 0
    for point in range(len(target)):
        label, word = target[point], point // simd.WORD
        if class_words[label, 1] == 0:
            class_words[label, 0] = word
        class_words[label, 1] = word + 1
        classes[label, word] |= 1 << (point % simd.WORD)


@inlined
def count_overlap(scoring: Scoring, cluster: int, members: np.ndarray) -> None:
    for label in range(len(scoring.classes)):
        shared = 0
        for word in range(scoring.class_words[label, 0], scoring.class_words[label, 1]):
            shared += simd.bit_count(members[word] & scoring.classes[label, word])
        scoring.overlap[cluster, label] = shared


@compiled
def _best_matching(overlap: np.ndarray, room: np.ndarray) -> int:
    """The most points that a one-to-one matching keeps: the Hungarian method, by shortest paths."""
    flipped = overlap.shape[0] > overlap.shape[1]
    rows, columns = min(overlap.shape), max(overlap.shape)
    row_price, column_price, owner, slack, came_from, reached = (
        room[0],
        room[1],
        room[2],
        room[3],
        room[4],
        room[5],
    )
    for column in range(columns + 1):
        row_price[column], column_price[column], owner[column] = 0, 0, -1
    for new_row in range(rows):
        # The path starts from a spare column that holds the new row.
        column = columns
        owner[column] = new_row
        for other in range(columns + 1):
            slack[other], reached[other] = 2**60, 0
        while owner[column] >= 0:
            reached[column] = 1
            row, step, following = owner[column], 2**60, 0
            for other in range(columns):
                if not reached[other]:
                    gain = overlap[other, row] if flipped else overlap[row, other]
                    reduced = -gain - row_price[row] - column_price[other]
                    if reduced < slack[other]:
                        slack[other], came_from[other] = reduced, column
                    if slack[other] < step:
                        step, following = slack[other], other
            for other in range(columns + 1):
                if reached[other]:
                    row_price[owner[other]] += step
                    column_price[other] -= step
                else:
                    slack[other] -= step
            column = following
        while column != columns:
            owner[column] = owner[came_from[column]]
            column = came_from[column]
    # The spare column's price has gathered the cost of every path.
    return column_price[columns]


@compiled
def _rand_distance(overlap: np.ndarray, n: int) -> float:
    """1 - adjusted Rand index, from counts of ordered pairs. It is 0 for equal partitions."""
    together = in_cluster = in_class = 0
    for cluster in range(overlap.shape[0]):
        size = 0
        for shared in overlap[cluster]:
            size += shared
            together += shared * (shared - 1)
        in_cluster += size * (size - 1)
    for label in range(overlap.shape[1]):
        size = 0
        for shared in overlap[:, label]:
            size += shared
        in_class += size * (size - 1)
    disagreeing, pairs = in_cluster + in_class - 2 * together, float(n * (n - 1))
    if disagreeing == 0:
        return 0.0
    return disagreeing * pairs / (in_cluster * (pairs - in_class) + in_class * (pairs - in_cluster))


@compiled
def _power_mean(values: np.ndarray, p: float) -> float:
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


@compiled
def current_cost(scoring: Scoring) -> float:
    """The cost, once `overlap` or, for the objective, `to_center` is filled in."""
    if scoring.kind == HAMMING:
        return (scoring.n - _best_matching(scoring.overlap, scoring.matching)) / scoring.n
    if scoring.kind == ARI:
        return _rand_distance(scoring.overlap, scoring.n)
    return _power_mean(scoring.to_center, scoring.p)


@kernel
def cost_of_labels(scoring: Scoring, labels: np.ndarray, members: np.ndarray) -> float:
    """`members` is room for one bit set."""
    for cluster in range(len(scoring.overlap)):
        members[:] = 0
        for point in range(scoring.n):
            members[point // simd.WORD] |= np.int64(labels[point] == cluster) << (point % simd.WORD)
        count_overlap(scoring, cluster, members)
    return current_cost(scoring)
