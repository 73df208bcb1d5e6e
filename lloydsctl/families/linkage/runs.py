"""Linkage on one set of points: its trees, their prunings, and the exact search over alpha."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lloydsctl.errors import InputError
from lloydsctl.families.family import BEST, CUT, Algorithm
from lloydsctl.families.linkage import MOST_CLASSES, WARD
from lloydsctl.families.runs import Pieces, Replay, Runs, Solution, Span
from lloydsctl.kernels.linkage.forest import Forest, grow_in_order, new_forest
from lloydsctl.kernels.linkage.pruning import fill_tables, new_tables
from lloydsctl.kernels.linkage.search import new_search, next_pieces
from lloydsctl.kernels.runtime.workspace import lazy

_NO_TABLES = np.empty((0, 0), np.int32)


class LinkageRuns(Runs):
    """A tree has SciPy's form: a row for each merge, with its two nodes, its height and its size."""

    def tree(self, algorithm: Algorithm) -> np.ndarray:
        """The tree at the algorithm's alpha."""
        n, matrix, alpha = self.space.n, self.space.matrix, float(algorithm.alpha)
        if algorithm.linkage == WARD and n > 1:
            from scipy.cluster.hierarchy import ward

            tree = ward(matrix[np.triu_indices(n, 1)])
        else:
            forest = self._forest(algorithm)
            grow_in_order(forest, matrix, alpha, np.empty_like(forest.values))
            tree = np.column_stack([forest.children, forest.lines @ [1 - alpha, alpha], forest.sizes])[n:]
        tree[:, 2] = np.ldexp(tree[:, 2], -self.space.exponent)
        return np.asarray(tree)

    def labels(self, algorithm: Algorithm) -> np.ndarray:
        return self.replay(algorithm).labels

    def replay(self, algorithm: Algorithm) -> Replay:
        tree, n, k = self.tree(algorithm), self.space.n, min(self.task.k, self.space.n)
        children = np.vstack([np.zeros((n, 2), np.int64), tree[:, :2].astype(np.int64)])
        if algorithm.pruning == BEST:
            roots = self._best_roots(children)
        else:
            top = 2 * n - k
            roots = [node for node in [*children[top:].ravel().tolist(), 2 * n - 2] if node < top]
        return Replay(_labels_below(roots, children), tree=tree)

    def solution(self) -> Solution:
        """There are no labels to look at, so the tree is cut."""
        return self.solution_of(self.labels(replace(self.algorithm, pruning=CUT)))

    def pieces(
        self, algorithm: Algorithm, span: Span, tolerance: float, betas: Sequence[float], seeds: bool = False
    ) -> Pieces:
        """A piece ends where the k clusters change or, under the best pruning, where the tree does."""
        n, is_best, starts, costs = self.space.n, algorithm.pruning == BEST, [], []
        for own, rows in self._batches(algorithm, span, tolerance, self._tables if is_best else _NO_TABLES):
            starts += own.tolist()
            if is_best:
                costs += ((n - rows[:, self._sets_of_k].max(axis=1)) / n).tolist()
            else:
                costs += map(self.cost_of, rows[:, :n])
        return Pieces(np.array(starts), np.array(costs)[:, None])

    def count_pieces(self, span: Span, tolerance: float) -> int:
        return sum(len(starts) for starts, _ in self._batches(self.algorithm, span, tolerance, _NO_TABLES))

    def _batches(
        self, algorithm: Algorithm, span: Span, tolerance: float, tables: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        matrix, k = self.space.matrix, 0 if algorithm.pruning == BEST else min(self.task.k, self.space.n)
        forest, search = (
            self._forest(algorithm),
            new_search(self.space.n, span, tolerance, k, tables, self.work),
        )
        while count := next_pieces(forest, search, matrix):
            yield search.starts[:count], search.rows[:count]

    def _forest(self, algorithm: Algorithm) -> Forest:
        return new_forest(self.space.n, algorithm.linkage == "single", self.work)

    @lazy
    def _tables(self) -> np.ndarray:
        assert self.task.target is not None
        if (classes := self.task.target.max() + 1) > MOST_CLASSES:
            raise InputError(
                f"the best pruning takes up to {MOST_CLASSES} classes, not {classes}. Set pruning: cut."
            )
        return new_tables(self.task.target, self.task.k)

    @lazy
    def _sets_of_k(self) -> list[int]:
        k = min(self.task.k, self.space.n)
        return [classes for classes in range(self._tables.shape[1]) if classes.bit_count() == k]

    def _best_roots(self, children: np.ndarray) -> list[int]:
        """The nodes of the best pruning, found by retracing how each set of classes was divided."""
        tables, roots = self._tables, []
        fill_tables(tables, children, self.space.n)
        waiting = [(len(tables) - 1, max(self._sets_of_k, key=tables[-1].__getitem__))]
        while waiting:
            node, classes = waiting.pop()
            if classes.bit_count() == 1:
                roots.append(node)
                continue
            (left, right), parts = children[node], np.arange(1, classes)
            parts = parts[parts & classes == parts]
            part = int(parts[np.argmax(tables[left, parts] + tables[right, classes ^ parts])])
            waiting += (left, part), (right, classes ^ part)
        return roots


def _labels_below(roots: list[int], children: np.ndarray) -> np.ndarray:
    """For each point, the place among `roots` of the node that it lies below."""
    n, above = (len(children) + 1) // 2, np.arange(len(children))
    above[children[n:]] = above[n:, None]
    above[roots] = roots
    # Each round doubles how far up a node points.
    for _ in range(n.bit_length()):
        above = above[above]
    return np.unique(above[:n], return_inverse=True)[1]
