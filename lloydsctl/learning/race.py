"""Choosing a recipe: race the candidates on common tasks, drop the losers, and finish exactly.

Every search goes through the same rounds at the same time. None sees another's costs.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from lloydsctl.kernels.steps import Steps
from lloydsctl.learning.candidates import Candidates, complexity, has_map, space_of, stage_by_stage
from lloydsctl.learning.choosing import lowest, simplest_of_best, with_rule_for_k
from lloydsctl.learning.measuring import ALPHA_STOP, Measurer
from lloydsctl.learning.rounds import Measured, Request, Rounds
from lloydsctl.learning.splits import Search, Split
from lloydsctl.method.recipe import Recipe

ROUNDS = 5


class Effort(NamedTuple):
    tasks: int  # in the first rounds
    kept: int  # spaces, with a map and without, that go on to the next round
    class_splits: int


EFFORTS = {"quick": Effort(6, 1, 3), "normal": Effort(16, 2, 8), "thorough": Effort(48, 4, 16)}

Costs = dict[Recipe, np.ndarray]


@dataclass
class Contest:
    """One search, and how far it has come."""

    search: Search
    best: Recipe = field(default_factory=Recipe)
    train_cost: float = 0.0
    tried: list[dict[str, Any]] = field(default_factory=list)

    def splits_for(self, recipe: Recipe) -> list[Split]:
        return self.search.crossed if has_map(recipe) else [self.search.whole]

    def note(self, name: str, measured: Measured, crossed: bool) -> Costs:
        costs = {
            recipe: np.concatenate(each) for recipe, each in measured.items() if isinstance(recipe, Recipe)
        }
        for recipe, each in costs.items():
            facts = {"phase": name, "crossed": crossed, "tasks": len(each), "train_cost": float(each.mean())}
            self.tried.append({**recipe.values(), **facts})
        return costs


def _ranked(costs: Costs, mapped: bool) -> list[Recipe]:
    own = [recipe for recipe in costs if has_map(recipe) == mapped]
    return sorted(own, key=lambda recipe: (round(costs[recipe].mean(), 12), complexity(recipe)))


def _best_spaces(costs: Costs, mapped: bool, count: int) -> list[Recipe]:
    spaces: dict[Any, Recipe] = {}
    for recipe in _ranked(costs, mapped):
        spaces.setdefault(space_of(recipe), recipe)
    return list(spaces.values())[:count]


class Race:
    def __init__(self, measurer: Measurer, candidates: Candidates, rounds: Rounds, effort: Effort) -> None:
        self._measurer, self._candidates, self._rounds, self._effort = measurer, candidates, rounds, effort

    def run(self, searches: Sequence[Search]) -> list[Contest]:
        contests, candidates, kept = (
            [Contest(search) for search in searches],
            self._candidates,
            self._effort.kept,
        )
        spaces = [candidates.spaces(not search.has_few_classes) for search in searches]
        found = self._round("spaces", contests, 1, spaces)
        found = self._round(
            "shrinkage", contests, 1, _each(found, kept + 1, _best_spaces, candidates.refined)
        )
        found = self._round("endings", contests, 1.5, _each(found, kept, _best_spaces, candidates.endings))
        finalists = _each(
            found, 3 * kept, lambda costs, mapped, count: _ranked(costs, mapped)[:count], candidates.finalists
        )
        for contest, costs in zip(
            contests, self._round("finalists", contests, 3, finalists, both=True), strict=True
        ):
            self._decide(contest, *costs)
        self._finish(contests)
        return contests

    def _round(
        self,
        name: str,
        contests: list[Contest],
        share: float,
        recipes: list[list[Recipe]],
        both: bool = False,
    ) -> list[tuple[Costs, Costs]]:
        """Costs on whole tasks for recipes with no map; on crossed tasks for the others, or for `both`."""
        requests: dict[Hashable, Request] = {}
        tasks = round(share * self._effort.tasks)
        for number, (contest, own) in enumerate(zip(contests, recipes, strict=True)):
            crossed = [each for each in own if both or has_map(each)] if any(map(has_map, own)) else []
            requests[number, False] = Request(
                "costs", [contest.search.whole], tasks, [each for each in own if not has_map(each)]
            )
            requests[number, True] = Request("costs", contest.search.crossed, tasks, crossed)
        found = self._rounds.run(name, requests)
        return [
            (contest.note(name, found[number, False], False), contest.note(name, found[number, True], True))
            for number, contest in enumerate(contests)
        ]

    @staticmethod
    def _decide(contest: Contest, whole: Costs, crossed: Costs) -> None:
        """The best with no map is found on tasks of full size. It then meets the maps on their tasks."""
        free = [simplest_of_best(whole)] if whole else []
        rivals = {recipe: each for recipe, each in crossed.items() if has_map(recipe) or recipe in free}
        contest.best = simplest_of_best(rivals) if rivals else free[0]

    def _finish(self, contests: list[Contest]) -> None:
        """Alpha and the rule for k, both exactly."""
        requests: dict[Hashable, Request] = {}
        tasks = self._effort.tasks
        for number, contest in enumerate(contests):
            splits = contest.splits_for(contest.best)
            sizes = [
                len(task.rows) / task.k
                for split in splits
                for task in self._measurer.splitter.tasks(split, range(4))
            ]
            contest.best = best = replace(contest.best, cluster_size=max(1, round(float(np.mean(sizes)))))
            requests[number, "alpha"] = Request("alphas", splits, tasks // 2, [best])
            requests[number, "k"] = Request("evidence_of_k", splits, 3 * tasks // 2, [best])
        steps = stage_by_stage(contests[-1].best)
        requests["stages"] = Request(
            "costs", contests[-1].splits_for(contests[-1].best), 2 * tasks, list(steps.values())
        )
        found = self._rounds.run("alpha and k", requests)
        costs = contests[-1].note("stages", found["stages"], has_map(contests[-1].best))
        contests[-1].train_cost = float(costs[contests[-1].best].mean())
        for number, contest in enumerate(contests):
            stop = min(ALPHA_STOP, self._measurer.family.alpha_max)
            alpha = lowest(
                [Steps(*each.reshape(2, -1)) for each in found[number, "alpha"][contest.best]], stop
            )
            few = self._measurer.has_only_small_tasks(contest.splits_for(contest.best))
            contest.best = replace(
                with_rule_for_k(contest.best, found[number, "k"][contest.best], few), alpha=alpha
            )


def _each(
    found: list[tuple[Costs, Costs]],
    count: int,
    choose: Callable[[Costs, bool, int], list[Recipe]],
    expand: Callable[[list[Recipe]], list[Recipe]],
) -> list[list[Recipe]]:
    return [expand(choose(whole, False, count) + choose(crossed, True, count)) for whole, crossed in found]
