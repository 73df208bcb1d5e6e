"""A round: measurements that are cut into jobs, run together, and kept as checkpoints."""

from collections import defaultdict
from collections.abc import Sequence
from enum import Enum
from pathlib import Path
from typing import Any, Generic

from lloydsctl.datasets.base import fingerprint_of
from lloydsctl.execution.runner import Runner
from lloydsctl.learning.measuring import RACING_ROWS, RECORD_COLUMNS, Job
from lloydsctl.learning.quantities import Quantity, Subject, Value
from lloydsctl.learning.splits import Split
from lloydsctl.method.recipe import Recipe
from lloydsctl.results.checkpoints import Checkpoints

_TASKS_IN_A_JOB = 8


class Phase(Enum):
    """The rounds in their order, each with its name and the number of its first task.

    Every phase has tasks of its own, so that luck in one does not carry over to the next. Only `auto`
    takes those of the test, as one more baseline. It has a round apart, so that new weights redo no other.
    """

    SPACES = "spaces", 1000
    SHRINKAGE = "shrinkage", 2000
    ENDINGS = "endings", 3000
    FINALISTS = "finalists", 4000
    VARIATIONS = "variations", 7000
    PLAY_OFF = "play-off", 8000
    ALPHA_AND_K = "alpha and k", 5000
    TEST = "test", 6000
    AUTO = "auto", 6000

    def __init__(self, label: str, first_task: int) -> None:
        self.label, self.first_task = label, first_task


class Measurement(Generic[Subject, Value]):
    """Some jobs of a round. Once it has run, `values` holds each subject's value on each task."""

    def __init__(self, jobs: list[Job]) -> None:
        self.jobs = jobs
        self.values: dict[Subject, list[Value]] = {}


class Round:
    def __init__(self, phase: Phase, runner: Runner, prefix: Path) -> None:
        """The round's checkpoints go into a folder whose path starts with `prefix`."""
        self.phase, self._runner, self._prefix = phase, runner, prefix
        self._measurements: list[Measurement[Any, Any]] = []

    def ask(
        self,
        quantity: Quantity[Subject, Value],
        subjects: Sequence[Subject],
        splits: Sequence[Split],
        tasks: int,
        fitted_rows: int = RACING_ROWS,
    ) -> Measurement[Subject, Value]:
        """Add a measurement on at least `tasks` tasks, which are spread evenly over the splits."""
        # Recipes on one scale stay in one job, since they share the work on a map.
        by_scale = defaultdict(list)
        for subject in subjects:
            by_scale[subject.scale if isinstance(subject, Recipe) else None].append(subject)
        numbers = range(self.phase.first_task, self.phase.first_task + -(-tasks // len(splits)))
        jobs = [
            Job(quantity, split.key, numbers[start : start + _TASKS_IN_A_JOB], tuple(own), fitted_rows)
            for split in splits
            for start in range(0, len(numbers), _TASKS_IN_A_JOB)
            for own in by_scale.values()
        ]
        self._measurements.append(Measurement(jobs))
        return self._measurements[-1]

    def run(self) -> None:
        """Do the jobs that have no checkpoint, and fill in the values of every measurement."""
        jobs = [job for each in self._measurements for job in each.jobs]
        if not jobs:
            return
        name = fingerprint_of(f"[{', '.join(job.identity() for job in jobs)}]")[:8]
        saved = Checkpoints(self._prefix.with_name(f"{self._prefix.name}-{name}"), RECORD_COLUMNS)
        description = f"learn {list(Phase).index(self.phase) + 1}/{len(Phase)}: {self.phase.label}"
        records = saved.fill_and_use(
            lambda: self._runner.compute_missing(saved, len(jobs), description, jobs),
            lambda: list(saved.read(len(jobs), RECORD_COLUMNS)),
        )
        owners = [each for each in self._measurements for _ in each.jobs]
        for owner, job, record in zip(owners, jobs, records, strict=True):
            for subject, values in zip(job.subjects, job.unpack(record), strict=True):
                owner.values.setdefault(subject, []).extend(values)
