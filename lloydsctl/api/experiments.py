"""The experiments, from Python."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np

from lloydsctl.api.arguments import (
    Instances,
    PathLike,
    Source,
    checked_instances,
    checked_labels,
    checked_points,
    config_source,
    for_instances,
    results_folder,
)
from lloydsctl.api.result import Result, SweepResult, stored_result, stored_sweep
from lloydsctl.config.constants import MAX_INSTANCES
from lloydsctl.config.loading import load_config
from lloydsctl.config.sweeps import load_points
from lloydsctl.datasets import Held, load_dataset
from lloydsctl.datasets.class_draws import LoadedRows
from lloydsctl.datasets.instances import HeldInstances
from lloydsctl.errors import InputError
from lloydsctl.experiments.commands import Resources, data_folder
from lloydsctl.experiments.sample import first_instances, sample_size
from lloydsctl.experiments.show import ReplayedInstance
from lloydsctl.experiments.sweep import run_command
from lloydsctl.families.axis import check_number
from lloydsctl.features import as_floats
from lloydsctl.figures import check_figure_path

if TYPE_CHECKING:
    from typing_extensions import Unpack


class _Options(TypedDict, total=False):
    points: Any
    labels: Any
    data: Instances
    test_data: Instances
    sweep: Mapping[str, Any] | None
    out: PathLike | None
    instances: int | None
    seed: int | None
    data_dir: PathLike | None
    jobs: int | None
    scheduler: str | None
    keep_instances: bool


# These three return Any because the config, and not the call, says which of the two types it is.
def grid(config: Source = None, **options: "Unpack[_Options]") -> Any:
    """Find the mean cost of every parameter combination.

    The arguments and what is returned are as for `tune`.

    Examples
    --------
    >>> import lloydsctl
    >>> config = {"dataset": {"kind": "mixture"}, "grid": {"alpha": [0, 2, 8], "beta": [1, 2]}}
    >>> len(lloydsctl.grid(config, instances=4).tables["grid"])
    6
    """
    return _run("grid", config, **options)


def tune(config: Source = None, **options: "Unpack[_Options]") -> Any:
    """Find the best alpha exactly, for every combination of the other parameters.

    Parameters
    ----------
    config : path, str or mapping
        A config file, the name of a bundled config, or a mapping with a config's keys.
    points, labels : array, optional
        Rows of shape (rows, features) and (rows,) to draw instances from. `config` is then a mapping
        with no ``dataset.kind``, or is left out.
    data, test_data : list of (points, labels), optional
        Your own instances, in place of ``dataset.path`` and ``dataset.test_path``.
    sweep : mapping, optional
        Dotted keys with lists of values, as in a config's ``sweep`` section.
    out : path, optional
        A folder for results and checkpoints. Without it, nothing stays on disk.
    instances, seed, data_dir, jobs, scheduler, keep_instances : optional
        As the command's flags.

    Returns
    -------
    Result or SweepResult
        A sweep's has `summary`, ``tables["sweep"]``, and in `points` a Result for each point.

    Examples
    --------
    >>> import lloydsctl
    >>> found = lloydsctl.tune({"dataset": {"kind": "mixture"}}, instances=4, sweep={"dataset.k": [2, 3]})
    >>> list(found.points)
    ['dataset.k=2', 'dataset.k=3']
    >>> found.tables["sweep"].query("method == 'best'")["dataset.k"].tolist()
    [2, 3]
    """
    return _run("tune", config, **options)


def intervals(config: Source = None, **options: "Unpack[_Options]") -> Any:
    """Count the alpha-intervals against the size of an instance.

    The arguments and what is returned are as for `tune`, but it learns no `parameters`.

    Examples
    --------
    >>> import lloydsctl
    >>> config = {"dataset": {"kind": "mixture"}, "intervals": {"sizes": [40, 80]}}
    >>> lloydsctl.intervals(config, instances=4).tables["intervals"]["n"].tolist()
    [40, 80]
    """
    return _run("intervals", config, **options)


def _run(
    command: str,
    source: Source,
    *,
    points: Any = None,
    labels: Any = None,
    data: Instances = None,
    test_data: Instances = None,
    sweep: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    instances: int | None = None,
    seed: int | None = None,
    data_dir: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    keep_instances: bool = False,
) -> Result | SweepResult:
    if not isinstance(sweep, Mapping | None):
        raise InputError(f'sweep must be a mapping such as {{"dataset.k": [2, 4]}}, not {sweep!r}')
    held: Held = _arrays(points, labels)
    if data is not None or test_data is not None:
        if held:
            raise InputError("give rows to draw from as `points`, or whole instances as `data`, and not both")
        held = HeldInstances(checked_instances(data, "data"), checked_instances(test_data, "test_data"))
        source = for_instances(source)
    source = config_source(command, source, points, labels, jobs)
    planned = load_points(source, command, sweeps=sweep or (), instances=instances, seed=seed)
    with results_folder(out) as folder:
        resources = Resources(folder, Path(data_dir) if data_dir else None, jobs, scheduler)
        summary, _, dataset = run_command(command, planned, resources, keep_instances, held)
        if dataset:
            return stored_result(folder / f"{command}.parquet", keep_instances, summary)
        return stored_sweep(folder, command, keep_instances, summary)


def _arrays(points: Any, labels: Any) -> LoadedRows | None:
    if points is None:
        return None
    points = checked_points(points)
    return LoadedRows.of(points, None if labels is None else checked_labels(labels, points.shape[0]))


def sample(
    config: Source = None,
    instances: int | None = None,
    *,
    seed: int | None = None,
    data_dir: PathLike | None = None,
) -> list[tuple[Any, np.ndarray | None]]:
    """Draw the instances that the config's experiments run on.

    Parameters
    ----------
    config, seed, data_dir
        As for `tune`.
    instances : int, optional
        How many. The default is 10, or all of your own if they are fewer.

    Returns
    -------
    list of (points, labels)
        The labels are text, or None if the data has none. `tune` takes such a list as `data`.

    Examples
    --------
    >>> import lloydsctl
    >>> points, labels = lloydsctl.sample("gaussian_grid", instances=3)[0]
    >>> points.shape, len(set(labels))
    ((480, 2), 4)
    """
    if instances is not None:
        check_number("instances", instances, 1, MAX_INSTANCES, whole=True)
    loaded = load_config(config_source("sample", config, None, None, None), seed=seed)
    dataset = load_dataset(loaded, data_folder(Path(data_dir) if data_dir else None))
    return [
        (
            as_floats(each.points).copy(),
            None if each.target is None else np.array(each.label_names)[each.target],
        )
        for each in first_instances(loaded, dataset, sample_size(dataset, instances))
    ]


def show(
    config: Source = None,
    instance: int = 0,
    *,
    alpha: float | None = None,
    beta: float | None = None,
    out: PathLike | None = None,
    seed: int | None = None,
    data_dir: PathLike | None = None,
    points: Any = None,
    labels: Any = None,
) -> dict[str, Any]:
    """Replay one instance with its own draws and the settings of the config's ``grid`` section.

    Parameters
    ----------
    config, seed, data_dir, points, labels
        As for `tune`.
    instance : int
    alpha, beta : float, optional
        The default is 2 for Lloyds++, and otherwise the middle of the family's range.
    out : path, optional
        A .png, .pdf or .svg file for the figure. Without it, nothing is drawn.

    Returns
    -------
    dict
        What the command's ``--json`` prints: `seeds`, `labels`, `cost` and more.

    Examples
    --------
    >>> import lloydsctl
    >>> shown = lloydsctl.show("gaussian_grid", instance=7, alpha=2)
    >>> len(shown["seeds"]), len(shown["labels"])
    (4, 480)
    """
    check_number("instance", instance, 0, MAX_INSTANCES - 1, whole=True)
    for name, value in ("alpha", alpha), ("beta", beta):
        if value is not None:
            check_number(name, value, -math.inf, math.inf)
    if out:
        check_figure_path(Path(out))
    replayed = ReplayedInstance(
        config_source("show", config, points, labels, None),
        int(instance),
        data_folder(Path(data_dir) if data_dir else None),
        alpha=None if alpha is None else float(alpha),
        beta=None if beta is None else float(beta),
        seed=seed,
        held=_arrays(points, labels),
    )
    if out:
        replayed.draw(Path(out))
    return replayed.summary()
