"""The two things that can be kept for later data: a recipe, and a model."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from lloydsctl.errors import InputError
from lloydsctl.method.features import Arrays, Matrix
from lloydsctl.method.recipe import AXES, Recipe, with_changes

if TYPE_CHECKING:
    from lloydsctl.columns.encoders.encoder import TableEncoder
    from lloydsctl.method.model import Model
    from lloydsctl.method.numbering import Numbering
    from lloydsctl.method.outliers import Extents

# The state of a table's encoder: a description that is JSON, and plain arrays.
EncoderState: TypeAlias = tuple[dict[str, Any], Arrays]


@dataclass(frozen=True)
class SavedRecipe:
    """How to cluster another table: the settings, any learned map, and the columns to look for."""

    settings: dict[str, Any]  # by axis
    map_arrays: Arrays = field(default_factory=dict)  # with those of the stages before the map
    columns: EncoderState | None = None
    features: int | None = None  # how many it was learned on
    suits_any_data: bool = False  # it is the choice of `grid` or `tune`, which may be tried on other columns

    @property
    def has_map(self) -> bool:
        return bool(Recipe.of(self.settings).changed(["map"]))

    def changed(self, axes: dict[str, Any]) -> "SavedRecipe":
        return replace(self, settings=with_changes(self.settings, axes))

    def parameters(self) -> dict[str, Any]:
        """Keyword arguments for `LloydsPP`. What took labels goes under `learned`."""
        free = {name: value for name, value in self.settings.items() if not AXES[name].learned}
        if not Recipe.of(self.settings).changed(name for name in AXES if AXES[name].learned):
            return free
        learned = {"settings": self.settings, "arrays": self.map_arrays, "features": self.features}
        return {**free, "learned": learned}

    @classmethod
    def of_parameters(cls, parameters: dict[str, Any]) -> "SavedRecipe":
        """The reverse of `parameters`. A parameter that has been changed since beats what was learned."""
        learned = parameters.get("learned") or {"settings": {}}
        if not isinstance(learned, dict) or not isinstance(settings := learned.get("settings"), dict):
            raise InputError("learned must be None, or what `from_results` put there")
        given = {name: parameters[name] for name in AXES if name in parameters}
        changes = {name: value for name, value in given.items() if value != settings.get(name)}
        settings = {**with_changes(settings, changes), **given}
        return cls(settings, learned.get("arrays", {}), features=learned.get("features"))


@dataclass(frozen=True)
class SavedModel:
    """A recipe that has been fitted to one table: all that it takes to give later rows their clusters."""

    encoder: "TableEncoder"
    model: "Model"
    numbering: "Numbering"
    extents: "Extents | None"  # files of format 1 have none

    def labels(self, values: Matrix) -> np.ndarray:
        """The cluster of each row of features."""
        return self.numbering.labels(self.numbering.parts_of(self.model, values))

    def recipe(self) -> SavedRecipe:
        """The recipe alone, with nothing that was fitted to the rows."""
        recipe = SavedRecipe(self.model.recipe.values(), {}, self.encoder.to_state(), self.encoder.width)
        if not recipe.has_map:
            return recipe
        from lloydsctl.method.stages.pipeline import BEFORE_MAP, MAP

        stages = tuple(f"{stage.name}." for stage in (*BEFORE_MAP, MAP))
        arrays = {name: array for name, array in self.model.arrays.items() if name.startswith(stages)}
        return replace(recipe, map_arrays=arrays)
