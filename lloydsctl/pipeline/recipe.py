"""A recipe: the stages, the algorithm and the rule for k, with a value for every axis."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from lloydsctl.errors import InputError
from lloydsctl.families import describe, family_of
from lloydsctl.families.axis import AUTO, Axis, axis, check_number
from lloydsctl.families.center_rules import MEAN, PRECOMPUTED
from lloydsctl.families.family import FAMILIES, LLOYDS, Algorithm
from lloydsctl.kernels.seeding.rules import SEEDING_RULES
from lloydsctl.pipeline.em import COVARIANCES, ROUND, SHARED
from lloydsctl.pipeline.stages.maps import MAPS
from lloydsctl.pipeline.stages.scales import COLUMN_WEIGHTS, SCALES
from lloydsctl.pipeline.stages.screen import DROP, KEEP, UNRELATED


class KEvidence(NamedTuple):
    """The measures of one recipe's clusterings, with an entry for each k."""

    k: np.ndarray
    silhouette: np.ndarray
    modularity: np.ndarray
    cut: np.ndarray  # normalised


class KRule(NamedTuple):
    """A way to score each k. The score is a line in the reward, so `learn` can search that exactly."""

    label: str
    line: Callable[[KEvidence], tuple[np.ndarray, np.ndarray]]  # at no reward, and the slope
    most_reward: float


K_RULES = {
    # Both measures go on rising as true clusters are split by a category or a turn of phrase, so each
    # further cluster has to earn its place.
    "balance": KRule(
        "silhouette + {reward} x modularity - ln(k) / 3",
        lambda each: (each.silhouette - np.log(each.k) / 3, each.modularity),
        10.0,
    ),
    "cut": KRule("{reward} x k - normalised cut", lambda each: (-each.cut, each.k), 0.8),
}


def _stage_axis(default: Any, kind: type, help: str, **facts: Any) -> Any:
    return axis(default, kind, help, **{"searched": True, "moves_points": True, **facts})


@dataclass(frozen=True)
class Stages:
    """What is done to the points before the algorithm runs, and to its clusters after."""

    unrelated: str = _stage_axis(
        KEEP,
        str,
        "What becomes of columns that are unrelated to the rest.",
        choices=UNRELATED,
        searched=False,
        written_if_set=True,
    )
    scale: str = _stage_axis(
        "none", str, "How rows or columns are scaled first.", choices=SCALES, allows_auto=True
    )
    column_weights: str = _stage_axis(
        "none", str, "How columns are weighed after scaling.", choices=COLUMN_WEIGHTS
    )
    category_weight: float = _stage_axis(1.0, float, "How much a category counts beside a number.", most=1e6)
    map: str = _stage_axis(
        "none", str, "What was learned from labels.", choices=MAPS, searched=False, learned=True
    )
    shrinkage: float = _stage_axis(
        0.5, float, "How far the map is held back.", least=1e-6, most=1, searched=False, learned=True
    )
    components: Any = _stage_axis(
        0, int, "Principal components to keep; 0 is off.", most=10**6, noun="component", allows_auto=True
    )
    neighbors: Any = _stage_axis(
        0, int, "Neighbours in the graph; 0 is off.", most=10**6, noun="neighbour", allows_auto=True
    )
    extra_vectors: Any = _stage_axis(
        0, int, "Eigenvectors of the graph beyond k.", most=1000, noun="extra vector", allows_auto=True
    )
    covariance: str = _stage_axis(
        ROUND, str, "What shape EM steps give the clusters at the end.", choices=COVARIANCES
    )
    cluster_size: int = axis(
        0, int, "Rows a cluster in the tasks that it was learned on; 0 if it suits any size.", learned=True
    )


@dataclass(frozen=True)
class RuleForK:
    """How the number of clusters is chosen, where it is not given."""

    k_rule: str = axis("balance", str, "How each k is scored.", choices=K_RULES, learned=True)
    k_reward: float = axis(2.0, float, "How far that rule favours more clusters.", learned=True)


@dataclass(frozen=True)
class Recipe(RuleForK, Stages, Algorithm):
    """A value for every axis. A new axis needs a default under which nothing changes."""

    def __post_init__(self) -> None:
        """NumPy's scalars become plain values, which JSON and the kernels take."""
        for name, value in vars(self).items():
            if isinstance(value, np.generic):
                object.__setattr__(self, name, value.item())

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Recipe":
        """The recipe with the axes among `values`. A missing alpha or beta gets its family's default."""
        given: dict[str, Any] = {name: values[name] for name in AXES if values.get(name) is not None}
        if isinstance(options := given.get("options"), Mapping):
            given["options"] = _as_json(options)
        recipe = cls(**given)
        names = (recipe.family, FAMILIES), (recipe.seeding, SEEDING_RULES)
        if all(isinstance(name, str) and name in known for name, known in names):
            for name, parameter in family_of(recipe).parameters.items():
                given.setdefault(name, parameter.default)
        return cls(**given)

    def values(self, names: Iterable[str] | None = None) -> dict[str, Any]:
        """The value of each axis among `names`, or else of all that a file would hold."""
        if names is None:
            names = (
                name
                for name, each in AXES.items()
                if not each.written_if_set or getattr(self, name) != each.default
            )
        return {name: getattr(self, name) for name in names}

    def changed(self, names: Iterable[str] | None = None) -> dict[str, Any]:
        """The axes, or those among `names`, that are not at their defaults."""
        return {name: value for name, value in self.values(names).items() if value != AXES[name].default}

    def without(self, names: Iterable[str]) -> "Recipe":
        """This recipe with these axes at their defaults."""
        return replace(self, **{name: AXES[name].default for name in names})

    def caution(self) -> tuple[int, ...]:
        """A key for breaking ties. The lowest has the most trials and restarts, then the fewest stages."""
        effort = (-value for name, value in self.values().items() if AXES[name].more_is_safer)
        return *effort, len(self.changed(name for name in STAGE_AXES if name != "shrinkage"))

    def checked(self) -> "Recipe":
        """This recipe as its family would run it. Raises InputError if it cannot be run."""
        for name, value in self.values().items():
            if name not in ("alpha", "beta"):
                AXES[name].check(value)
        family = family_of(self)
        for name, value in self.changed(family.unused).items():
            raise InputError(
                f"{name} is {value}, but it belongs to another family than {family.name}. Leave it out."
            )
        for name, parameter in family.parameters.items():
            check_number(name, getattr(self, name), parameter.least, parameter.most)
        checked = family.checked(self)
        if self.metric == PRECOMPUTED and (stages := self.changed(STAGE_AXES)):
            cure = " and ".join(f"{name} to {AXES[name].default}" for name in stages)
            raise InputError(f"precomputed distances cannot be scaled or mapped. Set {cure}.")
        return checked


def _as_json(options: Mapping[str, Any]) -> str:
    try:
        return json.dumps(dict(options), sort_keys=True)
    except (TypeError, ValueError) as error:
        raise InputError(f"options may hold only numbers, text, lists and mappings: {error}") from None


def _in_order(axes: list[Axis]) -> list[Axis]:
    """The order of files and of `--help`: the algorithm's searched axes, the stages, and then the rest."""
    return sorted(axes, key=lambda each: 1 if each.moves_points else 0 if each.searched else 2)


AXES = {
    each.name: each for each in _in_order([Axis(f.name, f.default, **f.metadata) for f in fields(Recipe)])
}
SEARCHED = [name for name, axis in AXES.items() if axis.searched]
STAGE_AXES = [name for name, axis in AXES.items() if axis.moves_points]


def with_changes(learned: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The learned settings with the user's changes. Raises InputError if a change would spoil a learned map.

    A learned value that a change makes unusable or outdated goes back to its default.
    """
    if learned.get("map", AXES["map"].default) != AXES["map"].default:
        for name in changes.keys() & {"unrelated", "scale", "column_weights", "category_weight"}:
            if changes[name] != (own := learned.get(name, AXES[name].default)):
                raise InputError(
                    f"the recipe's map was learned with {name} {own}, and holds for no other. Leave it."
                )
    if changes.get("family", own := learned.get("family", LLOYDS)) != own:
        learned = {
            name: value for name, value in learned.items() if name == "metric" or not hasattr(Algorithm, name)
        }
    freed: dict[str, Any] = {}
    # Means need beta 2, unless swaps come first.
    has_swaps = changes.get("swaps", learned.get("swaps"))
    may_rule_out_means = {"metric"} if has_swaps else {"metric", "beta", "swaps"}
    if learned.get("centers") == MEAN.name and changes.keys() & may_rule_out_means:
        freed["centers"] = AUTO
    if "extra_vectors" in changes and learned.get("cluster_size"):
        freed["cluster_size"] = 0
    return {**learned, **freed, **changes}


def sentence(recipe: Recipe) -> str:
    """What a checked and settled recipe does, in one sentence."""
    vectors = f"k + {recipe.extra_vectors}" if recipe.extra_vectors else "k"
    steps = [
        recipe.unrelated == DROP and "leave out unrelated columns",
        SCALES[recipe.scale].phrase,
        recipe.column_weights != "none" and "weigh each column by how much of the others it explains",
        recipe.category_weight != 1 and f"weigh the categories by {recipe.category_weight:.3g}",
        MAPS[recipe.map].phrase,
        recipe.components and f"keep up to {recipe.components} principal components",
        recipe.neighbors
        and f"map the rows onto {vectors} axes by the graph of {recipe.neighbors} nearest neighbours",
    ]
    before = [step for step in steps if step]
    run = f"run {describe(recipe)}"
    text = "; ".join([*before, f"then {run}"]) if before else run
    if recipe.covariance != ROUND:
        shape = "share one shape" if recipe.covariance == SHARED else "take shapes of their own"
        text += f", and EM steps in which the clusters {shape}"
    return f"{text[0].upper()}{text[1:]}."
