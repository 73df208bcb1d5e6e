"""The best pruning of a tree: the k subtrees, each given a class of its own, that keep the most points."""

import numpy as np

from lloydsctl.kernels.runtime.jit import kernel

# An entry for more classes than a subtree has points. Adding counts leaves it negative.
_IMPOSSIBLE = -(2**29)


def new_tables(target: np.ndarray, k: int) -> np.ndarray:
    """A row for each node and a column for each set of classes, with the points' rows filled in.

    An entry is the most points kept when the node's subtree is pruned to one cluster for each class in the
    set. If there are fewer than k classes, empty ones are added.
    """
    classes = np.arange(max(k, target.max() + 1))
    tables = np.full((2 * len(target) - 1, 1 << len(classes)), _IMPOSSIBLE, np.int32)
    tables[: len(target), 1 << classes] = target[:, None] == classes
    return tables


@kernel
def fill_tables(tables: np.ndarray, children: np.ndarray, first_node: int) -> None:
    """Fill in the rows from this node on: a set of classes is divided between the two children."""
    every = np.uint64(tables.shape[1] - 1)
    for node in range(first_node, len(tables)):
        # The earlier child tends to be the smaller, most of whose entries are impossible.
        small = tables[min(children[node, 0], children[node, 1])]
        large, table = tables[max(children[node, 0], children[node, 1])], tables[node]
        for classes in range(len(table)):
            table[classes] = _IMPOSSIBLE
        for ours in range(np.uint64(1), every):
            rest = theirs = every ^ ours
            while theirs and small[ours] >= 0:
                table[ours | theirs] = max(table[ours | theirs], small[ours] + large[theirs])
                theirs = (theirs - np.uint64(1)) & rest
        alone = 1
        while alone < len(table):
            table[alone] = small[alone] + large[alone]
            alone *= 2
