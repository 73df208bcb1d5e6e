"""What the user asked of `cluster`, and how they would type another request like it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from lloydsctl.formats.options import LISTS, Key, ReadOptions, for_shell
from lloydsctl.pipeline.recipe import AXES, Recipe
from lloydsctl.results.saved import SavedModel, SavedRecipe


@dataclass(frozen=True)
class ClusterOptions:
    """The flags that decide the clusters. `reading` also says whether a message names flags or keywords."""

    reading: ReadOptions
    ignore: Sequence[Key] = ()
    axes: Mapping[str, Any] = field(default_factory=dict)  # the flags of the method
    k: int | None = None
    max_k: int | None = None
    params: str | os.PathLike[str] | SavedRecipe | None = None
    like: Path | SavedModel | None = None
    label: Key | None = None
    seed: int = 0
    jobs: int | None = None
    plugins: Sequence[Path] = ()

    def flag(self, name: str) -> str:
        """One option as the user types it."""
        if self.reading.flags:
            return "-k" if name == "k" else f"--{name.replace('_', '-')}"
        return f"`{name}=`"

    def command(self, data: str, **changes: Any) -> str:
        """The whole command, or call, with these changes. It names no output, so it replaces no file."""
        usual = asdict(ReadOptions(flags=self.reading.flags))
        given = {
            "k": self.k,
            "max_k": self.max_k,
            **{name: getattr(self, name) for name in ("params", "like", "label", "ignore")},
            **self.axes,
            **{name: value for name, value in asdict(self.reading).items() if value != usual[name]},
            "seed": self.seed or None,
        } | changes
        given = {name: value for name, value in given.items() if value is not None and value != ()}
        if not self.reading.flags:
            keywords = (f"{name}={_as_python(value)}" for name, value in given.items())
            return f"lloydsctl.cluster({', '.join(['data', *keywords])})"
        words = [f"-k {given.pop('k')}"] if "k" in given else []
        flags = {name.replace("_", "-"): value if name in LISTS else [value] for name, value in given.items()}
        words.append(
            self.reading.settings({**flags, "plugin": self.plugins} if self.plugins else flags) or ""
        )
        file = f"./{data}" if data.startswith("-") and data != "-" else data
        return " ".join(["lloydsctl cluster", for_shell(file), *words]).strip()

    def pinned(self, data: str, recipe: Recipe, k: int) -> str:
        """The command that runs just this recipe, in any release."""
        axes = recipe.changed(name for name, axis in AXES.items() if not axis.learned)
        if Recipe.of({**axes, "centers": None}).checked().centers == recipe.centers:
            axes.pop("centers", None)
        # With no flag of the method, the command would choose a recipe afresh.
        axes = {**dict.fromkeys(self.axes), **(axes or {"alpha": recipe.alpha})}
        return self.command(data, k=k, max_k=None, params=None, like=None, label=None, **axes)


def _as_python(value: Any) -> str:
    if isinstance(value, SavedRecipe | SavedModel):
        return "..."
    if isinstance(value, float) and value == float("inf"):
        return 'float("inf")'
    return repr(
        os.fspath(value)
        if isinstance(value, os.PathLike)
        else list(value)
        if isinstance(value, tuple)
        else value
    )
