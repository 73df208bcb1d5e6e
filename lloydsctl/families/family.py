"""What a family of algorithms must offer, and the settings that pick one of its members.

The experiments know a family only as a `Family`, and as the `Runs` that it makes of one instance.
Reading a config imports this module, so it loads no compiled code.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from lloydsctl.errors import InputError
from lloydsctl.families.axis import AUTO, axis
from lloydsctl.families.center_rules import CENTER_RULES, EUCLIDEAN, METRICS
from lloydsctl.families.costs import OBJECTIVE
from lloydsctl.features import Features
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.kernels.seeding.rules import SEEDING_RULES

if TYPE_CHECKING:
    from lloydsctl.families.runs import Runs

MAX_INSTANCE_BYTES = 8 * 1024**3

LLOYDS = "lloyds"
PRUNINGS = CUT, BEST = "cut", "best"
# What makes each family from one of its members. `register_family` adds to the built-in ones.
FAMILIES: dict[str, Callable[["Algorithm"], "Family"]] = {}

_EFFORT: dict[str, Any] = {"least": 1, "most": 1000, "searched": True, "more_is_safer": True}


@dataclass(frozen=True)
class Algorithm:
    """One member of a family. A `Recipe` adds the stages before it, and the rule for k."""

    alpha: Any = axis(
        2.0,
        float,
        "Seeding exponent, where inf is farthest-first; or another family's parameter.",
        symbol="\N{GREEK SMALL LETTER ALPHA}",
        searched=True,
    )
    beta: float = axis(
        2.0,
        float,
        "Exponent of the objective of medoids and swaps.",
        least=1,
        symbol="\N{GREEK SMALL LETTER BETA}",
        searched=True,
    )
    trials: int = axis(1, int, "Candidates for each seed.", noun="trial", **_EFFORT)
    restarts: int = axis(
        1, int, "Runs, of which the one with the least objective is kept.", noun="restart", **_EFFORT
    )
    swaps: int = axis(
        0,
        int,
        "The most swaps of a center for a point, before the Lloyd steps.",
        most=100_000,
        noun="swap",
        searched=True,
    )
    centers: str = axis(AUTO, str, "Means where possible, if auto.", choices=CENTER_RULES, allows_auto=True)
    metric: str = axis(EUCLIDEAN, str, "How distance is measured.", choices=METRICS)
    seeding: str = axis(
        "power",
        str,
        "The rule that weighs the candidates for a seed.",
        choices=SEEDING_RULES,
        takes_plugins=True,
    )
    max_iter: int = axis(100, int, "The most Lloyd iterations.", most=100_000)
    family: str = axis(
        LLOYDS, str, "The family of algorithms.", choices=FAMILIES, takes_plugins=True, written_if_set=True
    )
    linkage: str = axis(
        "single",
        str,
        "What the linkage family mixes with complete linkage.",
        choices=("single", "average"),
        written_if_set=True,
    )
    pruning: str = axis(
        CUT, str, "How a tree becomes k clusters.", choices=PRUNINGS, learned=True, written_if_set=True
    )
    options: str = axis("{}", str, "Keywords for a plugin's family, as JSON.", written_if_set=True)


AnyAlgorithm = TypeVar("AnyAlgorithm", bound=Algorithm)
Labelling = Callable[[np.ndarray], np.ndarray]


class Task(NamedTuple):
    """What to cluster into, how a clustering is judged, and whose random draws to use."""

    k: int
    seed: int
    instance: int = 0
    target: np.ndarray | None = None  # classes, numbered from 0
    cost: str = OBJECTIVE.name
    p: float = 2.0
    score: Callable[[np.ndarray], float] | None = None  # a cost of the labels, in place of `cost`
    refine: Labelling | None = None  # what is done to a run's labels before they are judged


class Parameter(NamedTuple):
    """The values that a family's alpha or beta may take."""

    least: float
    most: float
    default: float
    span: tuple[float, float]  # what `grid` and `tune` search, unless they are told otherwise


class Baseline(NamedTuple):
    """A well-known algorithm, as the settings that it has for a given k."""

    name: str
    label: str
    settings: Callable[[int], Mapping[str, Any]]

    def like(self, algorithm: AnyAlgorithm, k: int) -> AnyAlgorithm:
        """This baseline, with the other settings of `algorithm`."""
        return replace(algorithm, **self.settings(k))


class Family(ABC):
    """A set of clustering algorithms with a parameter alpha, and perhaps beta.

    It travels to the workers with its experiment, so it holds any function of the user's that it calls.
    """

    name: str
    axes: Collection[str]  # the fields of `Algorithm` that it reads, beside `family` and `metric`
    parameters: Mapping[str, Parameter]
    # Checkpoints hold the baselines' costs in this order, so a new one goes last.
    baselines: Sequence[Baseline] = ()
    caveat = ""  # what a reader of its costs must be told

    @property
    def unused(self) -> list[str]:
        """The fields of `Algorithm` that belong to other families."""
        return [each.name for each in fields(Algorithm) if each.name not in (*self.axes, "family", "metric")]

    @abstractmethod
    def runs(
        self, points: Features, algorithm: Algorithm, task: Task, work: Workspace, one_run: bool = False
    ) -> "Runs":
        """The runs of this family on some points. `one_run` says that only `Runs.solution` is wanted."""

    @abstractmethod
    def bytes_needed(
        self, shape: tuple[int, int, int], algorithm: Algorithm, is_exact: bool = False, one_run: bool = False
    ) -> int:
        """The memory for (points, features, k), with an exact search over alpha if `is_exact`.

        Past `MAX_INSTANCE_BYTES`, it raises TooLarge.
        """

    @abstractmethod
    def fingerprint(self) -> str:
        """Text that changes with whatever, beyond the config, would change this family's results."""

    @staticmethod
    def describe(algorithm: Algorithm) -> str:
        """A checked member's name and settings, as a phrase."""
        return f"{algorithm.family} ({Family.settings_of(algorithm)})"

    @staticmethod
    def settings_of(algorithm: Algorithm) -> str:
        """A phrase for alpha, and for beta, the metric and the options where they are set."""
        changed = (
            name
            for name in ("beta", "metric", "options")
            if getattr(algorithm, name) != getattr(Algorithm, name)
        )
        return ", ".join(
            [f"alpha {algorithm.alpha:.3g}", *(f"{name} {getattr(algorithm, name)}" for name in changed)]
        )

    def conditions(self, algorithm: Algorithm) -> str:
        """What an experiment holds fixed, as a phrase for its heading."""
        return self.name

    def checked(self, algorithm: AnyAlgorithm) -> AnyAlgorithm:
        """The algorithm with any `auto` settled. Raises InputError if its settings do not go together."""
        return algorithm

    def why_not_judged(self, cost: str, k: int, has_em_steps: bool) -> tuple[str, str] | None:
        """If an experiment cannot judge its runs so: the setting that is to blame, and the message."""
        return None

    def compile_ahead(self, algorithm: Algorithm, is_exact: bool) -> None:  # noqa: B027
        """Shorten a first run by compiling on two cores. `is_exact` is as in `bytes_needed`."""

    def why_not_exact(self) -> tuple[str, str, str] | None:
        """If alpha cannot be searched exactly: the setting to blame, the fault, and what is needed."""
        return None

    def functions(self) -> Iterable[Any]:
        """The user's functions that its runs call."""
        return ()


class TooLarge(InputError):
    """An instance would need more memory than `MAX_INSTANCE_BYTES`."""

    @classmethod
    def of(cls, n: int, k: int, needed: int, has_matrix: bool, other_cure: str = "") -> "TooLarge":
        """The error for n points, k clusters and `needed` bytes. `other_cure` follows "Use fewer points"."""
        part = f" ({8 * n**2 / 1e9:,.0f} GB for their distances alone)" if has_matrix else ""
        return cls(
            f"{n:,} points with k = {k} would need {needed / 1e9:,.0f} GB{part}; "
            f"the limit is {MAX_INSTANCE_BYTES / 2**30:.0f} GiB. Use fewer points{other_cure}."
        )
