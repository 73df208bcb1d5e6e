"""Checks of the arguments that the public functions share."""

import math
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from lloydsctl.datasets.instances import Found
from lloydsctl.errors import InputError
from lloydsctl.experiments.plugins import load_installed_plugins
from lloydsctl.families.axis import check_number

PathLike: TypeAlias = str | os.PathLike[str]
Instances: TypeAlias = Iterable[tuple[Any, Any]] | None
Source: TypeAlias = PathLike | Mapping[str, Any] | None


def config_source(
    command: str, source: Source, points: Any, labels: Any, jobs: int | None
) -> Path | Mapping[str, Any]:
    """The config to load. Installed plugins run first, since it may name what they register."""
    load_installed_plugins()
    if jobs is not None:
        check_number("jobs", jobs, 1, math.inf, whole=True)
    if points is not None:
        return _for_arrays(source)
    if not isinstance(source, str | os.PathLike | Mapping) or labels is not None:
        raise InputError(f"give a config, or arrays by keyword: {command}(points=X, labels=y)")
    return source if isinstance(source, Mapping) else Path(source)


@contextmanager
def results_folder(out: PathLike | None) -> Iterator[Path]:
    """Yield the folder `out` or, without one, a temporary folder that is removed afterwards."""
    with nullcontext(out) if out else tempfile.TemporaryDirectory(prefix="lloydsctl-") as folder:
        yield Path(folder)


def _for_arrays(source: Source) -> dict[str, Any]:
    keys = {} if source is None else source
    if (
        not isinstance(keys, Mapping)
        or not isinstance(dataset := keys.get("dataset") or {}, Mapping)
        or "kind" in dataset
    ):
        raise InputError("with `points`, the config must be a mapping with no dataset.kind, or be left out")
    return {**keys, "dataset": {**dataset, "kind": "arrays"}}


def for_instances(source: Source) -> Source:
    """The config for instances that come from Python. A mapping need not name their kind."""
    keys = {} if source is None else source
    if isinstance(keys, Mapping) and isinstance(dataset := keys.get("dataset") or {}, Mapping):
        return {**keys, "dataset": {"kind": "instances", **dataset}}
    return source


def checked_instances(instances: Any, name: str) -> list[Found] | None:
    """A name, the points and the labels of each of the user's `(points, labels)`. None gives None."""
    if instances is None:
        return None
    found = []
    for index, pair in enumerate(instances if isinstance(instances, Iterable) else [None]):
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f"{name} must be a list of (points, labels), one for each instance")
        try:
            points = checked_points(pair[0])
            labels = None if pair[1] is None else checked_labels(pair[1], points.shape[0])
        except InputError as error:
            raise InputError(f"{name}[{index}]: {error}") from None
        found.append(Found(f"{name}[{index}]", points, labels))
    return found


def checked_points(points: Any) -> Any:
    """The user's points as a finite (rows, features) array, dense or CSR. Raises InputError otherwise."""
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


def checked_labels(labels: Any, rows: int, name: str = "labels") -> np.ndarray:
    """The user's labels as text, one for each row. Raises InputError if any is missing."""
    labels = np.asarray(labels)
    if labels.shape != (rows,):
        raise InputError(f"{name} must have the shape ({rows},), one for each point, not {labels.shape}")
    if (missing := pd.isna(labels)).any():
        raise InputError(f"{name}[{np.argmax(missing)}] is missing. Fill it in, or drop the row.")
    return np.asarray(labels.astype(str))
