"""From the user's data and options to a clustered table, saying on the way what is done."""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lloydsctl.clustering.choosing import FitJob
from lloydsctl.clustering.clustered import ClusteredTable
from lloydsctl.clustering.later_rows import drift_warnings
from lloydsctl.clustering.output_files import OutputFiles
from lloydsctl.clustering.recipe_columns import read_for
from lloydsctl.clustering.renumbering import numbered_like
from lloydsctl.clustering.report.row_samples import Sample, affordable_rows
from lloydsctl.columns.reader import read_table
from lloydsctl.columns.table import Table
from lloydsctl.errors import InputError
from lloydsctl.formats.cells import counted, shown
from lloydsctl.formats.options import Key, ReadOptions
from lloydsctl.formats.source import Source
from lloydsctl.kernels.agreement import adjusted_rand_index
from lloydsctl.method.center_rules import PRECOMPUTED
from lloydsctl.method.cluster_count import MAX_K
from lloydsctl.method.features import Features, Kind
from lloydsctl.method.general import GENERAL, GENERAL_NAME
from lloydsctl.method.model import Fitted
from lloydsctl.method.numbering import Numbering
from lloydsctl.method.outliers import Extents
from lloydsctl.method.recipe import Recipe
from lloydsctl.method.wording import sentence
from lloydsctl.results.learned import find_recipe, recipe_path
from lloydsctl.results.recipe_file import read_model
from lloydsctl.results.saved import SavedModel, SavedRecipe
from lloydsctl.system.cores import all_cores

log = logging.getLogger(__name__)

_ROWS_FOR_EXTENTS, _LEAST_ROWS_EACH = 10_000, 60


@dataclass(frozen=True)
class ClusterOptions:
    """The flags of `cluster` that decide the clusters. `reading` also says how a message words a cure."""

    reading: ReadOptions
    ignore: Sequence[Key] = ()
    axes: Mapping[str, Any] = field(default_factory=dict)  # the flags of the method
    k: int | None = None
    max_k: int | None = None
    params: str | os.PathLike[str] | SavedRecipe | None = None
    like: Path | SavedModel | None = None
    seed: int = 0
    jobs: int | None = None

    def k_flag(self) -> str:
        return "-k" if self.reading.flags else "`k=`"


def cluster_and_write(data: Any, options: ClusterOptions, files: OutputFiles) -> ClusteredTable:
    """The whole of `lloydsctl cluster`. `data` is anything that `read_table` takes."""
    params, like, setting = options.params, options.like, options.reading.setting
    if params is not None and like is not None:
        raise InputError(f"{setting('like')} brings its own recipe. Leave out {setting('params')}.")
    inputs = {}
    if isinstance(params, str | os.PathLike) and (source := recipe_path(params)):
        inputs[source] = "the recipe that it uses"
    # A refit may replace its model, since it keeps the numbers and names.
    if isinstance(like, Path) and not (files.save and files.save.resolve() == like.resolve()):
        inputs[like] = "the model"
    files.check(options.reading, data, inputs)
    earlier = read_model(like) if isinstance(like, Path) else like
    with all_cores(options.jobs):
        found = _clustered(data, options, earlier)
    files.write(found, options.jobs)
    return found


def _clustered(data: Any, options: ClusterOptions, earlier: SavedModel | None) -> ClusteredTable:
    params = options.params
    named = find_recipe(params) if isinstance(params, str | os.PathLike) else params
    recipe = (earlier.recipe() if earlier else named or SavedRecipe({})).changed(dict(options.axes))
    Recipe.of(recipe.settings).checked()  # before a large file is read
    table = _read(data, options, recipe, earlier)
    name, rows = table.cells.file, table.features.shape[0]
    k = options.k or (len(earlier.model.centers.positions) if earlier else None)
    if k and k > rows:
        raise InputError(f"{name}: {rows} rows cannot make {k} clusters. Lower {options.k_flag()}.")
    if not (named or earlier or options.axes):
        recipe = _default_for(table, options)
    features = Features(table.features, table.kinds, table.weights)
    job = FitJob.of(features, name, recipe, k, options.seed, options.max_k or MAX_K)
    _warn_of_extra_features(table, recipe, options)
    fitted = job.run(name)
    numbering = Numbering.plain(len(fitted.model.centers.positions))
    saved = SavedModel(table.encoder, fitted.model, numbering, _extents(job.data, fitted))
    found = ClusteredTable(table, saved, fitted.solution.labels, job, fitted)
    _announce(found, options)
    return numbered_like(found, earlier, with_edits=options.k is None) if earlier else found


def _read(data: Any, options: ClusterOptions, recipe: SavedRecipe, earlier: SavedModel | None) -> Table:
    if isinstance(data, str | os.PathLike):
        # Standard input gives its bytes once, and a recipe may need a second reading.
        data = Source("-" if data == "-" else Path(data))
    read = partial(read_table, data, ignore=options.ignore, options=options.reading)
    if earlier:
        table = read(encoder=earlier.encoder)
    else:
        is_named = isinstance(options.params, str | os.PathLike)
        table = read_for(recipe, options.params if is_named else "the recipe", read)
    table.announce()
    for warning in drift_warnings(earlier, table.drift, table.features) if earlier else ():
        log.warning("%s: %s", table.cells.file, warning.replace(", or fit again", ""))
    return table


def _default_for(table: Table, options: ClusterOptions) -> SavedRecipe:
    if options.k and table.is_plain:
        better = options.reading.setting("params", GENERAL_NAME)
        log.info("Recipe: Lloyds++ at its defaults. %s usually gives better clusters.", better)
        return SavedRecipe({})
    log.info("Recipe: %s, for data with no labels.", GENERAL_NAME)
    return SavedRecipe(dict(GENERAL))


def _warn_of_extra_features(table: Table, recipe: SavedRecipe, options: ClusterOptions) -> None:
    features = table.features.shape[1]
    has_own_width = recipe.settings.get("metric") == PRECOMPUTED or Kind.WORD in table.kinds
    if not has_own_width and features > (recipe.features or features):
        log.warning(
            "%s has %d features, and the parameters were learned on %d. %s leaves out a label or id.",
            *(table.cells.file, features, recipe.features, options.reading.setting("ignore")),
        )


def _extents(data: Features, fitted: Fitted) -> Extents:
    labels = fitted.solution.labels
    groups = np.unique(labels[data.row_weights > 0]).searchsorted(labels)
    sample = Sample.whole(groups, data.row_weights).about(
        affordable_rows(data.values, _ROWS_FOR_EXTENTS), _LEAST_ROWS_EACH
    )
    return Extents.fit(
        data.take(sample.rows)._replace(weights=sample.weights), labels[sample.rows], fitted.model
    )


def _announce(found: ClusteredTable, options: ClusterOptions) -> None:
    log.info("%s", sentence(found.model.recipe))
    if found.fitted and found.fitted.choice:
        first, *others = found.fitted.choice.ranking
        second = f", and {others[0]} came second" if others else ""
        log.info("Chose k = %d%s. %s sets another.", first, second, options.k_flag())
    for caution in found.cautions():
        log.warning(
            "%s", caution.replace("Raise it", "Raise --max-iter") if options.reading.flags else caution
        )
    for name, labels in found.table.label_like.items():
        known = labels != ""
        agreement = adjusted_rand_index(labels[known], found.labels[known])
        some = "" if known.all() else f" on its {counted(int(known.sum()), 'labelled row')}"
        message = "Agreement with %s%s: adjusted Rand index %.2f (1 is full, 0 is chance)"
        log.info(message, shown(name), some, agreement)
