"""`learn`, for Python and for the command line."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lloydsctl.api.arguments import PathLike, checked_labels, checked_points, config_source, results_folder
from lloydsctl.api.result import Result, stored_result
from lloydsctl.columns.reader import read_table
from lloydsctl.config.loading import default_name, load_config, names_a_config
from lloydsctl.config.schema import Config
from lloydsctl.errors import InputError
from lloydsctl.experiments.commands import Resources
from lloydsctl.families.axis import check_number
from lloydsctl.formats.frame_types import is_frame
from lloydsctl.formats.options import Key, KeywordOptions, ReadOptions, as_keys
from lloydsctl.learning import examples
from lloydsctl.learning.command import run_learn
from lloydsctl.learning.folder import learn_folder
from lloydsctl.results.folder import check_writable
from lloydsctl.results.saved import SavedRecipe
from lloydsctl.system.machine import all_cores


def learn(
    config: Any = None,
    *,
    points: Any = None,
    labels: Any = None,
    label: Key | None = None,
    holdout: str | None = None,
    k: int | None = None,
    task_size: int | None = None,
    effort: str | None = None,
    out: PathLike | None = None,
    seed: int | None = None,
    data_dir: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    group: Key | None = None,
    groups: Any = None,
    ignore: Key | Sequence[Key] = (),
    from_scratch: bool = False,
    **reading: Any,
) -> Result:
    """Learn a recipe from labelled rows, and compare it with scikit-learn's algorithms on unseen ones.

    Given a folder of unrelated labelled tables, it fits the weights of `auto` instead.

    Parameters
    ----------
    config : path, mapping, table or array, optional
        The labelled data, in any form that `points` takes, or a config that names it, as for `tune`.
        Beside `points`, it is a mapping of further settings, with no ``dataset.kind``.
    points : path, table, array or sparse matrix, optional
        The data. A table may be from pandas, Polars or Arrow.
    labels : array of shape (rows,), optional
        The class of each row.
    label : str or int, optional
        The name or position of a table's column of classes, in place of `labels`. By default it is detected.
    holdout : {"rows", "classes"}, default "rows"
        Whether new data will hold more rows of these classes, or other classes.
    k : int, optional
        The classes in a task. By default they are all the classes, up to 10.
    task_size : int, optional
        The rows in a task. By default they are 50 for each class, from 250 to 500.
    effort : {"quick", "normal", "thorough"}, default "normal"
        How many tasks the recipes race on.
    out : path, optional
        The folder for the recipe, and for the checkpoints from which a later call resumes. By default
        nothing is kept on disk.
    seed : int, default 0
        It fixes the splits, the tasks and the draws.
    data_dir : path, optional
        Where a config's downloads go.
    jobs : int, optional
        How many cores to use. By default it is all. The result does not depend on it.
    scheduler : str, optional
        The address of a Dask cluster to run on.
    group : str or int, optional
        A table's column of subjects, such as patients. Each one's rows stay on one side of every split.
    groups : array of shape (rows,), optional
        The subject of each row, in place of `group`.
    ignore : str, int or a list of them, optional
        The columns of a table to leave out.
    from_scratch : bool, default False
        For a folder, start from no weights in place of the bundled ones.
    **reading
        The command's other flags for reading a table, such as ``text="review"``. One of them,
        ``unlabelled=-1``, serves for arrays too.

    Returns
    -------
    Result
        Its `summary` is what ``--json`` prints, and `LloydsPP.from_results` turns it into an estimator.

    Raises
    ------
    InputError
        If the data or a setting cannot be used, or if too few rows are labelled to test a recipe.

    Examples
    --------
    Two columns tell three classes apart, and a third holds loud noise.

    >>> import numpy as np
    >>> import lloydsctl
    >>> random, y = np.random.default_rng(0), np.arange(60) % 3
    >>> X = 9 * np.eye(3)[y] + random.normal(size=(60, 3)) * [1, 1, 100]
    >>> narrowed = {"learn": {"scale": "none", "neighbors": 0, "max_k": 4}}
    >>> found = lloydsctl.learn(narrowed, points=X, labels=y, effort="quick", jobs=1)
    >>> found.summary["best"]["test_cost"] < 0.05 < 0.4 < found.summary["baselines"]["kmeans"]["test_cost"]
    True
    >>> model = lloydsctl.LloydsPP.from_results(found, n_clusters=3, random_state=0)
    >>> np.bincount(model.fit_predict(X)).tolist()
    [20, 20, 20]
    """
    if jobs is not None:
        check_number("jobs", jobs, 1, math.inf, whole=True)
    if unknown := reading.keys() - {key.name for key in fields(ReadOptions) if key.name != "flags"}:
        raise TypeError(f"learn() got an unexpected keyword argument {min(unknown)!r}")
    keys = {"holdout": holdout, "k": k, "task_size": task_size, "effort": effort}
    keys = {name: np.asarray(value).tolist() for name, value in keys.items()}
    label, group = (each.item() if isinstance(each, np.generic) else each for each in (label, group))
    columns = Columns(label, group, as_keys(ignore), KeywordOptions(**reading))
    arrays = {"points": points, "labels": labels, "groups": groups}
    lesson = prepare(config, columns, keys, seed=seed, from_scratch=from_scratch, **arrays)
    with results_folder(out) as folder:
        return lesson.run(Resources(folder, Path(data_dir) if data_dir else None, jobs, scheduler))


class Columns(NamedTuple):
    """What the user said about a table's columns."""

    label: Key | None
    group: Key | None
    ignore: Sequence[Key]
    options: ReadOptions

    def as_config_keys(self) -> dict[str, Any]:
        """The dotted keys of a config that say the same. Defaults are left out."""
        keys = {f"dataset.{name}": value for name, value in examples.given_options(self.options).items()}
        for name, key in ("dataset.label", self.label), ("learn.group", self.group):
            # The command line gives a position as text.
            is_position = self.options.flags and str(key).removeprefix("-").isdecimal()
            keys[name] = int(str(key)) if is_position else key
        keys["dataset.ignore"] = self.ignore or None
        return {name: value for name, value in keys.items() if value is not None}


class RecipeLesson(NamedTuple):
    """The settings for learning a recipe, and a function that reads the rows, given the data folder."""

    config: Config
    read: Callable[[Path], examples.Labelled]

    @property
    def name(self) -> str:
        """The default name of the results folder."""
        return self.config.name

    def run(self, resources: Resources) -> Result:
        """Read the rows, learn a recipe, and write it to the results folder."""
        check_writable(resources.out, "learn")
        with all_cores(resources.jobs):
            labelled = self.read(resources.data_folder)
        summary, recipe = run_learn(self.config, labelled, resources)
        return stored_result(resources.out / "learn.parquet", summary=summary, recipe=recipe)


class ScoreLesson(NamedTuple):
    """The settings for fitting the weights of `auto` on a folder of tables."""

    folder: Path
    columns: Columns
    seed: int
    from_scratch: bool

    @property
    def name(self) -> str:
        """The default name of the results folder."""
        return default_name(self.folder.resolve(), "learn")

    def run(self, resources: Resources) -> Result:
        """Fit the weights, and write them to the results folder."""
        label, _, ignore, options = self.columns
        summary, score, table = learn_folder(
            self.folder, label, ignore, options, self.seed, resources, self.from_scratch
        )
        recipe = SavedRecipe({}, score=score)
        return Result(summary, recipe.parameters(), {"tables": table.to_pandas()}, recipe)


def prepare(
    source: Any,
    columns: Columns,
    keys: Mapping[str, Any],
    *,
    seed: int | None,
    overrides: Sequence[str] = (),
    points: Any = None,
    labels: Any = None,
    groups: Any = None,
    from_scratch: bool = False,
) -> RecipeLesson | ScoreLesson:
    """Tell a config from data or a folder, and check the settings. `keys` are of the section `learn`."""
    flags = {f"learn.{name}": value for name, value in keys.items()}
    if points is None and source is not None and not _is_config(source):
        source, points = None, source
    if _is_path(points) and (folder := Path(points).expanduser()).is_dir():
        others = {**keys, "group": columns.group, "labels": labels, "groups": groups, "config": source}
        for name, value in {**others, "set": overrides or None}.items():
            if value is not None:
                flag = _typed(name, columns)
                raise InputError(f"{flag} is for one table, and {folder} is a folder of them.")
        check_number("seed", seed or 0, 0, math.inf, whole=True)
        return ScoreLesson(folder, columns, int(seed or 0), from_scratch)
    if from_scratch:
        raise InputError(f"{_typed('from_scratch', columns)} is for a folder of tables. Leave it out.")
    document = config_source("learn", source, points, labels, None)
    if points is None:
        if groups is not None:
            raise InputError("`groups` goes with `points`. For a config, name the column with `group`.")
        config = load_config(document, overrides=overrides, seed=seed, flags=flags | columns.as_config_keys())
        return RecipeLesson(config, lambda data_dir: examples.of_config(config, data_dir))
    if _is_path(points) and isinstance(document, Mapping):
        document = {"name": default_name(None if points == "-" else Path(points), "learn"), **document}
    config = load_config(
        document, overrides=overrides, seed=seed, flags={**flags, "learn.group": columns.group}
    )
    return RecipeLesson(config, lambda data_dir: _read(config, points, labels, groups, columns))


def _typed(name: str, columns: Columns) -> str:
    """A setting's name as this user types it."""
    if not columns.options.flags:
        return f"`{name}=`"
    return "`-k`" if name == "k" else f"`--{name.replace('_', '-')}`"


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _is_config(source: Any) -> bool:
    return isinstance(source, Mapping) or (_is_path(source) and names_a_config(os.fspath(source)))


def _read(config: Config, points: Any, labels: Any, groups: Any, columns: Columns) -> examples.Labelled:
    label, _, ignore, options = columns
    group = config.learn.group
    for name, column, array in ("label", label, labels), ("group", group, groups):
        if column is not None and array is not None:
            raise InputError(f"give `{name}s`, or `{name}` to name a table's column of them, but not both")
    if _is_path(points) or is_frame(points):
        points = os.path.expanduser(points) if _is_path(points) else points
        table = read_table(
            points, label=label, labels=labels, find_label=True, group=group, ignore=ignore, options=options
        )
        if groups is not None:
            groups = checked_labels(groups, table.input_rows, "groups")
            groups = groups if table.kept is None else groups[table.kept]
            table = replace(table, groups=groups, group_name="groups")
        return examples.of_table(config, table)
    if labels is None:
        raise InputError("learning needs a label for each row: learn(points=X, labels=y)")
    if keys := columns._replace(group=group).as_config_keys().keys() - {"dataset.unlabelled"}:
        name = min(keys).partition(".")[2]
        raise InputError(f"`{name}=` is for a table, and `points` is an array. Give a DataFrame.")
    points = checked_points(points)
    rows = points.shape[0]
    groups = None if groups is None else checked_labels(groups, rows, "groups")
    return examples.of_array(points, checked_labels(labels, rows), groups, options)
