"""Finding the recipe, or the weights of `auto`, that `--params` or `from_results` names."""

import json
import logging
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lloydsctl.errors import InputError
from lloydsctl.families.axis import AUTO
from lloydsctl.pipeline.recipe import AXES
from lloydsctl.results.format import Provenance, open_result
from lloydsctl.results.recipe_file import RECIPE_NAME, is_recipe_file, read_recipe
from lloydsctl.results.saved import EncoderState, SavedRecipe
from lloydsctl.selection.auto.score import WEIGHTS_NAME, Score, bundled_score
from lloydsctl.selection.general import GENERAL, GENERAL_NAME


def score_text(score: Score) -> str:
    text = json.dumps(score.values(), indent=2)
    return re.sub(r"\[([^]]*)\]", lambda found: f"[{' '.join(found[1].split())}]", text) + "\n"


def score_path(source: Path) -> Path | None:
    """The file of weights that a file or a folder of results means, if it means one."""
    path = source / WEIGHTS_NAME if source.is_dir() else source
    return path if path.suffix.lower() == ".json" and path.is_file() else None


def read_score(path: Path) -> Score:
    try:
        return Score.of(json.loads(path.read_bytes()))
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: these are not weights that `auto` can use ({error}). "
            "Run `lloydsctl learn FOLDER` again, and give its results."
        ) from error


log = logging.getLogger(__name__)

DETECT_COLUMNS = "detect"


def columns_as_json(encoder: Any) -> dict[str, Any] | None:
    """A table's encoder, for a result file's metadata."""
    return None if encoder is None else state_as_json(encoder.to_state())


def state_as_json(state: EncoderState) -> dict[str, Any]:
    description, arrays = state
    return {
        "encoder": description,
        "arrays": {name: [array.dtype.str, array.tolist()] for name, array in arrays.items()},
    }


def state_from_json(columns: dict[str, Any]) -> EncoderState:
    arrays = {name: np.array(values, kind) for name, (kind, values) in columns["arrays"].items()}
    return columns["encoder"], arrays


def columns_parameter(recipe: SavedRecipe) -> str | dict[str, Any]:
    """The estimator's `columns` for this recipe. It holds plain values, so that it can be compared."""
    if recipe.columns is None and not recipe.suits_any_data:
        return DETECT_COLUMNS
    return {
        **(state_as_json(recipe.columns) if recipe.columns else {}),
        "suits_any_data": recipe.suits_any_data,
    }


def with_columns_parameter(recipe: SavedRecipe, columns: Any) -> SavedRecipe:
    """The reverse of `columns_parameter`."""
    if columns is None or (isinstance(columns, str) and columns == DETECT_COLUMNS):
        return recipe
    if not isinstance(columns, dict) or "suits_any_data" not in columns:
        raise InputError(f"columns must be None, {DETECT_COLUMNS!r}, or what `from_results` put there")
    state = state_from_json(columns) if "encoder" in columns else None
    return replace(recipe, columns=state, suits_any_data=columns["suits_any_data"])


def best_of(run: Provenance) -> SavedRecipe:
    """The axes under which `grid` or `tune` found its best cost."""
    fixed = {"centers": run.config[run.command]["centers"], "metric": run.config["dataset"]["metric"]}
    found = {**run.config["algorithm"], **fixed, **run.summary["best"]}
    settings = {name: axis.kind(found[name]) for name, axis in AXES.items() if name in found}
    columns = state_from_json(run.columns) if run.columns else None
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
    if found and score_path(found):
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
    return best_of(run)
