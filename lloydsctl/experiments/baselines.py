"""The standard algorithms, and a paired comparison with them."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from lloydsctl.core.families import FAMILIES
from lloydsctl.core.problem import Problem
from lloydsctl.datasets.base import TEST, Dataset, in_split
from lloydsctl.experiments.statistics import Moments

BASELINE_ALPHAS = {"random": 0.0, "kmeans++": 2.0, "farthest_first": math.inf, "greedy_kmeans++": 2.0}


def greedy_trials(k: int) -> int:
    """As in scikit-learn's default seeding."""
    return 2 + int(math.log(k))


def baseline_scale(cost: str, scales: Sequence[str]) -> str:
    """An objective is in the units of its scale, so there the baselines must share the run's."""
    return scales[0] if cost == "objective" else "none"


def baseline_costs(problem: Problem, z: np.ndarray) -> np.ndarray:
    *plain, greedy = BASELINE_ALPHAS.values()
    power = FAMILIES["power"]
    seeds = [
        problem.seeds(power, plain, z[:, :1]),
        problem.seeds(power, [greedy], z[:, : greedy_trials(problem.k)]),
    ]
    return problem.run(np.concatenate(seeds), [2.0]).cost[:, 0]


def compare(tests: Iterable[tuple[float, np.ndarray]], dataset: Dataset, scale: str) -> dict[str, Any]:
    """`tests` gives the best parameters' cost and the baselines' costs on each test instance.

    Repeats of one given instance are not independent, so the interval is over the instances' own means.
    """
    costs, differences = Moments(), Moments()
    by_given = [Moments() for _ in range(in_split(dataset.given or 0, TEST))]
    for turn, (best, others) in enumerate(tests):
        costs.add(others)
        differences.add(best - others)
        if by_given:
            by_given[turn % len(by_given)].add(best - others)
    independent = differences
    if 0 < len(by_given) < differences.count:
        independent = Moments()
        for repeats in by_given:
            independent.add(repeats.mean)
    return {
        name: {
            "alpha": alpha,
            "trials": greedy_trials(dataset.largest.k) if name == "greedy_kmeans++" else 1,
            "scale": scale,
            "test_cost": float(cost),
            "difference": float(difference),
            "ci95": [float(difference - margin), float(difference + margin)],
        }
        for (name, alpha), cost, difference, margin in zip(
            BASELINE_ALPHAS.items(), costs.mean, differences.mean, independent.margin95, strict=True
        )
    }
