"""What `grid`, `tune` and `intervals` have in common."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from importlib.metadata import version
from itertools import chain
from typing import Any, ClassVar

import numpy as np
import pyarrow as pa

from lloydsctl.config.constants import FIRST_CONFIG_KEYS
from lloydsctl.config.schema import Config, SearchConfig
from lloydsctl.datasets.base import (
    TEST,
    Dataset,
    Instance,
    Shape,
    at_instance,
    in_split,
    indices_in,
    split_of,
)
from lloydsctl.experiments.baselines import (
    baseline_costs,
    baseline_settings,
    outside_cost,
    paired_with_best,
    pam_recipe,
)
from lloydsctl.experiments.scores import in_order_of_appearance, once_per_partition, users_score
from lloydsctl.families.baselines import BASELINES, OUTSIDE
from lloydsctl.families.center_rules import CENTER_RULES, PRECOMPUTED
from lloydsctl.families.costs import COSTS, OBJECTIVE
from lloydsctl.families.lloyds.fit import Fit, Task
from lloydsctl.families.lloyds.solution import MAX_INSTANCE_BYTES, checked_bytes
from lloydsctl.features import Features
from lloydsctl.kernels.agreement import LABEL_COSTS
from lloydsctl.kernels.runtime.threads import row_blocks
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.kernels.seeding.rules import SEEDING_RULES
from lloydsctl.pipeline.em import ROUND
from lloydsctl.pipeline.recipe import SEARCHED, STAGE_AXES, Recipe
from lloydsctl.pipeline.staging import Staging
from lloydsctl.results.checkpoints import Checkpoints, Record
from lloydsctl.results.format import make_table
from lloydsctl.system.user_code import UserFunction

log = logging.getLogger(__name__)

# The searched axes, by what they change: the points, or else the seeds.
POINT_AXES = [name for name in SEARCHED if name in STAGE_AXES]
SEED_AXES = [name for name in SEARCHED if name not in (*STAGE_AXES, "alpha", "beta")]
_INSTANCES_IN_A_TABLE = 4096


@dataclass
class Report:
    """A summary, and each file's rows. Large files are generated as they are written."""

    summary: dict[str, Any]
    files: dict[str, Iterable[pa.Table]] = field(default_factory=dict)


def check_can_be_drawn(config: Config, dataset: Dataset) -> None:
    """Refuse an instance too large to hold, in a command that draws it but does not cluster it."""
    n, features, _ = dataset.largest
    if 32 * n * features > MAX_INSTANCE_BYTES:
        raise config.error(size_key(dataset), f"an instance of {n:,} points is too large. Use fewer.")


def entry_name(prefix: str, recipe: Recipe, axes: Sequence[str]) -> str:
    """The name of an entry in a record. An axis outside `FIRST_CONFIG_KEYS` shows only when it is in use."""
    first = [str(getattr(recipe, name)) for name in axes if name in FIRST_CONFIG_KEYS]
    later = [
        f"{name}={value}" for name, value in recipe.changed(axes).items() if name not in FIRST_CONFIG_KEYS
    ]
    # A dot in a column's name would read as a path into it.
    return "_".join([prefix, *first, *later]).replace(".", "_")


def size_key(dataset: Dataset) -> str:
    return "dataset.path" if dataset.given else "dataset.points_per_cluster"


class Experiment(ABC):
    """Sent whole to each Dask worker, so it holds its data and the user's functions."""

    command: ClassVar[str]
    portable = True
    advice = "Fewer --instances shorten it in proportion, and a later run with more reuses them."

    def __init__(self, config: Config, dataset: Dataset, keep_instances: bool = False) -> None:
        self.config, self.dataset, self.keep_instances = config, dataset, keep_instances
        self.family = SEEDING_RULES[config.algorithm.seeding]
        self.instances: int = getattr(config, self.command).instances or dataset.given or 0

    def user_functions(self) -> list[UserFunction]:
        """The registered functions that `measure` calls."""
        return [
            each for each in (self.dataset.function, self.family.weights) if isinstance(each, UserFunction)
        ]

    @property
    def prefers_processes(self) -> bool:
        return bool(self.user_functions())

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """All in the config, beyond the seed and the data, on which `measure` depends."""

    @abstractmethod
    def columns(self) -> list[str]:
        """The entries that `report` needs in each record."""

    @abstractmethod
    def memory(self) -> int:
        """The bytes that one instance needs. Raises InputError if that is past the limit."""

    def prepare(self, records: Checkpoints) -> None:
        """Have the data set compute what the instances without a checkpoint will need."""
        missing = records.missing(self.instances)
        for dataset in self._datasets():
            dataset.prepare(self.config.seed, chain.from_iterable(missing))

    def _datasets(self) -> Iterable[Dataset]:
        return [self.dataset]

    def measure(self, index: int, work: Workspace, request: None = None) -> Record:
        with at_instance(index):
            return self._measure(index, work)

    @abstractmethod
    def _measure(self, index: int, work: Workspace) -> Record: ...

    @abstractmethod
    def report(self, records: Checkpoints) -> Report: ...

    def _first_reading(self, records: Checkpoints, columns: Sequence[str]) -> Iterator[tuple[int, Record]]:
        """Each instance's index and record. At the end, warns of those that had too few distinct points."""
        ran_short, self._merges = 0, np.zeros(2, np.int64)
        for index, record in enumerate(records.read(self.instances, [*columns, "ran_short"])):
            # Older checkpoints hold only the first of these.
            short, *merges = record["ran_short"].tolist()
            ran_short, self._merges = ran_short + bool(short), self._merges + (merges or 0)
            yield index, record
        if ran_short:
            log.warning(
                "%s of %s instances have fewer than k distinct points, and got fewer than k clusters",
                f"{ran_short:,}",
                f"{self.instances:,}",
            )

    def _check_monotone(self) -> None:
        if not self.family.monotone:
            raise self.config.error(
                "algorithm.seeding",
                f"{self.family.name} has monotone=False, and `{self.command}` needs a monotone family "
                "to find the alpha-intervals. Use `grid`.",
            )

    def _staging(self, instance: Instance) -> Staging:
        return Staging(Features(instance.points, self.dataset.kinds))

    def _task(self, instance: Instance, index: int) -> Task:
        return Task(instance.k, self.config.seed, index)

    def _fit(self, task: Task, staging: Staging, recipe: Recipe, work: Workspace) -> Fit:
        """A fit on the points that the recipe's stages leave."""
        points, _ = staging.points(recipe, task.k)
        return Fit(Features(points), recipe, task, work, self.family)

    def _checked_memory(self, key: str, shape: Shape, recipe: Recipe, tree_trials: int) -> int:
        try:
            return checked_bytes(shape, recipe, self.family, tree_trials)
        except MemoryError as error:
            raise self.config.error(key, f"an instance of {error}") from None


class ClusteringExperiment(Experiment):
    """An experiment that clusters, after each of its stages, and compares the best with the baselines."""

    def __init__(self, config: Config, dataset: Dataset, keep_instances: bool = False) -> None:
        super().__init__(config, dataset, keep_instances)
        self.section: SearchConfig = getattr(config, self.command)
        self.cost, self.base = COSTS[config.algorithm.cost], config.recipe(self.section.centers)
        self.stagings = self.section.combinations(self.base, POINT_AXES)
        # An objective is in the units of its points, so there the baselines must share the run's.
        self.baseline_staging = self.stagings[0] if self.cost.in_points_units else self.base
        if self.cost.needs_labels and not dataset.labelled:
            raise config.error(
                "algorithm.cost",
                f"{self.cost.name} compares with labels, and the data has none. "
                "Give labels, or set `cost: objective`.",
            )
        self.outside = [OUTSIDE[name] for name in config.algorithm.baselines]
        for baseline in self.outside:
            if self.base.metric == PRECOMPUTED and baseline.fit and not baseline.is_users:
                raise config.error(
                    "algorithm.baselines",
                    f"{baseline.name} needs points, but the metric is precomputed. Remove it, or use pam.",
                )

    def user_functions(self) -> list[UserFunction]:
        own = [self.cost.function, *(baseline.fit for baseline in self.outside)]
        return [*super().user_functions(), *(each for each in own if isinstance(each, UserFunction))]

    @property
    def prefers_processes(self) -> bool:
        return super().prefers_processes or any(baseline.fit for baseline in self.outside)

    @property
    def _baseline_columns(self) -> list[str]:
        return ["baselines", "outside"] if self.outside else ["baselines"]

    def _task(self, instance: Instance, index: int) -> Task:
        task = super()._task(instance, index)._replace(target=instance.target, p=self.config.algorithm.p)
        if self.cost.function is None:
            return task._replace(cost=self.cost.name)
        return task._replace(cost=OBJECTIVE.name, score=users_score(self.cost.function, instance))

    def _fit(self, task: Task, staging: Staging, recipe: Recipe, work: Workspace) -> Fit:
        """With a covariance, each run's cost is taken after its EM steps."""
        if recipe.covariance != ROUND:
            steps = staging.em_steps(recipe)
            score = task.score or partial(LABEL_COSTS[task.cost], target=np.asarray(task.target))
            softened = once_per_partition(lambda labels: score(steps.labels(labels, recipe.covariance)))
            task = task._replace(cost=OBJECTIVE.name, score=softened)
        return super()._fit(task, staging, recipe, work)

    def final_labels(self, instance: Instance, recipe: Recipe, labels: np.ndarray) -> np.ndarray:
        """The labels whose cost is taken, from those that Lloyd steps left. Clusters keep their numbers."""
        if recipe.covariance == ROUND:
            return labels
        start = in_order_of_appearance(labels)
        numbers = labels[np.unique(start, return_index=True)[1]]
        return np.asarray(numbers[self._staging(instance).em_steps(recipe).labels(start, recipe.covariance)])

    def fit_of(self, instance: Instance, index: int, recipe: Recipe, work: Workspace) -> Fit:
        """The fit that `measure` makes of an instance for this recipe."""
        return self._fit(self._task(instance, index), self._staging(instance), recipe, work)

    @abstractmethod
    def _measure_staging(self, fit: Fit) -> Record:
        """The entries for one combination of the axes that move the points."""

    def settings(self) -> dict[str, Any]:
        resolved = self.config.resolved()
        settings = {**resolved["algorithm"], **resolved[self.command], "instances": None}
        # A release of scikit-learn may change what its algorithms find.
        uses_sklearn = any(baseline.fit and not baseline.is_users for baseline in self.outside)
        return {**settings, "scikit-learn": version("scikit-learn")} if uses_sklearn else settings

    def _checked_size(self, tree_trials: int) -> int:
        recipes = [replace(self.base, swaps=max(self.section.swaps))]
        recipes += [pam_recipe(self.base) for baseline in self.outside if baseline.fit is None]
        key, shape = size_key(self.dataset), self.dataset.largest
        return max(self._checked_memory(key, shape, recipe, tree_trials) for recipe in recipes)

    def _measure(self, index: int, work: Workspace) -> Record:
        instance = self.dataset.instance(self.config.seed, index)
        record: dict[str, np.ndarray] = dict.fromkeys(self._baseline_columns, np.empty(0))
        record["ran_short"] = np.zeros(3, np.int64)
        for_baselines = [self.baseline_staging] if split_of(index) == TEST else []
        task, shared = self._task(instance, index), self._staging(instance)
        for staging in dict.fromkeys([*self.stagings, *for_baselines]):
            fit = self._fit(task, shared, staging, work)
            if staging in self.stagings:
                record.update(self._measure_staging(fit))
                record["ran_short"] += fit.ran_short, fit.merged, fit.runs
            if staging in for_baselines:
                record["baselines"] = baseline_costs(fit, BASELINES)
                if self.outside:
                    record["outside"] = np.array([outside_cost(fit, each, work) for each in self.outside])
        return record

    def _against_baselines(
        self,
        records: Checkpoints,
        best: dict[str, Any],
        columns: list[str],
        cost_of: Callable[[Record], float],
    ) -> Report:
        """The summary, and the file of test costs.

        `cost_of` finds the best combination's cost in a record with these columns.
        """
        tests, work = np.array(indices_in(TEST, self.instances)), Workspace()
        rows = np.empty((len(tests), 1 + len(BASELINES) + len(self.outside)))
        for index, record in enumerate(records.read(self.instances, [*columns, *self._baseline_columns])):
            if split_of(index) == TEST:
                standard = self._baselines(index, record["baselines"], work)
                rows[in_split(index, TEST)] = cost_of(record), *standard, *record.get("outside", [])
        merged, runs = self._merges.tolist()
        shown = [name for name in self.section.axes if name not in ("alpha", "beta")]
        settings = baseline_settings(self.baseline_staging, self.dataset.largest.k, shown)
        settings |= {baseline.name: {} for baseline in self.outside}
        summary = {
            "instances": self.instances,
            "features": self.dataset.largest.features,
            "best": best,
            **paired_with_best(zip(rows, map(self._origin, tests.tolist()), strict=True), settings),
            **({"merged": merged / runs} if merged and CENTER_RULES[self.base.centers].among_points else {}),
            **({"shares_rows": True} if self._reuses_rows else {}),
        }
        return Report(
            summary, {f"{self.command}-test-costs": self._test_costs(tests, rows, ["best", *settings])}
        )

    def _test_costs(self, tests: np.ndarray, rows: np.ndarray, methods: list[str]) -> Iterator[pa.Table]:
        for block in row_blocks(len(tests), 1, _INSTANCES_IN_A_TABLE):
            indices = tests[block].tolist()
            columns = {"instance": np.repeat(indices, len(methods)), "method": methods * len(indices)}
            if self.dataset.given:
                columns["origin"] = np.repeat(np.array(list(map(self.dataset.origin, indices))), len(methods))
            yield make_table({**columns, "cost": rows[block].ravel()})

    def _origin(self, index: int) -> int | None:
        """Which given instance this one repeats, if the run repeats any."""
        return self.dataset.origin(index) if self.instances > (self.dataset.given or self.instances) else None

    def _baselines(self, index: int, stored: np.ndarray, work: Workspace) -> np.ndarray:
        """The standard baselines' costs on an instance. Any that its checkpoint lacks are computed now."""
        if len(stored) >= len(BASELINES):
            return stored[: len(BASELINES)]
        fit = self.fit_of(self.dataset.instance(self.config.seed, index), index, self.baseline_staging, work)
        return np.append(stored, baseline_costs(fit, BASELINES[len(stored) :]))

    @property
    def _reuses_rows(self) -> bool:
        """Whether the splits share enough rows to matter. In a large pool, instances have few in common."""
        pool = getattr(self.dataset, "points", None)
        return self.dataset.shares_rows and pool is not None and pool.shape[0] < 50 * self.dataset.largest.n

    @property
    def _transfers(self) -> bool:
        keys = dict(self.config.dataset)
        return set(keys.get("train_labels") or ()) != set(keys.get("test_labels") or ())

    @staticmethod
    def _shortfall(learned: dict[str, Any], best_on_test: dict[str, Any]) -> dict[str, Any]:
        return {"best_on_test": best_on_test, "shortfall": learned["test_cost"] - best_on_test["test_cost"]}
