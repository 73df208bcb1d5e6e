"""The job of `cluster`: from the user's data and options to a clustered table and its files."""

import logging
import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lloydsctl.clustering.cautions import cautions_about, notes_about
from lloydsctl.clustering.choosing import ClusteredTable, Limits, RunnerUp, fit_chosen, read_for
from lloydsctl.clustering.cluster_options import ClusterOptions, least_size
from lloydsctl.clustering.editing import numbered_like
from lloydsctl.clustering.later_rows import drift_warnings
from lloydsctl.clustering.output_files import OutputFiles
from lloydsctl.columns.checks import check_magnitude
from lloydsctl.columns.decision import Role
from lloydsctl.columns.reader import read_table
from lloydsctl.columns.table import Table
from lloydsctl.errors import Caution, InputError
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
from lloydsctl.selection.misleading import LUMPS, lumpiest
from lloydsctl.system.machine import all_cores

log = logging.getLogger(__name__)


def cluster_and_write(data: Any, options: ClusterOptions, files: OutputFiles) -> ClusteredTable:
    """Read a table, cluster it, log what was done and any warnings, write the files, and return the result.

    This is the whole of `cluster`, for the command line and for Python. `data` is anything that `read_table`
    takes.
    """
    params, like = options.params, options.like
    if params is not None and like is not None:
        raise InputError(f"{options.flag('like')} brings its own recipe. Leave out {options.flag('params')}.")
    recipe_file = recipe_path(params) if isinstance(params, str | os.PathLike) else None
    files.check(options.reading, data, like if isinstance(like, Path) else None, recipe_file)
    with files.model_lock():
        with all_cores(options.jobs):
            earlier = read_model(like) if isinstance(like, Path) else like
            recipe = _recipe(options, earlier)
            table = _read(data, options, recipe, earlier)
            k = _cluster_count(table, options, earlier)
            if table.labels is None:
                found = _unlabelled_table(table, recipe, k, options, earlier)
                if earlier:
                    found = numbered_like(found, earlier, with_edits=not (options.k or options.k_range))
                    _require_size(table, found.labels, options, options.k)
            else:
                from lloydsctl.clustering.few_labels import steered_table

                found = steered_table(table, recipe, k, options, earlier)
            sizes = np.bincount(found.parts, minlength=len(found.saved.numbering.numbers))
            found = replace(found, saved=replace(found.saved, sizes=tuple(sizes.tolist())))
            if earlier:
                _warn_of_drift(found, earlier)
            for caution in found.cautions:
                log.warning("%s", options.worded(caution))
            _announce_agreements(found)
        files.write(found, options.jobs)
    return found


def _recipe(options: ClusterOptions, earlier: SavedModel | None) -> SavedRecipe:
    """The earlier model's recipe, or else that of `params`, with the method's flags applied.

    Where the user names no method, it is `auto`.
    """
    params = options.params
    if earlier and options.label is None:
        params = earlier.recipe()
    elif params is None:
        is_named = options.axes and options.label is None
        params = SavedRecipe({}, score=None if is_named else bundled_score())
    recipe = params if isinstance(params, SavedRecipe) else find_recipe(params)
    recipe = recipe.changed(dict(options.axes))
    if options.label is not None or recipe.score:
        user = "auto" if options.label is None else options.flag("label")
        recipe.require_lloyds(user, "Leave out one of the two.")
    Recipe.of(recipe.settings).checked()  # before a large file is read
    return recipe


def _read(data: Any, options: ClusterOptions, recipe: SavedRecipe, earlier: SavedModel | None) -> Table:
    if isinstance(data, str | os.PathLike):
        # Standard input gives its bytes once, and a recipe may need a second reading.
        data = Source("-" if data == "-" else Path(data))
    label, ignore, reading = options.label, options.ignore, options.reading
    is_auto = recipe.score is not None
    read = partial(
        read_table,
        data,
        label=label,
        keep_unlabelled=True,
        ignore=ignore,
        options=reading,
        drop_blank=is_auto,
    )
    if earlier:
        table = read(encoder=earlier.encoder)
    else:
        is_named = isinstance(options.params, str | os.PathLike)
        table = read_for(recipe, options.params if is_named else "the recipe", read)
    if is_auto or label is not None:
        check_magnitude(table.cells.file, table.features, table.encoder)
    table.announce()
    return table


def _warn_of_drift(found: ClusteredTable, earlier: SavedModel) -> None:
    """Where a new group has appeared, that explains the unfamiliar rows, and there is nothing to check."""
    table, has_new_group = found.table, found.saved.numbering.next_number > earlier.numbering.next_number
    for caution in drift_warnings(earlier, table.drift, table.features):
        log.warning("%s: %s", table.cells.file, Caution(caution.fact) if has_new_group else caution)


def _cluster_count(table: Table, options: ClusterOptions, earlier: SavedModel | None) -> int | None:
    """The k that was asked for, or else the earlier model's. None leaves it to be chosen."""
    k, rows = options.k, table.features.shape[0]
    if earlier and not (k or options.k_range):
        k = len(earlier.model.centers.positions if table.labels is None else earlier.numbering.clusters)
    if (least := options.k_range[0] if options.k_range else k or 0) > rows:
        raise InputError(
            f"{table.cells.file}: {counted(rows, 'row')} cannot make {least} clusters. "
            f"Lower {options.flag('k')}."
        )
    return k


def _unlabelled_table(
    table: Table, recipe: SavedRecipe, k: int | None, options: ClusterOptions, earlier: SavedModel | None
) -> ClusteredTable:
    """Fit the recipe, and log how the clusters were made and how to get them again."""
    data, (min_k, max_k) = table.data, options.k_range or (2, options.max_k)
    min_size = options.min_size or (earlier.min_size if earlier else None)
    limits = Limits(min_k, least_size(min_size, data.row_weights.sum()))
    chosen = fit_chosen(data, table.cells.file, recipe, k, options.seed, max_k, table.is_plain, limits)
    job, (model, solution, choice), search = chosen
    clusters = len(model.centers.positions)
    # An earlier model's merges and splits are yet to change the sizes.
    if not earlier:
        _require_size(table, solution.labels, options, clusters)
    extents = Extents.fit(job.data, solution.labels, model)
    by_auto = recipe.score is bundled_score() and not recipe.settings
    saved = SavedModel(
        table.encoder,
        model,
        Numbering.plain(clusters),
        extents,
        min_size=min_size,
        choice=choice,
        by_auto=by_auto,
    )
    runners_up = []
    if search:
        log.info("Recipe: the best of auto's %s.", counted(len(search.candidates), "candidate"))
        # Whoever gets the report has no need of the sender's folders.
        sent = replace(options, file=Path(options.file).name)
        runners_up = [
            RunnerUp(each.recipe, search.rows, each.labels, sent.pinned(each.recipe, each.k))
            for each in search.runners_up()
        ]
    log.info("%s", saved.sentence())
    if search:
        # A named method would fill such rows in, and give them a say.
        proviso = ", once the rows of gaps are deleted" if table.lacks_blank_rows else ""
        log.info("To get just these clusters again%s: %s", proviso, options.pinned(model.recipe, clusters))
    if choice:
        # Only `auto` has seen whether another k can reach a least size.
        first, *others = choice.ranking[: 2 if search or not min_size else 1]
        second = f", and {others[0]} came second: {options.command(k=others[0])}" if others else "."
        log.info("Chose k = %d%s", first, second)
    found = ClusteredTable(table, saved, solution.labels, job, chosen.fitted, options, (), runners_up)
    notes = notes_about(found, search)
    if search and (split := _split_of_a_side_column(found, search.rows)):
        other, cure = split
        found = replace(found, runners_up=[*runners_up[:2], other])
        notes.insert(
            1, Caution(f"A runner-up splits the rows by {shown(other.column)} alone", "For that", cure)
        )
    for note in notes:
        log.info("%s", options.worded(note))
    return replace(found, cautions=cautions_about(found, recipe, search))


def _split_of_a_side_column(
    found: ClusteredTable, rows: np.ndarray
) -> tuple[RunnerUp, dict[str, Any]] | None:
    """The runner-up on these rows that an unrelated number with lumps gives, and its options, or None."""
    table, options = found.table, found.options
    columns = {
        each.span.start: each
        for each in table.encoder.columns
        if each.name in found.unrelated and each.role is Role.NUMBER
    }
    if not (lumps := lumpiest(found.job.data.take(rows), list(columns))):
        return None
    column, labels = columns[lumps[0]], lumps[1]
    changes = {
        "only": (table.key_of(column),),
        "min_size": None,
        **options.pinning(LUMPS, int(labels.max()) + 1),
    }
    command = replace(options, file=Path(options.file).name).command(**changes)
    return RunnerUp(LUMPS, rows, labels, command, column.name), changes


def _require_size(table: Table, labels: np.ndarray, options: ClusterOptions, k: int | None) -> None:
    """Refuse clusters under the least size, with a command for the size that they reach, at this `k`."""
    weights = table.data.row_weights
    sizes = np.bincount(labels, weights)[np.unique(labels)]
    if (smallest := sizes.min()) >= least_size(options.min_size, weights.sum()):
        return
    fewer = f", or ask for fewer clusters with {options.flag('k')}" if len(sizes) > 2 else ""
    reached = options.command(k=k or options.k_range, max_k=None, min_size=int(smallest) or None)
    size = counted(int(smallest), "row") if table.weights is None else f"a weight of {smallest:,.6g}"
    raise InputError(
        f"{table.cells.file}: no clusters were found that all reach {options.flag('min_size')} "
        f"{options.min_size}. At best, the smallest of {len(sizes)} has {size}. Allow that{fewer}: {reached}"
    )


def _announce_agreements(found: ClusteredTable) -> None:
    for name, labels in found.table.label_like.items():
        if (known := labels != "").any():
            agreement = adjusted_rand_index(labels[known], found.labels[known])
            some = "" if known.all() else f" on its {counted(int(known.sum()), 'labelled row')}"
            message = "Agreement with %s%s: adjusted Rand index %.2f (1 is full, 0 is chance)"
            log.info(message, shown(name), some, agreement)
