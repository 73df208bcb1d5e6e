"""`cluster`, `load` and the `Clustering` that they give."""

import os
from dataclasses import fields
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lloydsctl.clustering.choosing import MOST_MAX_K, cluster_count, whole_number
from lloydsctl.clustering.clustered import ClusteredTable
from lloydsctl.clustering.command import ClusterOptions, cluster_table
from lloydsctl.clustering.later_rows import LaterRows
from lloydsctl.clustering.output import as_frame, clustered_rows
from lloydsctl.clustering.output_files import OutputFiles
from lloydsctl.errors import InputError
from lloydsctl.formats.cells import counted
from lloydsctl.formats.frame_types import is_pandas
from lloydsctl.formats.names import nearest
from lloydsctl.formats.options import KeywordOptions, ReadOptions, as_keys
from lloydsctl.method.recipe import AXES
from lloydsctl.method.wording import sentence
from lloydsctl.results.learned import find_recipe, recipe_path
from lloydsctl.results.recipe_file import read_model, write_model
from lloydsctl.results.saved import SavedModel, SavedRecipe
from lloydsctl.system.cores import all_cores

if TYPE_CHECKING:
    import pandas as pd

    from lloydsctl.api.result import Result

PathLike = str | os.PathLike[str]
LEFT_OUT = -1
_READING = [each.name for each in fields(ReadOptions) if each.name != "flags"]
_METHOD = [name for name, axis in AXES.items() if not axis.learned]


class Clustering:
    """The clusters of one table. `cluster` and `load` make one.

    One that was loaded has no rows of its own, so it has no `labels`, `rows`, `roles`, `profile` or report.

    Attributes
    ----------
    labels : ndarray of shape (rows,)
        Each input row's cluster, or -1 for a row that was left out.
    rows : pandas.DataFrame
        The input's rows, with the columns that the command line adds.
    roles : pandas.DataFrame
        A row for each input column: the role that it got, and why.
    profile : pandas.DataFrame
        A row for each cluster and column: what the cluster's rows hold there, beside the other rows.
    k : int
        The number of clusters.
    recipe : dict
        The method's settings, as keywords of `cluster`.

    Examples
    --------
    >>> import lloydsctl
    >>> found = lloydsctl.cluster([[1.0, 2.0], [1.5, 1.0], [8.0, 9.0], [9.5, 8.0]], k=2)
    >>> found.assign([[9.0, 9.0]])["cluster"].tolist() == [found.labels[2]]
    True
    """

    def __init__(self, saved: SavedModel, found: ClusteredTable | None = None, data: Any = None) -> None:
        self._saved, self._found = saved, found
        # A pandas frame keeps its index and types in `rows`. The copy shields it from later changes.
        self._frame = data.copy() if is_pandas(data) else None

    @property
    def _clustered(self) -> ClusteredTable:
        if self._found is None:
            raise InputError("a loaded model holds no rows. `assign(data)` gives rows their clusters.")
        return self._found

    @property
    def k(self) -> int:
        return len(self._saved.numbering.clusters)

    @property
    def recipe(self) -> dict[str, Any]:
        return self._saved.model.recipe.values(_METHOD)

    @cached_property
    def labels(self) -> np.ndarray:
        found = self._clustered
        labels = np.full(found.table.input_rows, LEFT_OUT, np.int64)
        labels[slice(None) if found.table.kept is None else found.table.kept] = found.labels
        return labels

    @cached_property
    def rows(self) -> "pd.DataFrame":
        return as_frame(clustered_rows(self._clustered.table, self._clustered.labels), self._frame)

    @cached_property
    def roles(self) -> "pd.DataFrame":
        return self._clustered.table.roles()

    @cached_property
    def profile(self) -> "pd.DataFrame":
        from lloydsctl.clustering.report.profile_table import profile_table

        return profile_table(self._clustered).to_pandas()

    def report(self, path: PathLike) -> None:
        """Write one .html page that explains the clusters. It holds rows of the data."""
        files = OutputFiles(report=Path(path))
        files.check(KeywordOptions(), self._source())
        files.write(self._clustered)

    def save(self, path: PathLike) -> None:
        """Write a model, which `load` and `lloydsctl assign` read."""
        OutputFiles(save=Path(path)).check(KeywordOptions(), self._source())
        write_model(Path(path), self._saved)

    def _source(self) -> str | None:
        return self._found.table.cells.file if self._found else None

    def assign(
        self, data: Any, *, ignore: Any = (), jobs: int | None = None, **options: Any
    ) -> "pd.DataFrame":
        """Give later rows their clusters, which do not move.

        Parameters
        ----------
        data : path, array, sparse matrix, or pandas, Polars or Arrow table
            Columns that have names are matched by name.
        ignore, jobs, **options
            As for `cluster`, but with no settings of the method.

        Returns
        -------
        pandas.DataFrame
            The rows, with their `cluster`.
        """
        _refuse_unknown("assign", options, _READING)
        later = LaterRows(
            data, self._saved.encoder, self._saved.labels, as_keys(ignore), KeywordOptions(**options)
        )
        with all_cores(_jobs(jobs), shown=False):
            frame = as_frame(later.rows, data if is_pandas(data) else None)
        later.announce()
        return frame

    @cached_property
    def _summary(self) -> tuple[str, list[str], list[str]]:
        """A heading, a line for each cluster, and the notes below them."""
        from lloydsctl.clustering.report.profiles import profile_clusters

        heading, done = counted(self.k, "cluster"), sentence(self._saved.model.recipe)
        if self._found is None:
            return f"A model of {heading}", [], [done]
        cautions = [f"Take care: {each}." for each in (*self._found.cautions(), *self._found.table.doubts)]
        rows = counted(len(self._found.labels), "row")
        return f"{heading} of {rows}", profile_clusters(self._found).lines(), [done, *cautions]

    def __repr__(self) -> str:
        heading, lines, notes = self._summary
        return "\n".join([heading, *(f"  {line}" for line in lines), *notes])

    def _repr_html_(self) -> str:
        heading, lines, notes = self._summary
        items = "".join(f"<li>{escape(line)}</li>" for line in lines)
        return f"<p><b>{heading}</b></p><ul>{items}</ul>" + "".join(
            f"<p>{escape(note)}</p>" for note in notes
        )


def cluster(
    data: Any,
    k: int | str | None = None,
    *,
    max_k: int | None = None,
    params: "PathLike | Result | None" = None,
    ignore: Any = (),
    seed: int = 0,
    jobs: int | None = None,
    out: PathLike | None = None,
    save: PathLike | None = None,
    report: PathLike | None = None,
    bom: bool = False,
    **options: Any,
) -> Clustering:
    """Cluster the rows of a table, as `lloydsctl cluster` does. Its flags are the keywords.

    Parameters
    ----------
    data : path, array, sparse matrix, or pandas, Polars or Arrow table
        The rows as they are: columns may hold categories, text, gaps and ids.
    k : int, optional
        The number of clusters. Without it, or with "auto", it is chosen.
    max_k : int, optional
        The most clusters that are tried then.
    params : str, path or Result, optional
        The recipe: "general", a recipe or model file, or a result of `learn`, `tune` or `grid`.
    ignore : str, int or list of them
        Columns to copy but not to use, by name or position.
    seed : int
        Fixes the random draws.
    jobs : int, optional
        Cores to use. The labels are the same for any number.
    out, save, report : path, optional
        Files to write: the rows as .csv or .parquet, the model, and an .html page.
    bom : bool
        Whether CSV starts with the byte-order mark that Excel needs.
    **options
        The table's flags, such as `categorical=` or `weight=`, and the method's, such as `scale=`.

    Returns
    -------
    Clustering

    Examples
    --------
    >>> import lloydsctl, pandas as pd
    >>> pets = pd.DataFrame({"kilos": [4.1, 3.2, 31.0, 27.5], "sound": ["purr", "purr", "bark", "bark"]})
    >>> lloydsctl.cluster(pets, k=2).rows.groupby("cluster")["sound"].nunique().tolist()
    [1, 1]
    """
    _refuse_unknown("cluster", options, [*_READING, *_METHOD])
    axes = {name: value for name in _METHOD if (value := options.pop(name, None)) is not None}
    files = OutputFiles(_path(out), _path(save), _path(report), bom=bom)
    found = cluster_and_write(
        data, KeywordOptions(**options), files, axes, k, max_k, params, as_keys(ignore), seed, jobs
    )
    return Clustering(found.saved, found, data)


def cluster_and_write(
    data: Any,
    reading: ReadOptions,
    files: OutputFiles,
    axes: dict[str, Any],
    k: Any,
    max_k: Any,
    params: Any,
    ignore: Any,
    seed: Any,
    jobs: Any,
) -> ClusteredTable:
    """What `cluster` and the command share. They differ in how `reading` words a cure."""
    is_named = isinstance(params, str | os.PathLike)
    source = recipe_path(params) if is_named else None
    files.check(reading, data, {source: "the recipe that it uses"} if source else {})
    options = ClusterOptions(
        reading,
        ignore,
        k=cluster_count("k", k),
        max_k=None if max_k is None else whole_number("max_k", max_k, 2, MOST_MAX_K),
        recipe=_recipe(params),
        recipe_name=os.fspath(params) if is_named else "the recipe",
        axes=axes,
        seed=whole_number("seed", seed, 0),
        jobs=_jobs(jobs),
    )
    found = cluster_table(data, options)
    files.write(found, options.jobs)
    return found


def load(path: PathLike) -> Clustering:
    """Read a model that `Clustering.save` or `lloydsctl cluster --save` wrote.

    Examples
    --------
    >>> import lloydsctl, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     lloydsctl.cluster([[1.0], [1.5], [8.0], [9.5]], k=2).save(f"{folder}/my.model")
    ...     lloydsctl.load(f"{folder}/my.model").k
    2
    """
    return Clustering(read_model(Path(path)))


def _recipe(params: Any) -> SavedRecipe | None:
    if params is None or isinstance(params, str | os.PathLike):
        return None if params is None else find_recipe(params)
    from lloydsctl.api.result import Result

    if not isinstance(params, Result):
        raise InputError(f"params must be a name, a path or a Result, not {type(params).__name__}")
    return params._saved_recipe()


def _path(path: PathLike | None) -> Path | None:
    return None if path is None else Path(path)


def _jobs(jobs: Any) -> int | None:
    return None if jobs is None else whole_number("jobs", jobs, 1)


def _refuse_unknown(function: str, options: dict[str, Any], known: list[str]) -> None:
    for name in options.keys() - known:
        raise TypeError(f"{function}() has no keyword {name!r}: {nearest(name, known)}")
