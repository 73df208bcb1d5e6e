"""A single run of Lloyds++, from sets of draws to labels and centers: by the kernels where they can."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lloydsctl.families.center_rules import CENTER_RULES, PRECOMPUTED
from lloydsctl.families.costs import OBJECTIVE
from lloydsctl.families.family import Algorithm
from lloydsctl.families.lloyds.algorithm import (
    Clusters,
    Points,
    choose_initial_centers,
    coordinates_of,
    lloyd_with_means,
    lloyd_with_medoids,
    nearest_means,
)
from lloydsctl.families.runs import Solution
from lloydsctl.features import Features, is_sparse
from lloydsctl.kernels.geometry.placement import Centers
from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.lloyd.coordinates import fit_means
from lloydsctl.kernels.problem import LocalSearch, Problem
from lloydsctl.kernels.seeding.rules import SeedingRule
from lloydsctl.kernels.seeding.sampling import NO_SEED
from lloydsctl.kernels.swaps.search import swap
from lloydsctl.kernels.ties import TIE_FACTOR, first_minimum


def on_matrix(space: Space) -> Points:
    """A space's points as the plain algorithms take them, each with a weight of 1."""
    return Points(lambda point: space.matrix[point, : space.n], np.ones(space.n))


def as_rows(seeds: Sequence[Any], k: int) -> np.ndarray:
    """Lists of up to k seeds as the kernels take them: rows that are filled up with NO_SEED."""
    rows = np.full((len(seeds), k), NO_SEED, np.int32)
    for row, own in zip(rows, seeds, strict=True):
        row[: len(own)] = own
    return rows


def seed_rows(problem: Problem, rule: SeedingRule, alphas: Sequence[float], draws: np.ndarray) -> np.ndarray:
    """A row of seeds for each restart's draws, (restarts, k, trials), and within that for each alpha."""
    if rule.code is not None:
        return problem.seeds(rule, alphas, draws)
    points = on_matrix(problem.space)
    seeds = [choose_initial_centers(points, z, float(alpha), rule) for z in draws for alpha in alphas]
    return as_rows(seeds, draws.shape[1])


class Solver(ABC):
    """One way to run Lloyds++ from a set of draws. `solver_for` chooses among the three.

    `space` is called only when it is needed, since it makes sparse rows dense.
    """

    def __init__(self, points: Features, algorithm: Algorithm, space: Callable[[], Space]) -> None:
        self._points, self._algorithm, self._space = points, algorithm, space
        self._has_medoids = CENTER_RULES[algorithm.centers].among_points

    def seeds(self, rule: SeedingRule, draws: np.ndarray) -> np.ndarray:
        """There is a seed for each round of draws, until the distinct points run out."""
        seeds = seed_rows(self._problem(len(draws), 0), rule, [self._algorithm.alpha], draws[None])[0]
        return seeds[seeds != NO_SEED]

    def best_of(self, restarts: list[np.ndarray]) -> Solution:
        """Take swaps and Lloyd steps from each restart's seeds, and keep the least objective."""
        beta, weights = self._algorithm.beta, self._points.weights
        runs = map(self._solve, self._promising(self._swapped(restarts)))
        best = next(runs)
        lowest = _power_mean(best.to_center, beta, weights)
        for run in runs if lowest > 0 else ():
            if (objective := _power_mean(run.to_center, beta, weights)) * TIE_FACTOR < lowest:
                best, lowest = run, objective
        return self._finished(best)

    def _swapped(self, restarts: list[np.ndarray]) -> list[np.ndarray]:
        """The centers that the algorithm's swaps leave of each restart's seeds."""
        if not self._algorithm.swaps:
            return restarts
        algorithm = self._algorithm
        rows = swap(
            self._space(),
            as_rows(restarts, max(map(len, restarts))),
            [algorithm.beta],
            algorithm.swaps,
            self._points.weights,
        )
        return [row[row != NO_SEED] for row in rows[:, 0]]

    def _promising(self, restarts: list[np.ndarray]) -> list[np.ndarray]:
        """Of the restarts' seeds, those that may win. On the matrix, all are compared in one call."""
        if len(restarts) == 1 or not self._space().keep_matrix:
            return restarts
        rows = as_rows(restarts, max(map(len, restarts)))
        objectives = (
            self._problem(rows.shape[1], self._algorithm.max_iter).run(rows, [self._algorithm.beta]).cost
        )
        return [restarts[first_minimum(objectives[:, 0])]]

    @abstractmethod
    def _solve(self, seeds: np.ndarray) -> Solution:
        """Take Lloyd steps from these seeds."""

    def _finished(self, found: Solution) -> Solution:
        """Run again if a cluster was lost on the way, and see whether `max_iter` cut the steps short."""
        lost = not np.bincount(found.labels, minlength=len(found.seeds)).all()
        found = self._solve_in_numpy(found.seeds, keep_all=True) if lost else found
        if not 0 < found.iterations == self._algorithm.max_iter:
            return found._replace(converged=True)
        if found.converged is not None:
            return found
        centers = found.centers.coordinates() if found.medoids is None else found.medoids
        following = self._numpy_steps(centers, 1, lost).labels
        return found._replace(converged=np.array_equal(following, found.labels))

    def _problem(self, k: int, max_iter: int) -> Problem:
        return Problem(
            self._space(),
            k,
            LocalSearch(self._algorithm.centers, max_iter, OBJECTIVE.name, self._algorithm.beta),
        )

    def _numpy_steps(self, start: np.ndarray, max_iter: int, keep_all: bool) -> Clusters:
        values, weights = self._points.values, self._points.row_weights
        if not self._has_medoids:
            return lloyd_with_means(values, weights, start, max_iter, keep_all)
        matrix = self._space().matrix[:, : len(weights)]
        run = lloyd_with_medoids(matrix, weights, start, self._algorithm.beta, max_iter, keep_all)
        return run._replace(to_center=np.ldexp(run.to_center, -self._space().exponent))

    def _solve_in_numpy(self, seeds: np.ndarray, keep_all: bool) -> Solution:
        start = seeds if self._has_medoids else coordinates_of(self._points.values, seeds)
        return self._solution(self._numpy_steps(start, self._algorithm.max_iter, keep_all), seeds)

    def _solution(self, run: Clusters, seeds: np.ndarray) -> Solution:
        positions, medoids = run.centers, run.centers if self._has_medoids else None
        if medoids is not None and self._algorithm.metric != PRECOMPUTED:
            positions = coordinates_of(self._points.values, medoids)
        centers = Centers(self._algorithm.metric, positions, np.zeros(1), 0)
        return Solution(run.labels, centers, medoids, run.iterations, run.to_center, seeds)


class _CompiledMeans(Solver):
    def _solve(self, seeds: np.ndarray) -> Solution:
        space, max_iter = self._space(), self._algorithm.max_iter
        fit = fit_means(space, seeds, max_iter, look_ahead=max_iter > 0)
        centers = Centers(self._algorithm.metric, fit.centers, space.origin, space.exponent)
        to_center = np.ldexp(fit.to_center, -space.exponent)
        return Solution(fit.labels, centers, None, fit.iterations, to_center, seeds, fit.settled)


class _CompiledMedoids(Solver):
    def _solve(self, seeds: np.ndarray) -> Solution:
        """The steps are taken one at a time, so as to count them."""
        space, algorithm = self._space(), self._algorithm
        problem, medoids, iterations = self._problem(len(seeds), min(1, algorithm.max_iter)), seeds, 0
        while True:
            outcome = problem.run(medoids[None], [algorithm.beta], detailed=True)
            before, medoids = medoids, outcome.medoids[0, 0]
            iterations += problem.search.max_iter
            if iterations == algorithm.max_iter or np.array_equal(before, medoids):
                labels = outcome.labels[0, 0]
                to_center = np.ldexp(space.matrix[medoids[labels], np.arange(space.n)], -space.exponent)
                return self._solution(Clusters(medoids, labels, to_center, iterations), seeds)


class _InNumpy(Solver):
    def seeds(self, rule: SeedingRule, draws: np.ndarray) -> np.ndarray:
        points = Points(self._distances_from, self._points.row_weights)
        return np.array(choose_initial_centers(points, draws, self._algorithm.alpha, rule))

    def _promising(self, restarts: list[np.ndarray]) -> list[np.ndarray]:
        return restarts

    def _solve(self, seeds: np.ndarray) -> Solution:
        return self._solve_in_numpy(seeds, keep_all=False)

    def _distances_from(self, point: int) -> np.ndarray:
        values = self._points.values
        if self._has_medoids:
            return self._space().matrix[point, : values.shape[0]]
        return nearest_means(values, coordinates_of(values, [point]))[1]


def solver_for(points: Features, algorithm: Algorithm, space: Callable[[], Space]) -> Solver:
    """The compiled Lloyd steps take no weights, and those for means take no sparse rows."""
    has_medoids = CENTER_RULES[algorithm.centers].among_points
    if points.weights is not None or (is_sparse(points.values) and not has_medoids):
        return _InNumpy(points, algorithm, space)
    return (_CompiledMedoids if has_medoids else _CompiledMeans)(points, algorithm, space)


def _power_mean(values: np.ndarray, p: float, weights: np.ndarray | None) -> float:
    """The weighted power mean, but for a factor that depends on the weights alone."""
    largest = float(values.max())
    if largest == 0 or p == np.inf:
        return largest
    powers = (values / largest) ** p
    return largest * float(powers.sum() if weights is None else weights @ powers) ** (1 / p)
