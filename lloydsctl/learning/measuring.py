"""The work of `learn`, in jobs that any worker can take."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.kernels.seeding.families import FAMILIES, Family
from lloydsctl.learning.candidates import SPACE_AXES, has_map, space_of, without
from lloydsctl.learning.examples import Labelled
from lloydsctl.learning.splits import SampleTask, Split, Splitter
from lloydsctl.method.baselines import CHOOSING_K, TOLD_K, Peer, run_peer
from lloydsctl.method.cluster_count import Clusterings
from lloydsctl.method.costs import ARI, HAMMING
from lloydsctl.method.features import Arrays, Features, Matrix, with_prefix
from lloydsctl.method.fit import Fit, Task
from lloydsctl.method.general import settled
from lloydsctl.method.recipe import Recipe
from lloydsctl.method.stages.maps import MAPS, Examples
from lloydsctl.method.stages.pipeline import BEFORE_MAP, MAP, Staging, apply_stages, run_stages
from lloydsctl.results.checkpoints import Record

# The most rows that a map is fitted on: while recipes race, and for the recipe that is saved.
RACING_ROWS, FINAL_ROWS = 1500, 20_000
_MOST_FITTED_VALUES = 2**26
MOST_TASK_K = 10
ALPHA_STOP, _TOLERANCE = 10.0, 1e-9
_SPARE_VECTORS = 2
_BYTES_OF_A_JOB = 600_000_000


class Job(NamedTuple):
    """It gives `values`: for each recipe in turn, for each task in turn, what `what` measures."""

    what: str  # a method of `Measurer`
    split: tuple[int, ...]
    tasks: range
    recipes: tuple[Recipe, ...]
    fitted_rows: int = RACING_ROWS


class MapFitter:
    """Fits maps on some rows. Those on one scale share the scaling and the decomposition."""

    def __init__(self, examples: Labelled, rows: np.ndarray, most: int) -> None:
        """`rows` come in no order."""
        values = examples.data.values
        width = values.shape[1] if isinstance(values, np.ndarray) else 1 + values.nnz // values.shape[0]
        self._examples, self._rows = (
            examples,
            rows[: min(most, max(RACING_ROWS, _MOST_FITTED_VALUES // width))],
        )
        self._latest: tuple[Recipe, Arrays, Examples] | None = None

    def arrays(self, recipe: Recipe) -> Arrays:
        scaling = Recipe(**recipe.values(name for stage in BEFORE_MAP for name in stage.axes))
        if self._latest is None or self._latest[0] != scaling:
            data = self._examples.data.take(self._rows)
            values, arrays = run_stages(BEFORE_MAP, scaling, data)
            classes = np.unique(self._examples.classes[self._rows], return_inverse=True)[1]
            self._latest = scaling, arrays, Examples(values, classes, data.row_weights)
        _, arrays, examples = self._latest
        return arrays | with_prefix(MAP.name, MAPS[recipe.map].fit(examples, recipe.shrinkage))


def cost_of(name: str, labels: np.ndarray, target: np.ndarray) -> float:
    overlap = np.zeros((labels.max() + 1, target.max() + 1))
    np.add.at(overlap, (labels, target), 1)
    n = len(labels)
    if name == HAMMING.name:
        return float(1 - overlap[linear_sum_assignment(overlap, maximize=True)].sum() / n)
    both, rows, columns = (
        (each * (each - 1)).sum() for each in (overlap, overlap.sum(axis=1), overlap.sum(axis=0))
    )
    disagreeing, pairs = rows + columns - 2 * both, n * (n - 1)
    return float(disagreeing and disagreeing * pairs / (rows * (pairs - columns) + columns * (pairs - rows)))


class _Case(NamedTuple):
    """One recipe on one task. Where it has a map, the rows have been through it."""

    recipe: Recipe
    staging: Staging
    task: SampleTask
    number: int  # it fixes the draws


class Measurer:
    prefers_processes = True
    advice = "A lower --effort or --task-size shortens it."

    def __init__(
        self, splitter: Splitter, splits: Sequence[Split], cost: str, max_k: int, seeding: str
    ) -> None:
        self.splitter, self.cost, self.max_k = splitter, cost, max_k
        self.splits = {split.key: split._replace(fitted=split.fitted[:FINAL_ROWS]) for split in splits}
        self._most_k = min(max(MOST_TASK_K, splitter.k), max_k)
        self.family = FAMILIES[seeding]
        self.portable = self.family.code is not None

    def memory(self) -> int:
        return _BYTES_OF_A_JOB + 40 * self.splitter.task_size**2

    def tasks(self, job: Job) -> list[SampleTask]:
        most_k = self._most_k if job.what.endswith("_of_k") else None
        return self.splitter.tasks(self.splits[job.split], job.tasks, most_k)

    def has_only_small_tasks(self, splits: Sequence[Split]) -> bool:
        """Whether new data may hold more classes than any task from these splits."""
        examples = self.splitter.examples
        most = max(len(np.unique(examples.classes[split.held])) for split in splits)
        return self.splitter.by_classes and examples.groups is None and most < self._most_k

    def measure(self, index: int, work: Workspace, request: Sequence[Job]) -> Record:
        job = request[index]
        if job.recipes:
            measure: Callable[[_Case, Workspace], Sequence[float]] = getattr(self, job.what)
            found = {place: measure(case, work) for place, case in self._cases(job)}
            values = [found[place] for place in sorted(found)]
        else:
            values = getattr(self, job.what)(job)
        lengths = np.array([len(each) for each in values], np.int64)
        return {"values": np.concatenate(values).astype(np.float64), "lengths": lengths}

    def _cases(self, job: Job) -> Iterator[tuple[tuple[int, int], _Case]]:
        """Recipes in one space share its map, and on each task their reductions and graphs."""
        examples, tasks = self.splitter.examples, self.tasks(job)
        fitter = MapFitter(examples, self.splits[job.split].fitted, job.fitted_rows)
        rows = np.unique(np.concatenate([task.rows for task in tasks]))
        values: Matrix = examples.data.values[rows]
        order = sorted(range(len(job.recipes)), key=lambda place: space_of(job.recipes[place]))
        for _, group in groupby(order, lambda place: space_of(job.recipes[place])):
            recipes = {place: job.recipes[place] for place in group}
            space, data = next(iter(recipes.values())), Features(values, examples.data.kinds)
            if has_map(space):
                data = Features(apply_stages(space, fitter.arrays(space), values, [*BEFORE_MAP, MAP]))
                recipes = {place: without(recipe, SPACE_AXES) for place, recipe in recipes.items()}
            for number, task in zip(job.tasks, tasks, strict=True):
                staging = Staging(data.take(rows.searchsorted(task.rows)), vectors=task.k + _SPARE_VECTORS)
                for place, recipe in recipes.items():
                    yield (place, number), _Case(recipe, staging, task, number)

    def _fit(self, case: _Case, work: Workspace) -> Fit:
        recipe, task = settled(case.recipe, case.staging, case.task.k), case.task
        points = Features(case.staging.points(recipe, task.k).values)
        return Fit(
            points,
            recipe,
            Task(task.k, self.splitter.seed, case.number, task.target, self.cost),
            work,
            self._family(recipe),
        )

    def _family(self, recipe: Recipe) -> Family | None:
        return self.family if recipe.seeding == self.family.name else None

    def costs(self, case: _Case, work: Workspace) -> Sequence[float]:
        fit = self._fit(case, work)
        return list(fit.costs([(fit.recipe, [fit.recipe.alpha])], [fit.recipe.beta])[0])

    def alphas(self, case: _Case, work: Workspace) -> np.ndarray:
        """Where the cost changes with alpha, and then the costs from there."""
        fit = self._fit(case, work)
        span = 0.0, min(ALPHA_STOP, self.family.alpha_max)
        starts, costs, _ = fit.pieces(fit.recipe, span, _TOLERANCE, [fit.recipe.beta], seeds=False)
        changes = np.append(True, np.diff(costs[:, 0]) != 0)
        return np.concatenate([starts[changes], costs[changes, 0]])

    def evidence_of_k(self, case: _Case, work: Workspace) -> np.ndarray:
        """The rows of `Evidence`, and one of 1 - ARI, each with a value for every k."""
        found = Clusterings(case.staging, case.recipe, self.max_k, self.splitter.seed, work)
        # Copies of a row may differ in class, so each of the task's rows takes its value's label.
        place = np.full(len(case.staging.distinct[0].row_weights), -1)
        place[found.rows] = np.arange(len(found.rows))
        places = place[case.staging.distinct[1]]
        seen = places >= 0
        costs = [cost_of(ARI.name, labels[places[seen]], case.task.target[seen]) for labels in found.labels]
        return np.concatenate([*found.evidence(), costs])

    def peers(self, job: Job) -> list[list[float]]:
        return self._peer_costs(job, TOLD_K, self.cost, None)

    def peers_of_k(self, job: Job) -> list[list[float]]:
        return self._peer_costs(job, CHOOSING_K, ARI.name, self.max_k)

    def _peer_costs(self, job: Job, chosen: dict[str, Peer], cost: str, k: int | None) -> list[list[float]]:
        values = self.splitter.examples.data.values
        return [
            [cost_of(cost, run_peer(peer, values[task.rows], k or task.k, number), task.target)]
            for peer in chosen.values()
            for number, task in zip(job.tasks, self.tasks(job), strict=True)
        ]
