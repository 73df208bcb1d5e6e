"""What `grid`, `tune` and `intervals` have in common: measuring one instance, and adding the records up."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, ClassVar

import numpy as np
import pyarrow as pa

from lloydsctl.config.constants import FIRST_CONFIG_KEYS
from lloydsctl.config.schema import Config
from lloydsctl.datasets.base import Dataset, Instance, Shape, at_instance
from lloydsctl.families import family_of
from lloydsctl.families.family import MAX_INSTANCE_BYTES, Task, TooLarge
from lloydsctl.families.runs import Runs
from lloydsctl.features import Features
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.pipeline.recipe import SEARCHED, STAGE_AXES, Recipe
from lloydsctl.pipeline.run import runs_of
from lloydsctl.pipeline.staging import Staging
from lloydsctl.results.checkpoints import Checkpoints, Record
from lloydsctl.system.user_code import UserFunction

log = logging.getLogger(__name__)

# The searched axes beyond alpha and beta: those of the stages, and those of the algorithm.
POINT_AXES = [name for name in SEARCHED if name in STAGE_AXES]
ALGORITHM_AXES = [name for name in SEARCHED if name not in (*STAGE_AXES, "alpha", "beta")]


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
    """The config key to blame for an instance that is too large."""
    return "dataset.path" if dataset.given else "dataset.points_per_cluster"


class Experiment(ABC):
    """`measure` turns one instance into a small record, and `report` adds the records up in index order.

    It is sent whole to each worker, so it holds its data, its family and the user's functions.
    """

    command: ClassVar[str]
    _memory: int
    portable = True
    advice = "Fewer --instances shorten it in proportion, and a later run with more reuses them."

    def __init__(self, config: Config, dataset: Dataset, keep_instances: bool = False) -> None:
        self.config, self.dataset, self.keep_instances = config, dataset, keep_instances
        self.family = config.family
        self._unused = self.family.unused
        self.instances: int = getattr(config, self.command).instances or dataset.given or 0

    def user_functions(self) -> list[UserFunction]:
        """The registered functions that `measure` calls."""
        return [each for each in (self.dataset.function, *self.family.functions()) if each]

    @property
    def prefers_processes(self) -> bool:
        """Whether `measure` runs Python code, for which threads would only take turns."""
        return bool(self.user_functions())

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """All in the config, beyond the seed and the data, on which `measure` depends."""

    @abstractmethod
    def columns(self) -> list[str]:
        """The entries that `report` needs in each record."""

    def memory(self) -> int:
        """The bytes that one instance needs. An experiment past the limit is refused when it is made."""
        return self._memory

    def prepare(self, records: Checkpoints) -> None:
        """Have the data set compute what the instances without a checkpoint will need."""
        missing = records.missing(self.instances)
        for dataset in self._datasets():
            dataset.prepare(self.config.seed, chain.from_iterable(missing))

    def _datasets(self) -> Iterable[Dataset]:
        return [self.dataset]

    def compile_ahead(self) -> None:  # noqa: B027
        """Get the kernels ready on two cores. Otherwise each is compiled when it is first called."""

    def measure(self, index: int, work: Workspace, request: None = None) -> Record:
        """The record of one instance. It depends only on the config, the data and the index."""
        with at_instance(index):
            return self._measure(index, work)

    @abstractmethod
    def _measure(self, index: int, work: Workspace) -> Record: ...

    @abstractmethod
    def report(self, records: Checkpoints) -> Report:
        """The summary and the result files, from the records of all instances."""

    def runs_on(self, instance: Instance, index: int, recipe: Recipe, work: Workspace) -> Runs:
        """The runs that `measure` makes on an instance after this recipe's stages."""
        return runs_of(self._staging(instance), recipe, self._task(instance, index), work, self.family)

    def _first_reading(self, records: Checkpoints, columns: Sequence[str]) -> Iterator[tuple[int, Record]]:
        """Each instance's index and record. At the end, warns of those that did not suit their k."""
        ran_short, other_k, self._merges = 0, 0, np.zeros(2, np.int64)
        for index, record in enumerate(records.read(self.instances, [*columns, "ran_short"])):
            # A checkpoint may hold only the first few of these.
            short, merged, runs, has_other_k = [*record["ran_short"].tolist(), 0, 0, 0][:4]
            ran_short, other_k = ran_short + bool(short), other_k + has_other_k
            self._merges += merged, runs
            yield index, record
        if other_k:
            log.warning(
                "%s of %s instances have another number of classes than k, which counts as error. Set "
                "dataset.k, or have the data set return `points, labels, k`.",
                f"{other_k:,}",
                f"{self.instances:,}",
            )
        if ran_short:
            log.warning(
                "%s of %s instances have fewer than k distinct points, and got fewer than k clusters",
                f"{ran_short:,}",
                f"{self.instances:,}",
            )

    def _check_is_exact(self) -> None:
        if obstacle := self.family.why_not_exact():
            key, fault, need = obstacle
            message = f"{fault}, and `{self.command}` needs {need} to find the alpha-intervals. Use `grid`."
            raise self.config.error(f"algorithm.{key}", message)

    def settings_of(self, recipe: Recipe, names: Iterable[str]) -> dict[str, Any]:
        """A recipe's values of these axes, as results hold them: None for those of other families."""
        return {name: None if name in self._unused else getattr(recipe, name) for name in names}

    def _staging(self, instance: Instance) -> Staging:
        return Staging(
            Features(instance.points, self.dataset.kinds, None, instance.origins or self.dataset.origins)
        )

    def _task(self, instance: Instance, index: int) -> Task:
        return Task(instance.k, self.config.seed, index)

    def _checked_memory(self, key: str, shape: Shape, recipe: Recipe, is_exact: bool) -> int:
        try:
            return family_of(recipe).bytes_needed(shape, recipe, is_exact)
        except TooLarge as error:
            raise self.config.error(key, f"an instance of {error}") from None
