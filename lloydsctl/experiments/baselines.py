"""The standard algorithms, and a paired comparison with them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lloydsctl.experiments.statistics import Sample, against_baseline
from lloydsctl.method.baselines import BASELINES, Baseline
from lloydsctl.method.fit import Fit
from lloydsctl.method.recipe import AXES, Recipe


def _recipe(baseline: Baseline, staging: Recipe, k: int) -> Recipe:
    return replace(staging, seeding=AXES["seeding"].default, alpha=baseline.alpha, trials=baseline.trials(k))


def baseline_costs(fit: Fit, baselines: Sequence[Baseline]) -> np.ndarray:
    recipes = [_recipe(baseline, fit.recipe, fit.task.k) for baseline in baselines]
    return fit.costs([(recipe, [recipe.alpha]) for recipe in recipes], [2.0])[:, 0]


def compare(
    tests: Iterable[tuple[float, np.ndarray, int | None]], staging: Recipe, k: int, axes: Sequence[str]
) -> dict[str, Any]:
    """The summary's `baselines` and `stderr`, from each test instance: our cost, theirs, and its origin."""
    costs, differences = Sample(), Sample()
    for best, others, origin in tests:
        costs.add(np.append(best, others), origin)
        differences.add(best - others, origin)
    margins = differences.independent().margin95
    baselines = {
        baseline.name: {
            **_recipe(baseline, staging, k).values(["alpha", *axes]),
            **against_baseline(cost, difference, margin),
        }
        for baseline, cost, difference, margin in zip(
            BASELINES, costs.mean[1:], differences.mean, margins, strict=True
        )
    }
    errors = dict(zip(["best", *baselines], costs.independent().stderr.tolist(), strict=True))
    return {"baselines": baselines, "stderr": errors}
