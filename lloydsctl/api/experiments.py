"""The experiments, from Python."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict, overload

import pandas as pd

from lloydsctl.api.arguments import (
    PathLike,
    Source,
    checked_labels,
    checked_points,
    config_source,
    results_folder,
)
from lloydsctl.api.result import Result
from lloydsctl.config.constants import MAX_INSTANCES
from lloydsctl.config.sweeps import load_points
from lloydsctl.config.values import suggest
from lloydsctl.datasets.class_draws import LoadedRows
from lloydsctl.errors import InputError
from lloydsctl.experiments.commands import Resources, data_folder
from lloydsctl.experiments.compare import CSV_COLUMNS, compare_runs
from lloydsctl.experiments.compare_formats import FORMATS
from lloydsctl.experiments.show import ReplayedInstance
from lloydsctl.experiments.sweep import run_command
from lloydsctl.families.axis import check_number
from lloydsctl.figures import check_figure_path, draw_figures
from lloydsctl.results.format import FILES, open_result
from lloydsctl.results.recipe_sources import best_of

if TYPE_CHECKING:
    from typing_extensions import Unpack


@dataclass(frozen=True)
class SweepResult:
    """What `--json` prints, sweep.parquet as `tables["sweep"]`, and each point's result by its name."""

    summary: dict[str, Any] = field(repr=False)
    tables: dict[str, pd.DataFrame]
    points: dict[str, Result] = field(repr=False)


class _Options(TypedDict, total=False):
    points: Any
    labels: Any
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
    source = config_source(command, source, points, labels, jobs)
    planned = load_points(source, command, sweeps=sweep or (), instances=instances, seed=seed)
    with results_folder(out) as folder:
        resources = Resources(folder, Path(data_dir) if data_dir else None, jobs, scheduler)
        summary, dataset = run_command(command, planned, resources, keep_instances, _arrays(points, labels))
        if dataset:
            return _result(command, folder, summary, keep_instances)
        results = {
            point["folder"]: _result(command, folder / point["folder"], point["summary"], keep_instances)
            for point in summary["points"]
        }
        return SweepResult(summary, _tables(folder, ["sweep"]), results)


def _arrays(points: Any, labels: Any) -> LoadedRows | None:
    if points is None:
        return None
    points = checked_points(points)
    return LoadedRows.of(points, None if labels is None else checked_labels(labels, points.shape[0]))


def _tables(folder: Path, kinds: Sequence[str]) -> dict[str, pd.DataFrame]:
    return {kind: open_result(folder / f"{kind}.parquet").table().to_pandas() for kind in kinds}


def _result(command: str, folder: Path, summary: dict[str, Any], keep_instances: bool) -> Result:
    tables = _tables(
        folder, [kind for kind in FILES[command] if keep_instances or not kind.endswith("-instances")]
    )
    if command == "intervals":
        return Result(summary, {}, tables)
    learned = best_of(open_result(folder / f"{command}.parquet").provenance)
    return Result(summary, learned.parameters(), tables, learned)


def _paths(folders: Sequence[Any]) -> list[Path]:
    """Folders may be given one by one, or as one list."""
    given = [each for group in folders for each in (group if isinstance(group, list | tuple) else [group])]
    for each in given:
        if not isinstance(each, str | os.PathLike):
            raise InputError(
                f"expected a folder of results, not a {type(each).__name__}. Run with out=FOLDER."
            )
    return list(map(Path, given))


@overload
def compare(*folders: PathLike | Sequence[PathLike], format: None = None) -> pd.DataFrame: ...
@overload
def compare(*folders: PathLike | Sequence[PathLike], format: str) -> str: ...
def compare(*folders: PathLike | Sequence[PathLike], format: str | None = None) -> pd.DataFrame | str:
    """Put the runs' best settings and baselines in one table.

    Parameters
    ----------
    *folders : path
        Folders that `grid` or `tune` wrote. Each difference is from the first one's best.
    format : {"text", "markdown", "latex", "csv"}, optional

    Returns
    -------
    DataFrame or str
        The columns of the command's CSV or, with `format`, what the command prints.

    Examples
    --------
    >>> import lloydsctl, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     found = lloydsctl.tune("digits", instances=4, sweep={"algorithm.max_iter": [0, 3]}, out=folder)
    ...     table = lloydsctl.compare(folder)
    >>> table["run"].unique().tolist(), bool(table["paired"].all())
    (['algorithm.max_iter=0', 'algorithm.max_iter=3'], True)
    """
    if format is not None and format not in FORMATS:
        raise InputError(f"format: {format!r} is not a choice here. {suggest(format, FORMATS)}")
    rows = compare_runs(_paths(folders))
    return pd.DataFrame(rows)[list(CSV_COLUMNS)] if format is None else FORMATS[format](rows)


def plot(
    *folders: PathLike | Sequence[PathLike],
    out: PathLike | None = None,
    format: str | Sequence[str] = "png",
    only: str | Sequence[str] = (),
    overlay: bool = False,
) -> list[Path]:
    """Draw every figure that the results allow.

    Parameters
    ----------
    *folders : path
        Folders of results. Each gives a panel, or with `overlay` a curve.
    out, format, only, overlay : optional
        As the command's flags. `format` and `only` take one name or several.

    Returns
    -------
    list of Path
        The files that were written.

    Examples
    --------
    >>> import lloydsctl, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     found = lloydsctl.tune("digits", instances=4, out=folder)
    ...     [path.name for path in lloydsctl.plot(folder, only="alpha-curves", format="svg")]
    ['alpha-curves.svg']
    """
    formats, names = ([each] if isinstance(each, str) else each for each in (format, only))
    return draw_figures(
        _paths(folders), out=Path(out) if out else None, formats=formats, only=names, overlay=overlay
    )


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
        arrays=_arrays(points, labels),
    )
    if out:
        replayed.draw(Path(out))
    return replayed.summary()
