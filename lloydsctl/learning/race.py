"""The search for a recipe: race the entrants on common tasks, drop the losers, and finish exactly.

Every search goes through the same rounds at the same time. None sees another's costs.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from lloydsctl.learning.candidates import Entrants, complexity, has_map, space_values, stage_by_stage
from lloydsctl.learning.decisions import (
    Costs,
    clearly_behind,
    lowest,
    simplest_of_best,
    unless_clearly_beaten,
    with_rule_for_k,
)
from lloydsctl.learning.measuring import Measurer
from lloydsctl.learning.quantities import CostByAlpha, CostByK, RecipeCost
from lloydsctl.learning.rounds import Measurement, Phase, Round
from lloydsctl.learning.splits import SearchRows, Split
from lloydsctl.pipeline.recipe import Recipe

_TASKS_FOR_A_SIZE = 4
# No variation is tried of a recipe whose cost is this many times the winner's.
_WITHIN_REACH = 2.0
# The first heat of a phase has this share of its tasks, and enough for a standard error.
_FIRST_HEAT, _LEAST_FIRST_TASKS = 1 / 3, 6


class Effort(NamedTuple):
    """How much a search tries. These values are part of the names of checkpoints."""

    tasks: int  # in each of the first two phases
    kept: int  # how many spaces with a map, and how many without, get all endings
    class_splits: int  # how often a search splits its classes, where classes are held out


EFFORTS = {"quick": Effort(6, 1, 3), "normal": Effort(16, 2, 8), "thorough": Effort(48, 4, 16)}


class Standing(NamedTuple):
    """How one recipe did in one phase. It is a row of `learn.parquet`."""

    recipe: Recipe
    phase: str
    crossed: bool  # whether the tasks came from the crossed splits
    tasks: int
    train_cost: float


def _ranked(costs: Costs) -> list[Recipe]:
    return sorted(costs, key=lambda each: (round(costs[each].mean(), 12), complexity(each)))


def _costs_of(measured: Measurement[Recipe, float]) -> Costs:
    return {recipe: np.array(each) for recipe, each in measured.values.items()}


class Places(NamedTuple):
    """How many recipes go on from a phase. Of those that are `alike`, only the best does."""

    number: int
    alike: Callable[[Recipe], Any] = lambda recipe: recipe

    def taken(self, costs: Costs) -> list[Recipe]:
        firsts: dict[Any, Recipe] = {}
        for recipe in _ranked(costs):
            firsts.setdefault(self.alike(recipe), recipe)
        return list(firsts.values())[: self.number]

    def out_of_reach(self, costs: Costs) -> set[Recipe]:
        """The recipes that are clearly behind the one in the last place."""
        return clearly_behind(self.taken(costs)[-1], costs) if costs else set()


@dataclass
class Contest:
    """One search, and how far it has come."""

    rows: SearchRows
    # The latest phase's costs, on tasks from all the search's rows and on those from its crossed splits.
    whole: Costs = field(default_factory=dict)
    crossed: Costs = field(default_factory=dict)
    leaders: list[Recipe] = field(default_factory=list)  # those with no map, and then those with one
    best: Recipe = field(default_factory=Recipe)
    standings: list[Standing] = field(default_factory=list)
    # Only the last search has these: the mean cost as the stages of its best recipe are switched on.
    stage_costs: dict[str, float] = field(default_factory=dict)

    @property
    def splits_of_best(self) -> list[Split]:
        return self.rows.crossed if has_map(self.best) else [self.rows.whole]

    def note(self, phase: str, measured: Measurement[Recipe, float], crossed: bool) -> Costs:
        """Add a measurement to the standings, and return the costs of the recipes that had all its tasks."""
        costs = _costs_of(measured)
        self.standings += [
            Standing(recipe, phase, crossed, len(each), float(each.mean())) for recipe, each in costs.items()
        ]
        tasks = max(map(len, costs.values()), default=0)
        return {recipe: each for recipe, each in costs.items() if len(each) == tasks}

    def winner(self) -> Recipe:
        """The best recipe with no map is found on tasks of full size. It then meets the maps on theirs."""
        unmapped = [simplest_of_best(self.whole)] if self.whole else []
        rivals = {each: costs for each, costs in self.crossed.items() if has_map(each) or each in unmapped}
        return simplest_of_best(rivals) if rivals else unmapped[0]

    def promising(self) -> list[Recipe]:
        """The finalists that are worth varying: the best with a map and the best without, unless far behind.

        There are none if the winner made no mistake.
        """
        costs = self.crossed or self.whole
        others = [each for each in _ranked(costs) if has_map(each) != has_map(self.best)]
        reach = _WITHIN_REACH * costs[self.best].mean()
        return [each for each in (self.best, *others[:1]) if costs[each].mean() < reach]


class Race:
    def __init__(
        self,
        searches: Sequence[SearchRows],
        measurer: Measurer,
        new_round: Callable[[Phase], Round],
        effort: Effort,
    ) -> None:
        self._contests = [Contest(rows) for rows in searches]
        self._measurer, self._new_round, self._effort = measurer, new_round, effort

    def run(self, entrants: Entrants) -> list[Contest]:
        """Take every search through all phases. Later phases have fewer entrants and more tasks."""
        tasks, kept, _ = self._effort
        # The values that a config lists are there to be compared, so each gets every task.
        race = partial(self._race, drops_losers=not entrants.are_narrowed)
        race(
            Phase.SPACES,
            tasks,
            lambda each: entrants.spaces(not each.rows.has_few_classes),
            Places(kept + 1, space_values),
        )
        race(Phase.SHRINKAGE, tasks, lambda each: entrants.refined(each.leaders), Places(kept, space_values))
        race(Phase.ENDINGS, 3 * tasks // 2, lambda each: entrants.endings(each.leaders), Places(3 * kept))
        self._race_finalists(3 * tasks, entrants)
        self._try_variations(entrants)
        for contest in self._contests:
            contest.best = replace(contest.best, cluster_size=self._cluster_size(contest))
        self._tune_alpha_and_k()
        return self._contests

    def _race(
        self,
        phase: Phase,
        tasks: int,
        recipes_of: Callable[[Contest], list[Recipe]],
        places: Places,
        drops_losers: bool,
    ) -> None:
        """Find each search's leaders. A map is judged only on crossed tasks, which it was not fitted on."""
        current, asked = self._new_round(phase), []
        first_tasks = max(_FIRST_HEAT * tasks, _LEAST_FIRST_TASKS) if drops_losers else math.inf
        ask = partial(current.ask, RecipeCost(), tasks=tasks, first_tasks=first_tasks)
        for contest in self._contests:
            recipes = recipes_of(contest)
            on_whole = ask([each for each in recipes if not has_map(each)], [contest.rows.whole])
            asked.append((on_whole, ask(list(filter(has_map, recipes)), contest.rows.crossed)))

        def drop_losers() -> None:
            for measured in chain.from_iterable(asked):
                measured.drop(places.out_of_reach(_costs_of(measured)))

        current.run(drop_losers)
        self._note(phase, asked)
        for contest in self._contests:
            contest.leaders = places.taken(contest.whole) + places.taken(contest.crossed)

    def _race_finalists(self, tasks: int, entrants: Entrants) -> None:
        """Find each search's winner. The recipes with no map race first, and their best meets the maps."""
        current, asked = self._new_round(Phase.FINALISTS), []
        ask = partial(current.ask, RecipeCost(), tasks=tasks)
        for contest in self._contests:
            recipes = entrants.finalists(contest.leaders)
            on_whole = ask([each for each in recipes if not has_map(each)], [contest.rows.whole])
            rivals = recipes if any(map(has_map, recipes)) else []
            first_tasks = math.inf if entrants.are_narrowed else 0
            asked.append((on_whole, ask(rivals, contest.rows.crossed, first_tasks=first_tasks)))

        def drop_losers() -> None:
            for on_whole, on_crossed in asked:
                if costs := _costs_of(on_whole):
                    on_crossed.drop(costs.keys() - {simplest_of_best(costs)})

        current.run(drop_losers)
        self._note(Phase.FINALISTS, asked)
        for contest in self._contests:
            contest.best = contest.winner()

    def _note(self, phase: Phase, asked: Sequence[tuple[Measurement[Recipe, float], ...]]) -> None:
        for contest, (on_whole, on_crossed) in zip(self._contests, asked, strict=True):
            contest.whole = contest.note(phase.label, on_whole, crossed=False)
            contest.crossed = contest.note(phase.label, on_crossed, crossed=True)

    def _try_variations(self, entrants: Entrants) -> None:
        """Vary each search's winner. Variations that do better meet it again, on new tasks, to replace it."""
        tasks = self._effort.tasks
        varied = [
            [new for old in each.promising() for new in entrants.variations(old)] for each in self._contests
        ]
        challengers = []
        for contest, costs in zip(
            self._contests, self._challenge(Phase.VARIATIONS, tasks, varied), strict=True
        ):
            ahead = [each for each in _ranked(costs) if costs[each].mean() < costs[contest.best].mean()]
            challengers.append(entrants.finalists(ahead[: self._effort.kept]))
        for contest, costs in zip(
            self._contests, self._challenge(Phase.PLAY_OFF, 3 * tasks, challengers), strict=True
        ):
            contest.best = unless_clearly_beaten(contest.best, costs)

    def _challenge(self, phase: Phase, tasks: int, challengers: list[list[Recipe]]) -> list[Costs]:
        """The costs of each search's best recipe and its challengers, if any, all on the same tasks."""
        current, asked = self._new_round(phase), []
        for contest, others in zip(self._contests, challengers, strict=True):
            recipes = [contest.best, *others] if others else []
            crossed = any(map(has_map, recipes))
            splits = contest.rows.crossed if crossed else [contest.rows.whole]
            asked.append((contest, current.ask(RecipeCost(), recipes, splits, tasks), crossed))
        current.run()
        return [contest.note(phase.label, measured, crossed) for contest, measured, crossed in asked]

    def _cluster_size(self, contest: Contest) -> int:
        """The usual number of rows of a class in the tasks on which the best recipe was chosen."""
        splitter, numbers = self._measurer.splitter, range(_TASKS_FOR_A_SIZE)
        tasks = [task for split in contest.splits_of_best for task in splitter.tasks(split, numbers)]
        return max(1, round(float(np.mean([len(task.rows) / task.k for task in tasks]))))

    def _tune_alpha_and_k(self) -> None:
        """Give each best recipe its alpha and its rule for k, both found exactly."""
        current, tasks, last = self._new_round(Phase.ALPHA_AND_K), self._effort.tasks, self._contests[-1]
        # A user's seeding rule may not allow the exact search. Its alpha then stays as it is.
        searches_alpha = not self._measurer.conditions.family.why_not_exact()
        asked = [
            (
                current.ask(CostByAlpha(), [each.best] * searches_alpha, each.splits_of_best, tasks // 2),
                current.ask(CostByK(), [each.best], each.splits_of_best, 3 * tasks // 2),
            )
            for each in self._contests
        ]
        steps = stage_by_stage(last.best)
        of_steps = current.ask(RecipeCost(), list(steps.values()), last.splits_of_best, 2 * tasks)
        current.run()
        costs = last.note("stages", of_steps, crossed=has_map(last.best))
        last.stage_costs = {stage: float(costs[recipe].mean()) for stage, recipe in steps.items()}
        for contest, (by_alpha, by_k) in zip(self._contests, asked, strict=True):
            curves, stop = by_alpha.values.get(contest.best), self._measurer.conditions.alpha_stop
            alpha = lowest(curves, stop) if curves else contest.best.alpha
            only_small = self._measurer.has_only_small_tasks(contest.splits_of_best)
            tuned = with_rule_for_k(contest.best, by_k.values[contest.best], only_small)
            contest.best = replace(tuned, alpha=alpha)
