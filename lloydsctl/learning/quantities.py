"""What `learn` measures on a task, and how each such value is laid out in a checkpoint."""

from abc import ABC, abstractmethod
from operator import attrgetter
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from lloydsctl.datasets.base import fingerprint_of
from lloydsctl.families.baselines import CHOOSING_K, TOLD_K, run_peer
from lloydsctl.families.family import Task
from lloydsctl.families.lloyds import Lloyds
from lloydsctl.families.runs import Runs
from lloydsctl.kernels.agreement import LABEL_COSTS, rand_distance
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.kernels.steps import Steps
from lloydsctl.learning.splits import SampleTask
from lloydsctl.pipeline.em import ROUND
from lloydsctl.pipeline.recipe import AXES, STAGE_AXES, KEvidence, Recipe
from lloydsctl.pipeline.run import runs_of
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
    family: Lloyds  # A worker may not have it in its own registry.

    @property
    def alpha_stop(self) -> float:
        return min(_ALPHA_STOP, self.family.parameters["alpha"].most)


class Case(NamedTuple):
    """One task, ready to be clustered. For a recipe with a map, the rows have been through that map."""

    staging: Staging
    task: SampleTask
    number: int  # The task's number fixes the draws.
    conditions: Conditions
    work: Workspace
    # The costs that are known, by the points and the axes that Lloyds++ got.
    costs: dict[tuple[bytes, Any], float]


def _runs_of(recipe: Recipe, case: Case) -> tuple[Recipe, Runs]:
    """The recipe as it is settled for this task, and its runs on the task."""
    (seed, cost, _, family), task = case.conditions, case.task
    recipe = settled(recipe, case.staging, task.k)
    own = family if recipe.seeding == family.rule.name else None
    judged = Task(task.k, seed, case.number, task.target, cost)
    return recipe, runs_of(case.staging, recipe, judged, case.work, own)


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
    def measure(self, subject: Subject, case: Case) -> Value:
        """The subject's value on one task."""

    @abstractmethod
    def pack(self, value: Value) -> np.ndarray:
        """The flat array that a checkpoint keeps."""

    @abstractmethod
    def unpack(self, stored: np.ndarray) -> Value:
        """The reverse of `pack`."""


class _Number(Quantity[Subject, float]):
    def pack(self, value: float) -> np.ndarray:
        return np.array([value])

    def unpack(self, stored: np.ndarray) -> float:
        return float(stored[0])


class RecipeCost(_Number[Recipe]):
    """The cost of a recipe that is told k."""

    name = "costs"

    def measure(self, subject: Recipe, case: Case) -> float:
        recipe, runs = _runs_of(subject, case)
        if recipe.covariance != ROUND or not recipe.changed(["components", "neighbors"]):
            return runs.cost(recipe)
        # Different graphs often leave the very same points, as when each falls into the same pieces.
        key = runs.points.values.tobytes(), _axes_of_lloyds(recipe)
        if key not in case.costs:
            case.costs[key] = runs.cost(recipe)
        return case.costs[key]


class CostByAlpha(Quantity[Recipe, Steps]):
    """The exact cost of a recipe as a step function of alpha."""

    name = "alphas"

    def measure(self, subject: Recipe, case: Case) -> Steps:
        (recipe, runs), span = _runs_of(subject, case), (0.0, case.conditions.alpha_stop)
        starts, found, _ = runs.pieces(recipe, span, _TOLERANCE, [subject.beta])
        costs = found[:, 0]
        changes = np.append(True, np.diff(costs) != 0)
        return Steps(starts[changes], costs[changes])

    def pack(self, value: Steps) -> np.ndarray:
        return np.concatenate(value)

    def unpack(self, stored: np.ndarray) -> Steps:
        """The step function whose starts and costs `pack` joined."""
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
        """The evidence and costs that `pack` joined."""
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
