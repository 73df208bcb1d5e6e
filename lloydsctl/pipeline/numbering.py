"""The numbers and names of a model's clusters, and the merges and splits that the user has made.

A model's centers divide all possible rows into parts, and a split divides some parts into two more.
A cluster is the set of parts that have its number.
"""

from collections import deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from lloydsctl.features import Matrix
from lloydsctl.kernels.ties import first_minimum
from lloydsctl.pipeline.model import Model
from lloydsctl.pipeline.staging import BEFORE_GRAPH, apply_stages

# This is the number of a part that has been split, and so holds no rows any more.
DIVIDED = -1


class ClusterSplit(NamedTuple):
    """The user's split of a cluster in two."""

    parts: tuple[int, ...]  # those whose rows it divides
    model: Model  # it has two centers, and takes rows that have been through `before_graph`


def before_graph(model: Model, values: Matrix) -> Matrix:
    """The rows after every stage but the graph, which would pull clusters apart whatever the data."""
    return apply_stages(model.recipe, model.arrays, values, BEFORE_GRAPH)


@dataclass(frozen=True)
class Numbering:
    """Which cluster each part belongs to, and what the clusters are called."""

    numbers: tuple[int, ...]  # of each part: first the model's centers, then two for each split
    next_number: int  # no number is used twice, so that an old output cannot be misread
    names: Mapping[int, str] = field(default_factory=dict)
    splits: tuple[ClusterSplit, ...] = ()

    @classmethod
    def plain(cls, k: int) -> "Numbering":
        """The numbering of k centers before any edit."""
        return cls(tuple(range(k)), k)

    @property
    def clusters(self) -> list[int]:
        """The numbers that are in use, in order."""
        return sorted(set(self.numbers) - {DIVIDED})

    def name_of(self, cluster: int) -> str:
        """The name that the user gave the cluster, or else "cluster N"."""
        return self.names.get(cluster, f"cluster {cluster}")

    def labels(self, parts: np.ndarray) -> np.ndarray:
        """The cluster of each of these parts."""
        return np.array(self.numbers, np.int32)[parts]

    def parts_in(self, cluster: int) -> list[int]:
        """The parts that make up a cluster."""
        return [part for part, number in enumerate(self.numbers) if number == cluster]

    def named(self, names: Mapping[int, str]) -> "Numbering":
        """This numbering with these names too. An empty name takes a cluster's name away."""
        names = {number: name for number, name in {**self.names, **names}.items() if name.strip()}
        return replace(self, names=names)

    def merged(self, clusters: Collection[int]) -> "Numbering":
        """This numbering with the clusters merged, under the lowest number and the first of their names."""
        lowest = min(clusters)
        names = {number: name for number, name in self.names.items() if number not in clusters}
        if named := self.names.keys() & clusters:
            names[lowest] = self.names[min(named)]
        numbers = tuple(lowest if number in clusters else number for number in self.numbers)
        return replace(self, numbers=numbers, names=names)

    def split(self, parts: Sequence[int], model: Model, keeping: int) -> "Numbering":
        """This numbering with `parts` divided by the two centers of `model`.

        The rows nearest to the center `keeping` keep the parts' lowest number and its name. The others get a
        new number.
        """
        kept = min(self.numbers[part] for part in parts)
        halves = (kept, self.next_number) if keeping == 0 else (self.next_number, kept)
        numbers = (*(DIVIDED if part in parts else each for part, each in enumerate(self.numbers)), *halves)
        return Numbering(
            numbers, self.next_number + 1, self.names, (*self.splits, ClusterSplit(tuple(parts), model))
        )

    def parts_by_stage(self, model: Model, values: Matrix) -> Iterator[np.ndarray]:
        """Each row's part by the model's centers alone, and then after each split."""
        parts, first = model.predict(values), len(self.numbers) - 2 * len(self.splits)
        yield parts
        for turn, split in enumerate(self.splits):
            parts = parts.copy()
            if len(rows := np.flatnonzero(np.isin(parts, split.parts))):
                parts[rows] = first + 2 * turn + split.model.predict(before_graph(model, values[rows]))
            yield parts

    def parts_of(self, model: Model, values: Matrix) -> np.ndarray:
        """Each row's part, after all splits."""
        return deque(self.parts_by_stage(model, values), maxlen=1)[0]

    def confidence(self, model: Model, values: Matrix) -> np.ndarray:
        """For each row, a number from 0, on the border between two clusters, to 1, at a cluster's center."""
        # Parts are rivals unless their rows go on to the same cluster, or to the same split.
        destinations, first = np.array(self.numbers), len(self.numbers) - 2 * len(self.splits)
        for turn, split in enumerate(self.splits):
            destinations[list(split.parts)] = DIVIDED - turn
        parts, margins = _margins(model.distances(values), destinations[:first])
        for turn, split in enumerate(self.splits):
            if len(rows := np.flatnonzero(np.isin(parts, split.parts))):
                distances = split.model.distances(before_graph(model, values[rows]))
                halves, own = _margins(distances, destinations[first + 2 * turn :][:2])
                parts[rows], margins[rows] = first + 2 * turn + halves, np.minimum(margins[rows], own)
        return margins


def _margins(distances: np.ndarray, destinations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's nearest center, and 1 less the ratio of its distances to that and to the nearest rival."""
    nearest = first_minimum(distances)
    to_rival = np.where(destinations == destinations[nearest, None], np.inf, distances).min(axis=1)
    with np.errstate(invalid="ignore"):
        return nearest, 1 - np.nan_to_num(distances.min(axis=1) / to_rival, nan=1.0)
