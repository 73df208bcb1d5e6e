"""Reading what earlier commands wrote, from Python: models and results, tables and figures."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import pandas as pd

from lloydsctl.api.arguments import PathLike
from lloydsctl.api.result import Result, SweepResult, stored_result, stored_sweep
from lloydsctl.config.constants import SWEEP
from lloydsctl.config.values import suggest
from lloydsctl.errors import InputError
from lloydsctl.experiments.compare_formats import FORMATS
from lloydsctl.experiments.compare_tables import comparison
from lloydsctl.experiments.plugins import load_installed_plugins
from lloydsctl.figures import draw_figures, make_figure
from lloydsctl.results.folder import SEARCHES
from lloydsctl.results.recipe_file import is_recipe_file, read_model

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def load(path: PathLike) -> Any:
    """Read a saved model, or the results in a folder.

    Parameters
    ----------
    path : path
        A model that `Clustering.save` or ``lloydsctl cluster --save`` wrote, or a folder of results. Of
        several there, it takes `learn`'s, else `tune`'s, `grid`'s, `intervals`' or a sweep's. To choose,
        name a file such as ``grid.parquet``.

    Returns
    -------
    Clustering, Result or SweepResult

    Examples
    --------
    >>> import lloydsctl, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     lloydsctl.cluster([[1.0], [1.5], [8.0], [9.5]], k=2).save(f"{folder}/my.model")
    ...     found = lloydsctl.tune("digits", instances=4, out=folder)
    ...     lloydsctl.load(f"{folder}/my.model").k, lloydsctl.load(folder).summary == found.summary
    (2, True)
    """
    load_installed_plugins()
    file = Path(path)
    if file.is_dir():
        files = [file / f"{name}.parquet" for name in ("learn", *SEARCHES, "intervals", SWEEP)]
        if not any(map(Path.is_file, files)):
            raise InputError(
                f"{file}: no result is there. Give a folder that a command wrote, or a model's file."
            )
        file = next(filter(Path.is_file, files))
    if file.suffix != ".parquet" or not file.is_file() or is_recipe_file(file):
        from lloydsctl.api.clustering import Clustering

        return Clustering(read_model(file), file=os.fspath(path))
    return stored_sweep(file.parent) if file.stem == SWEEP else stored_result(file)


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
def compare(
    *folders: PathLike | Sequence[PathLike],
    format: None = None,
    by_point: bool = False,
    transfer: bool = False,
) -> pd.DataFrame: ...
@overload
def compare(
    *folders: PathLike | Sequence[PathLike], format: str, by_point: bool = False, transfer: bool = False
) -> str: ...
def compare(
    *folders: PathLike | Sequence[PathLike],
    format: str | None = None,
    by_point: bool = False,
    transfer: bool = False,
) -> pd.DataFrame | str:
    """Put the runs' best settings and baselines in one table.

    Parameters
    ----------
    *folders : path
        Folders that `grid` or `tune` wrote. Each difference is from the first one's best.
    format : {"text", "markdown", "latex", "csv"}, optional
    by_point, transfer : bool, optional
        As the command's flags, which give other tables.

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
    table = comparison(_paths(folders), by_point, transfer)
    return pd.DataFrame(table.records) if format is None else FORMATS[format](table)


def plot(
    *folders: PathLike | Sequence[PathLike],
    out: PathLike | None = None,
    format: str | Sequence[str] = "png",
    only: str | Sequence[str] = (),
    overlay: bool = False,
    width: float | None = None,
    style: PathLike | None = None,
    title: bool = True,
    rename: Mapping[str, str] | None = None,
) -> list[Path]:
    """Draw every figure that the results allow.

    Parameters
    ----------
    *folders : path
        Folders of results. Each gives a panel, or with `overlay` a curve.
    out, format, only, overlay, width, style, title, rename : optional
        As the command's flags. `format` and `only` take one name or several, and `rename` is a mapping.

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
    looks = {"width": width, "style": style, "title": title, "rename": rename}
    return draw_figures(
        _paths(folders), out=Path(out) if out else None, formats=formats, only=names, overlay=overlay, **looks
    )


def figure(
    name: str,
    *results: Result | SweepResult | PathLike,
    overlay: bool = False,
    width: float | None = None,
    style: PathLike | None = None,
    title: bool = True,
    rename: Mapping[str, str] | None = None,
) -> "Figure":
    """Draw one figure, to change it further or to save it yourself.

    Parameters
    ----------
    name : str
        As for ``plot --only``.
    *results : Result or path
        What an experiment or `load` returned, or folders of results.
    overlay, width, style, title, rename : optional
        As for `plot`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import lloydsctl
    >>> drawn = lloydsctl.figure("alpha-curves", lloydsctl.tune("digits", instances=4), width=3.3)
    >>> float(drawn.get_figwidth())
    3.3
    """
    sources: list[Any] = []
    for number, result in enumerate(results, 1):
        if not isinstance(result, Result | SweepResult):
            sources += _paths([result])
            continue
        has_points = isinstance(result, SweepResult) and not str(name).startswith(SWEEP)
        for folder, own in result.points.items() if has_points else [("", result)]:  # type: ignore[union-attr]
            # A temporary folder's name would show in the titles of runs that have no other difference.
            place = Path(f"run {number}", folder)
            files = {
                kind: file if file.path.exists() else replace(file, path=place / file.path.name)
                for kind, file in own._files.items()
            }
            sources += [files] if files else []
    return make_figure(name, sources, overlay, width=width, style=style, title=title, rename=rename)  # type: ignore[no-any-return]
