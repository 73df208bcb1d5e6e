"""From a config to result files."""

import json
import logging
import os
import platform
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from lloydsctl import __version__
from lloydsctl.config.schema import Config
from lloydsctl.datasets import load_dataset
from lloydsctl.datasets.base import Dataset, fingerprint_of
from lloydsctl.execution.runner import Runner
from lloydsctl.experiments.base import Experiment
from lloydsctl.experiments.grid import Grid
from lloydsctl.experiments.intervals import Intervals
from lloydsctl.experiments.sample import most_trials, sample_report
from lloydsctl.experiments.tune import Tune
from lloydsctl.method.draws import draws
from lloydsctl.results.checkpoints import CHECKPOINT_VERSION, Checkpoints
from lloydsctl.results.folder import check_writable, locked, publish
from lloydsctl.results.format import Provenance
from lloydsctl.results.learned import columns_as_json

log = logging.getLogger(__name__)

EXPERIMENTS: dict[str, type[Experiment]] = {"grid": Grid, "tune": Tune, "intervals": Intervals}

# The data's fingerprint stands for these, so that moving a file does not orphan its checkpoints.
_PATH_KEYS = ("path", "labels", "weights")


class Resources(NamedTuple):
    out: Path
    data_dir: Path | None = None
    jobs: int | None = None
    scheduler: str | None = None

    @property
    def data_folder(self) -> Path:
        return self.data_dir or Path(os.environ.get("LLOYDSCTL_DATA_DIR") or "data")

    def load(self, config: Config) -> Dataset:
        return load_dataset(config, self.data_folder)


def _key(config: Config, dataset: Dataset, *settings: Any) -> str:
    """Names all that decides an instance's record.

    The first instance and its draws are included because NumPy may change how it samples.
    """
    keys = {name: value for name, value in config.resolved()["dataset"].items() if name not in _PATH_KEYS}
    described = json.dumps([CHECKPOINT_VERSION, config.seed, keys, *settings], sort_keys=True)
    probe = dataset.instance(config.seed, 0).points, draws(config.seed, 0, 2, 2)
    return fingerprint_of(described, dataset.fingerprint, *probe)[:12]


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
    resolved = config.resolved()
    # Results get shared, and a path below the working directory says as much without the user's home in it.
    for name in _PATH_KEYS:
        if (path := resolved["dataset"].get(name)) and Path(path).is_relative_to(Path.cwd()):
            resolved["dataset"][name] = Path(path).relative_to(Path.cwd()).as_posix()
    versions = {"lloydsctl": __version__, "python": platform.python_version()}
    versions.update({package: version(package) for package in ("numpy", "scipy", "numba", "pyarrow")})
    return Provenance(command, run, resolved, fingerprint, versions, summary)


def _announce(paths: list[Path]) -> None:
    log.info("Wrote %s in %s", ", ".join(path.name for path in paths), paths[0].parent)


def run_experiment(
    command: str,
    config: Config,
    resources: Resources,
    keep_instances: bool = False,
    dataset: Dataset | None = None,
) -> dict[str, Any]:
    """Compute what is missing, write the result files, and return the summary."""
    check_writable(resources.out, command)
    dataset = dataset or resources.load(config)
    experiment = EXPERIMENTS[command](config, dataset, keep_instances)
    experiment.memory()
    key = _key(config, dataset, experiment.family.fingerprint(), experiment.settings())
    with locked(resources.out):
        records = Checkpoints(resources.out / "checkpoints" / f"{command}-{key}", experiment.columns())

        def compute() -> None:
            with Runner(experiment, resources.jobs, resources.scheduler) as runner:
                runner.compute_missing(records, experiment.instances, command)

        def write() -> dict[str, Any]:
            report = experiment.report(records)
            run = f"{key}-{experiment.instances}"
            _announce(
                publish(
                    resources.out, _provenance(command, run, config, dataset, report.summary), report.files
                )
            )
            return report.summary

        return records.fill_and_use(compute, write)


def run_sample(config: Config, resources: Resources, count: int | None) -> dict[str, Any]:
    check_writable(resources.out, "sample")
    dataset = resources.load(config)
    count = count or min(10, dataset.given or 10)
    report = sample_report(config, dataset, count)
    run = f"{_key(config, dataset, most_trials(config))}-{count}"
    with locked(resources.out):
        _announce(
            publish(resources.out, _provenance("sample", run, config, dataset, report.summary), report.files)
        )
    return report.summary
