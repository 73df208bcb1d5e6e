"""The one fit: Lloyds++ on the points that a recipe's stages leave. Every command comes through here."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.problem import Problem, Search
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.kernels.seeding.families import FAMILIES, Family
from lloydsctl.kernels.seeding.sampling import NO_SEED
from lloydsctl.method.choices import OBJECTIVE
from lloydsctl.method.draws import draws
from lloydsctl.method.features import Features
from lloydsctl.method.recipe import Recipe
from lloydsctl.method.solution import Solution, open_space, solve


class Task(NamedTuple):
    """What to cluster into, what to compare with, and whose draws to use."""

    k: int
    seed: int
    index: int = 0
    target: np.ndarray | None = None  # classes, numbered from 0
    cost: str = OBJECTIVE.name
    p: float = 2.0


class Pieces(NamedTuple):
    """Piece i holds from `starts[i]` to the next start."""

    starts: np.ndarray
    costs: np.ndarray  # (pieces, betas)
    seeds: np.ndarray | None  # a row for each piece


class Fit:
    """`recipe` gives the center rule, the metric and `max_iter`. Each call gives those that seed."""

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
        self.space = open_space(points, recipe, self.family, work, one_run)
        self.ran_short = False  # whether seeding has run out of distinct points
        self._costing = self._problem(task.cost, task.p)

    def _problem(self, cost: str, p: float) -> Problem:
        search = Search(self.recipe.centers, self.recipe.max_iter, cost, p)
        return Problem(self.space, self.task.k, search, self.task.target)

    def _draws(self, recipe: Recipe) -> np.ndarray:
        return draws(self.task.seed, self.task.index, self.task.k, recipe.trials)

    def _seeds(self, recipe: Recipe, alphas: Sequence[float]) -> np.ndarray:
        family = self.family if recipe.seeding == self.family.name else FAMILIES[recipe.seeding]
        return self._noted(self._costing.seeds(family, alphas, self._draws(recipe)))

    def _noted(self, seeds: np.ndarray) -> np.ndarray:
        self.ran_short |= NO_SEED in seeds[:, -1]
        return seeds

    def costs(self, variants: Sequence[tuple[Recipe, Sequence[float]]], betas: Sequence[float]) -> np.ndarray:
        """A row for each recipe and each of its alphas, and a column for each beta."""
        seeds = np.concatenate([self._seeds(recipe, alphas) for recipe, alphas in variants])
        return self._costing.run(seeds, betas).cost

    def pieces(
        self, recipe: Recipe, span: tuple[float, float], tolerance: float, betas: Sequence[float], seeds: bool
    ) -> Pieces:
        """The exact cost over a range of alpha. With no betas, no Lloyd step is taken."""
        leaves = self._costing.leaves(self.family, *span, self._draws(recipe), tolerance)
        self._noted(leaves.seeds)
        costs = self._costing.run(leaves.seeds, betas).cost if betas else np.empty((len(leaves.starts), 0))
        return Pieces(leaves.starts, costs, leaves.seeds if seeds else None)

    def solution(self) -> Solution:
        """The clustering at the recipe's own alpha and beta."""
        return solve(self.space, self.recipe, self._seeds(self.recipe, [self.recipe.alpha])[0])
