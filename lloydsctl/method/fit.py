"""The one fit: Lloyds++ on the points that a recipe's stages leave. Every command comes through here."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, reduce
from itertools import islice
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.problem import Problem, Search
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.kernels.seeding.families import FAMILIES, Family
from lloydsctl.kernels.seeding.sampling import NO_SEED
from lloydsctl.kernels.ties import TIE_FACTOR
from lloydsctl.method.costs import OBJECTIVE
from lloydsctl.method.draws import draws
from lloydsctl.method.features import Features
from lloydsctl.method.recipe import Recipe
from lloydsctl.method.solution import Solution, open_space, solver_for


class Task(NamedTuple):
    """What to cluster into, what to compare with, and whose draws to use."""

    k: int
    seed: int
    instance: int = 0
    target: np.ndarray | None = None  # classes, numbered from 0
    cost: str = OBJECTIVE.name
    p: float = 2.0


class Pieces(NamedTuple):
    """Piece i holds from `starts[i]` to the next start."""

    starts: np.ndarray
    costs: np.ndarray  # (pieces, betas)
    seeds: np.ndarray | None  # a row for each piece, with one restart after another


class _Runs(NamedTuple):
    """The results of one restart, with a row for each set of seeds and a column for each beta."""

    costs: np.ndarray
    objectives: np.ndarray


class Fit:
    """Runs of Lloyds++ on one set of points, which share its distances.

    `recipe` fixes the center rule, the metric and `max_iter`. The searches take recipes of their own,
    for the axes that choose the starting centers.
    """

    def __init__(
        self,
        points: Features,
        recipe: Recipe,
        task: Task,
        work: Workspace,
        family: Family | None = None,
        one_run: bool = False,
    ) -> None:
        """`family` is the recipe's own, for a process in which it was never registered."""
        self.recipe, self.task, self.family = recipe, task, family or FAMILIES[recipe.seeding]
        self.points, self._work, self._one_run = points, work, one_run
        self.ran_short = False  # whether seeding has run out of distinct points
        self.runs = self.merged = 0  # runs of Lloyd steps, and those that ended with an empty cluster

    @cached_property
    def space(self) -> Space:
        return open_space(self.points.values, self.recipe, self.family, self._work, self._one_run)

    @cached_property
    def _costing(self) -> Problem:
        return self._problem(self.task.cost, self.task.p)

    def _problem(self, cost: str, p: float) -> Problem:
        search = Search(self.recipe.centers, self.recipe.max_iter, cost, p)
        return Problem(self.space, self.task.k, search, self.task.target)

    def _draws(self, recipe: Recipe) -> list[np.ndarray]:
        """The draws of each restart. The first restart has the instance's own."""
        seed, index, k = self.task.seed, self.task.instance, self.task.k
        return [
            draws(seed, index, k, recipe.trials, (turn,) if turn else ()) for turn in range(recipe.restarts)
        ]

    def _seeds(self, recipe: Recipe, alphas: Sequence[float]) -> Iterator[np.ndarray]:
        family = self.family if recipe.seeding == self.family.name else FAMILIES[recipe.seeding]
        return (self._noted(self._costing.seeds(family, alphas, z)) for z in self._draws(recipe))

    def _noted(self, seeds: np.ndarray) -> np.ndarray:
        self.ran_short |= NO_SEED in seeds[:, -1]
        return seeds

    def _run(self, groups: list[list[np.ndarray]], betas: Sequence[float]) -> list[list[_Runs]]:
        """A group is the restarts of one recipe, each with rows of seeds. All run together, to share work."""
        seeds = [each for group in groups for each in group]
        rows, ends = np.concatenate(seeds), np.cumsum([len(each) for each in seeds[:-1]], dtype=int)
        outcome = self._costing.run(rows, betas)
        costs = objectives = outcome.cost
        self.runs, self.merged = self.runs + costs.size, self.merged + int(outcome.merged.sum())
        if len(seeds) > len(groups):
            columns = [self._problem(OBJECTIVE.name, beta).run(rows, [beta]).cost for beta in betas]
            objectives = np.hstack(columns)
        runs = map(_Runs, np.split(costs, ends), np.split(objectives, ends))
        return [list(islice(runs, len(group))) for group in groups]

    def costs(self, variants: Sequence[tuple[Recipe, Sequence[float]]], betas: Sequence[float]) -> np.ndarray:
        """The costs, with a row for each recipe and each of its alphas, and a column for each beta."""
        groups = self._run([list(self._seeds(recipe, alphas)) for recipe, alphas in variants], betas)
        return np.concatenate([_best_costs(runs, lambda restart: slice(None)) for runs in groups])

    def pieces(
        self, recipe: Recipe, span: tuple[float, float], tolerance: float, betas: Sequence[float], seeds: bool
    ) -> Pieces:
        """The exact cost over a range of alpha.

        Each restart has a tree of its own, and a piece ends wherever a leaf of any of them does.
        """
        trees = [self._costing.leaves(self.family, *span, z, tolerance) for z in self._draws(recipe)]
        group, starts = [self._noted(tree.seeds) for tree in trees], trees[0].starts
        if len(trees) > 1:
            starts = np.unique(np.concatenate([tree.starts for tree in trees]))

        def leaves_of(restart: int) -> np.ndarray | slice:
            return trees[restart].starts.searchsorted(starts, "right") - 1 if len(trees) > 1 else slice(None)

        costs = _best_costs(self._run([group], betas)[0], leaves_of)
        chosen = np.hstack([each[leaves_of(turn)] for turn, each in enumerate(group)]) if seeds else None
        return Pieces(starts, costs, chosen)

    def beta_pieces(self, recipe: Recipe, span: tuple[float, float], tolerance: float, seeds: bool) -> Pieces:
        """The exact cost of medoid steps over a range of beta, at the recipe's alpha. It is one column."""
        restarts = np.concatenate(list(self._seeds(recipe, [recipe.alpha])))
        starts, _, costs = self._costing.beta_leaves(restarts, *span, tolerance)
        return Pieces(starts, costs[:, None], np.tile(restarts.ravel(), (len(starts), 1)) if seeds else None)

    def count_leaves(self, span: tuple[float, float], tolerance: float) -> int:
        """The number of alpha-intervals that the first restart has within `span`."""
        count, ran_short = self._costing.count_leaves(
            self.family, *span, self._draws(self.recipe)[0], tolerance
        )
        self.ran_short |= ran_short
        return count

    def solution(self) -> Solution:
        """The clustering at the recipe's alpha and beta. It has k clusters if k points are distinct."""
        recipe, points = self.recipe, self.points
        solver = solver_for(points, recipe, lambda: self.space)
        restarts = [solver.seeds(self.family, z) for z in self._draws(recipe)]
        self.ran_short |= any(len(seeds) < self.task.k for seeds in restarts)
        runs = map(solver.solve, solver.promising(restarts))
        best = next(runs)
        lowest = _power_mean(best.to_center, recipe.beta, points.weights)
        for run in runs if lowest > 0 else ():
            if (objective := _power_mean(run.to_center, recipe.beta, points.weights)) * TIE_FACTOR < lowest:
                best, lowest = run, objective
        return solver.finished(best)


def _best_costs(runs: list[_Runs], rows_of: Callable[[int], np.ndarray | slice]) -> np.ndarray:
    """The cost of the first restart with the least objective. `rows_of` lines up their rows."""
    costs = runs[-1].costs[rows_of(len(runs) - 1)]
    if len(runs) > 1:
        lowest = reduce(np.minimum, (each.objectives[rows_of(turn)] for turn, each in enumerate(runs)))
        for turn, each in reversed(list(enumerate(runs))):
            rows = rows_of(turn)
            costs = np.where(each.objectives[rows] <= lowest * TIE_FACTOR, each.costs[rows], costs)
    return costs


def _power_mean(values: np.ndarray, p: float, weights: np.ndarray | None) -> float:
    """The weighted power mean, but for a factor that depends on the weights alone."""
    largest = float(values.max())
    if largest == 0 or p == np.inf:
        return largest
    powers = (values / largest) ** p
    return largest * float(powers.sum() if weights is None else weights @ powers) ** (1 / p)
