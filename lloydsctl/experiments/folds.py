"""Which of a run's instances make a choice, and which test it."""

from typing import NamedTuple

import numpy as np

from lloydsctl.datasets.base import Dataset


class Fold(NamedTuple):
    """Two masks over a run's instances: those that choose, and those that test the choice."""

    train: np.ndarray
    test: np.ndarray


class Folds:
    """How a run divides its instances.

    `whole` chooses what the run calls best, and `each` lists the folds whose choices are tested. Without
    cross-validation, `whole` is the only one.
    """

    def __init__(self, dataset: Dataset, instances: int) -> None:
        indices = np.arange(instances)
        # The repeats of a given instance share their origin.
        self.origins = np.array(list(map(dataset.origin, range(instances)))) if dataset.given else indices
        self.tested_in = dataset.folds_of(self.origins)
        is_tested = self.tested_in >= 0
        self.each = [Fold(self.tested_in != fold, self.tested_in == fold) for fold in range(dataset.folds)]
        self.whole = Fold(is_tested, is_tested) if dataset.folds > 1 else self.each[0]

    def ranks(self, members: np.ndarray) -> np.ndarray:
        """Each instance's place among the distinct `members`, or -1 if it is none. Repeats share a place."""
        ranks = np.full(len(members), -1)
        ranks[members] = np.unique(self.origins[members], return_inverse=True)[1]
        return ranks

    def distinct(self, members: np.ndarray) -> int:
        """The number of these instances, with repeats counted once."""
        return len(np.unique(self.origins[members]))

    def first(self, members: np.ndarray, count: int) -> np.ndarray:
        """The mask of the first `count` distinct `members`, with their repeats."""
        return np.asarray(members & (self.ranks(members) < count))
