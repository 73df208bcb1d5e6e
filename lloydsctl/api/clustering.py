"""`cluster`, `load` and the `Clustering` that they give."""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from functools import cached_property
from html import escape
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lloydsctl.clustering.choosing import ClusteredTable
from lloydsctl.clustering.cluster_options import ClusterOptions, k_or_range, size_or_share, whole_number
from lloydsctl.clustering.command import cluster_and_write
from lloydsctl.clustering.editing import Edits, edited_model, edited_table, placed_table
from lloydsctl.clustering.later_rows import Assignment
from lloydsctl.clustering.output import as_frame, clustered_rows
from lloydsctl.clustering.output_files import OutputFiles
from lloydsctl.errors import InputError
from lloydsctl.experiments.plugins import load_installed_plugins
from lloydsctl.formats.cells import counted, shown
from lloydsctl.formats.frame_types import is_pandas
from lloydsctl.formats.names import nearest
from lloydsctl.formats.options import KeywordOptions, ReadOptions, as_keys
from lloydsctl.formats.source import Source
from lloydsctl.pipeline.recipe import AXES
from lloydsctl.results.recipe_file import write_model
from lloydsctl.results.saved import SavedModel, SavedRecipe
from lloydsctl.selection.auto.candidates import MOST_K
from lloydsctl.system.machine import all_cores

if TYPE_CHECKING:
    import pandas as pd

    from lloydsctl.api.result import Result

PathLike = str | os.PathLike[str]
_LEFT_OUT = -1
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
    names : dict
        The name of each cluster that has one, by number.
    recipe : dict
        The method's settings, as keywords of `cluster`.

    Examples
    --------
    >>> import lloydsctl
    >>> found = lloydsctl.cluster([[1.0, 2.0], [1.5, 1.0], [8.0, 9.0], [9.5, 8.0]], k=2)
    >>> found.assign([[9.0, 9.0]])["cluster"].tolist() == [found.labels[2]]
    True
    """

    def __init__(
        self,
        saved: SavedModel,
        found: ClusteredTable | None = None,
        data: Any = None,
        details: bool = False,
        file: str = "the clustering",
    ) -> None:
        self._saved, self._found, self._details, self._file = saved, found, details, file
        self._data = data  # as `_kept` gives them

    @property
    def _clustered(self) -> ClusteredTable:
        if self._found is None:
            raise InputError("a loaded model holds no rows. `assign(data)` gives rows their clusters.")
        return self._found

    @property
    def k(self) -> int:
        return len(self._saved.numbering.clusters)

    @property
    def names(self) -> dict[int, str]:
        return dict(sorted(self._saved.numbering.names.items()))

    @property
    def recipe(self) -> dict[str, Any]:
        return (self._saved.leader or self._saved.model.recipe).values(_METHOD)

    @cached_property
    def labels(self) -> np.ndarray:
        found = self._clustered
        labels = np.full(found.table.input_rows, _LEFT_OUT, np.int64)
        labels[slice(None) if found.table.kept is None else found.table.kept] = found.labels
        return labels

    @cached_property
    def rows(self) -> "pd.DataFrame":
        return as_frame(
            clustered_rows(self._clustered, self._details), self._data if is_pandas(self._data) else None
        )

    @cached_property
    def roles(self) -> "pd.DataFrame":
        return self._clustered.table.roles()

    @cached_property
    def profile(self) -> "pd.DataFrame":
        from lloydsctl.clustering.report.profiles import profile_table

        return profile_table(self._clustered).to_pandas()

    def report(self, path: PathLike, *, no_rows: bool = False) -> None:
        """Write one .html page that explains the clusters. It holds rows of the data, unless `no_rows`."""
        files = OutputFiles(report=Path(path), no_rows=no_rows)
        files.check(KeywordOptions(), self._data)
        files.write(self._clustered)

    def save(self, path: PathLike) -> None:
        """Write a model, which `load` and `lloydsctl assign` read."""
        files = OutputFiles(save=Path(path))
        files.check(KeywordOptions(), self._data)
        with files.model_lock():
            write_model(Path(path), self._saved)

    def assign(
        self,
        data: Any,
        *,
        details: bool = False,
        strict: bool = False,
        ignore: Any = (),
        jobs: int | None = None,
        **options: Any,
    ) -> "pd.DataFrame":
        """Give later rows their clusters, which do not move.

        Parameters
        ----------
        data : path, array, sparse matrix, or pandas, Polars or Arrow table
            Columns that have names are matched by name.
        details : bool
            Whether to add the columns `confidence` and `outlier`.
        strict : bool
            Whether rows that are unlike the fitted ones raise InputError, in place of a warning.
        ignore, jobs, **options
            As for `cluster`, but with no settings of the method.

        Returns
        -------
        pandas.DataFrame
            The rows, with their `cluster`.
        """
        _refuse_unknown(self.assign, options, _READING)
        reading, asked = KeywordOptions(**options), {"details": bool(details), "strict": strict}
        assignment = Assignment(data, self._saved, self._file, as_keys(ignore), reading, **asked)
        with all_cores(_jobs(jobs), shown=False):
            frame = as_frame(assignment.rows, data if is_pandas(data) else None)
        assignment.finish()
        return frame

    def name(self, cluster: int | Mapping[int, str], text: str = "") -> "Clustering":
        """A copy in which a cluster has this name: `name(0, "Large")`, or `name({0: "Large", 2: "Small"})`.

        An empty name takes the old one away.
        """
        names = cluster if isinstance(cluster, Mapping) else {cluster: text}
        return self._edited(
            Edits(names={_number(each): "" if name is None else str(name) for each, name in names.items()})
        )

    def merge(self, *clusters: Any) -> "Clustering":
        """A copy in which these clusters are one, under the lowest number: `merge(1, 3)`."""
        numbers = [each for given in clusters for each in (given if _is_several(given) else [given])]
        return self._edited(Edits(merges=[list(map(_number, numbers))]))

    def split(self, cluster: int, data: Any = None, *, ignore: Any = (), **options: Any) -> "Clustering":
        """A copy in which a cluster is two. The larger part keeps the number, and the other gets a new one.

        A loaded model has no rows, so it needs `data`, which `ignore` and `options` say how to read.
        """
        _refuse_unknown(self.split, options, _READING)
        edits = Edits(splits=[_number(cluster)])
        edits.check(self._saved.numbering, self._file)
        if data is None and self._found is None:
            raise InputError(f"a loaded model holds no rows to split. Give them: split({cluster}, data).")
        if data is None:
            return self._edited(edits)
        data, asked = _kept(data), ClusterOptions(KeywordOptions(**options), as_keys(ignore))
        with all_cores():
            found = placed_table(self._saved, data, asked, to_split=True)
        return Clustering(self._saved, found, data, self._details, self._file)._edited(edits)

    def _edited(self, edits: Edits) -> "Clustering":
        if self._found is None:
            return Clustering(edited_model(self._saved, edits, self._file), file=self._file)
        with all_cores():
            found = edited_table(self._found, edits, self._file)
        return Clustering(found.saved, found, self._data, self._details, self._file)

    @cached_property
    def _summary(self) -> tuple[str, list[str], list[str]]:
        """A heading, a line for each cluster, and the notes below them."""
        from lloydsctl.clustering.report.profiles import profile_clusters

        found, heading, done = self._found, counted(self.k, "cluster"), self._saved.sentence()
        if found is None:
            lines = [f"cluster {number}: {shown(name)}" for number, name in self.names.items()]
            return f"A model of {heading}", lines, [done]
        cautions = *map(found.options.worded, found.cautions), *found.table.doubts
        notes = [f"{done} {found.label_check}".strip(), *(f"Take care: {each}." for each in cautions)]
        return f"{heading} of {counted(len(found.labels), 'row')}", profile_clusters(found).lines(), notes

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
    k: int | str | tuple[int, int] | None = None,
    *,
    max_k: int | None = None,
    min_size: int | float | str | None = None,
    params: "PathLike | Result | None" = None,
    like: "PathLike | Clustering | None" = None,
    label: str | int | None = None,
    ignore: Any = (),
    seed: int = 0,
    jobs: int | None = None,
    out: PathLike | None = None,
    save: PathLike | None = None,
    report: PathLike | None = None,
    profile: PathLike | None = None,
    details: bool = False,
    bom: bool = False,
    no_rows: bool = False,
    **options: Any,
) -> Clustering:
    """Cluster the rows of a table, as `lloydsctl cluster` does. Its flags are the keywords.

    Parameters
    ----------
    data : path, array, sparse matrix, or pandas, Polars or Arrow table
        The rows as they are: columns may hold categories, text, gaps and ids.
    k : int or (int, int), optional
        The number of clusters, or the range to choose it from. Without it, or with "auto", it is chosen.
    max_k : int, optional
        The most clusters that are tried then.
    min_size : int, float or str, optional
        No cluster is smaller than this many rows, or than a share such as "5%" or 0.05.
    params : str, path or Result, optional
        The recipe: "auto", "general", a recipe or model file, or a result of `learn`, `tune` or `grid`.
        With neither this nor a setting of the method, it is "auto".
    like : path or Clustering, optional
        Refit with this model's recipe and k, and give its numbers and names to the clusters that match.
    label : str or int, optional
        A column that holds classes for some of the rows, which steer the clusters. `unlabelled=` names a
        value, such as -1, that means no label.
    ignore : str, int or list of them
        Columns to copy but not to use, by name or position.
    seed : int
        Fixes the random draws.
    jobs : int, optional
        Cores to use. The labels are the same for any number.
    out, save, report, profile : path, optional
        Files to write: the rows, the model, an .html page, and the profile. Tables are .csv or .parquet.
    details : bool
        Whether the rows get the columns `confidence` and `outlier`.
    bom : bool
        Whether CSV starts with the byte-order mark that Excel needs.
    no_rows : bool
        Whether the report leaves the data's rows out.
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
    _refuse_unknown(cluster, options, [*_READING, *_METHOD])
    load_installed_plugins()
    axes = {name: value for name in _METHOD if (value := options.pop(name, None)) is not None}
    files = OutputFiles(
        _path(out), _path(save), _path(report), _path(profile), bool(details), bom, no_rows=no_rows
    )
    asked = ClusterOptions(
        KeywordOptions(**options),
        as_keys(ignore),
        axes,
        **k_or_range("k", k),
        min_size=size_or_share("min_size", min_size),
        max_k=None if max_k is None else whole_number("max_k", max_k, 2, MOST_K),
        params=_recipe(params),
        like=like._saved if isinstance(like, Clustering) else _path(like),
        label=None if label is None else _one_column(label),
        seed=whole_number("seed", seed, 0),
        jobs=_jobs(jobs),
    )
    kept = _kept(data)
    source = data if isinstance(kept, Path) else kept
    if isinstance(kept, Path) and files.out and kept.is_file() and kept.resolve() == files.out.resolve():
        # The output is about to replace the file, and `rows` and the report will read its old rows again.
        source = Source(Path(data))
        source.replace(kept.read_bytes())
    found = cluster_and_write(source, asked, files)
    return Clustering(found.saved, found, kept, details)


def _kept(data: Any) -> Any:
    """The data in a form that the user cannot change later, since `rows` and the report read them again."""
    if isinstance(data, str | os.PathLike) and data != "-":
        return Path(data).absolute()
    return data.copy() if is_pandas(data) or isinstance(data, np.ndarray) else data


def _recipe(params: Any) -> PathLike | SavedRecipe | None:
    if params is None or isinstance(params, str | os.PathLike):
        return params
    from lloydsctl.api.result import Result

    if not isinstance(params, Result):
        raise InputError(f"params must be a name, a path or a Result, not {type(params).__name__}")
    return params._saved_recipe()


def _path(path: PathLike | None) -> Path | None:
    return None if path is None else Path(path)


def _one_column(label: Any) -> str | int:
    if np.ndim(label):
        raise InputError("label names a column of the data. Add the labels to the table, and give its name.")
    return as_keys(label)[0]


def _is_several(given: Any) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str)


def _number(cluster: Any) -> int:
    if isinstance(cluster, bool) or not isinstance(cluster, Integral):
        raise InputError(f"give a cluster by its number, not as {cluster!r}. `names` has each name's number.")
    return int(cluster)


def _jobs(jobs: Any) -> int | None:
    return None if jobs is None else whole_number("jobs", jobs, 1)


def _refuse_unknown(function: Callable[..., Any], options: dict[str, Any], known: list[str]) -> None:
    for name in sorted(options.keys() - known):
        own = list(inspect.signature(function).parameters)[1:-1]
        hint = nearest(name, [*own, *known], "its keywords")
        if name == "n_clusters":
            hint = "the number of clusters is `k`"
        raise TypeError(f"{function.__name__}() has no keyword {name!r}: {hint}")
