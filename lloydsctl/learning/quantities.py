"""What `learn` measures on a task, and how each such value is laid out in a checkpoint."""

from abc import ABC, abstractmethod
from operator import attrgetter
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from lloydsctl.datasets.base import fingerprint_of
from lloydsctl.families.baselines import CHOOSING_K, TOLD_K, run_peer
from lloydsctl.families.lloyds.fit import Fit, Task
from lloydsctl.features import Features
from lloydsctl.kernels.agreement import LABEL_COSTS, rand_distance
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.kernels.seeding.rules import SeedingRule
from lloydsctl.kernels.steps import Steps
from lloydsctl.learning.splits import SampleTask
from lloydsctl.pipeline.em import ROUND
from lloydsctl.pipeline.recipe import AXES, STAGE_AXES, KEvidence, Recipe
from lloydsctl.pipeline.staging import Staging
from lloydsctl.selection.auto.score import bundled_score
from lloydsctl.selection.auto.search import SEARCH_VERSION, search
from lloydsctl.selection.cluster_count import Clusterings
from lloydsctl.selection.general import GENERAL, settled

_ALPHA_STOP, _TOLERANCE = 10.0, 1e-9
_axes_of_lloyds = attrgetter(*(name for name in AXES if name not in STAGE_AXES))

# What is measured is a recipe, or a baseline by its name.
Subject = TypeVar("Subject", Recipe, str)
Value = TypeVar("Value")


class Conditions(NamedTuple):
    """The settings that hold for every task of a run."""

    seed: int
    cost: str
    max_k: int
    rule: SeedingRule  # A worker may not have it in its own registry.

    @property
    def alpha_stop(self) -> float:
        return min(_ALPHA_STOP, self.rule.alpha_max)


class Case(NamedTuple):
    """One task, ready to be clustered. For a recipe with a map, the rows have been through that map."""

    staging: Staging
    task: SampleTask
    number: int  # The task's number fixes the draws.
    conditions: Conditions
    work: Workspace
    # The costs that are known, by the points and the axes that Lloyds++ got.
    costs: dict[tuple[bytes, Any], float]


class _Attempt:
    """One recipe on one task, up to the points that Lloyds++ gets.

    EM steps take long, so they follow only the restart that wins. In place of its cost, each run of
    Lloyds++ then gets the number of its clustering, and `finished` turns the winners' numbers into costs.
    """

    def __init__(self, recipe: Recipe, case: Case) -> None:
        (seed, cost, _, rule), task = case.conditions, case.task
        self.recipe, self._case = settled(recipe, case.staging, task.k), case
        self.is_round = recipe.covariance == ROUND
        self._numbers: dict[bytes, int] = {}
        self._starts: list[np.ndarray] = []
        self.fit = Fit(
            Features(case.staging.points(self.recipe, task.k).values),
            self.recipe,
            Task(task.k, seed, case.number, task.target, cost, score=None if self.is_round else self._number),
            case.work,
            rule if recipe.seeding == rule.name else None,
        )

    def _number(self, labels: np.ndarray) -> float:
        number = self._numbers.setdefault(labels.tobytes(), len(self._starts))
        if number == len(self._starts):
            self._starts.append(labels.copy())
        return number

    def finished(self, found: np.ndarray) -> np.ndarray:
        """The costs of the whole recipe, from what `fit` gave as costs."""
        if self.is_round:
            return found
        steps, cost_of = self._case.staging.em_steps(self.recipe), LABEL_COSTS[self._case.conditions.cost]
        costs: dict[bytes, float] = {}
        numbers, places = np.unique(found, return_inverse=True)
        starts = [self._starts[int(number)] for number in numbers]
        # Many runs find one partition under different numberings. Each row's first companion identifies it.
        keys = [_first_companions(start).tobytes() for start in starts]
        for key, start in dict(zip(keys, starts, strict=True)).items():
            costs[key] = cost_of(steps.labels(start, self.recipe.covariance), self._case.task.target)
        return np.array([costs[key] for key in keys])[places]

    def cost(self) -> float:
        found = self.fit.costs([(self.recipe, [self.recipe.alpha])], [self.recipe.beta])
        return float(self.finished(found[0])[0])


def _first_companions(labels: np.ndarray) -> np.ndarray:
    _, firsts, clusters = np.unique(labels, return_index=True, return_inverse=True)
    return firsts[clusters]


class CostsByK(NamedTuple):
    """A recipe's clusterings of one task for each k: what the rules for k see of them, and 1 - ARI."""

    evidence: KEvidence
    costs: np.ndarray

    def nearest(self, k: int) -> float:
        """The cost at this k, or at the nearest k that was tried."""
        return float(self.costs[np.abs(self.evidence.k - k).argmin()])


class Quantity(ABC, Generic[Subject, Value]):
    """Something that can be measured of a subject on a task."""

    name: str  # It is part of the names of checkpoints, so a change would orphan them.
    varies_k = False  # Whether each task has a number of classes of its own.

    @abstractmethod
    def measure(self, subject: Subject, case: Case) -> Value: ...

    @abstractmethod
    def pack(self, value: Value) -> np.ndarray:
        """The flat array that a checkpoint keeps."""

    @abstractmethod
    def unpack(self, stored: np.ndarray) -> Value: ...


class _Number(Quantity[Subject, float]):
    def pack(self, value: float) -> np.ndarray:
        return np.array([value])

    def unpack(self, stored: np.ndarray) -> float:
        return float(stored[0])


class RecipeCost(_Number[Recipe]):
    """The cost of a recipe that is told k."""

    name = "costs"

    def measure(self, subject: Recipe, case: Case) -> float:
        attempt = _Attempt(subject, case)
        if not (attempt.is_round and attempt.recipe.changed(["components", "neighbors"])):
            return attempt.cost()
        # Different graphs often leave the very same points, as when each falls into the same pieces.
        key = attempt.fit.points.values.tobytes(), _axes_of_lloyds(attempt.recipe)
        if key not in case.costs:
            case.costs[key] = attempt.cost()
        return case.costs[key]


class CostByAlpha(Quantity[Recipe, Steps]):
    """The exact cost of a recipe as a step function of alpha."""

    name = "alphas"

    def measure(self, subject: Recipe, case: Case) -> Steps:
        attempt, span = _Attempt(subject, case), (0.0, case.conditions.alpha_stop)
        starts, found, _ = attempt.fit.pieces(attempt.recipe, span, _TOLERANCE, [subject.beta], seeds=False)
        costs = attempt.finished(found[:, 0])
        changes = np.append(True, np.diff(costs) != 0)
        return Steps(starts[changes], costs[changes])

    def pack(self, value: Steps) -> np.ndarray:
        return np.concatenate(value)

    def unpack(self, stored: np.ndarray) -> Steps:
        return Steps(*stored.reshape(2, -1))


class CostByK(Quantity[Recipe, CostsByK]):
    """A recipe's cost at every k, from which the cost of any rule for k follows."""

    name, varies_k = "evidence_of_k", True

    def measure(self, subject: Recipe, case: Case) -> CostsByK:
        found = Clusterings(case.staging, subject, case.conditions.max_k, case.conditions.seed, case.work)
        distinct, value_of_row = case.staging.distinct
        # Copies of a row may differ in class, so each of the task's rows takes its value's label.
        place = np.full(len(distinct.row_weights), -1)
        place[found.rows] = np.arange(len(found.rows))
        places = place[value_of_row]
        seen = places >= 0
        costs = [rand_distance(labels[places[seen]], case.task.target[seen]) for labels in found.labels]
        return CostsByK(found.evidence(), np.array(costs))

    def pack(self, value: CostsByK) -> np.ndarray:
        return np.concatenate([*value.evidence, value.costs])

    def unpack(self, stored: np.ndarray) -> CostsByK:
        *evidence, costs = stored.reshape(len(KEvidence._fields) + 1, -1)
        return CostsByK(KEvidence(*evidence), costs)


class PeerCost(_Number[str]):
    """The cost of one of scikit-learn's algorithms that is told k."""

    name = "peers"

    def measure(self, subject: str, case: Case) -> float:
        labels = run_peer(TOLD_K[subject], case.staging.data.values, case.task.k, case.number)
        return LABEL_COSTS[case.conditions.cost](labels, case.task.target)


class PeerCostChoosingK(_Number[str]):
    """1 - ARI of one of scikit-learn's algorithms that chooses k itself."""

    name, varies_k = "peers_of_k", True

    def measure(self, subject: str, case: Case) -> float:
        labels = run_peer(CHOOSING_K[subject], case.staging.data.values, case.conditions.max_k, case.number)
        return rand_distance(labels, case.task.target)


class AutoCost(_Number[str]):
    """The cost of `auto`, which sees no labels. If it is to choose k itself, the cost is 1 - ARI."""

    def __init__(self, chooses_k: bool) -> None:
        self.varies_k = chooses_k
        # Other candidates or weights give other costs, so they must not find these checkpoints.
        self.name = f"auto {chooses_k} {SEARCH_VERSION} {fingerprint_of(bundled_score().weights)}"

    def measure(self, subject: str, case: Case) -> float:
        (seed, cost, max_k, _), k = case.conditions, None if self.varies_k else case.task.k
        found = search(case.staging.data, k, seed + case.number, Recipe.of(GENERAL).checked(), max_k=max_k)
        cost_of = rand_distance if self.varies_k else LABEL_COSTS[cost]
        return cost_of(found.fit().solution.labels, case.task.target)
