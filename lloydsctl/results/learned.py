"""Finding the recipe that `--params` or `from_results` names."""

import logging
import os
from pathlib import Path
from typing import Any

import numpy as np

from lloydsctl.errors import InputError
from lloydsctl.method.general import GENERAL, GENERAL_NAME
from lloydsctl.method.recipe import AXES
from lloydsctl.results.format import Provenance, open_result
from lloydsctl.results.recipe_file import RECIPE_NAME, Learned, is_recipe_file, read_recipe

log = logging.getLogger(__name__)


def columns_as_json(encoder: Any) -> dict[str, Any] | None:
    """A table's encoder, for a result file's metadata."""
    if encoder is None:
        return None
    description, arrays = encoder.to_state()
    return {
        "encoder": description,
        "arrays": {name: [array.dtype.str, array.tolist()] for name, array in arrays.items()},
    }


def best_of(run: Provenance) -> Learned:
    """The axes under which `grid` or `tune` found its best cost."""
    fixed = {"centers": run.config[run.command]["centers"], "metric": run.config["dataset"]["metric"]}
    found = {**run.config["algorithm"], **fixed, **run.summary["best"]}
    settings = {name: axis.kind(found[name]) for name, axis in AXES.items() if name in found}
    columns = None
    if run.columns:
        arrays = {name: np.array(values, kind) for name, (kind, values) in run.columns["arrays"].items()}
        columns = run.columns["encoder"], arrays
    return Learned(settings, {}, columns, run.summary["features"], is_about_seeding=True)


def find_learned(source: str | os.PathLike[str]) -> Learned:
    """A recipe or result file, `general`, or a folder: `learn`'s result, else `tune`'s, else `grid`'s."""
    path = Path(source)
    files = (
        [path / name for name in (RECIPE_NAME, "tune.parquet", "grid.parquet")] if path.is_dir() else [path]
    )
    found = next((each for each in files if each.is_file()), None)
    # A folder of results called `general` was a valid source before the recipe was.
    if os.fspath(source) == GENERAL_NAME and found in (None, path):
        return Learned(dict(GENERAL))
    if path.suffix.lower() in (".yaml", ".yml"):
        raise InputError(
            f"{path} is a config. Run `lloydsctl learn` or `tune` on it, and give the results folder."
        )
    if found is None:
        raise InputError(
            f"{path}: no tune or grid result is there, and no recipe. Run `lloydsctl learn` or `tune` and "
            f"give its folder, or give `{GENERAL_NAME}`."
        )
    if not is_recipe_file(found):
        run = open_result(found).provenance
        if run.command in ("tune", "grid"):
            log.info("Parameters from %s", found)
            return best_of(run)
        if run.command != "learn":
            raise InputError(
                f"{found}: `{run.command}` learns no parameters. Give a learn, tune or grid result."
            )
        found = found.with_name(RECIPE_NAME)
    log.info("Recipe from %s", found)
    return read_recipe(found)
