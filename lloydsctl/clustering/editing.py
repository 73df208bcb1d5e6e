"""The user's corrections to a clustering: names, merges and splits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lloydsctl.clustering.clustered import ClusteredTable
from lloydsctl.errors import InputError
from lloydsctl.formats.cells import shown
from lloydsctl.method.center_rules import PRECOMPUTED
from lloydsctl.method.features import Features
from lloydsctl.method.model import Model, fit_model
from lloydsctl.method.numbering import Numbering, before_graph
from lloydsctl.method.recipe import AXES
from lloydsctl.method.stages.pipeline import BEFORE_GRAPH
from lloydsctl.results.saved import SavedModel

# A split is one small fit that the user cannot tune, so it takes care whatever the recipe does.
_LEAST_TRIALS, _LEAST_RESTARTS = 4, 10


@dataclass(frozen=True)
class Edits:
    """Every number is that of a cluster before any of these edits."""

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


def edited_model(saved: SavedModel, edits: Edits, model_name: str) -> SavedModel:
    """The model with the edits' names and merges. Splits need rows, so `edited_table` makes those."""
    edits.check(saved.numbering, model_name)
    numbering, groups = saved.numbering, edits.groups()
    for group in groups:
        numbering = numbering.merged(group)
    lowest = {number: min(group) for group in groups for number in group}
    names = {lowest.get(number, number): name for number, name in edits.names.items()}
    return replace(saved, numbering=numbering.named(names))


def edited_table(found: ClusteredTable, edits: Edits, model_name: str) -> ClusteredTable:
    saved, parts = edited_model(found.saved, edits, model_name), found.parts
    for number in sorted(set(edits.splits)):
        numbering = saved.numbering
        halved = split_parts(saved.model, numbering, numbering.parts_in(number), found.job.data, parts)
        if halved is None:
            raise InputError(
                f"{found.table.cells.file} has fewer than two different rows in cluster {number}, so it "
                "cannot be split. Give the rows that the model was fitted on."
            )
        saved, parts = replace(saved, numbering=halved[0]), halved[1]
    found = replace(found, saved=saved, parts=parts)
    # What was said of the clusters as they were fitted need not hold for others.
    return (
        replace(found, fitted=None, runners_up=(), label_check="") if edits.merges or edits.splits else found
    )


def split_parts(
    model: Model, numbering: Numbering, divided: Sequence[int], data: Features, parts: np.ndarray
) -> tuple[Numbering, np.ndarray] | None:
    """Cluster the rows of these parts in two, with the model's recipe and in its space.

    Gives the new numbering and each row's new part, or None if the rows cannot be told apart.
    """
    rows = np.flatnonzero(np.isin(parts, divided))
    own = data.take(rows)
    if np.count_nonzero(own.row_weights) < 2:
        return None
    recipe = replace(
        model.recipe,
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
