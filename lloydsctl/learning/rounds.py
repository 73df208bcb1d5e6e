"""A round: measurements that are cut into jobs, run together, and kept as checkpoints."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from enum import Enum
from pathlib import Path
from typing import Any, Generic

from lloydsctl.datasets.base import fingerprint_of
from lloydsctl.execution.runner import Runner
from lloydsctl.learning.measuring import RACING_ROWS, RECORD_COLUMNS, Job
from lloydsctl.learning.quantities import Quantity, Subject, Value
from lloydsctl.learning.splits import Split
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.results.checkpoints import Checkpoints

_TASKS_IN_A_JOB = 8

# For each job, narrowed to one of its subjects, the values on its tasks.
_Values = dict[Job, list[Any]]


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
    """Some jobs of a round. Once they have run, `values` holds each subject's value on each task."""

    def __init__(self, jobs: list[Job], first_tasks: float) -> None:
        """The first pass takes whole jobs, until it has `first_tasks` tasks. The second takes the rest."""
        self.jobs, chosen = jobs, dict[tuple[Any, ...], int]()
        for job in sorted(jobs, key=lambda job: job.tasks.start):
            if sum(chosen.values()) < first_tasks:
                chosen[job.split, job.tasks] = len(job.tasks)
        self.passes: list[list[Job]] = [[], []]
        for job in jobs:
            self.passes[0 if (job.split, job.tasks) in chosen else 1].append(job)
        self.values: dict[Subject, list[Value]] = {}

    def drop(self, losers: Collection[Subject]) -> None:
        """Leave these subjects out of the second pass."""
        left = ((job, tuple(each for each in job.subjects if each not in losers)) for job in self.passes[1])
        self.passes[1] = [job._replace(subjects=own) for job, own in left if own]


class Round:
    """The measurements of one phase. They run in two passes, so that clear losers can skip the second."""

    def __init__(self, phase: Phase, runner: Runner, prefix: Path) -> None:
        """The round's checkpoints go into folders whose paths start with `prefix`."""
        self.phase, self._runner, self._prefix = phase, runner, prefix
        self._measurements: list[Measurement[Any, Any]] = []

    def ask(
        self,
        quantity: Quantity[Subject, Value],
        subjects: Sequence[Subject],
        splits: Sequence[Split],
        tasks: int,
        fitted_rows: int = RACING_ROWS,
        first_tasks: float = math.inf,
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
        self._measurements.append(Measurement(jobs, first_tasks))
        return self._measurements[-1]

    def run(self, between_passes: Callable[[], None] = lambda: None) -> None:
        """Fill in the values of every measurement. After the first pass, the caller may `drop` subjects."""
        jobs = [job for each in self._measurements for job in each.jobs]
        # Earlier releases ran all jobs in one pass. Their checkpoints serve both.
        known = self._values(jobs, "") if jobs and self._folder(jobs).is_dir() else None
        self._run_pass(0, "", known)
        between_passes()
        self._run_pass(1, ", second pass", known)

    def _run_pass(self, turn: int, suffix: str, known: _Values | None) -> None:
        jobs = [job for each in self._measurements for job in each.passes[turn]]
        values = known or (self._values(jobs, suffix) if jobs else {})
        for owner in self._measurements:
            for job in owner.passes[turn]:
                for subject in job.subjects:
                    owner.values.setdefault(subject, []).extend(values[job._replace(subjects=(subject,))])

    def _folder(self, jobs: list[Job]) -> Path:
        name = fingerprint_of(f"[{', '.join(job.identity() for job in jobs)}]")[:8]
        return self._prefix.with_name(f"{self._prefix.name}-{name}")

    def _values(self, jobs: list[Job], suffix: str) -> _Values:
        """Do the jobs that have no checkpoint, and read them all."""
        saved = Checkpoints(self._folder(jobs), RECORD_COLUMNS)
        description = f"learn {list(Phase).index(self.phase) + 1}/{len(Phase)}: {self.phase.label}{suffix}"
        records = saved.fill_and_use(
            lambda: self._runner.compute_missing(saved, len(jobs), description, jobs),
            lambda: list(saved.read(len(jobs), RECORD_COLUMNS)),
        )
        return {
            job._replace(subjects=(subject,)): values
            for job, record in zip(jobs, records, strict=True)
            for subject, values in zip(job.subjects, job.unpack(record), strict=True)
        }
