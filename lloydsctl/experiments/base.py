"""What `grid`, `tune` and `intervals` have in common."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pyarrow as pa

from lloydsctl.config import Config
from lloydsctl.config.limits import MAX_INSTANCE_BYTES
from lloydsctl.datasets.base import TEST, Dataset, Instance, Shape, draws
from lloydsctl.experiments.baselines import baseline_costs, baseline_scale
from lloydsctl.kernels.footprint import instance_bytes, needs_matrix
from lloydsctl.kernels.geometry.scaling import apply_scale
from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.problem import Problem, Search
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.kernels.seeding.families import FAMILIES
from lloydsctl.results.checkpoints import Checkpoints, Record

log = logging.getLogger(__name__)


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


def size_key(dataset: Dataset) -> str:
    return "dataset.path" if dataset.given else "dataset.points_per_cluster"


class Experiment(ABC):
    """Sent whole to each Dask worker, so it holds its data and its seeding family."""

    command: ClassVar[str]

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
        ran_short = 0
        for index, record in enumerate(records.read(self.instances, [*columns, "ran_short"])):
            ran_short += int(record["ran_short"][0])
            yield index % 2, record
        if ran_short:
            log.warning(
                "%s of %s instances have fewer than k distinct points, and got fewer than k clusters",
                f"{ran_short:,}",
                f"{self.instances:,}",
            )

    def _space(self, instance: Instance, scale: str, centers: str, work: Workspace) -> Space:
        n, features = instance.points.shape
        matrix = self._needs_matrix(n, features, centers)
        return Space(apply_scale(instance.points, scale), self.config.dataset.metric, work, matrix)

    def _needs_matrix(self, n: int, features: int, centers: str) -> bool:
        return needs_matrix(n, features, self.config.dataset.metric, centers, self.family.code is not None)

    def _checked_memory(self, key: str, shape: Shape, centers: str, tree_trials: int) -> int:
        matrix = self._needs_matrix(shape.n, shape.features, centers)
        needed = instance_bytes(*shape, matrix, tree_trials)
        if needed > MAX_INSTANCE_BYTES:
            part = f" ({8 * shape.n**2 / 1e9:,.0f} GB for its distances alone)" if matrix else ""
            means_help = matrix and not self._needs_matrix(shape.n, shape.features, "mean")
            cure = ", or `centers: mean`, which needs no distance matrix" if means_help else ""
            raise self.config.error(
                key,
                f"an instance of {shape.n:,} points with k = {shape.k} would need "
                f"{needed / 1e9:,.0f} GB{part}; "
                f"the limit is {MAX_INSTANCE_BYTES / 2**30:.0f} GiB. Use smaller instances{cure}.",
            )
        return needed


class ClusteringExperiment(Experiment):
    """An experiment that clusters, at each of its scales, and compares the best with the baselines."""

    def __init__(self, config: Config, dataset: Dataset, keep_instances: bool = False) -> None:
        super().__init__(config, dataset, keep_instances)
        self.section = getattr(config, self.command)
        algorithm = config.algorithm
        self.search = Search(self.section.centers, algorithm.max_iter, algorithm.cost, algorithm.p)
        self.baseline_scale = baseline_scale(algorithm.cost, self.section.scale)
        if not dataset.labelled and algorithm.cost != "objective":
            raise config.error(
                "algorithm.cost",
                f"{algorithm.cost} compares with labels, and the data has none. "
                "Give labels, or set `cost: objective`.",
            )

    @abstractmethod
    def _measure_scale(self, problem: Problem, scale: str, z: np.ndarray) -> tuple[Record, bool]:
        """This scale's entries, and whether seeding ran out of distinct points."""

    def settings(self) -> dict[str, Any]:
        resolved = self.config.resolved()
        return {**resolved["algorithm"], **resolved[self.command], "instances": None}

    def _checked_size(self, tree_trials: int) -> int:
        return self._checked_memory(
            size_key(self.dataset), self.dataset.largest, self.search.centers, tree_trials
        )

    def measure(self, index: int, work: Workspace, request: None = None) -> Record:
        instance = self.dataset.instance(self.config.seed, index)
        z = draws(self.config.seed, index, instance.k, max(*self.section.trials, 2 + instance.k.bit_length()))
        record: dict[str, np.ndarray] = {"baselines": np.empty(0), "ran_short": np.zeros(1, np.int32)}
        for_baselines = [self.baseline_scale] if index % 2 == TEST else []
        for scale in dict.fromkeys([*self.section.scale, *for_baselines]):
            space = self._space(instance, scale, self.search.centers, work)
            problem = Problem(space, instance.k, self.search, instance.target)
            if scale in self.section.scale:
                entries, ran_short = self._measure_scale(problem, scale, z)
                record.update(entries)
                record["ran_short"] |= ran_short
            if scale in for_baselines:
                record["baselines"] = baseline_costs(problem, z)
        return record

    @property
    def _transfers(self) -> bool:
        keys = dict(self.config.dataset)
        return set(keys.get("train_labels") or ()) != set(keys.get("test_labels") or ())

    @staticmethod
    def _shortfall(learned: dict[str, Any], best_on_test: dict[str, Any]) -> dict[str, Any]:
        return {"best_on_test": best_on_test, "shortfall": learned["test_cost"] - best_on_test["test_cost"]}
