"""The work of `learn`, in jobs that any worker can take."""

import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from lloydsctl.families.axis import AUTO
from lloydsctl.features import Arrays, Features, Matrix, with_prefix
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.learning.candidates import SPACE_AXES, has_map, space_values
from lloydsctl.learning.examples import Labelled
from lloydsctl.learning.quantities import Case, Conditions, Quantity
from lloydsctl.learning.splits import SampleTask, Split, Splitter
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.pipeline.stages.maps import MAPS, Examples
from lloydsctl.pipeline.staging import BEFORE_MAP, MAP, Staging, apply_stages, run_stages
from lloydsctl.results.checkpoints import Record

# The most rows that a map is fitted on: while recipes race, and for the recipe that is saved.
RACING_ROWS, FINAL_ROWS = 1500, 20_000
RECORD_COLUMNS = ["values", "lengths"]
_MOST_FITTED_VALUES = 2**26
# Tasks for choosing k have up to this many classes, unless the usual task has more.
_MOST_TASK_K = 10
_SPARE_VECTORS = 2
_BYTES_OF_A_JOB, _BYTES_OF_KEPT_MAPS = 600_000_000, 200_000_000


class Job(NamedTuple):
    """One quantity, to be measured for some subjects on some tasks of one split."""

    quantity: Quantity[Any, Any]
    split: tuple[int, ...]  # the split's key
    tasks: range
    subjects: tuple[Any, ...]  # all recipes, or all names of baselines
    fitted_rows: int

    def identity(self) -> str:
        """The text from which checkpoints get their names. Any change to its form would orphan them.

        A recipe shows only what differs from the defaults, so that a new axis changes no name.
        """
        recipes = tuple(each.changed() for each in self.subjects if isinstance(each, Recipe))
        return (
            f"Job(what={self.quantity.name!r}, split={self.split}, tasks={self.tasks}, "
            f"recipes={recipes}, fitted_rows={self.fitted_rows})"
        )

    def pack(self, values: Sequence[Sequence[Any]]) -> Record:
        """The record of the job's values, which are listed by subject and then by task."""
        parts = [self.quantity.pack(value) for own in values for value in own]
        lengths = np.array([len(part) for part in parts], np.int64)
        return {"values": np.concatenate(parts).astype(np.float64), "lengths": lengths}

    def unpack(self, record: Record) -> list[list[Any]]:
        """The values that `pack` stored, by subject and then by task."""
        ends, tasks = np.cumsum(record["lengths"]).tolist(), len(self.tasks)
        parts = (record["values"][start:end] for start, end in zip([0, *ends], ends, strict=False))
        values = list(map(self.quantity.unpack, parts))
        return [values[start : start + tasks] for start in range(0, len(values), tasks)]


class MapFitter:
    """Fits maps on some rows. Successive maps on one scale share the scaling and the decomposition."""

    def __init__(self, examples: Labelled, rows: np.ndarray, most: int) -> None:
        """`rows` must be in random order, since only the first `most` are used, or fewer if they are wide."""
        values = examples.data.values
        width = values.shape[1] if isinstance(values, np.ndarray) else 1 + values.nnz // values.shape[0]
        self._examples = examples
        self._rows = rows[: min(most, max(RACING_ROWS, _MOST_FITTED_VALUES // width))]
        self._latest: tuple[Recipe, Arrays, Examples] | None = None

    def arrays(self, recipe: Recipe) -> Arrays:
        """The fitted arrays of the recipe's map and of the stages before it."""
        scaling = Recipe(**recipe.values(name for stage in BEFORE_MAP for name in stage.axes))
        if self._latest is None or self._latest[0] != scaling:
            data = self._examples.data.take(self._rows)
            values, arrays = run_stages(BEFORE_MAP, scaling, data)
            classes = np.unique(self._examples.classes[self._rows], return_inverse=True)[1]
            self._latest = scaling, arrays, Examples(values, classes, data.row_weights)
        _, arrays, examples = self._latest
        return arrays | with_prefix(MAP.name, MAPS[recipe.map].fit(examples, recipe.shrinkage))


class _RecentMaps:
    """The maps that one process has used last. Later phases ask for the leaders' maps again."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, Arrays] = {}
        self._bytes = 0  # It may be too high, since maps that differ only in shrinkage share arrays.
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _RecentMaps, ()

    def get(self, key: Hashable, fit: Callable[[], Arrays]) -> Arrays:
        arrays = self._kept.get(key) or fit()
        with self._lock:
            if self._kept.pop(key, None) is None:
                self._bytes += sum(each.nbytes for each in arrays.values())
            self._kept[key] = arrays
            while self._bytes > _BYTES_OF_KEPT_MAPS and self._recount() > _BYTES_OF_KEPT_MAPS:
                del self._kept[next(iter(self._kept))]
        return arrays

    def _recount(self) -> int:
        sizes = {id(each): each.nbytes for own in self._kept.values() for each in own.values()}
        self._bytes = sum(sizes.values())
        return self._bytes


def _after_map(recipe: Recipe, features: int) -> Recipe:
    """What is left of a recipe after its map. All counts of components that reach `features` do the same."""
    return replace(recipe.without(SPACE_AXES), components=min(recipe.components, features))


def _neighbors(recipe: Recipe) -> int:
    return 0 if recipe.neighbors == AUTO else int(recipe.neighbors)


class Measurer:
    """The workload that the runner sends to each worker. Its request is a list of jobs."""

    prefers_processes = portable = True
    advice = "A lower --effort or --task-size shortens it."

    def __init__(self, splitter: Splitter, splits: Sequence[Split], conditions: Conditions) -> None:
        self.splitter, self.conditions = splitter, conditions
        self._splits = {split.key: split._replace(fitted=split.fitted[:FINAL_ROWS]) for split in splits}
        self._most_k = min(max(_MOST_TASK_K, splitter.k), conditions.max_k)
        self._maps = _RecentMaps()

    def memory(self) -> int:
        """The bytes that one worker may need."""
        return _BYTES_OF_A_JOB + _BYTES_OF_KEPT_MAPS + 40 * self.splitter.task_size**2

    def tasks(self, job: Job) -> list[SampleTask]:
        """The job's tasks, which are drawn from its split."""
        most_k = self._most_k if job.quantity.varies_k else None
        return self.splitter.tasks(self._splits[job.split], job.tasks, most_k)

    def has_only_small_tasks(self, splits: Sequence[Split]) -> bool:
        """Whether new data may hold more classes than any task from these splits."""
        most = max(len(np.unique(self.splitter.examples.classes[split.held])) for split in splits)
        return self.splitter.holds_out_classes and most < self._most_k

    def measure(self, index: int, work: Workspace, request: Sequence[Job]) -> Record:
        """Do the job at `index` of the request, and return its record for a checkpoint."""
        job = request[index]
        values: list[list[Any]] = [[] for _ in job.subjects]
        for subjects, case in self._cases(job, work):
            for place, subject in subjects.items():
                values[place].append(job.quantity.measure(subject, case))
        return job.pack(values)

    def _cases(self, job: Job, work: Workspace) -> Iterator[tuple[dict[int, Any], Case]]:
        """Each task in each space, with the subjects that share it, by their places in the job."""
        tasks = self.tasks(job)
        rows = np.unique(np.concatenate([task.rows for task in tasks]))
        for subjects, data in self._spaces(job, self.splitter.examples.data.values[rows]):
            for number, task in zip(job.tasks, tasks, strict=True):
                staging = Staging(data.take(rows.searchsorted(task.rows)), vectors=task.k + _SPARE_VECTORS)
                yield subjects, Case(staging, task, number, self.conditions, work, {})

    def _spaces(self, job: Job, values: Matrix) -> Iterator[tuple[dict[int, Any], Features]]:
        """The rows after each of the job's maps, with what is then left of the recipes that use it."""
        examples = self.splitter.examples
        unmapped = examples.data.with_rows(values)
        if not isinstance(job.subjects[0], Recipe):
            yield dict(enumerate(job.subjects)), unmapped
            return
        fitter = MapFitter(examples, self._splits[job.split].fitted, job.fitted_rows)
        spaces = [space_values(recipe) for recipe in job.subjects]
        for space, places in groupby(sorted(range(len(spaces)), key=spaces.__getitem__), spaces.__getitem__):
            # The graph with the most neighbours goes first, since its search serves the others.
            in_order = sorted(places, key=lambda place: -_neighbors(job.subjects[place]))
            recipes = {place: job.subjects[place] for place in in_order}
            if has_map(first := next(iter(recipes.values()))):
                arrays = self._maps.get((job.split, job.fitted_rows, space), partial(fitter.arrays, first))
                mapped = apply_stages(first, arrays, values, [*BEFORE_MAP, MAP])
                rests = {place: _after_map(each, mapped.shape[1]) for place, each in recipes.items()}
                yield rests, Features(mapped)
            else:
                yield recipes, unmapped
