"""Rounds of jobs: run them, keep them as checkpoints, and gather their values by recipe."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lloydsctl.datasets.base import fingerprint_of
from lloydsctl.execution.runner import Runner
from lloydsctl.learning.measuring import RACING_ROWS, Job
from lloydsctl.learning.splits import Split
from lloydsctl.method.recipe import Recipe
from lloydsctl.results.checkpoints import Checkpoints

_COLUMNS = ["values", "lengths"]
_TASKS_IN_A_JOB = 8


class Request(NamedTuple):
    """To measure recipes on about `tasks` tasks, spread over the splits."""

    what: str
    splits: Sequence[Split]
    tasks: int
    recipes: Sequence[Recipe] = ()
    fitted_rows: int = RACING_ROWS

    def jobs(self, first_task: int) -> Iterable[Job]:
        """Recipes on one scale stay together, since they share the work on a map."""
        each, by_scale = -(-self.tasks // max(1, len(self.splits))), defaultdict(list)
        for recipe in self.recipes:
            by_scale[recipe.scale].append(recipe)
        for split in self.splits:
            for start in range(first_task, first_task + each, _TASKS_IN_A_JOB):
                tasks = range(start, min(start + _TASKS_IN_A_JOB, first_task + each))
                for recipes in by_scale.values() or ([[]] if self.what.startswith("peers") else []):
                    yield Job(self.what, split.key, tasks, tuple(recipes), self.fitted_rows)


# For each recipe, or each peer by its number, what was measured on each task.
Measured = dict[Recipe | int, list[np.ndarray]]


class Rounds:
    def __init__(self, runner: Runner, folder: Path, count: int) -> None:
        self._runner, self._folder, self._count, self._done = runner, folder, count, 0

    @property
    def first_task(self) -> int:
        """Every round has tasks of its own, so that luck in one does not carry over to the next."""
        return 1000 * self._done

    def run(self, name: str, requests: dict[Hashable, Request]) -> dict[Hashable, Measured]:
        self._done += 1
        owned = [(owner, job) for owner, request in requests.items() for job in request.jobs(self.first_task)]
        jobs = [job for _, job in owned]
        found: dict[Hashable, Measured] = {owner: defaultdict(list) for owner in requests}
        for (owner, job), record in zip(owned, self._records(name, jobs), strict=True):
            parts = np.split(record["values"], np.cumsum(record["lengths"])[:-1])
            for place in range(len(parts) // len(job.tasks)):
                own = parts[place * len(job.tasks) : (place + 1) * len(job.tasks)]
                found[owner][job.recipes[place] if job.recipes else place] += own
        return found

    def _records(self, name: str, jobs: list[Job]) -> list:
        # By what differs from the defaults, so that a new axis orphans nothing.
        changes: Any = [tuple(each.changed() for each in job.recipes) for job in jobs]
        described = repr([job._replace(recipes=own) for job, own in zip(jobs, changes, strict=True)])
        records = Checkpoints(
            self._folder.with_name(f"{self._folder.name}-{fingerprint_of(described)[:8]}"), _COLUMNS
        )
        description = f"learn {self._done}/{self._count}: {name}"
        return records.fill_and_use(
            lambda: self._runner.compute_missing(records, len(jobs), description, jobs),
            lambda: list(records.read(len(jobs), _COLUMNS)),
        )
