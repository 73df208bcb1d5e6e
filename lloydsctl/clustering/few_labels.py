"""Clustering a table in which some rows have a label."""

import logging
from dataclasses import replace
from itertools import count

import numpy as np

from lloydsctl.clustering.choosing import ClusteredTable, FitJob
from lloydsctl.clustering.cluster_options import ClusterOptions
from lloydsctl.clustering.editing import numbered_like
from lloydsctl.clustering.misread import misread_columns
from lloydsctl.clustering.report.text import percent
from lloydsctl.columns.table import Table
from lloydsctl.errors import Caution, InputError
from lloydsctl.families.axis import AUTO
from lloydsctl.families.center_rules import PRECOMPUTED
from lloydsctl.formats.cells import counted, listed, shown
from lloydsctl.pipeline.em import FREE
from lloydsctl.pipeline.numbering import Numbering
from lloydsctl.pipeline.outliers import Extents
from lloydsctl.pipeline.recipe import AXES, Recipe
from lloydsctl.results.saved import SavedModel, SavedRecipe
from lloydsctl.selection.auto.score import bundled_score
from lloydsctl.selection.cluster_count import MAX_K
from lloydsctl.selection.steering.steered import MOST_CLASSES, Steered, steered

log = logging.getLogger(__name__)

_MOST_NAMED = 20


def steered_table(
    table: Table, recipe: SavedRecipe, k: int | None, options: ClusterOptions, earlier: SavedModel | None
) -> ClusteredTable:
    """Cluster a table with its labels as a guide, and log how well hidden labels were predicted.

    The classes take the first numbers, in the order of their names, unless an `earlier` model gives the
    numbers. A named recipe fixes its axes.
    """
    assert table.labels is not None
    names, classes = np.unique(np.append(table.labels, ""), return_inverse=True)
    names, classes = names[1:].tolist(), np.where(classes[:-1] > 0, classes[:-1] - 1, FREE)
    _check(table, names, recipe, k, options)
    fixed = recipe.settings if recipe.score else Recipe.of(recipe.settings).changed() | dict(options.axes)
    fixed = {name: value for name, value in fixed.items() if not AXES[name].learned and value != AUTO}
    data = table.data
    found = steered(data, classes, k, options.seed, fixed, options.max_k, recipe.score or bundled_score())
    clusters = len(found.model.centers.positions)
    numbering = Numbering.plain(clusters).named(dict(enumerate(names)))
    saved = SavedModel(
        table.encoder, found.model, numbering, Extents.fit(data, found.labels, found.model), found.leader
    )
    cautions = [*_doubtful_labels(table, found, numbering), *misread_columns(table, options)]
    if k and clusters < k:
        fact = f"found only {clusters} of {k} clusters: too few distinct rows are without a label"
        cautions.append(Caution(fact))
    job = FitJob(data, found.leader, clusters, options.seed, {}, MAX_K)
    check = _label_check(found)
    clustered = ClusteredTable(table, saved, found.labels, job, None, options, cautions, label_check=check)
    if earlier:
        clustered = numbered_like(clustered, earlier, with_edits=False)
    log.info("%s\n%s", saved.sentence(), check)
    return _with_new_names(clustered)


def _with_new_names(found: ClusteredTable) -> ClusteredTable:
    """The clusters that have no name become `new 1`, `new 2` and so on."""
    numbering = found.saved.numbering
    unused = (name for turn in count(1) if (name := f"new {turn}") not in numbering.names.values())
    names = {number: next(unused) for number in numbering.clusters if number not in numbering.names}
    return replace(found, saved=replace(found.saved, numbering=numbering.named(names)))


def _check(
    table: Table, names: list[str], recipe: SavedRecipe, k: int | None, options: ClusterOptions
) -> None:
    column = f"{table.cells.file}: the label {shown(table.label_name or '')}"
    if not names:
        raise InputError(f"{column} is empty in every row that is kept. Fill in a few, or leave it out.")
    if len(names) > MOST_CLASSES:
        raise InputError(
            f"{column} has {len(names):,} classes, and the limit is {MOST_CLASSES:,}. Name another column."
        )
    for name, most in ("k", k), ("max_k", options.max_k):
        if most and len(names) > most:
            raise InputError(
                f"{column} has {len(names):,} classes ({listed(names, 6)}), which do not fit into "
                f"{counted(most, 'cluster')}. Raise {options.flag(name)}, since it counts the classes too."
            )
    if recipe.settings.get("metric") == PRECOMPUTED:
        raise InputError(
            f"{options.flag('label')} compares ways to scale the columns, and distances have none."
        )
    if recipe.has_map:
        raise InputError(
            f"the recipe has a map that was learned from other labels, and {options.flag('label')} cannot "
            "steer that. Leave out one of the two."
        )


def _doubtful_labels(table: Table, found: Steered, numbering: Numbering) -> list[Caution]:
    rows = found.doubtful
    if not len(rows):
        return []
    assert table.labels is not None
    numbers, given = table.row_numbers[rows[:_MOST_NAMED]], table.labels[rows].tolist()
    named = ", ".join(
        f"row {number} ({shown(label)}, placed in {shown(numbering.name_of(cluster))})"
        for number, label, cluster in zip(numbers, given, found.labels[rows].tolist(), strict=False)
    )
    more = f" and {len(rows) - _MOST_NAMED:,} more" if len(rows) > _MOST_NAMED else ""
    labels = counted(len(rows), "doubtful label")
    return [
        Caution(f"the other rows contradict {labels}, which did not count: {named}{more}", quotes_cells=True)
    ]


def _label_check(found: Steered) -> str:
    if not found.tested:
        return "No class has two labelled rows, so none could be hidden to test the clusters."
    share = percent(found.right / found.tested)
    return f"Hidden in turn, {found.right:,} of {found.tested:,} labelled rows were placed right ({share})."
