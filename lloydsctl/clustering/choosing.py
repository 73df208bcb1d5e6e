"""Reading a table for a recipe, and fitting the recipe to it."""

import logging
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lloydsctl.columns.encoders.encoder import TableEncoder
from lloydsctl.columns.table import Table
from lloydsctl.errors import InputError
from lloydsctl.families.axis import AUTO, check_number
from lloydsctl.families.center_rules import PRECOMPUTED
from lloydsctl.features import Arrays, Features
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.results.saved import SavedRecipe
from lloydsctl.selection.cluster_count import MAX_K
from lloydsctl.selection.fitting import Fitted, fit_model
from lloydsctl.selection.general import GENERAL

log = logging.getLogger(__name__)


def read_for(recipe: SavedRecipe, source: object, read: Callable[..., Table]) -> Table:
    """The table, encoded as the recipe's own data were.

    `source` names the recipe in a message, and `read` takes the keywords of `read_table`.
    """
    try:
        encoder = TableEncoder.from_state(*recipe.columns) if recipe.columns else None
    except ValueError as error:
        raise InputError(
            f"{source}: its columns are damaged ({error}). Run the command that wrote it again."
        ) from error
    if encoder is None or (recipe.suits_any_data and not encoder.named):
        return read()
    try:
        # Other classes have other words, and only a map needs the old ones.
        return read(encoder=encoder, own_words=not recipe.has_map)
    except InputError as refusal:
        if not recipe.suits_any_data:
            raise
        try:
            table = read()
        except InputError:
            raise refusal from None
        # A table that has some of the columns was meant to have them all.
        known = {column.name.casefold() for column in encoder.columns}
        if table.has_header and known & {name.casefold() for name in table.cells.names}:
            raise
        log.warning("%s has none of the columns that the parameters were learned on", table.cells.file)
        return table


if TYPE_CHECKING:
    from lloydsctl.selection.auto.search import Search


class FitJob(NamedTuple):
    """All that decides the fit of one recipe, so that it can be repeated on other rows."""

    data: Features
    recipe: Recipe  # checked
    k: int | None
    seed: int
    map_arrays: Arrays
    max_k: int

    @classmethod
    def of(
        cls, data: Features, name: str, saved: SavedRecipe, k: int | None, seed: int, max_k: int | None
    ) -> "FitJob":
        """Refuses data that the recipe cannot take. `name` is what a message calls them."""
        recipe, features = Recipe.of(saved.settings).checked(), data.values.shape[1]
        if saved.has_map and features != saved.features:
            raise InputError(
                f"{name} has {features:,} features, and the recipe was fitted on {saved.features:,}. "
                "Give the same columns, in the same order."
            )
        if recipe.metric == PRECOMPUTED:
            from lloydsctl.columns.distances import check_distances

            data = data._replace(values=check_distances(name, data.values))
        return cls(data, recipe, k, seed, saved.map_arrays, max_k or MAX_K)

    def run(self, name: str = "X") -> Fitted:
        return fit_model(self.data, self.recipe, self.k, self.seed, self.map_arrays, self.max_k, name)

    def on(self, rows: np.ndarray) -> "FitJob":
        part = self.data.take(rows)
        if self.recipe.metric == PRECOMPUTED:
            part = part._replace(values=part.values[:, rows])
        return self._replace(data=part)


class Chosen(NamedTuple):
    job: FitJob  # under `auto`, that of the winner
    fitted: Fitted
    search: "Search | None"  # under `auto` only


def fit_chosen(
    data: Features, name: str, saved: SavedRecipe, k: int | None, seed: int, max_k: int | None, is_plain: bool
) -> Chosen:
    """Run the recipe or, if it is `auto`, the best of its candidates. `is_plain` is as in a `Table`."""
    if saved.score is None:
        job = FitJob.of(data, name, saved, k, seed, max_k)
        return Chosen(job, job.run(name), None)
    from lloydsctl.selection.auto.search import search

    found = search(data, k, seed, incumbent(k, is_plain, saved.settings), saved.settings, max_k, saved.score)
    fitted = found.fit(name)
    return Chosen(FitJob(data, fitted.model.recipe, k, seed, {}, max_k or MAX_K), fitted, found)


def incumbent(k: int | None, is_plain: bool, fixed: Mapping[str, Any]) -> Recipe:
    """The rule that `auto` must beat: Lloyds++ at its defaults for plain numbers and a k, else `general`."""
    return Recipe.of({**({} if k and is_plain else GENERAL), **fixed}).checked()


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """Any of Python's or NumPy's integers, checked, as a plain one."""
    check_number(name, value, least, most, whole=True)
    return int(value)


def cluster_count(name: str, value: Any) -> int | None:
    """The number of clusters that the user asked for, or None if it is to be chosen."""
    is_open = value is None or (isinstance(value, str) and value == AUTO)
    return None if is_open else whole_number(name, value, 1)
