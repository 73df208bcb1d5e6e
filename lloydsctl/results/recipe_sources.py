"""Where recipes come from: the sources that `--params` and `from_results` take, and their plain forms.

A source is a recipe, a model, the weights of `auto`, or the best settings of a `grid` or `tune` result.
"""

import json
import logging
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lloydsctl.config.values import plain
from lloydsctl.errors import InputError
from lloydsctl.families.axis import AUTO
from lloydsctl.pipeline.recipe import AXES
from lloydsctl.results.format import Provenance, open_result
from lloydsctl.results.recipe_file import RECIPE_NAME, is_recipe_file, read_recipe
from lloydsctl.results.saved import EncoderState, SavedRecipe
from lloydsctl.selection.auto.score import WEIGHTS_NAME, Score, bundled_score
from lloydsctl.selection.general import GENERAL, GENERAL_NAME

log = logging.getLogger(__name__)

_DETECT_COLUMNS = "detect"


def score_text(score: Score) -> str:
    """The content of weights.json: the weights of `auto`, with a line for each measure."""
    text = json.dumps(score.values(), indent=2)
    return re.sub(r"\[([^]]*)\]", lambda found: f"[{' '.join(found[1].split())}]", text) + "\n"


def read_score(path: Path) -> Score:
    """The weights of `auto` in a JSON file. Raises InputError if it holds none."""
    try:
        return Score.of(json.loads(path.read_bytes()))
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: these are not weights that `auto` can use ({error}). "
            "Run `lloydsctl learn FOLDER` again, and give its results."
        ) from error


def columns_as_json(encoder: Any) -> dict[str, Any] | None:
    """A table's encoder as plain values, for a result file's metadata. None gives None."""
    return None if encoder is None else _state_as_json(encoder.to_state())


def _state_as_json(state: EncoderState) -> dict[str, Any]:
    description, arrays = state
    plain = {name: [array.dtype.str, array.tolist()] for name, array in arrays.items()}
    return {"encoder": description, "arrays": plain}


def _state_from_json(columns: dict[str, Any]) -> EncoderState:
    arrays = {name: np.array(values, kind) for name, (kind, values) in columns["arrays"].items()}
    return columns["encoder"], arrays


def columns_parameter(recipe: SavedRecipe) -> str | dict[str, Any]:
    """The estimator's `columns` for this recipe. It holds plain values, so that it can be compared."""
    if recipe.columns is None and not recipe.suits_any_data:
        return _DETECT_COLUMNS
    state = _state_as_json(recipe.columns) if recipe.columns else {}
    return {**state, "suits_any_data": recipe.suits_any_data}


def with_columns_parameter(recipe: SavedRecipe, columns: Any) -> SavedRecipe:
    """The recipe with the columns that an estimator's `columns` holds: the reverse of `columns_parameter`."""
    if columns is None or (isinstance(columns, str) and columns == _DETECT_COLUMNS):
        return recipe
    if not isinstance(columns, dict) or "suits_any_data" not in columns:
        raise InputError(f"columns must be None, {_DETECT_COLUMNS!r}, or what `from_results` put there")
    state = _state_from_json(columns) if "encoder" in columns else None
    return replace(recipe, columns=state, suits_any_data=columns["suits_any_data"])


def best_of(run: Provenance) -> SavedRecipe:
    """The recipe with the settings at which a `grid` or `tune` run found its best cost."""
    fixed = {"centers": run.config[run.command]["centers"], "metric": run.config["dataset"]["metric"]}
    found = {**run.config["algorithm"], **fixed, **run.summary["best"]}
    settings = {
        name: plain(value) if name == "options" else axis.kind(value)
        for name, axis in AXES.items()
        if (value := found.get(name)) is not None and not axis.learned
    }
    columns = _state_from_json(run.columns) if run.columns else None
    return SavedRecipe(settings, {}, columns, run.summary["features"], suits_any_data=True)


def recipe_path(source: str | os.PathLike[str]) -> Path | None:
    """The file that a source means. In a folder, that is `learn`'s result, else `tune`'s, else `grid`'s."""
    path, names = Path(source), (RECIPE_NAME, WEIGHTS_NAME, "tune.parquet", "grid.parquet")
    files = [path / name for name in names] if path.is_dir() else [path]
    found = next((each for each in files if each.is_file()), None)
    # A folder of results may be called `general` or `auto`, but a file of that name is not meant.
    if os.fspath(source) in (GENERAL_NAME, AUTO) and found == path:
        return None
    return found.with_name(RECIPE_NAME) if found and _is_from_learn(found) else found


def _is_from_learn(path: Path) -> bool:
    return path.suffix.lower() == ".parquet" and open_result(path).provenance.command == "learn"


def find_recipe(source: str | os.PathLike[str]) -> SavedRecipe:
    """The recipe of a recipe, model or result file, of a folder of results, or of `general` or `auto`."""
    path, found = Path(source), recipe_path(source)
    if found is None and os.fspath(source) == GENERAL_NAME:
        return SavedRecipe(dict(GENERAL))
    if found is None and os.fspath(source) == AUTO:
        return SavedRecipe({}, score=bundled_score())
    if found and found.suffix.lower() == ".json":
        log.info("Weights from %s", found)
        return SavedRecipe({}, score=read_score(found))
    if path.suffix.lower() in (".yaml", ".yml"):
        raise InputError(
            f"{path} is a config. Run `lloydsctl learn` or `tune` on it, and give the results folder."
        )
    if found is None:
        raise InputError(
            f"{path}: no tune or grid result is there, and no recipe. Run `lloydsctl learn` or `tune` and "
            f"give its folder, or give `{AUTO}` or `{GENERAL_NAME}`."
        )
    if found.name == RECIPE_NAME or is_recipe_file(found):
        log.info("Recipe from %s", found)
        return read_recipe(found)
    run = open_result(found).provenance
    if run.command not in ("tune", "grid"):
        raise InputError(f"{found}: `{run.command}` learns no parameters. Give a learn, tune or grid result.")
    log.info("Parameters from %s", found)
    for name in (name for name in run.config["algorithm"] if name in AXES and AXES[name].learned):
        message = "they were chosen with `%s: %s`, which needs labels. Without those, `%s` takes its place."
        log.warning(message, name, run.config["algorithm"][name], AXES[name].default)
    return best_of(run)
