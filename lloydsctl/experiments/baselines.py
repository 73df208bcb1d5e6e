"""The standard algorithms, and a paired comparison with them."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from lloydsctl.datasets.base import TEST, Dataset
from lloydsctl.experiments.statistics import Sample
from lloydsctl.kernels.problem import Problem
from lloydsctl.kernels.seeding.families import FAMILIES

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
    """The summary's `baselines` and `stderr`, from each test instance's costs: the best's and theirs."""
    costs, differences = Sample(), Sample()
    for turn, (best, others) in enumerate(tests):
        origin = dataset.origin(2 * turn + TEST)
        costs.add(np.append(best, others), origin)
        differences.add(best - others, origin)
    margins = differences.independent().margin95
    baselines = {
        name: {
            "alpha": alpha,
            "trials": greedy_trials(dataset.largest.k) if name == "greedy_kmeans++" else 1,
            "scale": scale,
            "test_cost": float(cost),
            "difference": float(difference),
            "ci95": [float(difference - margin), float(difference + margin)],
        }
        for (name, alpha), cost, difference, margin in zip(
            BASELINE_ALPHAS.items(), costs.mean[1:], differences.mean, margins, strict=True
        )
    }
    errors = dict(zip(["best", *baselines], costs.independent().stderr.tolist(), strict=True))
    return {"baselines": baselines, "stderr": errors}
