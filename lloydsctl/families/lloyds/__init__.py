"""(alpha, beta)-Lloyds++, the paper's family. Start with algorithm.py, which has it in plain NumPy.

This file says what the family is. runs.py makes many runs at once with the kernels, and solution.py one.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from lloydsctl.errors import InputError
from lloydsctl.families.axis import AUTO
from lloydsctl.families.center_rules import CENTER_RULES, EUCLIDEAN, MEAN, MEDOID
from lloydsctl.families.family import (
    LLOYDS,
    MAX_INSTANCE_BYTES,
    Algorithm,
    AnyAlgorithm,
    Baseline,
    Family,
    Parameter,
    Task,
    TooLarge,
)
from lloydsctl.features import Features
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.kernels.seeding.rules import SEEDING_RULES, WeightFunction, users_rule

if TYPE_CHECKING:
    from lloydsctl.families.runs import Runs

# The paper searches alpha up to 20, where seeding is nearly farthest-first, and beta up to 10.
_ALPHA_STOP, _BETA_STOP = 20.0, 10.0
# For means, a step on the matrix costs n**2 and one on coordinates n * features. These are the measured
# crossing points; past the last, the matrix is not worth its memory.
_ALWAYS_MATRIX, _POINTS_PER_FEATURE, _NEVER_MATRIX = 1500, 12, 8192
# Up to this many points, the restarts of a single fit are quicker all together on the matrix.
_FEW_POINTS = 600
# The float64 matrix and its coarser copies.
_BYTES_PER_PAIR = 21


def _d_alpha(alpha: float, trials: int = 1) -> dict[str, Any]:
    return {"seeding": "power", "alpha": alpha, "beta": 2.0, "trials": trials}


GREEDY = Baseline("greedy_kmeans++", "greedy k-means++", lambda k: _d_alpha(2.0, 2 + int(math.log(k))))
BASELINES = [
    Baseline("random", "random", lambda k: _d_alpha(0.0)),
    Baseline("kmeans++", "k-means++", lambda k: _d_alpha(2.0)),
    Baseline("farthest_first", "farthest-first", lambda k: _d_alpha(math.inf)),
    GREEDY,
]
BUILT_IN_RULES = tuple(SEEDING_RULES)


def add_seeding_rule(name: str, weights: WeightFunction, monotone: bool, alpha_max: float) -> None:
    """Try a user's rule on sample distances, and make it a choice of `seeding`."""
    SEEDING_RULES[name] = users_rule(name, weights, monotone, alpha_max)


class Lloyds(Family):
    """Lloyds++ with the seeding rule that `algorithm` names."""

    name, baselines = LLOYDS, BASELINES
    axes = "alpha", "beta", "trials", "restarts", "swaps", "centers", "seeding", "max_iter"

    def __init__(self, algorithm: Algorithm) -> None:
        self.rule = SEEDING_RULES[algorithm.seeding]
        most = self.rule.alpha_max
        self.parameters = {
            "alpha": Parameter(0.0, most, min(2.0, most), (0.0, min(_ALPHA_STOP, most))),
            "beta": Parameter(1.0, math.inf, 2.0, (1.0, _BETA_STOP)),
        }

    def runs(
        self, points: Features, algorithm: Algorithm, task: Task, work: Workspace, one_run: bool = False
    ) -> "Runs":
        from lloydsctl.families.lloyds.runs import LloydsRuns

        return LloydsRuns(points, algorithm, task, work, self, one_run)

    def keeps_matrix(self, n: int, features: int, algorithm: Algorithm, one_run: bool) -> bool:
        """Whether to compute all n x n distances. Where they are not needed, they pay only over many runs."""
        if CENTER_RULES[algorithm.centers].among_points or self.rule.code is None:
            return True
        if one_run and not (algorithm.restarts > 1 and n <= _FEW_POINTS):
            return False
        is_faster = n <= min(max(_ALWAYS_MATRIX, _POINTS_PER_FEATURE * features), _NEVER_MATRIX)
        return is_faster or algorithm.metric != EUCLIDEAN

    def bytes_needed(
        self, shape: tuple[int, int, int], algorithm: Algorithm, is_exact: bool = False, one_run: bool = False
    ) -> int:
        n, features, k = shape
        has_matrix = self.keeps_matrix(n, features, algorithm, one_run) or algorithm.swaps > 0
        trials = algorithm.trials if is_exact else 0
        coordinates, tree = 8 * n * (4 * features + 10), k * n * (12 * trials + 4 * k * min(trials, 4))
        needed = coordinates + tree + (_BYTES_PER_PAIR * n * n if has_matrix else 0)
        if needed <= MAX_INSTANCE_BYTES or (one_run and not has_matrix):
            return needed
        cure = ""
        means_need_it = self.keeps_matrix(n, features, Algorithm(centers=MEAN.name), one_run)
        if has_matrix and not means_need_it and algorithm.metric == EUCLIDEAN:
            without = "`centers: mean` with `swaps: 0`" if algorithm.swaps else "`centers: mean`"
            cure = f", or {without}, which needs no distance matrix"
        raise TooLarge.of(n, k, needed, has_matrix, cure)

    def checked(self, algorithm: AnyAlgorithm) -> AnyAlgorithm:
        beta, metric = algorithm.beta, algorithm.metric
        # With swaps, beta has a job of its own, and means can follow them.
        if algorithm.centers == MEAN.name and not MEAN.allows(2.0 if algorithm.swaps else beta, metric):
            cure = (
                "Set centers to medoid, or allow swaps." if metric == EUCLIDEAN else "Set centers to medoid."
            )
            raise InputError(
                f"means need beta 2 and the euclidean metric, not beta {beta:g} and {metric}. {cure}"
            )
        if algorithm.centers != AUTO:
            return algorithm
        return replace(algorithm, centers=(MEAN if MEAN.allows(beta, metric) else MEDOID).name)

    def conditions(self, algorithm: Algorithm) -> str:
        return f"{algorithm.centers}s, max_iter {algorithm.max_iter}"

    @staticmethod
    def describe(algorithm: Algorithm) -> str:
        words = [f"alpha {algorithm.alpha:.3g}", f"{algorithm.centers}s"]
        if CENTER_RULES[algorithm.centers].among_points or algorithm.swaps:
            words.append(f"beta {algorithm.beta:.3g}")
        if algorithm.metric != EUCLIDEAN:
            words.append(f"{algorithm.metric} distances")
        for name in "seeding", "trials", "restarts":
            if getattr(algorithm, name) != getattr(Algorithm, name):
                words.append(f"{getattr(algorithm, name)} {name}")
        if algorithm.swaps:
            words.append(f"up to {algorithm.swaps} swaps")
        return f"Lloyds++ ({', '.join(words)})"

    def compile_ahead(self, algorithm: Algorithm, is_exact: bool) -> None:
        from lloydsctl.kernels.problem import compile_ahead

        compile_ahead(algorithm.centers, with_tree=is_exact)

    def why_not_exact(self) -> tuple[str, str, str] | None:
        if self.rule.monotone:
            return None
        return "seeding", f"{self.rule.name} has monotone=False", "a monotone family"

    def fingerprint(self) -> str:
        return self.rule.fingerprint()

    def functions(self) -> Iterable[Any]:
        return [self.rule.weights] if self.rule.weights else []
