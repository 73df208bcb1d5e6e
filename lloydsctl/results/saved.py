"""The two things that can be kept for later data: a recipe, and a model."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from lloydsctl.errors import InputError
from lloydsctl.families.center_rules import MEDOID
from lloydsctl.families.family import LLOYDS
from lloydsctl.features import Arrays, Matrix
from lloydsctl.pipeline.recipe import AXES, Recipe, sentence, with_changes

if TYPE_CHECKING:
    from lloydsctl.columns.encoders.encoder import TableEncoder
    from lloydsctl.pipeline.model import Model
    from lloydsctl.pipeline.numbering import Numbering
    from lloydsctl.pipeline.outliers import Extents
    from lloydsctl.selection.auto.score import Score
    from lloydsctl.selection.cluster_count import KChoice

# The state of a table's encoder: a description that is JSON, and plain arrays.
EncoderState: TypeAlias = tuple[dict[str, Any], Arrays]
_NOT_LEARNED = "learned must be None, or what `from_results` put there"


@dataclass(frozen=True)
class SavedRecipe:
    """How to cluster another table: the settings, any learned map, and the columns to look for."""

    settings: dict[str, Any]  # by axis
    map_arrays: Arrays = field(default_factory=dict)  # with those of the stages before the map
    columns: EncoderState | None = None
    features: int | None = None  # how many it was learned on
    suits_any_data: bool = False  # it is the choice of `grid` or `tune`, which may be tried on other columns
    score: "Score | None" = None  # with this it is `auto`, and the settings are the axes that it must keep

    @property
    def has_map(self) -> bool:
        """Whether the recipe includes a learned map."""
        return bool(Recipe.of(self.settings).changed(["map"]))

    def changed(self, axes: dict[str, Any]) -> "SavedRecipe":
        """A copy with these axes changed, and without the settings that the changes outdate."""
        return replace(self, settings=with_changes(self.settings, axes))

    def require_lloyds(self, user: str, cure: str) -> None:
        """Refuse any other family than Lloyds++, which is all that `user` runs."""
        if (family := self.settings.get("family", LLOYDS)) != LLOYDS:
            raise InputError(f"{user} runs only Lloyds++, and not the family {family}. {cure}")

    def parameters(self) -> dict[str, Any]:
        """Keyword arguments for `LloydsPP`. What was learned from labels goes under `learned`."""
        free = {name: value for name, value in self.settings.items() if not AXES[name].learned}
        if self.score:
            return {**free, "learned": {"score": self.score.values(), "fixed": sorted(free)}}
        if not Recipe.of(self.settings).changed(name for name in AXES if AXES[name].learned):
            return free
        learned = {"settings": self.settings, "arrays": self.map_arrays, "features": self.features}
        return {**free, "learned": learned}

    @classmethod
    def of_parameters(cls, parameters: dict[str, Any]) -> "SavedRecipe":
        """The recipe for an estimator's parameters. One that was changed overrides what was learned."""
        learned = parameters.get("learned") or {"settings": {}}
        given = {name: parameters[name] for name in AXES if name in parameters}
        if isinstance(learned, dict) and "score" in learned:
            return cls._of_score(learned, given)
        if not isinstance(learned, dict) or not isinstance(settings := learned.get("settings"), dict):
            raise InputError(_NOT_LEARNED)
        changes = {name: value for name, value in given.items() if value != settings.get(name)}
        settings = {**with_changes(settings, changes), **given}
        return cls(settings, learned.get("arrays", {}), features=learned.get("features"))

    @classmethod
    def _of_score(cls, learned: dict[str, Any], given: dict[str, Any]) -> "SavedRecipe":
        """An axis is fixed if it is not at its default, or if `from_results` was told so."""
        from lloydsctl.selection.auto.score import Score

        names = {*Recipe.of(given).changed(given), *learned.get("fixed", ())}
        fixed = {name: given[name] for name in given if name in names}
        try:
            return cls(fixed, score=Score.of(learned["score"]))
        except ValueError as error:
            raise InputError(f"{_NOT_LEARNED} ({error})") from None


@dataclass(frozen=True)
class SavedModel:
    """A recipe that has been fitted to one table: all that it takes to give later rows their clusters."""

    encoder: "TableEncoder"
    model: "Model"
    numbering: "Numbering"
    extents: "Extents | None"  # files of format 1 have none
    leader: Recipe | None = None  # if labels steered the clusters, the recipe of the best candidate
    # Files before format 3 have none of these.
    sizes: tuple[float, ...] = ()  # the fitted rows in each part of the numbering
    choice: "KChoice | None" = None  # how k was chosen, unless it was given or the clusters were edited
    by_auto: bool = False  # whether plain `auto` chose the recipe
    min_size: int | str | None = None  # the least size that was asked for, which a refit aims at too

    @property
    def holds_rows(self) -> bool:
        """Whether rows of the data are among its arrays: as nodes, examples, donors, members or medoids."""
        models = [self.model, *(split.model for split in self.numbering.splits)]
        arrays = [(name, array) for model in models for name, array in model.arrays.items()]
        if any(name.endswith((".rows", ".data", ".donors")) and array.size for name, array in arrays):
            return True
        return any(model.recipe.centers == MEDOID.name for model in models)

    def sentence(self) -> str:
        """A sentence that says how the clusters were made."""
        if self.leader is None:
            return sentence(self.model.recipe)
        best = sentence(self.leader)
        return (
            f"The labels steered a vote among many clusterings. The best was to {best[0].lower()}{best[1:]}"
        )

    @property
    def is_as_fitted(self) -> bool:
        """Whether the clusters are those of a recipe: perhaps named, but not steered, merged or split."""
        return self.leader is None and len(self.numbering.clusters) == len(self.numbering.numbers)

    def cluster_sizes(self) -> np.ndarray:
        """The fitted rows in each of `numbering.clusters`. It needs `sizes`."""
        return np.array(
            [np.take(self.sizes, self.numbering.parts_in(each)).sum() for each in self.numbering.clusters]
        )

    def labels(self, values: Matrix) -> np.ndarray:
        """The cluster of each row of features."""
        return self.numbering.labels(self.numbering.parts_of(self.model, values))

    def recipe(self) -> SavedRecipe:
        """The recipe alone, with nothing that was fitted to the rows."""
        settings = (self.leader or self.model.recipe).values()
        recipe = SavedRecipe(settings, {}, self.encoder.to_state(), self.encoder.width)
        if not recipe.has_map:
            return recipe
        from lloydsctl.pipeline.staging import BEFORE_MAP, MAP

        stages = tuple(f"{stage.name}." for stage in (*BEFORE_MAP, MAP))
        arrays = {name: array for name, array in self.model.arrays.items() if name.startswith(stages)}
        return replace(recipe, map_arrays=arrays)
