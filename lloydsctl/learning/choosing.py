"""From costs on common tasks to a choice: of a recipe, of a number, and of the rule for k."""

from dataclasses import replace

import numpy as np

from lloydsctl.kernels.steps import Extent, Steps, lowest_piece
from lloydsctl.learning.candidates import complexity
from lloydsctl.method.k_rules import K_RULES, Evidence
from lloydsctl.method.recipe import Recipe

# A recipe within this many standard errors of the best cannot be told from it.
_CLOSE = 0.5


def _is_close(costs: np.ndarray, best: np.ndarray) -> bool:
    gaps = costs - best
    return bool(gaps.mean() <= _CLOSE * gaps.std() / np.sqrt(len(gaps)) + 1e-12)


def simplest_of_best(costs: dict[Recipe, np.ndarray]) -> Recipe:
    best = min(costs.values(), key=np.mean)
    close = [recipe for recipe, each in costs.items() if _is_close(each, best)]
    return min(close, key=lambda recipe: (complexity(recipe), round(costs[recipe].mean(), 12)))


def lowest(functions: list[Steps], stop: float) -> float:
    """Where their mean is least, from their common start up to `stop`."""
    steps, largest = sum(len(each.starts) for each in functions), max(each.values.max() for each in functions)
    extent = Extent(float(functions[0].starts[0]), stop, len(functions), steps, largest)
    return lowest_piece(lambda: functions, extent).midpoint


def cost_by_reward(rule: str, measured: np.ndarray, start: float = 0.0) -> Steps:
    """Of one task: the upper envelope of the lines that score each k."""
    *evidence, costs = measured.reshape(len(Evidence._fields) + 1, -1)
    (base, slope), stop = K_RULES[rule].line(Evidence(*evidence)), K_RULES[rule].most_reward
    with np.errstate(divide="ignore", invalid="ignore"):
        crossings = np.subtract.outer(base, base) / -np.subtract.outer(slope, slope)
    edges = np.unique(np.append(crossings[(crossings > start) & (crossings < stop)], [start, stop]))
    winners = np.argmax((base + np.outer((edges[:-1] + edges[1:]) / 2, slope)).round(9), axis=1)
    changes = np.append(True, np.diff(winners) != 0)
    return Steps(edges[:-1][changes], np.maximum(costs[winners[changes]], 0))


def with_rule_for_k(recipe: Recipe, measured: list[np.ndarray], only_small_tasks: bool) -> Recipe:
    """The usual rule stays unless a tuned one can be told from it.

    On tasks that all have few classes, a rule would gain by always saying "few". They can show
    that the usual reward is too low, but not that it is too high.
    """
    costs = {recipe: np.array([cost_by_reward(recipe.k_rule, each).at(recipe.k_reward) for each in measured])}
    starts = {recipe.k_rule: recipe.k_reward} if only_small_tasks else dict.fromkeys(K_RULES, 0.0)
    for name, start in starts.items():
        functions = [cost_by_reward(name, each, start) for each in measured]
        reward = lowest(functions, K_RULES[name].most_reward)
        tuned = replace(recipe, k_rule=name, k_reward=reward)
        costs[tuned] = np.array([each.at(reward) for each in functions])
    best = min(costs, key=lambda each: costs[each].mean())
    return recipe if _is_close(costs[recipe], costs[best]) else best
