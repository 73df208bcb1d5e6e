"""The test of the search: each search's recipe on the rows that it never saw, beside the baselines."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import stdtrit

from lloydsctl.experiments.statistics import against_baseline
from lloydsctl.families.axis import AUTO
from lloydsctl.learning.measuring import FINAL_ROWS, Measurer
from lloydsctl.learning.quantities import AutoCost, CostByK, CostsByK, PeerCost, PeerCostChoosingK, RecipeCost
from lloydsctl.learning.race import Contest, Effort, costs_choosing_k
from lloydsctl.learning.rounds import Measurement, Phase, Round
from lloydsctl.learning.splits import SampleTask, Splitter
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.selection.general import GENERAL, GENERAL_NAME

_LEAST_TASKS = 24
# With k open, `auto` takes as long as a few hundred recipes, so it gets only one in this many tasks.
_TASKS_PER_TASK_OF_AUTO = 3
# Checkpoints hold the peers' costs in this order, and do not name them.
_PEERS = "kmeans", "kmeans_restarts", "ward", "spectral"
_PEERS_CHOOSING_K = "kmeans_silhouette", "hdbscan"


class Overlap:
    """Intervals for a mean over tasks that share rows or classes.

    Two tasks' costs are taken to be as correlated as the share that they have in common, which is
    the most that Hoeffding's bound allows. The degrees of freedom are Satterthwaite's.
    """

    def __init__(self, units: Sequence[np.ndarray]) -> None:
        """`units` gives the rows, groups or classes of each task."""
        sizes = np.array([len(each) for each in units])
        parts = np.repeat(sizes**-0.5, sizes), np.concatenate(units), np.append(0, np.cumsum(sizes))
        members = sparse.csr_array(parts)
        shared = (members @ members.T).toarray()
        self._of_mean = shared.mean()
        centered = shared - shared.mean(axis=0) - shared.mean(axis=1)[:, None] + self._of_mean
        self._of_spread, self._squares = np.trace(centered), (centered**2).sum()

    def margin(self, values: np.ndarray) -> float:
        """Half the width of the 95% interval of the mean of `values`, which has one for each task."""
        if self._of_spread < 1e-9:
            return np.inf
        variance = ((values - values.mean()) ** 2).sum() / self._of_spread
        return float(stdtrit(self._of_spread**2 / self._squares, 0.975) * np.sqrt(variance * self._of_mean))


class Comparison:
    """The learned recipes' costs and the baselines' costs on the same unseen tasks."""

    def __init__(self) -> None:
        self.tasks: list[SampleTask] = []
        self._ours: list[float] = []
        self._theirs: dict[str, list[float]] = {}

    def add(self, tasks: list[SampleTask], ours: Iterable[float], theirs: dict[str, list[float]]) -> None:
        """Add the tasks of one more search."""
        self.tasks += tasks
        self._ours.extend(ours)
        for name, costs in theirs.items():
            self._theirs.setdefault(name, []).extend(costs)

    @property
    def cost(self) -> float:
        """The learned recipes' mean cost."""
        return float(np.mean(self._ours))

    def interval(self, splitter: Splitter) -> list[float]:
        """The 95% interval of `cost`."""
        # Even with no error at all, an error rate is known only to about three in all the rows or groups.
        least = 3 / len(splitter.subjects(np.unique(np.concatenate([task.rows for task in self.tasks]))))
        margin = max(Overlap(list(map(splitter.units, self.tasks))).margin(np.array(self._ours)), least)
        return [max(0.0, self.cost - margin), self.cost + margin]

    def baselines(self, splitter: Splitter) -> dict[str, Any]:
        """Each baseline's entry in the summary."""
        overlap, entries = Overlap(list(map(splitter.units, self.tasks))), {}
        for name, costs in self._theirs.items():
            gaps = np.subtract(self._ours, costs)
            entries[name] = against_baseline(float(np.mean(costs)), gaps.mean(), overlap.margin(gaps))
        return entries


class Evaluation(NamedTuple):
    """The learned recipes beside the baselines, when told k and when choosing it."""

    told_k: Comparison
    # The cost of the others is always 1 - ARI, which suits any number of clusters.
    choosing_k: Comparison
    choosing_k_beside_auto: Comparison  # on the first of those tasks


class _Asked(NamedTuple):
    """What is measured on one search's test rows."""

    recipes: Measurement[Recipe, float]
    peers: Measurement[str, float]
    by_k: Measurement[Recipe, CostsByK]
    peers_choosing_k: Measurement[str, float]
    auto: Measurement[str, float]
    auto_choosing_k: Measurement[str, float]


def evaluate(
    contests: Sequence[Contest], measurer: Measurer, new_round: Callable[[Phase], Round], effort: Effort
) -> Evaluation:
    """Measure each search's recipe and the baselines on tasks from that search's test rows."""
    test, of_auto, general = new_round(Phase.TEST), new_round(Phase.AUTO), Recipe.of(GENERAL).checked()
    count = -(-max(_LEAST_TASKS, 3 * effort.tasks) // len(contests))
    count_of_k = -(-effort.tasks // len(contests))

    def ask(contest: Contest) -> _Asked:
        assert contest.rows.test is not None
        splits = [contest.rows.test]
        return _Asked(
            test.ask(RecipeCost(), [contest.best, general], splits, count, FINAL_ROWS),
            test.ask(PeerCost(), _PEERS, splits, count),
            test.ask(CostByK(), [contest.best], splits, count_of_k, FINAL_ROWS),
            test.ask(PeerCostChoosingK(), _PEERS_CHOOSING_K, splits, count_of_k),
            of_auto.ask(AutoCost(chooses_k=False), [AUTO], splits, count),
            of_auto.ask(AutoCost(chooses_k=True), [AUTO], splits, -(-count_of_k // _TASKS_PER_TASK_OF_AUTO)),
        )

    def tasks_of(baselines: Measurement[str, float]) -> list[SampleTask]:
        return [task for job in baselines.jobs for task in measurer.tasks(job)]

    asked = list(map(ask, contests))
    test.run()
    of_auto.run()
    found = Evaluation(Comparison(), Comparison(), Comparison())
    for contest, own in zip(contests, asked, strict=True):
        theirs = {**own.peers.values, GENERAL_NAME: own.recipes.values[general], **own.auto.values}
        found.told_k.add(tasks_of(own.peers), own.recipes.values[contest.best], theirs)
        tasks, by_k = tasks_of(own.peers_choosing_k), own.by_k.values[contest.best]
        ours = costs_choosing_k(contest.best, by_k)
        told = [each.nearest(task.k) for each, task in zip(by_k, tasks, strict=True)]
        found.choosing_k.add(tasks, ours, {**own.peers_choosing_k.values, "told_k": told})
        tasks = tasks_of(own.auto_choosing_k)
        found.choosing_k_beside_auto.add(tasks, ours[: len(tasks)], own.auto_choosing_k.values)
    return found
