"""A recipe: the stages, the algorithm and the rule for k, with a value for every axis."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from lloydsctl.errors import InputError
from lloydsctl.families.axis import AUTO, Axis, check_number
from lloydsctl.families.center_rules import CENTER_RULES, EUCLIDEAN, MEAN, MEDOID, METRICS, PRECOMPUTED
from lloydsctl.kernels.seeding.rules import SEEDING_RULES
from lloydsctl.pipeline.em import COVARIANCES, ROUND, SHARED
from lloydsctl.pipeline.stages.column_weights import COLUMN_WEIGHTS
from lloydsctl.pipeline.stages.maps import MAPS
from lloydsctl.pipeline.stages.scales import SCALES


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


def _axis(default: Any, kind: type, help: str, **facts: Any) -> Any:
    return field(default=default, metadata={"kind": kind, "help": help, **facts})


def _stage_axis(default: Any, kind: type, help: str, **facts: Any) -> Any:
    return _axis(default, kind, help, **{"searched": True, "moves_points": True, **facts})


@dataclass(frozen=True)
class Recipe:
    """A value for every axis. A new axis needs a default under which nothing changes."""

    alpha: Any = _axis(
        2.0,
        float,
        "Seeding exponent; inf is farthest-first.",
        symbol="\N{GREEK SMALL LETTER ALPHA}",
        searched=True,
    )
    beta: float = _axis(
        2.0,
        float,
        "Exponent of the objective of medoids and swaps.",
        least=1,
        symbol="\N{GREEK SMALL LETTER BETA}",
        searched=True,
    )
    trials: int = _axis(
        1,
        int,
        "Candidates for each seed.",
        least=1,
        most=1000,
        noun="trial",
        searched=True,
        more_is_safer=True,
    )
    restarts: int = _axis(
        1,
        int,
        "Runs, of which the one with the least objective is kept.",
        least=1,
        most=1000,
        noun="restart",
        searched=True,
        more_is_safer=True,
    )
    swaps: int = _axis(
        0,
        int,
        "The most swaps of a center for a point, before the Lloyd steps.",
        most=100_000,
        noun="swap",
        searched=True,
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
    centers: str = _axis(AUTO, str, "Means where possible, if auto.", choices=CENTER_RULES, allows_auto=True)
    metric: str = _axis(EUCLIDEAN, str, "How distance is measured.", choices=METRICS)
    seeding: str = _axis("power", str, "The family of seeding weights.", choices=SEEDING_RULES)
    max_iter: int = _axis(100, int, "The most Lloyd iterations.", most=100_000)
    cluster_size: int = _axis(
        0, int, "Rows a cluster in the tasks that it was learned on; 0 if it suits any size.", learned=True
    )
    k_rule: str = _axis("balance", str, "How each k is scored.", choices=K_RULES, learned=True)
    k_reward: float = _axis(2.0, float, "How far that rule favours more clusters.", learned=True)

    def __post_init__(self) -> None:
        """NumPy's scalars become plain values, which JSON and the kernels take."""
        for name, value in vars(self).items():
            if isinstance(value, np.generic):
                object.__setattr__(self, name, value.item())

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Recipe":
        """The recipe with the axes among `values`. A missing alpha becomes one that the seeding allows."""
        given = {name: values[name] for name in AXES if values.get(name) is not None}
        if "alpha" not in given and isinstance(name := given.get("seeding"), str) and name in SEEDING_RULES:
            given["alpha"] = min(AXES["alpha"].default, SEEDING_RULES[name].alpha_max)
        return cls(**given)

    def values(self, names: Iterable[str] | None = None) -> dict[str, Any]:
        return {name: getattr(self, name) for name in (AXES if names is None else names)}

    def changed(self, names: Iterable[str] | None = None) -> dict[str, Any]:
        """The axes, or those among `names`, that are not at their defaults."""
        return {name: value for name, value in self.values(names).items() if value != AXES[name].default}

    def caution(self) -> tuple[int, ...]:
        """A key for breaking ties. The lowest has the most trials and restarts, then the fewest stages."""
        effort = (-value for name, value in self.values().items() if AXES[name].more_is_safer)
        return *effort, len(self.changed(name for name in STAGE_AXES if name != "shrinkage"))

    def checked(self) -> "Recipe":
        """This recipe with its center rule settled. Raises InputError if it cannot be run."""
        for name, value in self.values().items():
            AXES[name].check(value)
        check_number("alpha", self.alpha, 0, SEEDING_RULES[self.seeding].alpha_max)
        # With swaps, beta has a job of its own, and means can follow them.
        if self.centers == MEAN.name and not MEAN.allows(2.0 if self.swaps else self.beta, self.metric):
            raise InputError(
                f"means need beta 2 and the euclidean metric, not beta {self.beta:g} and {self.metric}. "
                f"Set centers to medoid{', or allow swaps' * (self.metric == EUCLIDEAN)}."
            )
        if self.metric == PRECOMPUTED and (stages := self.changed(STAGE_AXES)):
            cure = " and ".join(f"{name} to {AXES[name].default}" for name in stages)
            raise InputError(f"precomputed distances cannot be scaled or mapped. Set {cure}.")
        if self.centers != AUTO:
            return self
        return replace(self, centers=(MEAN if MEAN.allows(self.beta, self.metric) else MEDOID).name)


AXES = {each.name: Axis(each.name, each.default, **each.metadata) for each in fields(Recipe)}
SEARCHED = [name for name, axis in AXES.items() if axis.searched]
STAGE_AXES = [name for name, axis in AXES.items() if axis.moves_points]


def with_changes(learned: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The learned settings with the user's changes, and without those that the changes outdate."""
    if learned.get("map", AXES["map"].default) != AXES["map"].default:
        for name in changes.keys() & {"scale", "column_weights", "category_weight"}:
            if changes[name] != (own := learned.get(name, AXES[name].default)):
                raise InputError(
                    f"the recipe's map was learned with {name} {own}, and holds for no other. Leave it."
                )
    freed: dict[str, Any] = {}
    has_swaps = changes.get("swaps", learned.get("swaps"))
    if learned.get("centers") == MEAN.name and changes.keys() & {
        "metric",
        *["beta", "swaps"] * (not has_swaps),
    }:
        freed["centers"] = AUTO
    if "extra_vectors" in changes and learned.get("cluster_size"):
        freed["cluster_size"] = 0
    return {**learned, **freed, **changes}


def sentence(recipe: Recipe) -> str:
    """What a checked and settled recipe does, in one sentence."""
    vectors = f"k + {recipe.extra_vectors}" if recipe.extra_vectors else "k"
    lloyds = [f"alpha {recipe.alpha:.3g}", f"{recipe.centers}s"]
    lloyds += [f"beta {recipe.beta:.3g}"] * (CENTER_RULES[recipe.centers].among_points or recipe.swaps > 0)
    lloyds += [f"{recipe.metric} distances"] * (recipe.metric != EUCLIDEAN)
    lloyds += [f"{value} {name}" for name, value in recipe.changed(["seeding", "trials", "restarts"]).items()]
    lloyds += [f"up to {recipe.swaps} swaps"] * (recipe.swaps > 0)
    steps = [
        SCALES[recipe.scale].phrase,
        recipe.column_weights != "none" and "weigh each column by how much of the others it explains",
        recipe.category_weight != 1 and f"weigh the categories by {recipe.category_weight:.3g}",
        MAPS[recipe.map].phrase,
        recipe.components and f"keep up to {recipe.components} principal components",
        recipe.neighbors
        and f"take {vectors} eigenvectors of the graph of {recipe.neighbors} nearest neighbours",
    ]
    before = [step for step in steps if step]
    text = "; ".join([*before, f"{'then ' * bool(before)}run Lloyds++ ({', '.join(lloyds)})"])
    if recipe.covariance != ROUND:
        shape = "share one shape" if recipe.covariance == SHARED else "take shapes of their own"
        text += f", and EM steps in which the clusters {shape}"
    return f"{text[0].upper()}{text[1:]}."
