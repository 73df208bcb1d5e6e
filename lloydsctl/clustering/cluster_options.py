"""What the user asked of `cluster`, and how they would type another request like it."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from lloydsctl.errors import Caution, InputError
from lloydsctl.families.axis import AUTO, check_number
from lloydsctl.formats.options import LISTS, Key, ReadOptions, for_shell
from lloydsctl.pipeline.recipe import AXES, Recipe
from lloydsctl.results.saved import SavedModel, SavedRecipe
from lloydsctl.selection.auto.candidates import MOST_K


@dataclass(frozen=True)
class ClusterOptions:
    """The options of one `cluster`. `reading` also says whether a message names flags or keywords."""

    reading: ReadOptions
    ignore: Sequence[Key] = ()
    axes: Mapping[str, Any] = field(default_factory=dict)  # the flags of the method
    k: int | None = None
    k_range: tuple[int, int] | None = None  # in place of `k`
    max_k: int | None = None
    min_size: int | str | None = None  # rows, or a share such as "5%"
    params: str | os.PathLike[str] | SavedRecipe | None = None
    like: Path | SavedModel | None = None
    label: Key | None = None
    seed: int = 0
    jobs: int | None = None
    plugins: Sequence[Path] = ()
    file: str = ""  # the table, as it was typed on the command line

    def __post_init__(self) -> None:
        if self.k_range and self.max_k:
            raise InputError(
                f"the range of {self.flag('k')} is a limit already. Leave out {self.flag('max_k')}."
            )
        for name, what in ("k_range", f"a range for {self.flag('k')}"), ("min_size", self.flag("min_size")):
            if self.label is not None and getattr(self, name):
                raise InputError(
                    f"with {self.flag('label')} each class is a cluster, whatever its size. Leave out {what}."
                )

    def flag(self, name: str) -> str:
        """An option's keyword as the user types it: `--max-k` in a shell, and `max_k=` in Python."""
        if self.reading.flags:
            return "-k" if name == "k" else f"--{name.replace('_', '-')}"
        return f"`{name}=`"

    def worded(self, caution: Caution) -> str:
        """A warning in this user's flags or keywords, with the command that applies its cure."""
        return caution.sentence(self.flag, self.command(**caution.cure) if caution.cure else "")

    def command(self, **changes: Any) -> str:
        """The whole command or call, with these options changed. None drops an option.

        It names no output, so running it replaces no file.
        """
        usual = asdict(ReadOptions(flags=self.reading.flags))
        given = {
            "k": self.k or self.k_range,
            **{
                name: getattr(self, name)
                for name in ("max_k", "min_size", "params", "like", "label", "ignore")
            },
            **self.axes,
            **{name: value for name, value in asdict(self.reading).items() if value != usual[name]},
            "seed": self.seed or None,
        } | changes
        # A NumPy number cannot be compared with (), so the length is tested.
        given = {
            name: value
            for name, value in given.items()
            if value is not None and (name not in LISTS or len(value))
        }
        if not self.reading.flags:
            keywords = (
                f"{name}={value if name == 'k' else _as_python(value)}" for name, value in given.items()
            )
            return f"lloydsctl.cluster({', '.join(['data', *keywords])})"
        k = given.pop("k", None)
        words = [f"-k {'-'.join(map(str, k)) if isinstance(k, tuple) else k}"] if k else []
        flags = {name.replace("_", "-"): value if name in LISTS else [value] for name, value in given.items()}
        words.append(
            self.reading.settings({**flags, "plugin": self.plugins} if self.plugins else flags) or ""
        )
        # Otherwise the name would be taken for a flag. A dash alone is standard input.
        file = f"./{self.file}" if self.file.startswith("-") and self.file != "-" else self.file
        return " ".join(["lloydsctl cluster", for_shell(file), *words]).strip()

    def pinned(self, recipe: Recipe, k: int) -> str:
        """The command that runs this recipe at this k, and leaves nothing for `auto` to choose."""
        return self.command(**self.pinning(recipe, k))

    def pinning(self, recipe: Recipe, k: int) -> dict[str, Any]:
        """The changes of options that give the `pinned` command."""
        axes = recipe.changed(name for name, axis in AXES.items() if not axis.learned)
        if Recipe.of({**axes, "centers": None}).checked().centers == recipe.centers:
            axes.pop("centers", None)
        # With no flag of the method, the command would choose a recipe afresh.
        axes = {**dict.fromkeys(self.axes), **(axes or {"alpha": recipe.alpha})}
        return {"k": k, **dict.fromkeys(["max_k", "params", "like", "label"]), **axes}


def k_or_range(name: str, value: Any) -> dict[str, Any]:
    """The options `k` and `k_range` for a number, for a range such as "4-6" or (4, 6), or for "auto"."""
    if isinstance(value, str) and (ends := re.fullmatch(r"(\d+)(?:-|\.\.)(\d+)", value.strip())):
        value = int(ends[1]), int(ends[2])
    if not isinstance(value, tuple | list):
        return {"k": cluster_count(name, value)}
    if len(value) != 2:
        raise InputError(f"a range for {name} has two ends, such as (4, 6), not {value!r}")
    low = whole_number(f"the low end of {name}", value[0], 2, MOST_K)
    high = whole_number(f"the high end of {name}", value[1], low, MOST_K)
    return {"k": low} if low == high else {"k_range": (low, high)}


def size_or_share(name: str, value: Any) -> int | str | None:
    """The option `min_size` for a number of rows, or for a share such as "5%" or 0.05."""
    if isinstance(value, float) and 0 < value < 1:
        value = f"{100 * value:.12g}%"
    if not isinstance(value, str) or value.strip().isdecimal():
        return (
            None if value is None else whole_number(name, int(value) if isinstance(value, str) else value, 1)
        )
    if not re.fullmatch(r"(\d+\.?\d*|\.\d+)%", value) or not 0 < float(value[:-1]) <= 100:
        raise InputError(f"{name} must be a number of rows, or a share such as 5%, not {value!r}")
    return value


def least_size(min_size: int | str | None, total: float) -> float:
    """The least weight of a cluster under the option `min_size`, where all rows together weigh `total`."""
    if isinstance(min_size, str):
        return float(min_size.removesuffix("%")) * total / 100 * (1 - 1e-12)
    return min_size or 0


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """A Python or NumPy integer from `least` to `most`, as an int. Otherwise an error names `name`."""
    check_number(name, value, least, most, whole=True)
    return int(value)


def cluster_count(name: str, value: Any) -> int | None:
    """The number of clusters that the user asked for, or None if it is to be chosen."""
    is_open = value is None or (isinstance(value, str) and value == AUTO)
    return None if is_open else whole_number(name, value, 1)


def _as_python(value: Any) -> str:
    if isinstance(value, SavedRecipe | SavedModel):
        return "..."
    if isinstance(value, float) and value == float("inf"):
        return 'float("inf")'
    if isinstance(value, os.PathLike):
        return repr(os.fspath(value))
    return repr(list(value) if isinstance(value, tuple) else value)
