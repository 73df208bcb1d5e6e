"""The one fit: Lloyds++ on the points that a recipe's stages leave. Every command comes through here."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lloydsctl.families.center_rules import CENTER_RULES
from lloydsctl.families.costs import OBJECTIVE
from lloydsctl.families.draws import restart_draws
from lloydsctl.families.lloyds.solution import Solution, open_space, solver_for
from lloydsctl.features import Features
from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.lloyd.memo import Outcome
from lloydsctl.kernels.problem import LocalSearch, Problem
from lloydsctl.kernels.runtime.threads import row_blocks
from lloydsctl.kernels.runtime.workspace import Workspace, lazy
from lloydsctl.kernels.seeding.rules import SEEDING_RULES, SeedingRule
from lloydsctl.kernels.seeding.sampling import NO_SEED
from lloydsctl.kernels.swaps.search import swap
from lloydsctl.kernels.ties import TIE_FACTOR, first_minimum
from lloydsctl.pipeline.recipe import Recipe


class Task(NamedTuple):
    """What to cluster into, what to compare with, and whose draws to use."""

    k: int
    seed: int
    instance: int = 0
    target: np.ndarray | None = None  # classes, numbered from 0
    cost: str = OBJECTIVE.name
    p: float = 2.0
    score: Callable[[np.ndarray], float] | None = None  # a cost of the labels, in place of `cost`


class Pieces(NamedTuple):
    """Piece i holds from `starts[i]` to the next start."""

    starts: np.ndarray
    costs: np.ndarray  # (pieces, betas)
    seeds: np.ndarray | None  # a row for each piece, with one restart after another


class Replay(NamedTuple):
    """One run, step by step. Each step has its labels, and its medoids if the centers are points."""

    seeds: np.ndarray
    steps: list[tuple[np.ndarray, np.ndarray | None]]


class _Runs(NamedTuple):
    """The results of Lloyd steps, with a row for each set of seeds and a column for each beta."""

    costs: np.ndarray
    objectives: np.ndarray  # no rows unless there are restarts to compare

    def best(self, restarts: np.ndarray) -> np.ndarray:
        """For each list of rows in `restarts`, the costs of the first with the least objective."""
        if restarts.shape[1] == 1:
            return self.costs[restarts[:, 0]]
        winners = first_minimum(self.objectives[restarts].swapaxes(1, 2))
        return self.costs[restarts[np.arange(len(restarts))[:, None], winners], np.arange(winners.shape[1])]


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
        rule: SeedingRule | None = None,
        one_run: bool = False,
    ) -> None:
        """`rule` is the recipe's own, for a process in which it was never registered."""
        self.recipe, self.task, self.rule = recipe, task, rule or SEEDING_RULES[recipe.seeding]
        self.points, self._work, self._one_run = points, work, one_run
        self.ran_short = False  # whether seeding has run out of distinct points
        self.runs = self.merged = 0  # runs of Lloyd steps, and those that ended with an empty cluster

    @lazy
    def space(self) -> Space:
        return open_space(self.points.values, self.recipe, self.rule, self._work, self._one_run)

    @lazy
    def _costing(self) -> Problem:
        return self._problem(self.recipe.max_iter)

    def _problem(self, max_iter: int) -> Problem:
        search = LocalSearch(self.recipe.centers, max_iter, self.task.cost, self.task.p)
        return Problem(self.space, self.task.k, search, self.task.target)

    def _draws(self, recipe: Recipe) -> np.ndarray:
        return restart_draws(self.task.seed, self.task.instance, self.task.k, recipe.trials, recipe.restarts)

    def _seeds(self, recipe: Recipe, alphas: Sequence[float]) -> np.ndarray:
        """A row of seeds for each restart and, within it, for each alpha."""
        rule = self.rule if recipe.seeding == self.rule.name else SEEDING_RULES[recipe.seeding]
        return self._costing.seeds(rule, alphas, self._draws(recipe))

    def _run(
        self, seeds: np.ndarray, swaps: np.ndarray | int, betas: Sequence[float], compared: bool
    ) -> _Runs:
        """Swaps, then Lloyd steps, from all rows of seeds together, so that they share work."""
        self.ran_short |= bool(seeds[:, -1].min() == NO_SEED)
        starts = swap(self.space, seeds, betas, swaps) if np.count_nonzero(swaps) else seeds
        outcome = self._outcome(self._costing, starts, betas, compared)
        self.runs, self.merged = (
            self.runs + outcome.cost.size,
            self.merged + int(np.count_nonzero(outcome.merged)),
        )
        return _Runs(outcome.cost, outcome.objective)

    def _outcome(
        self, problem: Problem, starts: np.ndarray, betas: Sequence[float], compared: bool
    ) -> Outcome:
        """Run the problem. A `score` needs the labels, which are kept for a block of runs at a time."""
        if (score := self.task.score) is None:
            return problem.run(starts, betas, objective=compared)
        parts = []
        for block in row_blocks(len(starts), len(betas) * self.space.n):
            part = problem.run(starts[block], betas, detailed=True, objective=compared)
            part.cost[:] = [[score(labels) for labels in row] for row in part.labels]
            parts.append(part._replace(labels=part.labels[:0].copy(), medoids=part.medoids[:0].copy()))
        return Outcome(*map(np.concatenate, zip(*parts, strict=True)))

    def costs(self, variants: Sequence[tuple[Recipe, Sequence[float]]], betas: Sequence[float]) -> np.ndarray:
        """The costs, with a row for each recipe and each of its alphas, and a column for each beta."""
        recipes = [recipe for recipe, _ in variants]
        seeds = [self._seeds(recipe, alphas) for recipe, alphas in variants]
        swaps = np.array([recipe.swaps for recipe in recipes]).repeat([len(rows) for rows in seeds])
        compared = any(recipe.restarts > 1 for recipe in recipes)
        runs, first, found = self._run(np.concatenate(seeds), swaps, betas, compared), 0, []
        if not compared:
            return runs.costs
        for recipe, rows in zip(recipes, seeds, strict=True):
            found.append(
                runs.best(np.arange(first, first := first + len(rows)).reshape(recipe.restarts, -1).T)
            )
        return np.concatenate(found)

    def pieces(
        self, recipe: Recipe, span: tuple[float, float], tolerance: float, betas: Sequence[float], seeds: bool
    ) -> Pieces:
        """The exact cost over a range of alpha.

        Each restart has a tree of its own, and a piece ends wherever a leaf of any of them does.
        """
        trees = [self._costing.leaves(self.rule, *span, z, tolerance) for z in self._draws(recipe)]
        rows = np.concatenate([tree.seeds for tree in trees])
        runs = self._run(rows, recipe.swaps, betas, compared=len(trees) > 1)
        if len(trees) == 1:
            return Pieces(trees[0].starts, runs.costs, rows if seeds else None)
        starts = np.unique(np.concatenate([tree.starts for tree in trees]))
        firsts, costs, chosen = np.cumsum([0] + [len(tree.starts) for tree in trees[:-1]]), [], []
        for block in row_blocks(len(starts), len(trees) * len(betas)):
            leaves = (
                np.array([tree.starts.searchsorted(starts[block], "right") - 1 for tree in trees]).T + firsts
            )
            costs.append(runs.best(leaves))
            chosen += [rows[leaves].reshape(len(leaves), -1)] if seeds else []
        return Pieces(starts, np.concatenate(costs), np.concatenate(chosen) if seeds else None)

    def beta_pieces(self, recipe: Recipe, span: tuple[float, float], tolerance: float, seeds: bool) -> Pieces:
        """The exact cost of medoid steps over a range of beta, at the recipe's alpha. It is one column."""
        if recipe.swaps:
            raise ValueError("a range of beta cannot be searched exactly with swaps")
        restarts = self._seeds(recipe, [recipe.alpha])
        self.ran_short |= NO_SEED in restarts[:, -1]
        starts, medoids, costs = self._costing.beta_leaves(restarts, *span, tolerance)
        if self.task.score is not None:
            costs = self._outcome(self._problem(0), medoids, span[:1], compared=False).cost[:, 0]
        return Pieces(starts, costs[:, None], np.tile(restarts.ravel(), (len(starts), 1)) if seeds else None)

    def replay(self, recipe: Recipe) -> Replay:
        """The restart that `costs` keeps at the recipe's alpha and beta, after 0, 1, 2... Lloyd steps."""
        seeds, betas = self._seeds(recipe, [recipe.alpha]), [recipe.beta]
        starts = swap(self.space, seeds, betas, recipe.swaps)[:, 0] if recipe.swaps else seeds
        kept = first_minimum(self._costing.run(starts, betas, objective=True).objective[:, 0])
        real, has_medoids = seeds[kept] != NO_SEED, CENTER_RULES[self.recipe.centers].among_points
        steps: list[tuple[np.ndarray, np.ndarray | None]] = []
        centers = before = starts[kept]
        for count in range(self.recipe.max_iter + 1):
            outcome = self._problem(count).run(starts[kept][None], betas, detailed=True)
            labels, before, centers = outcome.labels[0, 0], centers, outcome.medoids[0, 0]
            if has_medoids and count and np.array_equal(before, centers):
                break
            steps.append((labels, centers[real] if has_medoids else None if count else starts[kept][real]))
            if not has_medoids and count and np.array_equal(labels, steps[-2][0]):
                break
        return Replay(seeds[kept][real], steps)

    def count_leaves(self, span: tuple[float, float], tolerance: float) -> int:
        """The number of alpha-intervals that the first restart has within `span`."""
        count, ran_short = self._costing.count_leaves(
            self.rule, *span, self._draws(self.recipe)[0], tolerance
        )
        self.ran_short |= ran_short
        return count

    def solution(self) -> Solution:
        """The clustering at the recipe's alpha and beta. It has k clusters if k points are distinct."""
        recipe, points = self.recipe, self.points
        solver = solver_for(points, recipe, lambda: self.space)
        restarts = [solver.seeds(self.rule, z) for z in self._draws(recipe)]
        self.ran_short |= any(len(seeds) < self.task.k for seeds in restarts)
        runs = map(solver.solve, solver.promising(solver.swapped(restarts)))
        best = next(runs)
        lowest = _power_mean(best.to_center, recipe.beta, points.weights)
        for run in runs if lowest > 0 else ():
            if (objective := _power_mean(run.to_center, recipe.beta, points.weights)) * TIE_FACTOR < lowest:
                best, lowest = run, objective
        return solver.finished(best)


def _power_mean(values: np.ndarray, p: float, weights: np.ndarray | None) -> float:
    """The weighted power mean, but for a factor that depends on the weights alone."""
    largest = float(values.max())
    if largest == 0 or p == np.inf:
        return largest
    powers = (values / largest) ** p
    return largest * float(powers.sum() if weights is None else weights @ powers) ** (1 / p)
