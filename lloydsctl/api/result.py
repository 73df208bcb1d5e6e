"""What `grid`, `tune` and `learn` return."""

from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from lloydsctl.results.saved import SavedRecipe


@dataclass(frozen=True)
class Result:
    """The outcome of an experiment. `cluster(params=...)` and `LloydsPP.from_results` take it.

    Attributes
    ----------
    summary : dict
        What the command prints with `--json`.
    parameters : dict
        The best settings, as keyword arguments for `LloydsPP` or, for another family, for `cluster`.
    tables : dict of DataFrame
        Each result file, by its name without the ending.

    Examples
    --------
    >>> import lloydsctl
    >>> config = {"dataset": {"kind": "gaussian_grid", "points_per_cluster": 5}, "grid": {"alpha": [3]}}
    >>> lloydsctl.grid(config, instances=2, jobs=1).parameters["alpha"]
    3.0
    """

    summary: dict[str, Any]
    parameters: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(repr=False)
    _recipe: SavedRecipe | None = field(default=None, repr=False, compare=False)

    def _saved_recipe(self) -> SavedRecipe:
        """The recipe that `parameters` describes, even if the user has edited them."""
        own = SavedRecipe.of_parameters(self.parameters)
        found = self._recipe or SavedRecipe({}, suits_any_data=True)
        return replace(found, settings=own.settings, map_arrays=own.map_arrays, score=own.score)
