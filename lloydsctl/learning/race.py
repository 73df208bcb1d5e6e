"""The search for a recipe: race the candidates on common tasks, drop the losers, and finish exactly.

Every search goes through the same rounds at the same time. None sees another's costs.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import filterfalse
from typing import Any, NamedTuple

import numpy as np

from lloydsctl.kernels.steps import Extent, Steps, lowest_piece
from lloydsctl.learning.candidates import Candidates, complexity, has_map, space_values, stage_by_stage
from lloydsctl.learning.measuring import Measurer
from lloydsctl.learning.quantities import CostByAlpha, CostByK, CostsByK, RecipeCost
from lloydsctl.learning.rounds import Measurement, Phase, Round
from lloydsctl.learning.splits import SearchRows, Split
from lloydsctl.pipeline.recipe import K_RULES, Recipe

_TASKS_FOR_A_SIZE = 4
# No variation is tried of a recipe whose cost is this many times the winner's.
_WITHIN_REACH = 2.0
# The first pass of a phase has this share of its tasks, and enough for a standard error.
_FIRST_PASS, _LEAST_FIRST_TASKS = 1 / 3, 6
# A recipe within this many standard errors of the best cannot be told from it.
_CLOSE = 0.5
# A recipe must be this many standard errors behind to leave a phase early, and a variation this many ahead
# to replace the winner of the longer search.
_CLEAR = 2.0

# Each recipe's cost on each of the same tasks.
Costs = dict[Recipe, np.ndarray]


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


def _is_close(costs: np.ndarray, best: np.ndarray, errors: float = _CLOSE) -> bool:
    gaps = costs - best
    return bool(gaps.mean() <= errors * gaps.std() / np.sqrt(len(gaps)) + 1e-12)


def simplest_of_best(costs: Costs) -> Recipe:
    """The simplest of the recipes that cannot be told from the one with the lowest mean cost."""
    best = min(costs.values(), key=np.mean)
    close = [recipe for recipe, each in costs.items() if _is_close(each, best)]
    return min(close, key=lambda recipe: (complexity(recipe), round(costs[recipe].mean(), 12)))


def _unless_clearly_beaten(holder: Recipe, costs: Costs) -> Recipe:
    """The simplest of the best among the recipes that are clearly ahead of `holder`, or else `holder`."""
    ahead = {recipe: each for recipe, each in costs.items() if not _is_close(costs[holder], each, _CLEAR)}
    return simplest_of_best(ahead) if ahead else holder


def _lowest_point(functions: list[Steps], stop: float) -> float:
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
        reward = _lowest_point(functions, K_RULES[name].most_reward)
        tuned = replace(recipe, k_rule=name, k_reward=reward)
        costs[tuned] = np.array([each.at(reward) for each in functions])
    best = min(costs, key=lambda each: costs[each].mean())
    return recipe if _is_close(costs[recipe], costs[best]) else best


def _ranked(costs: Costs) -> list[Recipe]:
    return sorted(costs, key=lambda each: (round(costs[each].mean(), 12), complexity(each)))


def _costs_of(measured: Measurement[Recipe, float]) -> Costs:
    return {recipe: np.array(each) for recipe, each in measured.values.items()}


class Places(NamedTuple):
    """How many recipes go on from a phase. Of those that are `alike`, only the best does."""

    number: int
    alike: Callable[[Recipe], Any] = lambda recipe: recipe

    def taken(self, costs: Costs) -> list[Recipe]:
        """The recipes that go on, the best first."""
        firsts: dict[Any, Recipe] = {}
        for recipe in _ranked(costs):
            firsts.setdefault(self.alike(recipe), recipe)
        return list(firsts.values())[: self.number]

    def out_of_reach(self, costs: Costs) -> set[Recipe]:
        """The recipes that are clearly behind the one in the last place."""
        taken = self.taken(costs)
        return {recipe for recipe, each in costs.items() if not _is_close(each, costs[taken[-1]], _CLEAR)}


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
        """The splits on whose tasks the best recipe may be judged."""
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
        """The best recipe without a map on the whole tasks, or a map that beats it on the crossed tasks."""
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
    """Several searches for a recipe, each on its own rows, which share their rounds of work."""

    def __init__(
        self,
        searches: Sequence[SearchRows],
        measurer: Measurer,
        new_round: Callable[[Phase], Round],
        effort: Effort,
    ) -> None:
        self._contests = [Contest(rows) for rows in searches]
        self._measurer, self._new_round, self._effort = measurer, new_round, effort

    def run(self, candidates: Candidates) -> list[Contest]:
        """Take every search through all phases. Later phases have fewer candidates and more tasks."""
        tasks, kept, _ = self._effort
        # The values that a config lists are there to be compared, so each gets every task.
        race = partial(self._race, drops_losers=not candidates.are_narrowed)
        wide, narrow = Places(kept + 1, space_values), Places(kept, space_values)
        race(Phase.SPACES, tasks, lambda each: candidates.spaces(not each.rows.has_few_classes), wide)
        race(Phase.SHRINKAGE, tasks, lambda each: candidates.refined(each.leaders), narrow)
        race(Phase.ENDINGS, 3 * tasks // 2, lambda each: candidates.endings(each.leaders), Places(3 * kept))
        race(Phase.FINALISTS, 3 * tasks, lambda each: candidates.finalists(each.leaders), None)
        self._try_variations(candidates)
        for contest in self._contests:
            contest.best = replace(contest.best, cluster_size=self._cluster_size(contest))
        self._tune_alpha_and_k()
        return self._contests

    def _race(
        self,
        phase: Phase,
        tasks: int,
        recipes_of: Callable[[Contest], list[Recipe]],
        places: Places | None,
        drops_losers: bool,
    ) -> None:
        """Run one phase, to find each search's leaders or, with no `places`, its winner.

        A map is judged only on crossed tasks, which it was not fitted on. For a winner, the recipes without a
        map race first, and their best then meets the maps on the crossed tasks.
        """
        current, asked = self._new_round(phase), []
        first_whole = first_crossed = math.inf
        if drops_losers and places:
            first_whole = first_crossed = max(_FIRST_PASS * tasks, _LEAST_FIRST_TASKS)
        elif drops_losers:
            first_crossed = 0
        ask = partial(current.ask, RecipeCost(), tasks=tasks)
        for contest in self._contests:
            recipes = recipes_of(contest)
            unmapped, mapped = list(filterfalse(has_map, recipes)), list(filter(has_map, recipes))
            on_whole = ask(unmapped, [contest.rows.whole], first_tasks=first_whole)
            rivals = recipes if mapped and not places else mapped
            asked.append((on_whole, ask(rivals, contest.rows.crossed, first_tasks=first_crossed)))

        def drop_losers() -> None:
            for on_whole, on_crossed in asked:
                if places:
                    for measured in on_whole, on_crossed:
                        measured.drop(places.out_of_reach(_costs_of(measured)))
                elif costs := _costs_of(on_whole):
                    on_crossed.drop(costs.keys() - {simplest_of_best(costs)})

        current.run(drop_losers)
        for contest, (on_whole, on_crossed) in zip(self._contests, asked, strict=True):
            contest.whole = contest.note(phase.label, on_whole, crossed=False)
            contest.crossed = contest.note(phase.label, on_crossed, crossed=True)
            if places:
                contest.leaders = places.taken(contest.whole) + places.taken(contest.crossed)
            else:
                contest.best = contest.winner()

    def _try_variations(self, candidates: Candidates) -> None:
        """Try variations of each winner. One replaces it by doing better, and clearly so on new tasks."""
        tasks = self._effort.tasks
        promising = (each.promising() for each in self._contests)
        varied = [[new for old in own for new in candidates.variations(old)] for own in promising]
        challengers = []
        for contest, costs in self._challenge(Phase.VARIATIONS, tasks, varied):
            ahead = [each for each in _ranked(costs) if costs[each].mean() < costs[contest.best].mean()]
            challengers.append(candidates.finalists(ahead[: self._effort.kept]))
        for contest, costs in self._challenge(Phase.PLAY_OFF, 3 * tasks, challengers):
            contest.best = _unless_clearly_beaten(contest.best, costs)

    def _challenge(self, phase: Phase, tasks: int, rivals: list[list[Recipe]]) -> list[tuple[Contest, Costs]]:
        """Each search, with the costs of its best recipe and its `rivals`, if any, on the same tasks."""
        current, asked = self._new_round(phase), []
        for contest, others in zip(self._contests, rivals, strict=True):
            recipes = [contest.best, *others] if others else []
            crossed = any(map(has_map, recipes))
            splits = contest.rows.crossed if crossed else [contest.rows.whole]
            asked.append((contest, current.ask(RecipeCost(), recipes, splits, tasks), crossed))
        current.run()
        return [(each, each.note(phase.label, measured, crossed)) for each, measured, crossed in asked]

    def _cluster_size(self, contest: Contest) -> int:
        """The usual number of rows of a class in the tasks on which the best recipe was chosen."""
        splitter, numbers = self._measurer.splitter, range(_TASKS_FOR_A_SIZE)
        tasks = [task for split in contest.splits_of_best for task in splitter.tasks(split, numbers)]
        return max(1, round(float(np.mean([len(task.rows) / task.k for task in tasks]))))

    def _tune_alpha_and_k(self) -> None:
        """Give each best recipe its alpha and its rule for k, both found exactly."""
        current, tasks, last = self._new_round(Phase.ALPHA_AND_K), self._effort.tasks, self._contests[-1]
        # A user's seeding rule may not allow the exact search. Its alpha then stays as it is.
        is_exact = not self._measurer.conditions.family.why_not_exact()
        asked = []
        for each in self._contests:
            best, splits = [each.best], each.splits_of_best
            by_alpha = current.ask(CostByAlpha(), best if is_exact else [], splits, tasks // 2)
            asked.append((by_alpha, current.ask(CostByK(), best, splits, 3 * tasks // 2)))
        steps = stage_by_stage(last.best)
        of_steps = current.ask(RecipeCost(), list(steps.values()), last.splits_of_best, 2 * tasks)
        current.run()
        costs = last.note("stages", of_steps, crossed=has_map(last.best))
        last.stage_costs = {stage: float(costs[recipe].mean()) for stage, recipe in steps.items()}
        for contest, (by_alpha, by_k) in zip(self._contests, asked, strict=True):
            curves, stop = by_alpha.values.get(contest.best), self._measurer.conditions.alpha_stop
            alpha = _lowest_point(curves, stop) if curves else contest.best.alpha
            only_small = self._measurer.has_only_small_tasks(contest.splits_of_best)
            tuned = with_rule_for_k(contest.best, by_k.values[contest.best], only_small)
            contest.best = replace(tuned, alpha=alpha)
