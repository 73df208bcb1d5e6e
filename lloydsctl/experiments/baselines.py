"""Running the baselines on an instance, and a paired comparison with them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from lloydsctl.datasets.base import Points, as_floats
from lloydsctl.experiments.statistics import InstanceValues, against_baseline
from lloydsctl.families.baselines import BASELINES, Baseline, Outside, run_peer
from lloydsctl.families.center_rules import MEAN, MEDOID
from lloydsctl.families.draws import DRAWS_STREAM, generator
from lloydsctl.families.lloyds.fit import Fit
from lloydsctl.kernels.agreement import LABEL_COSTS
from lloydsctl.kernels.costs import power_mean
from lloydsctl.kernels.geometry.scaling import unit_factor
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.pipeline.recipe import AXES, Recipe
from lloydsctl.system.user_code import UserFunction

# The random stream of an instance from which the outside baselines take their seed.
_SEED_STREAM = DRAWS_STREAM + 1


@lru_cache(maxsize=256)
def _recipe(baseline: Baseline, staging: Recipe, k: int) -> Recipe:
    return replace(staging, seeding=AXES["seeding"].default, alpha=baseline.alpha, trials=baseline.trials(k))


def baseline_costs(fit: Fit, baselines: Sequence[Baseline]) -> np.ndarray:
    recipes = [_recipe(baseline, fit.recipe, fit.task.k) for baseline in baselines]
    return fit.costs([(recipe, [recipe.alpha]) for recipe in recipes], [2.0])[:, 0]


def pam_recipe(staging: Recipe) -> Recipe:
    """k-means++ seeds, and then swaps at beta 1 until none helps."""
    fixed = {"seeding": AXES["seeding"].default, "alpha": 2.0, "beta": 1.0, "max_iter": 0}
    return replace(staging, **fixed, centers=MEDOID.name, swaps=int(AXES["swaps"].most))


def outside_cost(fit: Fit, baseline: Outside, work: Workspace) -> float:
    """The cost of an outside baseline, on the points of `fit` and by its cost."""
    task, points = fit.task, fit.points.values
    if baseline.fit is None:
        recipe = pam_recipe(fit.recipe)
        return Fit(fit.points, recipe, task, work).costs([(recipe, [recipe.alpha])], [recipe.beta]).item()
    seed = int(generator(task.seed, task.instance, _SEED_STREAM).integers(2**31))
    if isinstance(baseline.fit, UserFunction):
        _, labels = baseline.fit.numbered(baseline.fit(as_floats(points), task.k, seed), points.shape[0])
    else:
        labels = run_peer(baseline.fit, points, task.k, seed)
    if task.score is not None:
        return task.score(labels)
    if task.cost in LABEL_COSTS and task.target is not None:
        return LABEL_COSTS[task.cost](labels, task.target)
    return _objective(fit, labels)


def _objective(fit: Fit, labels: np.ndarray) -> float:
    """Labels come with no centers, so each cluster gets its mean or its best medoid, as the run's own do."""
    to_center, p = np.empty(len(labels)), fit.task.p
    for rows in (np.flatnonzero(labels == label) for label in np.unique(labels)):
        if fit.recipe.centers == MEAN.name:
            to_center[rows] = _to_their_mean(fit.points.values[rows])
        else:
            candidates = np.ldexp(fit.space.matrix[np.ix_(rows, rows)], -fit.space.exponent)
            to_center[rows] = min(candidates, key=lambda distances: power_mean(distances, p))
    return float(power_mean(to_center, p))


def _to_their_mean(points: Points) -> np.ndarray:
    dense = points if isinstance(points, np.ndarray) else points[:, np.unique(points.indices)].toarray()
    if not dense.size:
        return np.zeros(len(dense))
    factor = unit_factor(dense)
    scaled = dense.astype(np.float64) * factor
    return np.asarray(np.linalg.norm(scaled - scaled.mean(axis=0), axis=1) / factor)


def baseline_settings(staging: Recipe, k: int, axes: Sequence[str]) -> dict[str, dict[str, Any]]:
    """For each of the standard baselines by name, its alpha and its values of these axes."""
    return {each.name: _recipe(each, staging, k).values(["alpha", *axes]) for each in BASELINES}


def paired_with_best(
    tests: Iterable[tuple[np.ndarray, int | None]], settings: dict[str, dict[str, Any]]
) -> dict[str, Any]:
    """The summary's `baselines` and `stderr`.

    Each test instance gives its origin and a row of costs: ours, and then those of the baselines in the
    order of `settings`.
    """
    costs, differences = InstanceValues(), InstanceValues()
    for row, origin in tests:
        costs.add(row, origin)
        differences.add(row[0] - row[1:], origin)
    figures = zip(costs.mean[1:], differences.mean, differences.independent().margin95, strict=True)
    baselines = {
        name: {**own, **against_baseline(*each)}
        for (name, own), each in zip(settings.items(), figures, strict=True)
    }
    errors = dict(zip(["best", *baselines], costs.independent().stderr.tolist(), strict=True))
    return {"baselines": baselines, "stderr": errors}
