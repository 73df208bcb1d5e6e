"""`grid`, `tune` and `learn` from Python."""

import math
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypedDict

import numpy as np
import pandas as pd
from scipy import sparse

from lloydsctl.config import load_config
from lloydsctl.config.bundled import names_a_config
from lloydsctl.datasets.sampling import sample_from
from lloydsctl.errors import InputError
from lloydsctl.experiments.commands import Resources, run_experiment
from lloydsctl.method.axis import check_number
from lloydsctl.method.features import Features
from lloydsctl.results.folder import check_writable
from lloydsctl.results.format import FILES, open_result
from lloydsctl.results.learned import best_of
from lloydsctl.results.recipe_file import Learned

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from lloydsctl.learning.examples import Labelled

PathLike: TypeAlias = str | os.PathLike[str]
Source: TypeAlias = PathLike | Mapping[str, Any] | None


@dataclass(frozen=True)
class Result:
    """What `--json` prints, the best arguments for `LloydsPP`, and each result file by name."""

    summary: dict[str, Any]
    parameters: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(repr=False)
    _learned: Learned | None = field(default=None, repr=False, compare=False)

    def _recipe(self) -> Learned:
        """For `LloydsPP.from_results`, which goes by `parameters` even if they have been edited."""
        own = Learned.of_parameters({"learned": None, **self.parameters})
        return replace(
            self._learned or Learned({}, is_about_seeding=True), settings=own.settings, arrays=own.arrays
        )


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


def learn(
    config: Source = None,
    *,
    points: Any = None,
    labels: Any = None,
    label: str | int | None = None,
    holdout: str | None = None,
    k: int | None = None,
    task_size: int | None = None,
    effort: str | None = None,
    out: PathLike | None = None,
    seed: int | None = None,
    data_dir: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Result:
    """Learn a recipe from labelled rows, and compare it with scikit-learn's.

    `config` is as for `tune`, or the path of a labelled table. `points` may also be a sparse matrix or a
    DataFrame; `label` then may name its column of classes, in place of `labels`. The rest are as the
    command's flags.
    """
    from lloydsctl.learning import examples
    from lloydsctl.learning.command import run_learn

    keys = {"holdout": holdout, "k": k, "task_size": task_size, "effort": effort}
    flags = {f"learn.{name}": np.asarray(value).tolist() for name, value in keys.items()}
    if isinstance(config, str | os.PathLike) and not names_a_config(os.fspath(config)):
        config = {"dataset": {"kind": "table", "path": config}}
    if points is None and label is not None:
        flags["dataset.label"] = label
    settings = load_config(_source("learn", config, points, labels, jobs), seed=seed, flags=flags)
    with _folder(out) as folder:
        resources = Resources(folder, Path(data_dir) if data_dir else None, jobs, scheduler)
        check_writable(folder, "learn")
        if points is None:
            labelled = examples.of_config(settings, resources.data_folder)
        else:
            labelled = _labelled(points, labels, label)
        summary, learned = run_learn(settings, labelled, resources)
        table = open_result(folder / "learn.parquet").table().to_pandas()
    return Result(summary, learned.parameters(), {"learn": table}, learned)


def _labelled(points: Any, labels: Any, label: str | int | None) -> "Labelled":
    from lloydsctl.learning.examples import labelled, of_table
    from lloydsctl.tables import read_frame

    if label is not None and labels is not None:
        raise InputError("give `labels`, or `label` to name a DataFrame's column of them, but not both")
    if not isinstance(points, pd.DataFrame):
        if labels is None:
            raise InputError("learning needs a label for each row: learn(points=X, labels=y)")
        return labelled(
            Features(points := _checked_points(points)), _checked_labels(labels, points.shape[0]), "labels"
        )
    if labels is None:
        return of_table(read_frame(points, label=label, find_label=True))
    # As a column, so that any copy of the labels among the features is set aside.
    width = len(points.columns)
    name = width if list(points.columns) == list(range(width)) else "labels"
    column = pd.Series(_checked_labels(labels, len(points)), name=name)
    return of_table(read_frame(pd.concat([points.reset_index(drop=True), column], axis=1), label=-1))


def _source(
    command: str, source: Source, points: Any, labels: Any, jobs: int | None
) -> Path | Mapping[str, Any]:
    if jobs is not None:
        check_number("jobs", jobs, 1, math.inf, whole=True)
    if points is not None:
        return _for_arrays(source)
    if not isinstance(source, str | os.PathLike | Mapping) or labels is not None:
        raise InputError(f"give a config, or arrays by keyword: {command}(points=X, labels=y)")
    return source if isinstance(source, Mapping) else Path(source)


@contextmanager
def _folder(out: PathLike | None) -> Iterator[Path]:
    with nullcontext(out) if out else tempfile.TemporaryDirectory(prefix="lloydsctl-") as folder:
        yield Path(folder)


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
        _source(command, source, points, labels, jobs), command=command, instances=instances, seed=seed
    )
    dataset = None
    if points is not None:
        points = _checked_points(points)
        dataset = sample_from(
            config, points, None if labels is None else _checked_labels(labels, points.shape[0])
        )
    with _folder(out) as folder:
        resources = Resources(folder, Path(data_dir) if data_dir else None, jobs, scheduler)
        summary = run_experiment(command, config, resources, keep_instances, dataset)
        kinds = [kind for kind in FILES[command] if keep_instances or not kind.endswith("-instances")]
        tables = {kind: open_result(folder / f"{kind}.parquet").table().to_pandas() for kind in kinds}
        learned = best_of(open_result(folder / f"{command}.parquet").provenance)
    return Result(summary, learned.parameters(), tables, learned)


def _for_arrays(source: Source) -> dict[str, Any]:
    keys = {} if source is None else source
    if (
        not isinstance(keys, Mapping)
        or not isinstance(dataset := keys.get("dataset") or {}, Mapping)
        or "kind" in dataset
    ):
        raise InputError("with `points`, the config must be a mapping with no dataset.kind, or be left out")
    return {**keys, "dataset": {**dataset, "kind": "arrays"}}


def _checked_points(points: Any) -> Any:
    if sparse.issparse(points) and not np.iscomplexobj(points):
        points = sparse.csr_array(points, dtype=np.float64, copy=True)
        points.sum_duplicates()
        if not np.isfinite(points.data).all() or 0 in points.shape:
            raise InputError("points must hold finite numbers, in at least one row and column")
        return points
    try:
        if np.iscomplexobj(points):
            raise TypeError("they are complex")
        points = np.asarray(points)
        points = points if points.dtype in (np.uint8, np.float32) else points.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"points must be a table of real numbers: {error}") from error
    if points.ndim != 2 or not points.size:
        raise InputError(f"points must have the shape (rows, features), not {points.shape}")
    if not (finite := np.isfinite(points)).all():
        row, column = np.argwhere(~finite)[0]
        raise InputError(f"points[{row}, {column}] is {points[row, column]}. Fill it in, or drop the row.")
    return points


def _checked_labels(labels: Any, rows: int) -> np.ndarray:
    labels = np.asarray(labels)
    if labels.shape != (rows,):
        raise InputError(f"labels must have the shape ({rows},), one for each point, not {labels.shape}")
    if (missing := pd.isna(labels)).any():
        raise InputError(f"labels[{np.argmax(missing)}] is missing. Fill it in, or drop the row.")
    return np.asarray(labels.astype(str))
