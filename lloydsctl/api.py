"""`grid` and `tune` from Python."""

import math
import os
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypedDict

import numpy as np
import pandas as pd

from lloydsctl.config import load_config
from lloydsctl.datasets.sampling import sample_from
from lloydsctl.errors import InputError
from lloydsctl.experiments.commands import Resources, run_experiment
from lloydsctl.method.axis import check_number
from lloydsctl.results.format import FILES, open_result
from lloydsctl.results.learned import best_parameters

if TYPE_CHECKING:
    from typing_extensions import Unpack

PathLike: TypeAlias = str | os.PathLike[str]
Source: TypeAlias = PathLike | Mapping[str, Any] | None


@dataclass(frozen=True)
class Result:
    """What `--json` prints, the best arguments for `LloydsPP`, and each result file by name."""

    summary: dict[str, Any]
    parameters: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(repr=False)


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
    if jobs is not None:
        check_number("jobs", jobs, 1, math.inf, whole=True)
    if points is not None:
        source = _for_arrays(source)
    elif not isinstance(source, str | os.PathLike | Mapping) or labels is not None:
        raise InputError(f"give a config, or arrays by keyword: {command}(points=X, labels=y)")
    chosen = source if isinstance(source, Mapping) else Path(source)
    config = load_config(chosen, command=command, instances=instances, seed=seed)
    dataset = None if points is None else sample_from(config, *_checked_arrays(points, labels))
    with ExitStack() as stack:
        folder = Path(out or stack.enter_context(tempfile.TemporaryDirectory(prefix="lloydsctl-")))
        resources = Resources(folder, Path(data_dir) if data_dir else None, jobs, scheduler)
        summary = run_experiment(command, config, resources, keep_instances, dataset)
        kinds = [kind for kind in FILES[command] if keep_instances or not kind.endswith("-instances")]
        tables = {kind: open_result(folder / f"{kind}.parquet").table().to_pandas() for kind in kinds}
    return Result(summary, best_parameters(command, config.resolved(), summary), tables)


def _for_arrays(source: Source) -> dict[str, Any]:
    keys = {} if source is None else source
    if (
        not isinstance(keys, Mapping)
        or not isinstance(dataset := keys.get("dataset") or {}, Mapping)
        or "kind" in dataset
    ):
        raise InputError("with `points`, the config must be a mapping with no dataset.kind, or be left out")
    return {**keys, "dataset": {**dataset, "kind": "arrays"}}


def _checked_arrays(points: Any, labels: Any) -> tuple[np.ndarray, np.ndarray | None]:
    try:
        if np.iscomplexobj(points):
            raise TypeError("they are complex")
        points = np.asarray(points)
        points = points if points.dtype in (np.uint8, np.float32) else points.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"points must be a dense table of real numbers: {error}") from error
    if points.ndim != 2 or not points.size:
        raise InputError(f"points must have the shape (rows, features), not {points.shape}")
    if not (finite := np.isfinite(points)).all():
        row, column = np.argwhere(~finite)[0]
        raise InputError(f"points[{row}, {column}] is {points[row, column]}. Fill it in, or drop the row.")
    if labels is None:
        return points, None
    labels = np.asarray(labels)
    if labels.shape != (len(points),):
        raise InputError(
            f"labels must have the shape ({len(points)},), one for each point, not {labels.shape}"
        )
    if (missing := pd.isna(labels)).any():
        raise InputError(f"labels[{np.argmax(missing)}] is missing. Fill it in, or drop the row.")
    return points, labels.astype(str)
