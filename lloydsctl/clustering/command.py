"""From the user's data and options to a clustered table, saying on the way what is done."""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from lloydsctl.clustering.choosing import FitJob
from lloydsctl.clustering.clustered import ClusteredTable
from lloydsctl.clustering.recipe_columns import read_for
from lloydsctl.clustering.report.row_samples import affordable_rows, some_rows
from lloydsctl.columns.reader import read_table
from lloydsctl.columns.table import Table
from lloydsctl.errors import InputError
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
from lloydsctl.results.saved import SavedModel, SavedRecipe
from lloydsctl.system.cores import all_cores

log = logging.getLogger(__name__)

_ROWS_FOR_EXTENTS = 10_000


@dataclass(frozen=True)
class ClusterOptions:
    reading: ReadOptions
    ignore: Sequence[Key] = ()
    k: int | None = None
    max_k: int | None = None
    recipe: SavedRecipe | None = None  # what `--params` names
    recipe_name: str = "the recipe"
    axes: Mapping[str, Any] = field(default_factory=dict)  # the flags of the method
    seed: int = 0
    jobs: int | None = None

    def k_flag(self) -> str:
        return "-k" if self.reading.flags else "`k=`"


def cluster_table(data: Any, options: ClusterOptions) -> ClusteredTable:
    """`data` is anything that `read_table` takes."""
    recipe = (options.recipe or SavedRecipe({})).changed(dict(options.axes))
    Recipe.of(recipe.settings).checked()  # before a large file is read
    # Standard input gives its bytes once, and a recipe may need a second reading.
    data = Source("-" if data == "-" else Path(data)) if isinstance(data, str | os.PathLike) else data
    read = partial(read_table, data, ignore=options.ignore, options=options.reading)
    table = read_for(recipe, options.recipe_name, read)
    table.announce()
    name, rows = table.cells.file, table.features.shape[0]
    if options.k and options.k > rows:
        raise InputError(f"{name}: {rows} rows cannot make {options.k} clusters. Lower {options.k_flag()}.")
    if options.recipe is None and not options.axes:
        recipe = _default_for(table, options)
    features = Features(table.features, table.kinds, table.weights)
    job = FitJob.of(features, name, recipe, options.k, options.seed, options.max_k or MAX_K)
    _warn_of_extra_features(table, recipe, options)
    with all_cores(options.jobs):
        fitted = job.run(name)
        numbering = Numbering.plain(len(fitted.model.centers.positions))
        saved = SavedModel(table.encoder, fitted.model, numbering, _extents(job.data, fitted))
    found = ClusteredTable(table, saved, fitted.solution.labels, job, fitted)
    _announce(found, options)
    return found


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
    rows = some_rows(data.row_weights, affordable_rows(data.values, _ROWS_FOR_EXTENTS))
    return Extents.fit(data.take(rows), fitted.solution.labels[rows], fitted.model)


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
        agreement = adjusted_rand_index(labels, found.labels)
        log.info("Agreement with %r: adjusted Rand index %.2f (1 is full, 0 is chance)", name, agreement)
