"""A single run of Lloyds++, from a set of draws to labels and centers, and the memory that it takes."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lloydsctl.families.center_rules import CENTER_RULES, MEAN, PRECOMPUTED
from lloydsctl.families.costs import OBJECTIVE
from lloydsctl.families.lloyds import algorithm
from lloydsctl.features import Features, Matrix, is_sparse
from lloydsctl.kernels.geometry.placement import Centers
from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.lloyd.coordinates import fit_means
from lloydsctl.kernels.problem import LocalSearch, Problem
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.kernels.seeding.rules import SeedingRule
from lloydsctl.kernels.seeding.sampling import NO_SEED
from lloydsctl.kernels.swaps.search import swap
from lloydsctl.kernels.ties import first_minimum
from lloydsctl.pipeline.recipe import Recipe

# For means, a step on the matrix costs n**2 and one on coordinates n * features. These are the measured
# crossing points; past the last, the matrix is not worth its memory.
_ALWAYS_MATRIX, _POINTS_PER_FEATURE, _NEVER_MATRIX = 1500, 12, 8192
# The float64 matrix and its coarser copies.
_BYTES_PER_PAIR = 21


def needs_matrix(n: int, features: int, metric: str, centers: str, built_in_family: bool) -> bool:
    is_faster = n <= min(max(_ALWAYS_MATRIX, _POINTS_PER_FEATURE * features), _NEVER_MATRIX)
    return is_faster or metric != "euclidean" or centers != "mean" or not built_in_family


def instance_bytes(n: int, features: int, k: int, matrix: bool, tree_trials: int = 0) -> int:
    """An upper estimate. `tree_trials` is the most trials of an exact search, or 0 if there is none."""
    coordinates = 8 * n * (4 * features + 10)
    tree = k * n * (12 * tree_trials + 4 * k * min(tree_trials, 4))
    return coordinates + tree + (_BYTES_PER_PAIR * n * n if matrix else 0)


MAX_INSTANCE_BYTES = 8 * 1024**3
# Up to this many points, restarts are quicker all together on the matrix.
_SMALL = 600


class Solution(NamedTuple):
    labels: np.ndarray
    centers: Centers
    medoids: np.ndarray | None
    iterations: int
    to_center: np.ndarray  # each point's distance
    seeds: np.ndarray  # the points from which the Lloyd steps started, after any swaps
    converged: bool | None = None  # None until it is checked


def keeps_matrix(n: int, features: int, recipe: Recipe, rule: SeedingRule, one_run: bool) -> bool:
    """Whether to compute all n x n distances. Where they are not needed, they pay only over many runs."""
    if one_run and not (recipe.restarts > 1 and n <= _SMALL):
        return CENTER_RULES[recipe.centers].among_points or rule.code is None
    return needs_matrix(n, features, recipe.metric, recipe.centers, rule.code is not None)


def checked_bytes(
    shape: tuple[int, int, int],
    recipe: Recipe,
    rule: SeedingRule,
    tree_trials: int = 0,
    one_run: bool = False,
) -> int:
    """The bytes for a `shape` of (points, features, k). Past the limit, a MemoryError names the cure."""
    n, features, k = shape
    matrix = keeps_matrix(n, features, recipe, rule, one_run) or recipe.swaps > 0
    needed = instance_bytes(n, features, k, matrix, tree_trials)
    if needed <= MAX_INSTANCE_BYTES or (one_run and not matrix):
        return needed
    part = f" ({8 * n**2 / 1e9:,.0f} GB for their distances alone)" if matrix else ""
    means_help = matrix and not keeps_matrix(n, features, Recipe(centers=MEAN.name), rule, one_run)
    means_help &= MEAN.allows(2.0, recipe.metric)
    without = "`centers: mean` with `swaps: 0`" if recipe.swaps else "`centers: mean`"
    cure = f", or {without}, which needs no distance matrix" if means_help else ""
    raise MemoryError(
        f"{n:,} points with k = {k} would need {needed / 1e9:,.0f} GB{part}; "
        f"the limit is {MAX_INSTANCE_BYTES / 2**30:.0f} GiB. Use fewer points{cure}."
    )


def kernel_shape(values: Matrix) -> tuple[int, int]:
    """The compiled kernels take sparse rows as a dense table of the columns that are in use."""
    return values.shape[0], max(1, len(np.unique(values.indices))) if is_sparse(values) else values.shape[1]


def open_space(values: Matrix, recipe: Recipe, rule: SeedingRule, work: Workspace, one_run: bool) -> Space:
    if is_sparse(values):
        values = values[:, np.unique(values.indices) if values.nnz else [0]].toarray()
    n, features = values.shape
    return Space(values, recipe.metric, work, keeps_matrix(n, features, recipe, rule, one_run))


def _as_rows(restarts: list[np.ndarray]) -> np.ndarray:
    rows = np.full((len(restarts), max(map(len, restarts))), NO_SEED, np.int32)
    for row, seeds in zip(rows, restarts, strict=True):
        row[: len(seeds)] = seeds
    return rows


class Solver(ABC):
    """One way to run Lloyds++ from a set of draws. `solver_for` chooses among the three.

    `space` is called only when it is needed, since it makes sparse rows dense.
    """

    def __init__(self, points: Features, recipe: Recipe, space: Callable[[], Space]) -> None:
        self._points, self._recipe, self._space = points, recipe, space
        self._has_medoids = CENTER_RULES[recipe.centers].among_points

    def seeds(self, rule: SeedingRule, draws: np.ndarray) -> np.ndarray:
        """There is a seed for each round of draws, until the distinct points run out."""
        seeds = self._problem(len(draws), 0).seeds(rule, [self._recipe.alpha], draws)[0]
        return seeds[seeds != NO_SEED]

    def swapped(self, restarts: list[np.ndarray]) -> list[np.ndarray]:
        """The centers that the recipe's swaps leave of each restart's seeds."""
        if not self._recipe.swaps:
            return restarts
        recipe = self._recipe
        rows = swap(self._space(), _as_rows(restarts), [recipe.beta], recipe.swaps, self._points.weights)
        return [row[row != NO_SEED] for row in rows[:, 0]]

    def promising(self, restarts: list[np.ndarray]) -> list[np.ndarray]:
        """Of the restarts' seeds, those that may win. On the matrix, all are compared in one call."""
        if len(restarts) == 1 or not self._space().keep_matrix:
            return restarts
        rows = _as_rows(restarts)
        objectives = self._problem(rows.shape[1], self._recipe.max_iter).run(rows, [self._recipe.beta]).cost
        return [restarts[first_minimum(objectives[:, 0])]]

    @abstractmethod
    def solve(self, seeds: np.ndarray) -> Solution:
        """Take Lloyd steps from these seeds."""

    def finished(self, found: Solution) -> Solution:
        """Run again if a cluster was lost on the way, and see whether `max_iter` cut the steps short."""
        lost = not np.bincount(found.labels, minlength=len(found.seeds)).all()
        found = self._solve_in_numpy(found.seeds, keep_all=True) if lost else found
        if not 0 < found.iterations == self._recipe.max_iter:
            return found._replace(converged=True)
        if found.converged is not None:
            return found
        centers = found.centers.coordinates() if found.medoids is None else found.medoids
        following = self._numpy_steps(centers, 1, lost).labels
        return found._replace(converged=np.array_equal(following, found.labels))

    def _problem(self, k: int, max_iter: int) -> Problem:
        return Problem(
            self._space(), k, LocalSearch(self._recipe.centers, max_iter, OBJECTIVE.name, self._recipe.beta)
        )

    def _numpy_steps(self, start: np.ndarray, max_iter: int, keep_all: bool) -> algorithm.Run:
        values, weights = self._points.values, self._points.row_weights
        if not self._has_medoids:
            return algorithm.run_means(values, weights, start, max_iter, keep_all)
        matrix = self._space().matrix[:, : len(weights)]
        run = algorithm.run_medoids(matrix, weights, start, self._recipe.beta, max_iter, keep_all)
        return run._replace(to_center=np.ldexp(run.to_center, -self._space().exponent))

    def _solve_in_numpy(self, seeds: np.ndarray, keep_all: bool) -> Solution:
        start = seeds if self._has_medoids else algorithm.coordinates_of(self._points.values, seeds)
        return self._solution(self._numpy_steps(start, self._recipe.max_iter, keep_all), seeds)

    def _solution(self, run: algorithm.Run, seeds: np.ndarray) -> Solution:
        positions, medoids = run.centers, run.centers if self._has_medoids else None
        if medoids is not None and self._recipe.metric != PRECOMPUTED:
            positions = algorithm.coordinates_of(self._points.values, medoids)
        centers = Centers(self._recipe.metric, positions, np.zeros(1), 0)
        return Solution(run.labels, centers, medoids, run.iterations, run.to_center, seeds)


class _CompiledMeans(Solver):
    def solve(self, seeds: np.ndarray) -> Solution:
        space, max_iter = self._space(), self._recipe.max_iter
        fit = fit_means(space, seeds, max_iter, look_ahead=max_iter > 0)
        centers = Centers(self._recipe.metric, fit.centers, space.origin, space.exponent)
        to_center = np.ldexp(fit.to_center, -space.exponent)
        return Solution(fit.labels, centers, None, fit.iterations, to_center, seeds, fit.settled)


class _CompiledMedoids(Solver):
    def solve(self, seeds: np.ndarray) -> Solution:
        """The steps are taken one at a time, so as to count them."""
        space, recipe = self._space(), self._recipe
        problem, medoids, iterations = self._problem(len(seeds), min(1, recipe.max_iter)), seeds, 0
        while True:
            outcome = problem.run(medoids[None], [recipe.beta], detailed=True)
            before, medoids = medoids, outcome.medoids[0, 0]
            iterations += problem.search.max_iter
            if iterations == recipe.max_iter or np.array_equal(before, medoids):
                labels = outcome.labels[0, 0]
                to_center = np.ldexp(space.matrix[medoids[labels], np.arange(space.n)], -space.exponent)
                return self._solution(algorithm.Run(medoids, labels, to_center, iterations), seeds)


class _InNumpy(Solver):
    def seeds(self, rule: SeedingRule, draws: np.ndarray) -> np.ndarray:
        return algorithm.seed(self._distances_from, self._points.row_weights, rule, self._recipe.alpha, draws)

    def promising(self, restarts: list[np.ndarray]) -> list[np.ndarray]:
        return restarts

    def solve(self, seeds: np.ndarray) -> Solution:
        return self._solve_in_numpy(seeds, keep_all=False)

    def _distances_from(self, point: int) -> np.ndarray:
        values = self._points.values
        if self._has_medoids:
            return self._space().matrix[point, : values.shape[0]]
        return algorithm.to_means(values, algorithm.coordinates_of(values, [point]))[1]


def solver_for(points: Features, recipe: Recipe, space: Callable[[], Space]) -> Solver:
    """The compiled Lloyd steps take no weights, and those for means take no sparse rows."""
    has_medoids = CENTER_RULES[recipe.centers].among_points
    if points.weights is not None or (is_sparse(points.values) and not has_medoids):
        return _InNumpy(points, recipe, space)
    return (_CompiledMedoids if has_medoids else _CompiledMeans)(points, recipe, space)
