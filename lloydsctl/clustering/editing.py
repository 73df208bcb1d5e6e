"""The job of `edit`: naming, merging and splitting clusters. A refit carries these edits over."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from lloydsctl.clustering.choosing import ClusteredTable, FitJob
from lloydsctl.clustering.cluster_options import ClusterOptions
from lloydsctl.clustering.later_rows import drift_warnings, require_extents
from lloydsctl.clustering.output_files import OutputFiles
from lloydsctl.columns.reader import read_table
from lloydsctl.errors import Caution, InputError, Option
from lloydsctl.families.center_rules import PRECOMPUTED
from lloydsctl.families.family import LLOYDS
from lloydsctl.features import Features
from lloydsctl.formats.cells import counted, shown
from lloydsctl.kernels.runtime.threads import row_blocks
from lloydsctl.pipeline.model import Model
from lloydsctl.pipeline.numbering import DIVIDED, Numbering, before_graph
from lloydsctl.pipeline.recipe import AXES, Recipe, with_changes
from lloydsctl.pipeline.staging import BEFORE_GRAPH
from lloydsctl.results.recipe_file import read_model, write_model
from lloydsctl.results.saved import SavedModel
from lloydsctl.selection.fitting import fit_model
from lloydsctl.system.machine import all_cores

log = logging.getLogger(__name__)

# A split is one small fit that the user cannot tune, so it takes care whatever the recipe does.
_LEAST_TRIALS, _LEAST_RESTARTS = 4, 10
# Few of a cluster's own rows lie beyond this share of its reach.
_FRINGE, _MOST_FAR = 0.75, 0.7


@dataclass(frozen=True)
class Edits:
    """Names, merges and splits. Every number is that of a cluster before any of these edits."""

    names: Mapping[int, str] = field(default_factory=dict)  # an empty name takes the old one away
    merges: Sequence[Sequence[int]] = ()
    splits: Sequence[int] = ()

    def groups(self) -> list[set[int]]:
        """The sets of clusters to merge. Two merges that share a cluster are one."""
        groups: list[set[int]] = []
        for merge in map(set, self.merges):
            joined = merge.union(*(group for group in groups if group & merge))
            groups = [*(group for group in groups if not group & merge), joined]
        return groups

    def check(self, numbering: Numbering, model_name: str) -> None:
        """Refuse edits that name no cluster of the model, or that contradict each other."""
        known = numbering.clusters
        for number in (*self.names, *self.splits, *(each for merge in self.merges for each in merge)):
            if number not in known:
                listed = ", ".join(map(str, known)) if len(known) <= 30 else f"{known[0]} to {known[-1]}"
                raise InputError(f"{model_name} has no cluster {number}. Give one of {listed}.")
        if any(len(set(merge)) < 2 for merge in self.merges):
            raise InputError("a merge takes two different clusters or more, such as 1,3.")
        for group in self.groups():
            if both := group & set(self.splits):
                raise InputError(f"cluster {min(both)} cannot be both merged and split. Use two edits.")
            if len(names := {self.names[number] for number in group & self.names.keys()}) > 1:
                listed = " and ".join(map(shown, sorted(names)))
                raise InputError(f"the merged cluster {min(group)} cannot be both {listed}. Give one name.")
        for name in self.names.values():
            if name != name.encode(errors="replace").decode():
                raise InputError(f"the name {shown(name)} is not valid text. Type it in UTF-8.")


def edit_and_write(
    model: Path, edits: Edits, data: str | None, options: ClusterOptions, files: OutputFiles
) -> None:
    """The whole of `lloydsctl edit`: read a model, apply the edits, and write the files.

    `data` names the rows to split, write or describe, and `options` says how to read them.
    """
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
    files.check(options.reading, data, model)
    with files.model_lock():
        saved = read_model(model)
        if files.details:
            require_extents(saved, str(model), "--details")
        edited = edited_model(saved, edits, str(model))
        if data is None:
            write_model(files.save, edited)
        else:
            with all_cores(options.jobs):
                found = placed_table(saved, data, options, to_split=bool(edits.splits))
                found = edited_table(found, edits, str(model))
            files.write(found, options.jobs)
            edited = found.saved
    numbering = edited.numbering
    for turn, number in enumerate(sorted(set(edits.splits))):
        log.info("Part of cluster %d is now cluster %d.", number, saved.numbering.next_number + turn)
    clusters = (
        f"{each} {shown(numbering.names[each])}" if each in numbering.names else str(each)
        for each in numbering.clusters
    )
    log.info("%s has %s: %s", files.save, counted(len(numbering.clusters), "cluster"), ", ".join(clusters))


def placed_table(saved: SavedModel, data: Any, options: ClusterOptions, to_split: bool) -> ClusteredTable:
    """Read a whole table, and give its rows the clusters of a model.

    Rows that are unlike the fitted ones get a warning. With `to_split`, they are refused.
    """
    table = read_table(data, ignore=options.ignore, options=options.reading, encoder=saved.encoder)
    table.announce()
    values, name = table.features, table.cells.file
    if saved.model.recipe.metric == PRECOMPUTED and values.shape[0] != values.shape[1]:
        raise InputError(f"{name} is not the square matrix of distances that was fitted. Give that one.")
    for caution in drift_warnings(saved, table.drift, values):
        warning = f"{caution}, or fit again"
        if to_split:
            raise InputError(f"{name} does not match the model, so it cannot split a cluster: {warning}.")
        log.warning("%s: %s", name, warning)
    recipe, k = saved.recipe(), len(saved.numbering.clusters)
    job = FitJob.of(table.data, name, recipe, k, 0, None)
    return ClusteredTable(table, saved, saved.numbering.parts_of(saved.model, values), job, None, options)


def edited_model(saved: SavedModel, edits: Edits, model_name: str) -> SavedModel:
    """The model with the edits' names and merges. Splits need rows, so `edited_table` makes those."""
    edits.check(saved.numbering, model_name)
    numbering, groups = saved.numbering, edits.groups()
    for group in groups:
        numbering = numbering.merged(group)
    lowest = {number: min(group) for group in groups for number in group}
    names = {lowest.get(number, number): name for number, name in edits.names.items()}
    return replace(
        saved, numbering=numbering.named(names), choice=None if edits.merges or edits.splits else saved.choice
    )


def edited_table(found: ClusteredTable, edits: Edits, model_name: str) -> ClusteredTable:
    """The clustered table after all the edits, splits included. `model_name` is for errors."""
    saved, parts = edited_model(found.saved, edits, model_name), found.parts
    for number in sorted(set(edits.splits)):
        numbering = saved.numbering
        halved = _split_parts(saved.model, numbering, numbering.parts_in(number), found.job.data, parts)
        if halved is None:
            raise InputError(
                f"{found.table.cells.file} has fewer than two different rows in cluster {number}, so it "
                "cannot be split. Give the rows that the model was fitted on."
            )
        # The halves share the fitted rows of their cluster as they share these rows.
        halves = np.bincount(halved[1])[-2:]
        shared = (
            np.take(saved.sizes, numbering.parts_in(number)).sum() * halves / halves.sum()
            if saved.sizes
            else ()
        )
        sizes = (
            *(
                0 if each == number else size
                for each, size in zip(numbering.numbers, saved.sizes, strict=False)
            ),
            *map(float, shared),
        )
        saved, parts = replace(saved, numbering=halved[0], sizes=sizes), halved[1]
    if edits.merges or edits.splits:
        # What was said of the clusters as they were fitted need not hold for others.
        found = replace(found, fitted=None, runners_up=(), label_check="")
    return replace(found, saved=saved, parts=parts)


def _split_parts(
    model: Model, numbering: Numbering, divided: Sequence[int], data: Features, parts: np.ndarray
) -> tuple[Numbering, np.ndarray] | None:
    """Cluster the rows of these parts in two, with the model's recipe and in its space.

    Gives the new numbering and each row's new part, or None if the rows cannot be told apart.
    """
    rows = np.flatnonzero(np.isin(parts, divided))
    own = data.take(rows)
    if np.count_nonzero(own.row_weights) < 2:
        return None
    recipe = model.recipe
    if recipe.family != LLOYDS:
        # Another family need not give two clusters when asked for two, and its plugin may be absent.
        recipe = Recipe.of(with_changes(recipe.values(), {"family": LLOYDS})).checked()
    recipe = replace(
        recipe,
        **{name: AXES[name].default for stage in BEFORE_GRAPH for name in stage.axes},
        extra_vectors=0,
        trials=max(model.recipe.trials, _LEAST_TRIALS),
        restarts=max(model.recipe.restarts, _LEAST_RESTARTS),
    )
    points = before_graph(model, own.values)
    if recipe.metric == PRECOMPUTED:
        halves = fit_model(Features(points[:, rows], None, own.weights), recipe, 2, 0).model
        halves = halves.with_centers(halves.centers._replace(positions=rows[halves.centers.positions]))
    else:
        halves = fit_model(Features(points, None, own.weights), recipe, 2, 0).model
    sides = halves.predict(points)
    masses = np.bincount(sides, own.row_weights, 2)
    if not masses.all():
        return None
    parts = parts.copy()
    parts[rows] = len(numbering.numbers) + sides
    return numbering.split(divided, halves, keeping=int(masses.argmax())), parts


def numbered_like(found: ClusteredTable, earlier: SavedModel, with_edits: bool) -> ClusteredTable:
    """Give a refit's clusters the numbers and names of the earlier model's clusters that they match.

    The earlier model places the same rows, and clusters match if they share most of them. A row that is far
    from all the old clusters belongs to none. With `with_edits`, the refit has as many centers as the earlier
    model, whose splits are made again and whose merges hold for the parts that match.
    """
    data, numbering, parts = found.job.data, found.saved.numbering, found.parts
    weights, old = data.row_weights, earlier.numbering
    stages = old.parts_by_stage(earlier.model, data.values)
    old_parts = next(stages)
    for split in old.splits:
        inside = np.bincount(parts, weights * np.isin(old_parts, split.parts))
        divided = np.flatnonzero(inside > np.bincount(parts, weights) / 2).tolist()
        if with_edits and (halved := _split_parts(found.model, numbering, divided, data, parts)):
            numbering, parts = halved
        old_parts = next(stages)
    is_far = _far_rows(earlier, data, old_parts)
    if with_edits:
        pairs = {
            part: old.numbers[match] for part, match in _matches(parts, old_parts, weights, is_far).items()
        }
    else:
        pairs = _matches(numbering.labels(parts), old.labels(old_parts), weights, is_far)
        pairs = {part: pairs[number] for part, number in enumerate(numbering.numbers) if number in pairs}
    renumbered = _renumbered(numbering, old, pairs)
    gone, cautions = sorted(set(old.clusters) - set(pairs.values())), list(found.cautions)
    for number in gone:
        name = f" ({shown(old.names[number])})" if number in old.names else ""
        cautions.append(Caution(f"no cluster matches the earlier model's cluster {number}{name}"))
    labels = renumbered.labels(parts)
    new = [
        each
        for each in renumbered.clusters
        if each >= old.next_number and is_far[labels == each].mean() > 0.5
    ]
    for number in new:
        fact = f"cluster {number} is a new group that matches no old cluster, so it has a new number"
        cure = {"k": len(old.clusters) + len(new)}
        is_curable = with_edits and gone and number == new[-1]
        cautions.append(
            Caution(fact, ["To make room for it, raise ", Option("k")], cure) if is_curable else Caution(fact)
        )
    saved = replace(found.saved, numbering=renumbered)
    return replace(
        found,
        saved=saved,
        parts=parts,
        fitted=found.fitted if saved.is_as_fitted else None,
        cautions=cautions,
    )


def _far_rows(earlier: SavedModel, data: Features, old_parts: np.ndarray) -> np.ndarray:
    """The mask of the rows that lie in no old cluster. If most do, all has moved, and none counts as far."""
    remoteness = np.zeros(data.values.shape[0])
    if extents := earlier.extents:
        for block in row_blocks(*data.values.shape):
            remoteness[block] = extents.remoteness(data.values[block])
    # Rows on the fringe are a cluster that has moved, unless that cluster is still where it was.
    in_place = np.bincount(old_parts, remoteness <= _FRINGE) >= (1 - _MOST_FAR) * np.bincount(old_parts)
    is_far = remoteness > np.where(in_place[old_parts], _FRINGE, 1)
    return np.asarray(is_far & (is_far.mean() <= _MOST_FAR))


def _matches(new: np.ndarray, old: np.ndarray, weights: np.ndarray, is_far: np.ndarray) -> dict[int, int]:
    """The pairs that share most rows: over half of the smaller one's, and a fifth of the larger's."""
    from scipy.optimize import linear_sum_assignment

    shared = np.zeros((new.max() + 1, old.max() + 1))
    np.add.at(shared, (new, old), weights * ~is_far)
    sizes = np.broadcast_arrays(np.bincount(new, weights)[:, None], shared.sum(axis=0))
    shared[(shared <= np.minimum(*sizes) / 2) | (shared <= np.maximum(*sizes) / 5)] = 0
    pairs = zip(*linear_sum_assignment(shared, maximize=True), strict=True)
    return {int(ours): int(theirs) for ours, theirs in pairs if shared[ours, theirs]}


def _renumbered(numbering: Numbering, old: Numbering, pairs: dict[int, int]) -> Numbering:
    """`pairs` gives the old number of each part that matched. The others take numbers never used before."""
    numbers, names, following = [], {}, old.next_number
    for part, own in enumerate(numbering.numbers):
        if own == DIVIDED:
            numbers.append(DIVIDED)
            continue
        numbers.append(pairs.get(part, following))
        following += part not in pairs
        if name := numbering.names.get(own, old.names.get(numbers[-1])):
            names[numbers[-1]] = name
    return Numbering(tuple(numbers), following, names, numbering.splits)
