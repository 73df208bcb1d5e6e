"""Restoring a recipe or a model from its file's description and arrays, and checking it as a whole.

The settings and the arrays must be ones that a fit could have given. A row of zeros is also sent through
them, so that shapes which do not fit together raise their error here, and not in the middle of the work.
"""

from typing import Any

import numpy as np

from lloydsctl.columns.encoders.encoder import TableEncoder
from lloydsctl.families import BUILT_IN
from lloydsctl.families.center_rules import PRECOMPUTED
from lloydsctl.families.family import LLOYDS
from lloydsctl.features import Arrays, Matrix, from_arrays, under_prefix
from lloydsctl.pipeline.model import Model
from lloydsctl.pipeline.numbering import DIVIDED, ClusterSplit, Numbering, before_graph
from lloydsctl.pipeline.outliers import Extents
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.pipeline.staging import BEFORE_GRAPH, BEFORE_MAP, MAP, STAGES, Stage, apply_stages
from lloydsctl.results.saved import SavedModel, SavedRecipe
from lloydsctl.selection.auto.candidates import MOST_K
from lloydsctl.selection.cluster_count import KChoice

_MOST_CLUSTER_NUMBER = 2**24
# Only a sparse recipe can have more features than its arrays have values.
_FREE_FEATURES = 2**25
# These sets hold the last parts of arrays' names. Dividing by infinity turns a constant column into 0.
_MAY_BE_INFINITE = {"deviation", "extent", "width", "limit", "fills", "reaches"}
_POSITIVE = {"deviation", "extent", "width", "limit", "rarity", "factor"}
_NOT_NEGATIVE = {"factors", "offsets", "reaches"}
# The arrays of these groups have an entry, or a column, for each feature.
_BY_FEATURE = "scale", "columns", "categories", "scaling"
_SCALES_WITHOUT_ARRAYS = "none", "unit", "root"
# The centers' power of two brings the data to about 2**256, and the least float is 2**-1074.
_MOST_EXPONENT = 256 + 1074


def restored(about: dict[str, Any], arrays: Arrays) -> SavedRecipe | SavedModel:
    """The recipe or the model that a file of format 2 or 3 holds. Any exception means that it is damaged."""
    if about["kind"] not in ("recipe", "model"):
        raise ValueError("it is of no known kind")
    fitted = [array for name, array in arrays.items() if not name.startswith("columns.")]
    if int(about["features"]) > _FREE_FEATURES + sum(array.size for array in fitted):
        raise ValueError(f"it declares {about['features']:,} features")
    if any(array.dtype.kind not in "iuf" or np.isnan(array).any() for array in fitted):
        raise ValueError("an array does not hold numbers")
    return _saved_model(about, arrays) if about["kind"] == "model" else _saved_recipe(about, arrays)


def _settings(written: dict[str, Any]) -> dict[str, Any]:
    settings = {name: float(value) if value == "inf" else value for name, value in written.items()}
    # A seeding rule or a family of the user's need not be registered until it is run.
    of_plugins = ["seeding"]
    if settings.get("family", LLOYDS) not in BUILT_IN:
        of_plugins += "family", "alpha", "beta", "options"
    Recipe.of(settings | dict.fromkeys(of_plugins)).checked()
    return settings


def _saved_recipe(about: dict[str, Any], arrays: Arrays) -> SavedRecipe:
    if columns := about["columns"] and (about["columns"], under_prefix("columns", arrays)):
        TableEncoder.from_state(*columns)
    features, learned = int(about["features"]), under_prefix("method", arrays)
    saved = SavedRecipe(_settings(about["settings"]), learned, columns, features)
    if saved.has_map or learned:
        recipe, stages = Recipe.of(saved.settings), [*BEFORE_MAP, MAP]
        _check_groups(learned, recipe, stages)
        _check_values(learned, features)
        apply_stages(recipe, learned, np.zeros((1, features)), stages)
    return saved


def _saved_model(about: dict[str, Any], arrays: Arrays) -> SavedModel:
    encoder = TableEncoder.from_state(about["columns"], under_prefix("columns", arrays))
    if encoder.width != about["features"]:
        raise ValueError(f"its columns give {encoder.width:,} features, and not {about['features']:,}")
    row, splits = np.zeros((1, encoder.width)), []
    model = _model(about["settings"], under_prefix("method", arrays), row)
    for turn, split in enumerate(about["splits"]):
        halves = _model(split["settings"], under_prefix(f"split{turn}", arrays), before_graph(model, row))
        splits.append(ClusterSplit(tuple(map(int, split["parts"])), halves))
    names = {int(number): str(name) for number, name in about["names"]}
    numbering = Numbering(tuple(map(int, about["numbers"])), int(about["next_number"]), names, tuple(splits))
    _check_numbering(numbering, len(model.centers.positions))
    if extents := Extents.from_arrays(own) if (own := under_prefix("extents", arrays)) else None:
        _check_values(own, encoder.width)
        extents.are_outliers(row)
    leader = Recipe.of(_settings(about["leader"])) if about.get("leader") else None
    sizes = tuple(map(float, about.get("sizes", ())))
    if sizes and not (len(sizes) == len(numbering.numbers) and min(sizes) >= 0 and 0 < sum(sizes) < np.inf):
        raise ValueError("its clusters' sizes do not fit its centers")
    choice = _choice(**about["choice"]) if about.get("choice") else None
    by_auto, min_size = about.get("by_auto") is True, about.get("min_size")
    if min_size is not None and not 0 < float(str(min_size).removesuffix("%")) < np.inf:
        raise ValueError("its least size is no size")
    return SavedModel(encoder, model, numbering, extents, leader, sizes, choice, by_auto, min_size)


def _choice(ks: Any, scores: Any, rule: Any, has_clusters: Any, is_at_limit: Any) -> KChoice:
    ks, scores = np.array(ks, np.int32), np.array(scores, np.float64)
    is_rising = ks.ndim == 1 and (np.diff(ks, prepend=0) > 0).all() and ks[-1] <= MOST_K
    if not is_rising or ks.shape != scores.shape or not (np.abs(scores) < 1e100).all():
        raise ValueError("its scores of k do not fit together")
    return KChoice(ks, scores, str(rule), bool(has_clusters), bool(is_at_limit))


def _model(settings: dict[str, Any], arrays: Arrays, row: Matrix) -> Model:
    if "centers.positions" not in arrays:
        raise ValueError("it holds no clusters")
    model = Model(Recipe.of(_settings(settings)), arrays)
    if model.shapes:
        # Before EM steps, a graph gave only the start, and is not kept.
        _check_groups(arrays, model.recipe, BEFORE_GRAPH, "centers", "shapes")
    elif model.recipe.family == LLOYDS:
        _check_groups(arrays, model.recipe, STAGES, "centers")
    else:
        _check_groups(arrays, model.recipe, STAGES, "centers", "members")
        labels, rows = arrays["members.labels"], from_arrays(under_prefix("members", arrays))
        if labels.shape != rows.shape[:1] or set(labels.tolist()) != set(range(len(model.centers.positions))):
            raise ValueError("its rows do not fit its clusters")
    _check_values(arrays, row.shape[1])
    if abs(model.centers.exponent) > _MOST_EXPONENT:
        raise ValueError(f"its centers have an exponent of {model.centers.exponent}")
    if model.recipe.metric == PRECOMPUTED and (model.centers.positions < 0).any():
        raise ValueError("a medoid has a negative index")
    model.distances(row)
    return model


def _check_numbering(numbering: Numbering, parts: int) -> None:
    for split in numbering.splits:
        if len(split.model.centers.positions) != 2 or not 0 <= min(split.parts) <= max(split.parts) < parts:
            raise ValueError("a split does not fit its clusters")
        parts += 2
    divided = {part for split in numbering.splits for part in split.parts}
    if len(numbering.numbers) != parts or not all(
        number == DIVIDED if part in divided else 0 <= number < numbering.next_number <= _MOST_CLUSTER_NUMBER
        for part, number in enumerate(numbering.numbers)
    ):
        raise ValueError("its clusters' numbers do not fit its centers")
    if unknown := numbering.names.keys() - numbering.clusters:
        raise ValueError(f"it has a name for cluster {min(unknown)}, and no such cluster")


def _check_groups(arrays: Arrays, recipe: Recipe, stages: list[Stage], *others: str) -> None:
    """There must be arrays for the stages that are on and for `others`, and for nothing else."""
    needed = {*others, *(stage.name for stage in stages if stage.is_on(recipe))}
    if recipe.scale in _SCALES_WITHOUT_ARRAYS:
        needed.discard("scale")
    if differing := needed ^ {name.partition(".")[0] for name in arrays}:
        raise ValueError(f"its settings and its arrays disagree about the {min(differing)}")


def _check_values(arrays: Arrays, features: int) -> None:
    if (kept := arrays.get("screen.kept")) is not None:
        if not np.array_equal(kept, np.intersect1d(kept, np.arange(features))):
            raise ValueError("its screen names features that it does not have")
        features = len(kept)
    for name, array in arrays.items():
        group, _, kind = name.rpartition(".")
        if group in _BY_FEATURE and array.shape[-1:] != (features,):
            raise ValueError(f"{name} does not have an entry for each of {features:,} features")
        if kind not in _MAY_BE_INFINITE and not np.isfinite(array).all():
            raise ValueError(f"{name} is not finite")
        if (kind in _POSITIVE and (array <= 0).any()) or (kind in _NOT_NEGATIVE and (array < 0).any()):
            raise ValueError(f"{name} holds {array.min():g}")
