"""From the user's data and options to a clustered table and its files, saying on the way what is done."""

import logging
import os
from functools import partial
from pathlib import Path
from typing import Any

from lloydsctl.clustering.cautions import cautions_about
from lloydsctl.clustering.choosing import fit_chosen, read_for
from lloydsctl.clustering.cluster_options import ClusterOptions
from lloydsctl.clustering.clustered import ClusteredTable, RunnerUp
from lloydsctl.clustering.editing import numbered_like
from lloydsctl.clustering.later_rows import drift_warnings
from lloydsctl.clustering.output_files import OutputFiles
from lloydsctl.columns.reader import read_table
from lloydsctl.columns.table import Table
from lloydsctl.errors import InputError
from lloydsctl.features import Features
from lloydsctl.formats.cells import counted, shown
from lloydsctl.formats.source import Source
from lloydsctl.kernels.agreement import adjusted_rand_index
from lloydsctl.pipeline.numbering import Numbering
from lloydsctl.pipeline.outliers import Extents
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.results.recipe_file import read_model
from lloydsctl.results.recipe_sources import find_recipe, recipe_path
from lloydsctl.results.saved import SavedModel, SavedRecipe
from lloydsctl.selection.auto.score import bundled_score
from lloydsctl.system.machine import all_cores

log = logging.getLogger(__name__)


def cluster_and_write(data: Any, options: ClusterOptions, files: OutputFiles) -> ClusteredTable:
    """The whole of `lloydsctl cluster`. `data` is anything that `read_table` takes."""
    params, like = options.params, options.like
    if params is not None and like is not None:
        raise InputError(f"{options.flag('like')} brings its own recipe. Leave out {options.flag('params')}.")
    inputs = {}
    if isinstance(params, str | os.PathLike) and (source := recipe_path(params)):
        inputs[source] = "the recipe that it uses"
    # A refit may replace its model, since it keeps the numbers and names.
    if isinstance(like, Path) and not (files.save and files.save.resolve() == like.resolve()):
        inputs[like] = "the model"
    files.check(options.reading, data, inputs)
    with all_cores(options.jobs):
        found = _clustered(data, options, read_model(like) if isinstance(like, Path) else like)
    files.write(found, options.jobs)
    return found


def _clustered(data: Any, options: ClusterOptions, earlier: SavedModel | None) -> ClusteredTable:
    recipe = _recipe(options, earlier)
    Recipe.of(recipe.settings).checked()  # before a large file is read
    table = _read(data, options, recipe, earlier)
    k, rows = options.k, table.features.shape[0]
    if earlier and not k:
        k = len(earlier.model.centers.positions if table.labels is None else earlier.numbering.clusters)
    if k and k > rows:
        raise InputError(
            f"{table.cells.file}: {rows} rows cannot make {k} clusters. Lower {options.flag('k')}."
        )
    if table.labels is None:
        found = _unlabelled(table, recipe, k, options, data if isinstance(data, str) else "")
        found = numbered_like(found, earlier, with_edits=options.k is None) if earlier else found
    else:
        from lloydsctl.clustering.few_labels import steered_table, with_new_names

        found = steered_table(table, recipe, k, options)
        found = with_new_names(numbered_like(found, earlier, with_edits=False) if earlier else found)
        log.info("%s\n%s", found.saved.sentence(), found.label_check)
    for warning in found.warnings:
        log.warning("%s", warning)
    _announce_agreements(found)
    return found


def _recipe(options: ClusterOptions, earlier: SavedModel | None) -> SavedRecipe:
    """Where the user names no method, it is `auto`."""
    params = options.params
    if earlier and options.label is None:
        params = earlier.recipe()
    elif params is None:
        is_named = options.axes and options.label is None
        params = SavedRecipe({}, score=None if is_named else bundled_score())
    recipe = params if isinstance(params, SavedRecipe) else find_recipe(params)
    return recipe.changed(dict(options.axes))


def _read(data: Any, options: ClusterOptions, recipe: SavedRecipe, earlier: SavedModel | None) -> Table:
    if isinstance(data, str | os.PathLike):
        # Standard input gives its bytes once, and a recipe may need a second reading.
        data = Source("-" if data == "-" else Path(data))
    read = partial(
        read_table,
        data,
        label=options.label,
        keep_unlabelled=True,
        ignore=options.ignore,
        options=options.reading,
    )
    if earlier:
        table = read(encoder=earlier.encoder)
    else:
        is_named = isinstance(options.params, str | os.PathLike)
        table = read_for(recipe, options.params if is_named else "the recipe", read)
    table.announce()
    for warning in drift_warnings(earlier, table.drift, table.features) if earlier else ():
        log.warning("%s: %s", table.cells.file, warning.replace(", or fit again", ""))
    return table


def _unlabelled(
    table: Table, recipe: SavedRecipe, k: int | None, options: ClusterOptions, data: str
) -> ClusteredTable:
    """`data` is what the user would call the table in a command."""
    features = Features(table.features, table.kinds, table.weights)
    chosen = fit_chosen(features, table.cells.file, recipe, k, options.seed, options.max_k, table.is_plain)
    job, (model, solution, choice), search = chosen
    clusters = len(model.centers.positions)
    saved = SavedModel(
        table.encoder, model, Numbering.plain(clusters), Extents.fit(job.data, solution.labels, model)
    )
    runners_up = []
    if search:
        log.info("Recipe: the best of auto's %s.", counted(len(search.candidates), "candidate"))
        # Whoever gets the report has no need of the sender's folders.
        runners_up = [
            RunnerUp(
                each.recipe, search.rows, each.labels, options.pinned(Path(data).name, each.recipe, each.k)
            )
            for each in search.runners_up()
        ]
    log.info("%s", saved.sentence())
    if search:
        log.info("To get just these clusters again: %s", options.pinned(data, model.recipe, clusters))
    if choice:
        first, *others = choice.ranking
        second = f", and {others[0]} came second: {options.command(data, k=others[0])}" if others else "."
        log.info("Chose k = %d%s", first, second)
    warnings = cautions_about(table, chosen, recipe, options, data)
    return ClusteredTable(table, saved, solution.labels, job, chosen.fitted, warnings, runners_up)


def _announce_agreements(found: ClusteredTable) -> None:
    for name, labels in found.table.label_like.items():
        if (known := labels != "").any():
            agreement = adjusted_rand_index(labels[known], found.labels[known])
            some = "" if known.all() else f" on its {counted(int(known.sum()), 'labelled row')}"
            message = "Agreement with %s%s: adjusted Rand index %.2f (1 is full, 0 is chance)"
            log.info(message, shown(name), some, agreement)
