"""What `grid`, `tune` and `intervals` have in common."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pyarrow as pa

from lloydsctl.config.schema import Config, SearchConfig
from lloydsctl.config.vocabulary import FIRST_CONFIG_KEYS
from lloydsctl.datasets.base import TEST, Dataset, Instance, Shape, split_of
from lloydsctl.experiments.baselines import baseline_costs, compare
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.kernels.seeding.families import FAMILIES
from lloydsctl.method.baselines import BASELINES
from lloydsctl.method.center_rules import CENTER_RULES
from lloydsctl.method.costs import COSTS
from lloydsctl.method.features import Features
from lloydsctl.method.fit import Fit, Task
from lloydsctl.method.recipe import SEARCHED, STAGE_AXES, Recipe
from lloydsctl.method.solution import MAX_INSTANCE_BYTES, checked_bytes
from lloydsctl.method.stages.pipeline import Staging
from lloydsctl.results.checkpoints import Checkpoints, Record

log = logging.getLogger(__name__)

# The searched axes, by what they change: the points, or else the seeds.
POINT_AXES = [name for name in SEARCHED if name in STAGE_AXES]
SEED_AXES = [name for name in SEARCHED if name not in (*STAGE_AXES, "alpha", "beta")]


@dataclass
class Report:
    """A summary, and each file's rows. Large files are generated as they are written."""

    summary: dict[str, Any]
    files: dict[str, Iterable[pa.Table]] = field(default_factory=dict)


def check_can_be_drawn(config: Config, dataset: Dataset) -> None:
    """For commands that draw an instance of the config's own size, but do not cluster it."""
    n, features, _ = dataset.largest
    if 32 * n * features > MAX_INSTANCE_BYTES:
        raise config.error(size_key(dataset), f"an instance of {n:,} points is too large. Use fewer.")


def entry_name(prefix: str, recipe: Recipe, axes: Sequence[str]) -> str:
    """Of an entry in a record. An axis that came after the first release shows only when it is in use."""
    first = [str(getattr(recipe, name)) for name in axes if name in FIRST_CONFIG_KEYS]
    later = [
        f"{name}={value}" for name, value in recipe.changed(axes).items() if name not in FIRST_CONFIG_KEYS
    ]
    # A dot in a column's name would read as a path into it.
    return "_".join([prefix, *first, *later]).replace(".", "_")


def size_key(dataset: Dataset) -> str:
    return "dataset.path" if dataset.given else "dataset.points_per_cluster"


class Experiment(ABC):
    """Sent whole to each Dask worker, so it holds its data and its seeding family."""

    command: ClassVar[str]
    advice = "Fewer --instances shorten it in proportion, and a later run with more reuses them."

    def __init__(self, config: Config, dataset: Dataset, keep_instances: bool = False) -> None:
        self.config, self.dataset, self.keep_instances = config, dataset, keep_instances
        self.family = FAMILIES[config.algorithm.seeding]
        self.instances: int = getattr(config, self.command).instances or dataset.given or 0
        self.portable = self.family.code is not None

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """All in the config, beyond the seed and the data, on which `measure` depends."""

    @abstractmethod
    def columns(self) -> list[str]:
        """The entries that `report` needs in each record."""

    @abstractmethod
    def memory(self) -> int:
        """Bytes for one instance. Raises if that is past the limit."""

    @abstractmethod
    def measure(self, index: int, work: Workspace, request: None = None) -> Record: ...

    @abstractmethod
    def report(self, records: Checkpoints) -> Report: ...

    def _first_reading(self, records: Checkpoints, columns: Sequence[str]) -> Iterator[tuple[int, Record]]:
        """Each instance's split and record. At the end, warns of those that had too few distinct points."""
        ran_short, self._merges = 0, np.zeros(2, np.int64)
        for index, record in enumerate(records.read(self.instances, [*columns, "ran_short"])):
            # The first release wrote only the first of these.
            short, *merges = record["ran_short"].tolist()
            ran_short, self._merges = ran_short + bool(short), self._merges + (merges or 0)
            yield split_of(index), record
        if ran_short:
            log.warning(
                "%s of %s instances have fewer than k distinct points, and got fewer than k clusters",
                f"{ran_short:,}",
                f"{self.instances:,}",
            )

    def _staging(self, instance: Instance) -> Staging:
        return Staging(Features(instance.points, self.dataset.kinds))

    def _fit(
        self, instance: Instance, index: int, recipe: Recipe, work: Workspace, staging: Staging | None = None
    ) -> Fit:
        """On the points that the recipe's stages leave."""
        algorithm = self.config.algorithm
        points, _ = (staging or self._staging(instance)).points(recipe, instance.k)
        task = Task(instance.k, self.config.seed, index, instance.target, algorithm.cost, algorithm.p)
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
        self.baseline_staging = self.base if self.cost.needs_labels else self.stagings[0]
        if self.cost.needs_labels and not dataset.labelled:
            raise config.error(
                "algorithm.cost",
                f"{self.cost.name} compares with labels, and the data has none. "
                "Give labels, or set `cost: objective`.",
            )

    @abstractmethod
    def _measure_staging(self, fit: Fit) -> Record:
        """The entries for one combination of the axes that move the points."""

    def settings(self) -> dict[str, Any]:
        resolved = self.config.resolved()
        return {**resolved["algorithm"], **resolved[self.command], "instances": None}

    def _checked_size(self, tree_trials: int) -> int:
        return self._checked_memory(size_key(self.dataset), self.dataset.largest, self.base, tree_trials)

    def measure(self, index: int, work: Workspace, request: None = None) -> Record:
        instance = self.dataset.instance(self.config.seed, index)
        record: dict[str, np.ndarray] = {"baselines": np.empty(0), "ran_short": np.zeros(3, np.int64)}
        for_baselines = [self.baseline_staging] if split_of(index) == TEST else []
        shared = self._staging(instance)
        for staging in dict.fromkeys([*self.stagings, *for_baselines]):
            fit = self._fit(instance, index, staging, work, shared)
            if staging in self.stagings:
                record.update(self._measure_staging(fit))
                record["ran_short"] += fit.ran_short, fit.merged, fit.runs
            if staging in for_baselines:
                record["baselines"] = baseline_costs(fit, BASELINES)
        return record

    def _summary(
        self,
        records: Checkpoints,
        best: dict[str, Any],
        columns: list[str],
        cost_of: Callable[[Record], float],
    ) -> dict[str, Any]:
        """`cost_of` finds the best combination's cost in a record with these columns."""
        work = Workspace()
        tests = (
            (cost_of(record), self._baselines(index, record["baselines"], work), self.dataset.origin(index))
            for index, record in enumerate(records.read(self.instances, [*columns, "baselines"]))
            if split_of(index) == TEST
        )
        merged, runs = self._merges.tolist()
        shown = [name for name in self.section.axes if name not in ("alpha", "beta")]
        return {
            "instances": self.instances,
            "features": self.dataset.largest.features,
            "best": best,
            **compare(tests, self.baseline_staging, self.dataset.largest.k, shown),
            **({"merged": merged / runs} if merged and CENTER_RULES[self.base.centers].among_points else {}),
            **({"shares_rows": True} if self._reuses_rows else {}),
        }

    def _baselines(self, index: int, stored: np.ndarray, work: Workspace) -> np.ndarray:
        """A checkpoint may be older than a baseline, or newer than this release."""
        if len(stored) >= len(BASELINES):
            return stored[: len(BASELINES)]
        fit = self._fit(self.dataset.instance(self.config.seed, index), index, self.baseline_staging, work)
        return np.append(stored, baseline_costs(fit, BASELINES[len(stored) :]))

    @property
    def _reuses_rows(self) -> bool:
        """In a large pool, two instances have too few rows in common for that to matter."""
        pool = getattr(self.dataset, "points", None)
        return self.dataset.shares_rows and pool is not None and pool.shape[0] < 50 * self.dataset.largest.n

    @property
    def _transfers(self) -> bool:
        keys = dict(self.config.dataset)
        return set(keys.get("train_labels") or ()) != set(keys.get("test_labels") or ())

    @staticmethod
    def _shortfall(learned: dict[str, Any], best_on_test: dict[str, Any]) -> dict[str, Any]:
        return {"best_on_test": best_on_test, "shortfall": learned["test_cost"] - best_on_test["test_cost"]}
