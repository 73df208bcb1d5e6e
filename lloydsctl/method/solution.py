"""From one set of draws to labels and centers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.footprint import instance_bytes, needs_matrix
from lloydsctl.kernels.geometry.placement import Centers
from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.lloyd import weighted
from lloydsctl.kernels.lloyd.coordinates import fit_means
from lloydsctl.kernels.problem import Problem, Search
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.kernels.seeding.families import Family
from lloydsctl.kernels.seeding.sampling import NO_SEED
from lloydsctl.method.center_rules import CENTER_RULES, MEAN, PRECOMPUTED
from lloydsctl.method.costs import OBJECTIVE
from lloydsctl.method.features import Features, Matrix, is_sparse
from lloydsctl.method.recipe import Recipe

MAX_INSTANCE_BYTES = 8 * 1024**3
# Up to this many points, restarts are quicker all together on the matrix.
_SMALL = 600


class Solution(NamedTuple):
    labels: np.ndarray
    centers: Centers
    medoids: np.ndarray | None
    iterations: int
    to_center: np.ndarray  # each point's distance
    seeds: np.ndarray
    converged: bool | None = None  # None until it is checked


def keeps_matrix(n: int, features: int, recipe: Recipe, family: Family, one_run: bool) -> bool:
    """Where it is not needed, the matrix of distances pays only over many runs."""
    if one_run and not (recipe.restarts > 1 and n <= _SMALL):
        return CENTER_RULES[recipe.centers].among_points or family.code is None
    return needs_matrix(n, features, recipe.metric, recipe.centers, family.code is not None)


def checked_bytes(
    shape: tuple[int, int, int], recipe: Recipe, family: Family, tree_trials: int = 0, one_run: bool = False
) -> int:
    """The memory for (points, features, k). Raises MemoryError, with the cure, past the limit."""
    n, features, k = shape
    matrix = keeps_matrix(n, features, recipe, family, one_run)
    needed = instance_bytes(n, features, k, matrix, tree_trials)
    if needed <= MAX_INSTANCE_BYTES or (one_run and not matrix):
        return needed
    part = f" ({8 * n**2 / 1e9:,.0f} GB for their distances alone)" if matrix else ""
    means_help = matrix and not keeps_matrix(n, features, Recipe(centers=MEAN.name), family, one_run)
    means_help &= MEAN.allows(2.0, recipe.metric)
    cure = ", or `centers: mean`, which needs no distance matrix" if means_help else ""
    raise MemoryError(
        f"{n:,} points with k = {k} would need {needed / 1e9:,.0f} GB{part}; "
        f"the limit is {MAX_INSTANCE_BYTES / 2**30:.0f} GiB. Use fewer points{cure}."
    )


def kernel_shape(values: Matrix) -> tuple[int, int]:
    """The compiled kernels take sparse rows as a dense table of the columns that are in use."""
    return values.shape[0], max(1, len(np.unique(values.indices))) if is_sparse(values) else values.shape[1]


def open_space(values: Matrix, recipe: Recipe, family: Family, work: Workspace, one_run: bool) -> Space:
    if is_sparse(values):
        values = values[:, np.unique(values.indices) if values.nnz else [0]].toarray()
    n, features = values.shape
    return Space(values, recipe.metric, work, keeps_matrix(n, features, recipe, family, one_run))


def needs_numpy(points: Features, recipe: Recipe) -> bool:
    """Whether a single run must do without the compiled Lloyd steps."""
    return points.weights is not None or (is_sparse(points.values) and recipe.centers == MEAN.name)


def _of_run(run: weighted.Run, values: Matrix, recipe: Recipe, seeds: np.ndarray) -> Solution:
    positions, medoids = run.centers, run.centers if CENTER_RULES[recipe.centers].among_points else None
    if medoids is not None and recipe.metric != PRECOMPUTED:
        positions = weighted.coordinates_of(values, medoids)
    centers = Centers(recipe.metric, positions, np.zeros(1), 0)
    return Solution(run.labels, centers, medoids, run.iterations, run.to_center, seeds)


def solve(space: Space, values: Matrix, recipe: Recipe, seeds: np.ndarray) -> Solution:
    """With the compiled kernels."""
    if CENTER_RULES[recipe.centers].among_points:
        return _of_run(_with_medoids(space, recipe, seeds[None]), values, recipe, seeds[seeds != NO_SEED])
    fit = fit_means(space, seeds, recipe.max_iter, look_ahead=recipe.max_iter > 0)
    centers = Centers(recipe.metric, fit.centers, space.origin, space.exponent)
    return Solution(
        fit.labels,
        centers,
        None,
        fit.iterations,
        np.ldexp(fit.to_center, -space.exponent),
        seeds[seeds != NO_SEED],
        fit.settled,
    )


def _with_medoids(space: Space, recipe: Recipe, seeds: np.ndarray) -> weighted.Run:
    """One step at a time, so as to count them."""
    problem = Problem(space, seeds.shape[1], Search(recipe.centers, min(1, recipe.max_iter), OBJECTIVE.name))
    iterations = 0
    while True:
        outcome = problem.run(seeds, [recipe.beta], detailed=True)
        before, seeds = seeds, np.ascontiguousarray(outcome.medoids[:, 0])
        iterations += problem.search.max_iter
        if iterations == recipe.max_iter or np.array_equal(before, seeds):
            labels, medoids = outcome.labels[0, 0], seeds[seeds != NO_SEED]
            to_center = np.ldexp(space.matrix[medoids[labels], np.arange(space.n)], -space.exponent)
            return weighted.Run(medoids, labels, to_center, iterations)


class NumpySolver:
    """Runs Lloyds++ without the compiled steps. `space` is called only for medoids."""

    def __init__(self, points: Features, recipe: Recipe, space: Callable[[], Space]) -> None:
        self._values, self._weights, self._recipe = points.values, points.row_weights, recipe
        among_points = CENTER_RULES[recipe.centers].among_points
        self._matrix = space().matrix[:, : len(self._weights)] if among_points else None
        self._exponent = space().exponent if among_points else 0

    def _distances_from(self, point: int) -> np.ndarray:
        if self._matrix is not None:
            return self._matrix[point]
        return weighted.to_means(self._values, weighted.coordinates_of(self._values, [point]))[1]

    def _steps(self, start: np.ndarray, max_iter: int, keep_all: bool = False) -> weighted.Run:
        if self._matrix is not None:
            return weighted.run_medoids(
                self._matrix, self._weights, start, self._recipe.beta, max_iter, keep_all
            )
        return weighted.run_means(self._values, self._weights, start, max_iter, keep_all)

    def _from_seeds(self, seeds: np.ndarray, keep_all: bool) -> Solution:
        start = weighted.coordinates_of(self._values, seeds) if self._matrix is None else seeds
        run = self._steps(start, self._recipe.max_iter, keep_all)
        return _of_run(
            run._replace(to_center=np.ldexp(run.to_center, -self._exponent)),
            self._values,
            self._recipe,
            seeds,
        )

    def solve(self, family: Family, draws: np.ndarray) -> Solution:
        seeds = weighted.seed(self._distances_from, self._weights, family, self._recipe.alpha, draws)
        return self._from_seeds(seeds, keep_all=False)

    def finished(self, found: Solution) -> Solution:
        """Run again if a cluster was lost on the way, and see whether `max_iter` cut the steps short."""
        lost = not np.bincount(found.labels, minlength=len(found.seeds)).all()
        found = self._from_seeds(found.seeds, keep_all=True) if lost else found
        if not 0 < found.iterations == self._recipe.max_iter:
            return found._replace(converged=True)
        if found.converged is not None:
            return found
        centers = found.centers.coordinates() if found.medoids is None else found.medoids
        return found._replace(converged=np.array_equal(self._steps(centers, 1, lost).labels, found.labels))
