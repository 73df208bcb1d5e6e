"""Testing the search: each search's recipe on the rows that it never saw, beside the peers."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import stdtrit

from lloydsctl.experiments.statistics import against_baseline
from lloydsctl.learning.choosing import cost_by_reward
from lloydsctl.learning.measuring import FINAL_ROWS, Job, Measurer
from lloydsctl.learning.race import Contest, Effort
from lloydsctl.learning.rounds import Request, Rounds
from lloydsctl.method.baselines import CHOOSING_K, TOLD_K
from lloydsctl.method.general import GENERAL_NAME
from lloydsctl.method.k_rules import Evidence
from lloydsctl.method.recipe import Recipe

_LEAST_TASKS = 24


class Overlap:
    """Intervals for a mean over tasks that share rows or classes.

    Two tasks' costs are taken to be as correlated as the share that they have in common, which is
    the most that Hoeffding's bound allows. The degrees of freedom are Satterthwaite's.
    """

    def __init__(self, units: Sequence[np.ndarray]) -> None:
        sizes = np.array([len(each) for each in units])
        parts = np.repeat(sizes**-0.5, sizes), np.concatenate(units), np.append(0, np.cumsum(sizes))
        members = sparse.csr_array(parts)
        shared = (members @ members.T).toarray()
        self._of_mean = shared.mean()
        centered = shared - shared.mean(axis=0) - shared.mean(axis=1)[:, None] + self._of_mean
        self._of_spread, self._squares = np.trace(centered), (centered**2).sum()

    def margin(self, values: np.ndarray) -> float:
        """Half the width of the 95% interval."""
        if self._of_spread < 1e-9:
            return np.inf
        variance = ((values - values.mean()) ** 2).sum() / self._of_spread
        return float(stdtrit(self._of_spread**2 / self._squares, 0.975) * np.sqrt(variance * self._of_mean))


def _compared(ours: np.ndarray, others: dict[str, np.ndarray], overlap: Overlap) -> dict[str, Any]:
    return {
        name: against_baseline(costs.mean(), (ours - costs).mean(), overlap.margin(ours - costs))
        for name, costs in others.items()
    }


def compare_on_unseen(
    contests: Sequence[Contest], general: Recipe, measurer: Measurer, rounds: Rounds, effort: Effort
) -> dict[str, Any]:
    """The summary's `test_cost` with its `ci95`, `baselines` and `choice_of_k`."""
    tasks = -(-max(_LEAST_TASKS, 3 * effort.tasks) // len(contests))
    requests: dict[Hashable, Request] = {}
    for number, contest in enumerate(contests):
        assert contest.search.test is not None
        splits = [contest.search.test]
        requests[number, "costs"] = Request(
            "costs", splits, tasks, list({contest.best: 0, general: 0}), FINAL_ROWS
        )
        requests[number, "peers"] = Request("peers", splits, tasks)
        requests[number, "k"] = Request(
            "evidence_of_k", splits, -(-effort.tasks // len(contests)), [contest.best], FINAL_ROWS
        )
        requests[number, "peers_of_k"] = Request("peers_of_k", splits, requests[number, "k"].tasks)
    found = rounds.run("test", requests)

    def gathered(what: str, key: Recipe | int | None = None) -> np.ndarray:
        parts = (
            found[number, what][contest.best if key is None else key]
            for number, contest in enumerate(contests)
        )
        return np.concatenate([each for part in parts for each in part])

    def tasks_of(what: str) -> list[Any]:
        jobs: list[Job] = [
            job for number in range(len(contests)) for job in requests[number, what].jobs(rounds.first_task)
        ]
        return [task for job in jobs for task in measurer.tasks(job)]

    told, varied = tasks_of("peers"), tasks_of("peers_of_k")
    overlap, overlap_of_k = (
        Overlap([measurer.splitter.units(task) for task in each]) for each in (told, varied)
    )
    ours, others = gathered("costs"), {name: gathered("peers", place) for place, name in enumerate(TOLD_K)}
    # Even with no error at all, an error rate is known only to about three rows in all those tested.
    margin = max(overlap.margin(ours), 3 / len(np.unique(np.concatenate([task.rows for task in told]))))
    of_k = [
        (contest.best, each)
        for number, contest in enumerate(contests)
        for each in found[number, "k"][contest.best]
    ]
    chosen = np.array([cost_by_reward(best.k_rule, each).at(best.k_reward) for best, each in of_k])
    others_of_k = {name: gathered("peers_of_k", place) for place, name in enumerate(CHOOSING_K)}
    others_of_k["told_k"] = np.array(
        [_cost_at(each, task.k) for (_, each), task in zip(of_k, varied, strict=True)]
    )
    return {
        "test_cost": float(ours.mean()),
        "ci95": [max(0.0, float(ours.mean()) - margin), float(ours.mean()) + margin],
        "tasks": len(told),
        "task_k": float(np.mean([task.k for task in told])),
        "task_rows": float(np.mean([len(task.rows) for task in told])),
        "baselines": _compared(ours, {**others, GENERAL_NAME: gathered("costs", general)}, overlap),
        "choice_of_k": {
            "test_cost": float(chosen.mean()),
            "baselines": _compared(chosen, others_of_k, overlap_of_k),
        },
    }


def _cost_at(measured: np.ndarray, k: int) -> float:
    ks, *_, costs = measured.reshape(len(Evidence._fields) + 1, -1)
    return float(costs[np.abs(ks - k).argmin()])
