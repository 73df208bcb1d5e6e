"""What `grid`, `tune`, `intervals` and `learn` return, and reading it from their files."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from lloydsctl.config.constants import SWEEP
from lloydsctl.results.folder import SEARCHES
from lloydsctl.results.format import FILES, ResultFile, from_strict_json, open_result
from lloydsctl.results.recipe_sources import best_of, find_recipe
from lloydsctl.results.saved import SavedRecipe


@dataclass(frozen=True)
class Result:
    """The outcome of an experiment. `cluster(params=...)` and `LloydsPP.from_results` take it.

    Attributes
    ----------
    summary : dict
        What the command prints with `--json`.
    parameters : dict
        The best settings, as keyword arguments for `LloydsPP` or, for another family, for `cluster`.
    tables : dict of DataFrame
        Each result file, by its name without the ending.

    Examples
    --------
    >>> import lloydsctl
    >>> config = {"dataset": {"kind": "gaussian_grid", "points_per_cluster": 5}, "grid": {"alpha": [3]}}
    >>> lloydsctl.grid(config, instances=2, jobs=1).parameters["alpha"]
    3.0
    """

    summary: dict[str, Any]
    parameters: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(repr=False)
    _recipe: SavedRecipe | None = field(default=None, repr=False, compare=False)
    # What `figure` draws. These hold their rows, since the folder may be gone.
    _files: dict[str, ResultFile] = field(default_factory=dict, repr=False, compare=False)

    def _saved_recipe(self) -> SavedRecipe:
        """The recipe that `parameters` describes, even if the user has edited them."""
        own = SavedRecipe.of_parameters(self.parameters)
        found = self._recipe or SavedRecipe({}, suits_any_data=True)
        return replace(found, settings=own.settings, map_arrays=own.map_arrays, score=own.score)


@dataclass(frozen=True)
class SweepResult:
    """What `--json` prints, sweep.parquet as `tables["sweep"]`, and each point's result by its name."""

    summary: dict[str, Any] = field(repr=False)
    tables: dict[str, pd.DataFrame]
    points: dict[str, Result] = field(repr=False)
    _files: dict[str, ResultFile] = field(default_factory=dict, repr=False, compare=False)


def stored_result(
    path: Path,
    keep_instances: bool = True,
    summary: dict[str, Any] | None = None,
    recipe: SavedRecipe | None = None,
) -> Result:
    """The result whose main file is at `path`. A run that has just ended gives its own summary and recipe."""
    main, tables, files = open_result(path), {}, {}
    run = main.provenance
    for kind in FILES[run.command]:
        own, is_large = (
            path if kind == main.kind else path.with_name(f"{kind}.parquet"),
            kind.endswith("-instances"),
        )
        if (
            own.is_file()
            and (keep_instances or not is_large)
            and (file := open_result(own)).provenance.run == run.run
        ):
            table = file.table()
            tables[kind] = table.to_pandas()
            if not is_large:
                files[kind] = replace(file, held=table)
    if run.command in (*SEARCHES, "learn"):
        recipe = recipe or (find_recipe(path) if run.command == "learn" else best_of(run))
    parameters = recipe.parameters() if recipe else {}
    return Result(summary or from_strict_json(run.summary), parameters, tables, recipe, files)


def stored_sweep(
    folder: Path,
    command: str | None = None,
    keep_instances: bool = True,
    summary: dict[str, Any] | None = None,
) -> SweepResult:
    """The sweep in a folder, with each point's result of `command`, by default the one that ran last."""
    sweep = stored_result(folder / f"{SWEEP}.parquet", summary=summary)
    first = sweep.summary["points"][0]["summary"]
    command = command or (
        "intervals" if "sizes" in first else "tune" if "mean_intervals" in first else "grid"
    )
    points = {
        point["folder"]: stored_result(
            folder / point["folder"] / f"{command}.parquet", keep_instances, point["summary"]
        )
        for point in sweep.summary["points"]
    }
    return SweepResult(sweep.summary, sweep.tables, points, sweep._files)
