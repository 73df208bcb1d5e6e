"""Giving a refit the numbers, names and edits of an earlier model."""

import logging
from dataclasses import replace

import numpy as np

from lloydsctl.clustering.clustered import ClusteredTable
from lloydsctl.clustering.editing import split_parts
from lloydsctl.formats.cells import shown
from lloydsctl.method.numbering import DIVIDED, Numbering
from lloydsctl.results.saved import SavedModel

log = logging.getLogger(__name__)


def numbered_like(found: ClusteredTable, earlier: SavedModel, with_edits: bool) -> ClusteredTable:
    """The earlier model places the same rows, and clusters that share most of their rows match.

    With `with_edits`, the refit has as many centers as the earlier model, whose splits are made again
    and whose merges hold for the parts that match.
    """
    data, numbering, parts = found.job.data, found.saved.numbering, found.parts
    weights, old = data.row_weights, earlier.numbering
    stages = old.parts_by_stage(earlier.model, data.values)
    old_parts = next(stages)
    for split in old.splits:
        inside = np.bincount(parts, weights * np.isin(old_parts, split.parts))
        divided = np.flatnonzero(inside > np.bincount(parts, weights) / 2).tolist()
        if with_edits and (halved := split_parts(found.model, numbering, divided, data, parts)):
            numbering, parts = halved
        old_parts = next(stages)
    if with_edits:
        pairs = {part: old.numbers[match] for part, match in _matches(parts, old_parts, weights).items()}
    else:
        pairs = _matches(numbering.labels(parts), old.labels(old_parts), weights)
        pairs = {part: pairs[number] for part, number in enumerate(numbering.numbers) if number in pairs}
    renumbered = _renumbered(numbering, old, pairs)
    for number in sorted(set(old.clusters) - set(pairs.values())):
        name = f" ({shown(old.names[number])})" if number in old.names else ""
        log.warning("no cluster matches the earlier model's cluster %d%s", number, name)
    is_as_fitted = len(renumbered.clusters) == len(renumbered.numbers)
    saved = replace(found.saved, numbering=renumbered)
    return replace(found, saved=saved, parts=parts, fitted=found.fitted if is_as_fitted else None)


def _matches(new: np.ndarray, old: np.ndarray, weights: np.ndarray) -> dict[int, int]:
    """The pairs that share most rows: over half of the smaller one's, and a fifth of the larger's."""
    from scipy.optimize import linear_sum_assignment

    shared = np.zeros((new.max() + 1, old.max() + 1))
    np.add.at(shared, (new, old), weights)
    sizes = np.broadcast_arrays(shared.sum(axis=1, keepdims=True), shared.sum(axis=0))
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
