"""From one set of seeds to labels and centers."""

from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.footprint import instance_bytes, needs_matrix
from lloydsctl.kernels.geometry.placement import Centers
from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.lloyd.coordinates import fit_means
from lloydsctl.kernels.problem import Problem, Search
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.kernels.seeding.families import Family
from lloydsctl.kernels.seeding.sampling import NO_SEED
from lloydsctl.method.choices import CENTER_RULES, MEAN, OBJECTIVE
from lloydsctl.method.features import Features
from lloydsctl.method.recipe import Recipe

MAX_INSTANCE_BYTES = 8 * 1024**3


class Solution(NamedTuple):
    labels: np.ndarray
    centers: Centers
    medoids: np.ndarray | None
    iterations: int
    to_center: np.ndarray  # each point's distance, up to a factor common to all runs on these points


def keeps_matrix(n: int, features: int, recipe: Recipe, family: Family, one_run: bool) -> bool:
    """Where it is not needed, the matrix of distances pays only over many runs."""
    if one_run:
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


def open_space(points: Features, recipe: Recipe, family: Family, work: Workspace, one_run: bool) -> Space:
    n, features = points.values.shape
    return Space(points.values, recipe.metric, work, keeps_matrix(n, features, recipe, family, one_run))


def solve(space: Space, recipe: Recipe, seeds: np.ndarray) -> Solution:
    if CENTER_RULES[recipe.centers].among_points:
        return _with_medoids(space, recipe, seeds[None])
    fit = fit_means(space, seeds, recipe.max_iter)
    centers = Centers(recipe.metric, fit.centers, space.origin, space.exponent)
    return Solution(fit.labels, centers, None, fit.iterations, fit.to_center)


def _with_medoids(space: Space, recipe: Recipe, seeds: np.ndarray) -> Solution:
    """One step at a time, so as to count them."""
    problem = Problem(space, seeds.shape[1], Search(recipe.centers, min(1, recipe.max_iter), OBJECTIVE.name))
    iterations = 0
    while True:
        outcome = problem.run(seeds, [recipe.beta], detailed=True)
        before, seeds = seeds, np.ascontiguousarray(outcome.medoids[:, 0])
        iterations += problem.search.max_iter
        if iterations == recipe.max_iter or np.array_equal(before, seeds):
            labels, medoids = outcome.labels[0, 0], seeds[seeds != NO_SEED]
            to_center = space.matrix[medoids[labels], np.arange(space.n)]
            return Solution(labels, Centers.at(space, medoids), medoids, iterations, to_center)
