"""From a config to result files."""

import json
import logging
import os
import platform
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from lloydsctl import __version__
from lloydsctl.config.constants import SMOOTHED
from lloydsctl.config.schema import Config
from lloydsctl.datasets import load_dataset
from lloydsctl.datasets.base import SPLITS, Dataset, at_instance, fingerprint_of
from lloydsctl.errors import InputError
from lloydsctl.execution.runner import Runner
from lloydsctl.experiments.base import Experiment
from lloydsctl.experiments.grid import Grid
from lloydsctl.experiments.intervals import Intervals
from lloydsctl.experiments.sample import most_trials, sample_report, sample_size
from lloydsctl.experiments.search import ClusteringExperiment
from lloydsctl.experiments.tune import Tune
from lloydsctl.families.baselines import OUTSIDE
from lloydsctl.families.draws import draws
from lloydsctl.results.checkpoints import CHECKPOINT_VERSION, Checkpoints, ExtendedCheckpoints
from lloydsctl.results.folder import check_writable, locked, publish
from lloydsctl.results.format import Provenance, open_result
from lloydsctl.results.recipe_sources import columns_as_json

log = logging.getLogger(__name__)

EXPERIMENTS: dict[str, type[Experiment]] = {"grid": Grid, "tune": Tune, "intervals": Intervals}

# The data's fingerprint stands for these, so that moving a file does not orphan its checkpoints.
_PATH_KEYS = ("path", "test_path", "labels", "weights")
_version = cache(version)


def data_folder(given: Path | None) -> Path:
    """Where public data sets are kept: the given folder, or else $LLOYDSCTL_DATA_DIR, or else `data`."""
    return given or Path(os.environ.get("LLOYDSCTL_DATA_DIR") or "data")


class Resources(NamedTuple):
    """Where a run writes, finds its data and does its work. None of this changes its numbers."""

    out: Path
    data_dir: Path | None = None
    jobs: int | None = None
    scheduler: str | None = None

    @property
    def data_folder(self) -> Path:
        return data_folder(self.data_dir)


def _key(config: Config, dataset: Dataset, *settings: Any) -> str:
    """Names all that decides an instance's record.

    The first instance and its draws are included because NumPy may change how it samples.
    """
    keys = {name: value for name, value in config.resolved()["dataset"].items() if name not in _PATH_KEYS}
    described = json.dumps([CHECKPOINT_VERSION, config.seed, keys, *settings], sort_keys=True)
    with at_instance(0):
        probe = dataset.instance(config.seed, 0).points, draws(config.seed, 0, 2, 2)
    return fingerprint_of(described, dataset.fingerprint, *probe)[:12]


def _instances_key(config: Config, dataset: Dataset) -> str:
    """Names the instances by the data, the seed and one of each split, not by how keys were written."""
    parts: list[Any] = [dataset.fingerprint, str(config.seed)]
    for index in range(len(SPLITS)):
        with at_instance(index):
            instance = dataset.instance(config.seed, index)
        parts += instance.points, instance.target, str(instance.k)
    return fingerprint_of(*parts)


def _provenance(
    command: str, run: str, config: Config, dataset: Dataset, summary: dict[str, Any]
) -> Provenance:
    return replace(
        provenance_of(command, run, config, dataset.fingerprint, summary),
        columns=columns_as_json(dataset.encoder),
    )


def provenance_of(
    command: str, run: str, config: Config, fingerprint: str, summary: dict[str, Any]
) -> Provenance:
    """What every file of a run records of it. `fingerprint` stands for the data."""
    resolved = config.resolved()
    # Results get shared, and a path below the working directory says as much without the user's home in it.
    for name in _PATH_KEYS:
        if (path := resolved["dataset"].get(name)) and Path(path).is_relative_to(Path.cwd()):
            resolved["dataset"][name] = Path(path).relative_to(Path.cwd()).as_posix()
    packages = [
        "numpy",
        "scipy",
        "numba",
        "pyarrow",
        *(["scikit-learn"] if config.algorithm.baselines else []),
    ]
    versions = {"lloydsctl": __version__, "python": platform.python_version()}
    versions.update({package: _version(package) for package in packages})
    return Provenance(command, run, resolved, fingerprint, versions, summary)


def _announce(paths: list[Path]) -> None:
    log.info("Wrote %s in %s", ", ".join(path.name for path in paths), paths[0].parent)


class PreparedRun:
    """One command on one config. Making it checks all that can be checked, and writes nothing."""

    def __init__(
        self, command: str, config: Config, dataset: Dataset, out: Path, keep_instances: bool = False
    ) -> None:
        self.command, self.config, self.out = command, config, out
        self.experiment = experiment = EXPERIMENTS[command](config, dataset, keep_instances)
        # These are taken before the work, in which a function may fill a cache that it closes over.
        functions = experiment.user_functions()
        self._user_code = {function.role: function.digest() for function in functions} or None
        code = [function.fingerprint() for function in functions]
        self.key = _key(config, dataset, experiment.family.fingerprint(), experiment.settings(), *code)

    def checkpoints(self) -> Checkpoints:
        """The run's finished records, in a folder that is named after all that decides them."""
        experiment, records = self.experiment, self._own_checkpoints()
        if not records.missing(experiment.instances) or not (earlier := self._with_other_baselines()):
            return records
        inherited = earlier._own_checkpoints()
        inherited.verify(inherited.columns)
        count = next((gap.start for gap in inherited.missing(experiment.instances)), experiment.instances)
        assert isinstance(experiment, ClusteringExperiment)
        assert isinstance(earlier.experiment, ClusteringExperiment)
        join = experiment.inherit(count, earlier.experiment)
        if count:
            log.info(
                "%s instances of the earlier run are reused, and need only the new baselines", f"{count:,}"
            )
        return ExtendedCheckpoints(records.folder, records.columns, inherited, count, join)

    def _own_checkpoints(self) -> Checkpoints:
        return Checkpoints(self.out / "checkpoints" / f"{self.command}-{self.key}", self.experiment.columns())

    def _with_other_baselines(self) -> "PreparedRun | None":
        """The run whose result is in the folder, if only its outside baselines differ from ours."""
        try:
            stored = open_result(self.out / f"{self.command}.parquet").provenance
        except InputError:
            return None
        listed, algorithm = tuple(stored.config["algorithm"].get("baselines", ())), self.config.algorithm
        if listed == algorithm.baselines or not OUTSIDE.keys() >= set(listed) or self.command == "intervals":
            return None
        config = self.config.model_copy(
            update={"algorithm": algorithm.model_copy(update={"baselines": listed})}
        )
        with suppress(InputError):
            run = PreparedRun(
                self.command, config, self.experiment.dataset, self.out, self.experiment.keep_instances
            )
            if stored.run.startswith(run.key):
                return run
        return None

    @property
    def name(self) -> str:
        """What its files hold as their `run`. It ends in the number of instances."""
        is_smoothed = self.command == "tune" and self.config.tune.choice == SMOOTHED
        return f"{self.key}{f'-{SMOOTHED}' * is_smoothed}-{self.experiment.instances}"

    def write(self, records: Checkpoints) -> tuple[dict[str, Any], list[Path]]:
        """Add up complete checkpoints and write the result files. Returns the summary and their paths."""
        dataset = self.experiment.dataset
        with records.holding_the_first():
            report = self.experiment.report(records)
            provenance = replace(
                _provenance(self.command, self.name, self.config, dataset, report.summary),
                instances_key=_instances_key(self.config, dataset),
                user_code=self._user_code,
            )
            return report.summary, publish(self.out, provenance, report.files)

    def complete(self, resources: Resources) -> dict[str, Any]:
        """Compute what is missing, write the result files, and return the summary."""
        with locked(self.out):
            records = self.checkpoints()

            def compute() -> None:
                self.experiment.prepare(records)
                with Runner(self.experiment, resources.jobs, resources.scheduler) as runner:
                    runner.compute_missing(records, self.experiment.instances, self.command)

            summary, paths = records.fill_and_use(compute, lambda: self.write(records))
        _announce(paths)
        return summary


def run_sample(config: Config, resources: Resources, count: int | None) -> dict[str, Any]:
    """Write the first `count` instances, by default ten, and return the summary."""
    check_writable(resources.out, "sample")
    dataset = load_dataset(config, resources.data_folder)
    count = sample_size(dataset, count)
    report = sample_report(config, dataset, count)
    run = f"{_key(config, dataset, most_trials(config))}-{count}"
    with locked(resources.out):
        _announce(
            publish(resources.out, _provenance("sample", run, config, dataset, report.summary), report.files)
        )
    return report.summary
