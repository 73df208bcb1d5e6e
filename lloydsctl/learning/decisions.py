"""From costs on common tasks to a decision: for a recipe, for a number, and for the rule for k."""

from dataclasses import replace

import numpy as np

from lloydsctl.kernels.steps import Extent, Steps, lowest_piece
from lloydsctl.learning.candidates import complexity
from lloydsctl.learning.quantities import CostsByK
from lloydsctl.pipeline.recipe import K_RULES, Recipe

# A recipe within this many standard errors of the best cannot be told from it.
_CLOSE = 0.5
# A recipe must be this many standard errors behind to leave a phase early, and a variation this many ahead
# to replace the winner of the longer search.
_CLEAR = 2.0

# Each recipe's cost on each of the same tasks.
Costs = dict[Recipe, np.ndarray]


def _is_close(costs: np.ndarray, best: np.ndarray, errors: float = _CLOSE) -> bool:
    gaps = costs - best
    return bool(gaps.mean() <= errors * gaps.std() / np.sqrt(len(gaps)) + 1e-12)


def simplest_of_best(costs: Costs) -> Recipe:
    """The simplest of the recipes that cannot be told from the one with the lowest mean cost."""
    best = min(costs.values(), key=np.mean)
    close = [recipe for recipe, each in costs.items() if _is_close(each, best)]
    return min(close, key=lambda recipe: (complexity(recipe), round(costs[recipe].mean(), 12)))


def unless_clearly_beaten(holder: Recipe, costs: Costs) -> Recipe:
    """The holder, or else the simplest of the best among the recipes that are clearly ahead of it."""
    ahead = {recipe: each for recipe, each in costs.items() if not _is_close(costs[holder], each, _CLEAR)}
    return simplest_of_best(ahead) if ahead else holder


def clearly_behind(last: Recipe, costs: Costs) -> set[Recipe]:
    return {recipe for recipe, each in costs.items() if not _is_close(each, costs[last], _CLEAR)}


def lowest(functions: list[Steps], stop: float) -> float:
    """The point at which the mean of these functions is least, between their common start and `stop`."""
    steps, largest = sum(len(each.starts) for each in functions), max(each.values.max() for each in functions)
    extent = Extent(float(functions[0].starts[0]), stop, len(functions), steps, largest)
    return lowest_piece(lambda: functions, extent).midpoint


def cost_by_reward(rule: str, by_k: CostsByK, start: float = 0.0) -> Steps:
    """One task's cost as a step function of the rule's reward.

    Each k's score is a line in the reward, so the chosen k changes only where two lines cross.
    """
    (base, slope), stop = K_RULES[rule].line(by_k.evidence), K_RULES[rule].most_reward
    with np.errstate(divide="ignore", invalid="ignore"):
        crossings = np.subtract.outer(base, base) / -np.subtract.outer(slope, slope)
    edges = np.unique(np.append(crossings[(crossings > start) & (crossings < stop)], [start, stop]))
    winners = np.argmax((base + np.outer((edges[:-1] + edges[1:]) / 2, slope)).round(9), axis=1)
    changes = np.append(True, np.diff(winners) != 0)
    return Steps(edges[:-1][changes], np.maximum(by_k.costs[winners[changes]], 0))


def costs_choosing_k(recipe: Recipe, tasks: list[CostsByK]) -> np.ndarray:
    """The cost on each task at the k that the recipe's own rule chooses."""
    return np.array([cost_by_reward(recipe.k_rule, each).at(recipe.k_reward) for each in tasks])


def with_rule_for_k(recipe: Recipe, tasks: list[CostsByK], only_small_tasks: bool) -> Recipe:
    """The recipe with the best rule and reward for k. It keeps its own unless the best can be told from it.

    On tasks that all have few classes, a rule would gain by always saying "few". They can show
    that the usual reward is too low, but not that it is too high.
    """
    costs = {recipe: costs_choosing_k(recipe, tasks)}
    starts = {recipe.k_rule: recipe.k_reward} if only_small_tasks else dict.fromkeys(K_RULES, 0.0)
    for name, start in starts.items():
        functions = [cost_by_reward(name, each, start) for each in tasks]
        reward = lowest(functions, K_RULES[name].most_reward)
        tuned = replace(recipe, k_rule=name, k_reward=reward)
        costs[tuned] = np.array([each.at(reward) for each in functions])
    best = min(costs, key=lambda each: costs[each].mean())
    return recipe if _is_close(costs[recipe], costs[best]) else best
