"""Seeding and the execution tree for a rule written in Python, which the kernels cannot call."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.seeding.rules import SeedingRule
from lloydsctl.kernels.seeding.sampling import NO_SEED, first_seed
from lloydsctl.kernels.seeding.tree import Leaves
from lloydsctl.kernels.ties import first_minimum


class _Round:
    def __init__(self, space: Space, rule: SeedingRule, seeds: list[int]) -> None:
        self.matrix, self.rule = space.matrix, rule
        self.nearest = space.matrix[seeds].min(axis=0)
        self.order = np.argsort(-self.nearest, kind="stable")[: np.count_nonzero(self.nearest)]
        self.descending = self.nearest[self.order]

    def ranks(self, alpha: float, draws: np.ndarray) -> np.ndarray:
        running = self.rule.running_weights(self.descending, alpha)
        last_with_weight = np.searchsorted(running, running[-1])
        return np.minimum(np.searchsorted(running, draws * running[-1], side="right"), last_with_weight)

    def winner(self, alpha: float, draws: np.ndarray) -> int:
        taken = self.order[self.ranks(alpha, draws)]
        return int(taken[first_minimum((np.minimum(self.matrix[taken], self.nearest) ** 2).sum(axis=1))])

    def children(
        self, start: float, stop: float, draws: np.ndarray, tolerance: float
    ) -> list[tuple[int, float, float]]:
        """(seed, first alpha, last alpha) of each."""
        from scipy.optimize import brentq

        def excess(alpha: float, rank: int, draw: float) -> float:
            running = self.rule.running_weights(self.descending, alpha)
            return float(running[rank] - draw * running[-1])

        self.rule.check_growth(self.descending, np.linspace(start, stop, 5))
        edges = {start, stop}
        for draw, first, last in zip(draws, self.ranks(start, draws), self.ranks(stop, draws), strict=True):
            for rank in range(last, first):
                if excess(stop, rank, draw) > 0:
                    edges.add(brentq(excess, start, stop, args=(rank, draw), xtol=tolerance / 16))
        children: list[tuple[int, float, float]] = []
        for low, high in pairwise(sorted(edges)):
            best = self.winner((low + high) / 2, draws)
            if children and children[-1][0] == best:
                low = children.pop()[1]
            children.append((best, low, high))
        return children


def _as_array(sequences: list[list[int]], k: int) -> np.ndarray:
    return np.array([seeds + [NO_SEED] * (k - len(seeds)) for seeds in sequences], np.int32)


def seed(space: Space, rule: SeedingRule, alphas: np.ndarray, draws: np.ndarray) -> np.ndarray:
    sequences = [[first_seed(space.n, draws)] for _ in alphas]
    for alpha, seeds in zip(alphas, sequences, strict=True):
        while len(seeds) < len(draws) and len((turn := _Round(space, rule, seeds)).order):
            seeds.append(turn.winner(alpha, draws[len(seeds)]))
    return _as_array(sequences, len(draws))


def find_leaves(
    space: Space, rule: SeedingRule, start: float, stop: float, draws: np.ndarray, tolerance: float
) -> Leaves:
    def below(seeds: list[int], low: float, high: float) -> Iterator[tuple[float, list[int]]]:
        if len(seeds) < len(draws) and len((turn := _Round(space, rule, seeds)).order):
            for child, *span in turn.children(low, high, draws[len(seeds)], tolerance):
                yield from below([*seeds, child], *span)
        else:
            yield low, seeds

    found = list(below([first_seed(space.n, draws)], start, stop))
    return Leaves(np.array([low for low, _ in found]), _as_array([seeds for _, seeds in found], len(draws)))
