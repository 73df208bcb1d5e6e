"""The paper's experiments, from Python."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

from lloydsctl.api.arguments import (
    PathLike,
    Source,
    checked_labels,
    checked_points,
    config_source,
    results_folder,
)
from lloydsctl.api.result import Result
from lloydsctl.config.loading import load_config
from lloydsctl.datasets.class_draws import sample_from
from lloydsctl.experiments.commands import Resources, run_experiment
from lloydsctl.results.format import FILES, open_result
from lloydsctl.results.learned import best_of

if TYPE_CHECKING:
    from typing_extensions import Unpack


class _Options(TypedDict, total=False):
    points: Any
    labels: Any
    out: PathLike | None
    instances: int | None
    seed: int | None
    data_dir: PathLike | None
    jobs: int | None
    scheduler: str | None
    keep_instances: bool


def grid(config: Source = None, **options: "Unpack[_Options]") -> Result:
    """Find the mean cost of every parameter combination. The arguments are those of `tune`."""
    return _run("grid", config, **options)


def tune(config: Source = None, **options: "Unpack[_Options]") -> Result:
    """Find the best alpha exactly, for every combination of the other parameters.

    `config` is a path, the name of a bundled config, or a mapping with a config's keys. Options:

    points, labels
        Arrays of shape (rows, features) and (rows,) to draw instances from. `config` is then a
        mapping with no `dataset.kind`, or is left out.
    out
        A folder for results and checkpoints. Without it, nothing stays on disk.
    instances, seed, data_dir, jobs, scheduler, keep_instances
        As the command's flags.
    """
    return _run("tune", config, **options)


def _run(
    command: str,
    source: Source,
    *,
    points: Any = None,
    labels: Any = None,
    out: PathLike | None = None,
    instances: int | None = None,
    seed: int | None = None,
    data_dir: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    keep_instances: bool = False,
) -> Result:
    config = load_config(
        config_source(command, source, points, labels, jobs), command=command, instances=instances, seed=seed
    )
    dataset = None
    if points is not None:
        points = checked_points(points)
        dataset = sample_from(
            config, points, None if labels is None else checked_labels(labels, points.shape[0])
        )
    with results_folder(out) as folder:
        resources = Resources(folder, Path(data_dir) if data_dir else None, jobs, scheduler)
        summary = run_experiment(command, config, resources, keep_instances, dataset)
        kinds = [kind for kind in FILES[command] if keep_instances or not kind.endswith("-instances")]
        tables = {kind: open_result(folder / f"{kind}.parquet").table().to_pandas() for kind in kinds}
        learned = best_of(open_result(folder / f"{command}.parquet").provenance)
    return Result(summary, learned.parameters(), tables, learned)
