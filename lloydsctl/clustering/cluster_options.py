"""What the user asked of `cluster`, and how they would type another request like it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from lloydsctl.errors import Caution
from lloydsctl.formats.options import LISTS, Key, ReadOptions, for_shell
from lloydsctl.pipeline.recipe import AXES, Recipe
from lloydsctl.results.saved import SavedModel, SavedRecipe


@dataclass(frozen=True)
class ClusterOptions:
    """The options of one `cluster`. `reading` also says whether a message names flags or keywords."""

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
    file: str = ""  # the table, as it was typed on the command line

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
            **{name: getattr(self, name) for name in ("k", "max_k", "params", "like", "label", "ignore")},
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
            keywords = (f"{name}={_as_python(value)}" for name, value in given.items())
            return f"lloydsctl.cluster({', '.join(['data', *keywords])})"
        words = [f"-k {given.pop('k')}"] if "k" in given else []
        flags = {name.replace("_", "-"): value if name in LISTS else [value] for name, value in given.items()}
        words.append(
            self.reading.settings({**flags, "plugin": self.plugins} if self.plugins else flags) or ""
        )
        # Otherwise the name would be taken for a flag. A dash alone is standard input.
        file = f"./{self.file}" if self.file.startswith("-") and self.file != "-" else self.file
        return " ".join(["lloydsctl cluster", for_shell(file), *words]).strip()

    def pinned(self, recipe: Recipe, k: int) -> str:
        """The command that runs this recipe at this k, and leaves nothing for `auto` to choose."""
        axes = recipe.changed(name for name, axis in AXES.items() if not axis.learned)
        if Recipe.of({**axes, "centers": None}).checked().centers == recipe.centers:
            axes.pop("centers", None)
        # With no flag of the method, the command would choose a recipe afresh.
        axes = {**dict.fromkeys(self.axes), **(axes or {"alpha": recipe.alpha})}
        return self.command(k=k, max_k=None, params=None, like=None, label=None, **axes)


def _as_python(value: Any) -> str:
    if isinstance(value, SavedRecipe | SavedModel):
        return "..."
    if isinstance(value, float) and value == float("inf"):
        return 'float("inf")'
    if isinstance(value, os.PathLike):
        return repr(os.fspath(value))
    return repr(list(value) if isinstance(value, tuple) else value)
