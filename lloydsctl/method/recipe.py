"""A recipe: one member of the family of algorithms. Each axis is declared here, and only here."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from lloydsctl.errors import InputError
from lloydsctl.kernels.seeding.families import FAMILIES
from lloydsctl.method.axis import AUTO, Axis, check_number
from lloydsctl.method.choices import CENTER_RULES, EUCLIDEAN, MEAN, MEDOID, METRICS, PRECOMPUTED
from lloydsctl.method.scales import SCALES


def _axis(default: Any, kind: type, help: str, **facts: Any) -> Any:
    return field(default=default, metadata={"kind": kind, "help": help, **facts})


def _stage_axis(default: Any, kind: type, help: str, **facts: Any) -> Any:
    return _axis(default, kind, help, **{"searched": True, "moves_points": True, **facts})


@dataclass(frozen=True)
class Recipe:
    """A new axis needs a default under which nothing changes."""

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
        "Exponent of the medoids' objective.",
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
    scale: str = _stage_axis("none", str, "How rows or columns are scaled first.", choices=SCALES)
    centers: str = _axis(AUTO, str, "Means where possible, if auto.", choices=CENTER_RULES, allows_auto=True)
    metric: str = _axis(EUCLIDEAN, str, "How distance is measured.", choices=METRICS)
    seeding: str = _axis("power", str, "The family of seeding weights.", choices=FAMILIES)
    max_iter: int = _axis(100, int, "The most Lloyd iterations.", most=100_000)

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Recipe":
        """The axes among `values`. With no alpha, one that the seeding family allows."""
        given = {name: values[name] for name in AXES if values.get(name) is not None}
        if "alpha" not in given and isinstance(name := given.get("seeding"), str) and name in FAMILIES:
            given["alpha"] = min(AXES["alpha"].default, FAMILIES[name].alpha_max)
        return cls(**given)

    def values(self, names: Iterable[str] | None = None) -> dict[str, Any]:
        return {name: getattr(self, name) for name in (AXES if names is None else names)}

    def changed(self, names: Iterable[str] | None = None) -> dict[str, Any]:
        """The axes, or those among `names`, that are not at their defaults."""
        return {name: value for name, value in self.values(names).items() if value != AXES[name].default}

    def checked(self) -> "Recipe":
        """The same with its center rule settled. Raises InputError if it cannot be run."""
        for name, value in self.values().items():
            AXES[name].check(value)
        check_number("alpha", self.alpha, 0, FAMILIES[self.seeding].alpha_max)
        has_means = MEAN.allows(self.beta, self.metric)
        if self.centers == MEAN.name and not has_means:
            raise InputError(
                f"means need beta 2 and the euclidean metric, not beta {self.beta:g} and {self.metric}. "
                "Set centers to medoid."
            )
        if self.metric == PRECOMPUTED and (stages := self.changed(STAGE_AXES)):
            cure = " and ".join(f"{name} to {AXES[name].default}" for name in stages)
            raise InputError(f"precomputed distances cannot be scaled or mapped. Set {cure}.")
        rule = MEAN if has_means and self.centers != MEDOID.name else MEDOID
        return replace(self, centers=rule.name)


AXES = {each.name: Axis(each.name, each.default, **each.metadata) for each in fields(Recipe)}
SEARCHED = [name for name, axis in AXES.items() if axis.searched]
STAGE_AXES = [name for name, axis in AXES.items() if axis.moves_points]


def with_changes(learned: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Learned means give way to a beta or a metric that rules them out."""
    frees_centers = learned.get("centers") == MEAN.name and changes.keys() & {"beta", "metric"}
    return {**learned, **({"centers": AUTO} if frees_centers else {}), **changes}
