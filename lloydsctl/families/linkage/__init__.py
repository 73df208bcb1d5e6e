"""The family of Balcan, Dick and Lang, "Learning to Link" (arXiv:1907.00533).

From single points, it keeps merging the two clusters that have the least

    (1 - alpha) * first(A, B) + alpha * complete(A, B)

where `first` is their least or their mean distance, and `complete` their greatest. The tree is then pruned
to k clusters. This file says what the family is, and runs.py runs it.
"""

from typing import TYPE_CHECKING

from lloydsctl.families.costs import HAMMING
from lloydsctl.families.family import (
    BEST,
    MAX_INSTANCE_BYTES,
    Algorithm,
    Baseline,
    Family,
    Parameter,
    Task,
    TooLarge,
)
from lloydsctl.features import Features
from lloydsctl.kernels.runtime.workspace import Workspace

if TYPE_CHECKING:
    from lloydsctl.families.runs import Runs

# The best pruning keeps a table with an entry for each set of classes.
MOST_CLASSES = 10
WARD = "ward"
# The distances and the two matrices that merging changes; and those with the search's saved copies.
_BYTES_PER_PAIR, _BYTES_PER_PAIR_IN_A_SEARCH = 24, 109


class Linkage(Family):
    """The mixes of complete linkage with the one that `algorithm` names."""

    name, axes = "linkage", ("alpha", "linkage", "pruning")
    baselines = (
        Baseline("single", "single linkage", lambda k: {"linkage": "single", "alpha": 0.0}),
        Baseline("average", "average linkage", lambda k: {"linkage": "average", "alpha": 0.0}),
        Baseline("complete", "complete linkage", lambda k: {"alpha": 1.0}),
        Baseline(WARD, "Ward", lambda k: {"linkage": WARD}),
    )

    def __init__(self, algorithm: Algorithm) -> None:
        self.parameters = {"alpha": Parameter(0.0, 1.0, 0.5, (0.0, 1.0))}
        self._first, self._pruning = algorithm.linkage, algorithm.pruning
        if self._pruning == BEST:
            self.caveat = "The best pruning looks at the labels, so it judges the tree and not a clustering."

    def runs(
        self, points: Features, algorithm: Algorithm, task: Task, work: Workspace, one_run: bool = False
    ) -> "Runs":
        from lloydsctl.families.linkage.runs import LinkageRuns

        return LinkageRuns(points, algorithm, task, work)

    def bytes_needed(
        self, shape: tuple[int, int, int], algorithm: Algorithm, is_exact: bool = False, one_run: bool = False
    ) -> int:
        n, features, k = shape
        tables = 8 * n * 2**MOST_CLASSES
        needed = (
            n * n * (_BYTES_PER_PAIR_IN_A_SEARCH if is_exact else _BYTES_PER_PAIR)
            + 32 * n * features
            + tables
        )
        if needed > MAX_INSTANCE_BYTES:
            raise TooLarge.of(n, k, needed, has_matrix=True)
        return needed

    def why_not_judged(self, cost: str, k: int, has_em_steps: bool) -> tuple[str, str] | None:
        if self._pruning != BEST:
            return None
        if cost != HAMMING.name:
            return "pruning", f"the best pruning is that of cost: hamming, not {cost}. Set pruning: cut."
        if k > MOST_CLASSES:
            return "pruning", f"the best pruning takes k up to {MOST_CLASSES}, not {k}. Set pruning: cut."
        if has_em_steps:
            return "pruning", "EM steps would undo the best pruning. Set pruning: cut, or covariance: round."
        return None

    def conditions(self, algorithm: Algorithm) -> str:
        return f"{self._first} to complete linkage, {'best pruning' if self._pruning == BEST else 'cut at k'}"

    @staticmethod
    def describe(algorithm: Algorithm) -> str:
        return f"a mix of {algorithm.linkage} and complete linkage ({Family.settings_of(algorithm)})"

    def fingerprint(self) -> str:
        return f"linkage {self._first} {self._pruning}"
