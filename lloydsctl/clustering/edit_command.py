"""From a saved model and the user's edits to the files of `lloydsctl edit`."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lloydsctl.clustering.choosing import FitJob
from lloydsctl.clustering.clustered import ClusteredTable
from lloydsctl.clustering.editing import Edits, edited_model, edited_table
from lloydsctl.clustering.later_rows import drift_warnings, require_extents
from lloydsctl.clustering.output_files import OutputFiles
from lloydsctl.columns.reader import read_table
from lloydsctl.errors import InputError
from lloydsctl.families.center_rules import PRECOMPUTED
from lloydsctl.features import Features
from lloydsctl.formats.cells import counted, shown
from lloydsctl.formats.options import Key, ReadOptions
from lloydsctl.results.recipe_file import read_model, write_model
from lloydsctl.results.saved import SavedModel
from lloydsctl.selection.cluster_count import MAX_K
from lloydsctl.system.machine import all_cores

log = logging.getLogger(__name__)


def placed_table(
    saved: SavedModel, data: Any, ignore: Sequence[Key], options: ReadOptions, to_split: bool
) -> ClusteredTable:
    """A whole table in a model's clusters. Rows that are unlike the fitted ones cannot decide a split."""
    table = read_table(data, ignore=ignore, options=options, encoder=saved.encoder)
    table.announce()
    values, name = table.features, table.cells.file
    if saved.model.recipe.metric == PRECOMPUTED and values.shape[0] != values.shape[1]:
        raise InputError(f"{name} is not the square matrix of distances that was fitted. Give that one.")
    for warning in drift_warnings(saved, table.drift, values):
        if to_split:
            raise InputError(f"{name} does not match the model, so it cannot split a cluster: {warning}.")
        log.warning("%s: %s", name, warning)
    recipe, k = saved.recipe(), len(saved.numbering.clusters)
    job = FitJob.of(Features(values, table.kinds, table.weights), name, recipe, k, 0, MAX_K)
    return ClusteredTable(table, saved, saved.numbering.parts_of(saved.model, values), job, None)


def edit_and_write(
    model: Path,
    edits: Edits,
    data: str | None,
    ignore: Sequence[Key],
    reading: ReadOptions,
    files: OutputFiles,
    jobs: int | None,
) -> None:
    assert files.save is not None
    needing = {
        "--split": edits.splits,
        "--out": files.out,
        "--report": files.report,
        "--profile": files.profile,
    }
    if data is None and (flags := [flag for flag, value in needing.items() if value]):
        raise InputError(f"{flags[0]} needs rows, and a model holds none. Add --data FILE.")
    if files.details and not files.out:
        raise InputError("--details adds columns to the rows. Add --data FILE and --out FILE.")
    files.check(reading, data, {} if files.save.resolve() == model.resolve() else {model: "the model"})
    saved = read_model(model)
    if files.details:
        require_extents(saved, str(model), "--details")
    edited = edited_model(saved, edits, str(model))
    if data is None:
        write_model(files.save, edited)
    else:
        with all_cores(jobs):
            found = placed_table(saved, data, ignore, reading, to_split=bool(edits.splits))
            found = edited_table(found, edits, str(model))
        files.write(found, jobs)
        edited = found.saved
    numbering = edited.numbering
    for turn, number in enumerate(sorted(set(edits.splits))):
        log.info("Part of cluster %d is now cluster %d.", number, saved.numbering.next_number + turn)
    clusters = (
        f"{each} {shown(numbering.names[each])}" if each in numbering.names else str(each)
        for each in numbering.clusters
    )
    log.info("%s has %s: %s", files.save, counted(len(numbering.clusters), "cluster"), ", ".join(clusters))
