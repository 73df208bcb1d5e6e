"""Repeatable samples of the rows, which bound the work on a large table."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from lloydsctl.features import Matrix, dense, is_sparse

_MOST_VALUES = 2**23


def affordable_rows(values: Matrix, most: int) -> int:
    """How many rows of `values` to sample: `most`, or down to a tenth of it if the rows are wide."""
    width = values.nnz / values.shape[0] if is_sparse(values) else values.shape[1]
    return min(most, max(most // 10, int(_MOST_VALUES / max(1, width))))


def some_rows(weights: np.ndarray, count: int, seed: int = 0) -> np.ndarray:
    """Up to `count` of the rows that have weight, in order."""
    rows = np.flatnonzero(weights)
    return np.sort(np.random.default_rng(seed).choice(rows, min(count, len(rows)), replace=False))


@dataclass(frozen=True, eq=False)
class GroupedRows:
    """A sample of rows, each with its group and with the share of the table that it stands for."""

    rows: np.ndarray
    groups: np.ndarray  # numbered from 0, with none left out
    weights: np.ndarray

    @classmethod
    def whole(cls, groups: np.ndarray, weights: np.ndarray) -> "GroupedRows":
        """All the rows that have weight, given the group and the weight of every row."""
        rows = np.flatnonzero(weights)
        shares = weights[rows] / weights.max()
        return cls(rows, groups[rows], shares / shares.sum())

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of sampled rows in each group."""
        return np.bincount(self.groups)

    @cached_property
    def shares(self) -> np.ndarray:
        """Each group's share of the table's weight."""
        return np.bincount(self.groups, self.weights)

    def thinned(self, most: np.ndarray | int) -> "GroupedRows":
        """At most so many rows of each group, drawn by weight. Each group keeps its share."""
        if (self.counts <= most).all():
            return self
        generator, weights = np.random.default_rng(0), self.weights.copy()
        members = np.split(np.argsort(self.groups, kind="stable"), np.cumsum(self.counts)[:-1])
        for own, count in zip(members, np.broadcast_to(most, len(members)), strict=True):
            if len(own) > count:
                running = np.cumsum(weights[own])
                steps = (np.arange(count) + generator.random(count)) / count * running[-1]
                draws = np.bincount(running[:-1].searchsorted(steps), minlength=len(own))
                weights[own] = draws * running[-1] / count
        kept = np.flatnonzero(weights)
        return GroupedRows(self.rows[kept], self.groups[kept], weights[kept])

    def about(self, rows: int, least: int) -> "GroupedRows":
        """About `rows` of the rows: equally many of each group, and at least `least` if it has them."""
        return self if len(self.rows) <= rows else self.thinned(max(least, rows // len(self.counts)))

    def means(self, values: Matrix) -> tuple[np.ndarray, np.ndarray]:
        """The means of each group, and of the rows outside it, both of shape (groups, features).

        `values` has a row for each sampled row.
        """
        members = sparse.csr_array((self.weights, (self.groups, np.arange(len(self.rows)))))
        sums, others = dense(members @ values), 1 - np.eye(len(self.counts))
        rest = np.maximum(others @ self.shares, np.finfo(float).tiny)
        return sums / self.shares[:, None], others @ sums / rest[:, None]
