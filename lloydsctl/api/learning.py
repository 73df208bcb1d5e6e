"""`learn`, from Python."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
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
from lloydsctl.config.bundled import names_a_config
from lloydsctl.config.loading import load_config
from lloydsctl.errors import InputError
from lloydsctl.experiments.commands import Resources
from lloydsctl.method.features import Features
from lloydsctl.results.folder import check_writable
from lloydsctl.results.format import open_result

if TYPE_CHECKING:
    from lloydsctl.learning.examples import Labelled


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
    settings = load_config(config_source("learn", config, points, labels, jobs), seed=seed, flags=flags)
    with results_folder(out) as folder:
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
    from lloydsctl.columns.reader import read_frame
    from lloydsctl.learning.examples import labelled, of_table

    if label is not None and labels is not None:
        raise InputError("give `labels`, or `label` to name a DataFrame's column of them, but not both")
    if not isinstance(points, pd.DataFrame):
        if labels is None:
            raise InputError("learning needs a label for each row: learn(points=X, labels=y)")
        return labelled(
            Features(points := checked_points(points)), checked_labels(labels, points.shape[0]), "labels"
        )
    if labels is None:
        return of_table(read_frame(points, label=label, find_label=True))
    # As a column, so that any copy of the labels among the features is set aside.
    width = len(points.columns)
    name = width if list(points.columns) == list(range(width)) else "labels"
    column = pd.Series(checked_labels(labels, len(points)), name=name)
    return of_table(read_frame(pd.concat([points.reset_index(drop=True), column], axis=1), label=-1))
