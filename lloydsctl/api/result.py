"""What `grid`, `tune` and `learn` return."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from lloydsctl.results.recipe_file import Learned

if TYPE_CHECKING:
    pass


@dataclass(frozen=True)
class Result:
    """What `--json` prints, the best arguments for `LloydsPP`, and each result file by name."""

    summary: dict[str, Any]
    parameters: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(repr=False)
    _learned: Learned | None = field(default=None, repr=False, compare=False)

    def _recipe(self) -> Learned:
        """For `LloydsPP.from_results`, which goes by `parameters` even if they have been edited."""
        own = Learned.of_parameters({"learned": None, **self.parameters})
        return replace(
            self._learned or Learned({}, is_about_seeding=True), settings=own.settings, arrays=own.arrays
        )
