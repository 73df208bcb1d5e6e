"""Fitting a recipe, or `auto`, to one table, and the clustered table that results."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lloydsctl.clustering.cluster_options import ClusterOptions
from lloydsctl.columns.encoders.encoder import TableEncoder
from lloydsctl.columns.table import Table
from lloydsctl.errors import Caution, InputError
from lloydsctl.families.center_rules import PRECOMPUTED
from lloydsctl.features import Arrays, Features, Kind
from lloydsctl.formats.cells import listed
from lloydsctl.pipeline.model import Model
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.results.saved import SavedModel, SavedRecipe
from lloydsctl.selection.cluster_count import MAX_K
from lloydsctl.selection.fitting import Fitted, fit_model
from lloydsctl.selection.general import GENERAL
from lloydsctl.selection.sizes import with_least_size

if TYPE_CHECKING:
    from lloydsctl.selection.auto.search import Search

log = logging.getLogger(__name__)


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
        """The job of a saved recipe. Refuses data that it cannot take, calling them `name`."""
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

    def run(self, name: str = "X", min_k: int = 2) -> Fitted:
        """Fit the recipe to all the rows. `name` is what an error calls them."""
        return fit_model(self.data, self.recipe, self.k, self.seed, self.map_arrays, self.max_k, name, min_k)

    def with_least_size(self, fitted: Fitted, least: float, name: str = "X") -> Fitted:
        """The job's fit or, if that has a cluster under `least`, another. An open k may be lowered."""
        if not least:
            return fitted
        choice, ks = fitted.choice, [len(fitted.model.centers.positions)]
        for k in choice.ranking if choice else ():
            ks += [k] if k < ks[-1] else []
        found = with_least_size(fitted, lambda k: self._replace(k=k).run(name), self.data, least, ks)
        if choice and (k := len(found.model.centers.positions)) in choice.ranking[1:]:
            choice = choice.among(np.isin(choice.ks, choice.ranking[choice.ranking.index(k) :]))._replace(
                is_at_limit=False
            )
        return found._replace(choice=choice)

    def on(self, rows: np.ndarray) -> "FitJob":
        """The same job on these rows only."""
        part = self.data.take(rows)
        if self.recipe.metric == PRECOMPUTED:
            part = part._replace(values=part.values[:, rows])
        return self._replace(data=part)


class Chosen(NamedTuple):
    """The recipe that was run on a table, and its fit."""

    job: FitJob  # under `auto`, that of the winner
    fitted: Fitted
    search: "Search | None"  # under `auto` only


class RunnerUp(NamedTuple):
    """Another clustering that `auto` scored highly, with the command that gives it."""

    recipe: Recipe
    rows: np.ndarray  # those that it was judged on
    labels: np.ndarray
    command: str
    column: str = ""  # the unrelated column that it splits, if it uses just that


@dataclass(frozen=True, eq=False)
class ClusteredTable:
    """A table with its clusters, its model, and what the report needs to test them."""

    table: Table
    saved: SavedModel
    parts: np.ndarray  # of each kept row, as `Numbering` counts them
    job: FitJob  # it clusters the rows afresh, with no labels or edits
    fitted: Fitted | None  # what the job gave; None if the clusters are no longer just that
    options: ClusterOptions  # they word the cautions
    cautions: Sequence[Caution] = ()  # on the clusters, beside the table's own doubts
    runners_up: Sequence[RunnerUp] = ()
    label_check: str = ""  # how well the labels that steered the clusters are foretold, in a sentence

    @property
    def model(self) -> Model:
        """The fitted stages and centers."""
        return self.saved.model

    @property
    def unrelated(self) -> list[str]:
        """The names of the columns that the screen left out."""
        kept = self.model.arrays.get("screen.kept")
        return (
            []
            if kept is None
            else [each.name for each in self.table.encoder.columns if each.span.start not in kept]
        )

    def unrelated_sentence(self) -> str:
        """A sentence that names the `unrelated` columns, and says why they were left out."""
        is_beside_text = (self.table.origins.are_asked & self.job.data.having(Kind.WORD, Kind.VECTOR)).any()
        why = (
            "Unrelated to the text, or apt to overrule it"
            if is_beside_text
            else "Unrelated to the other columns"
        )
        return f"{why}, so not used: {listed(self.unrelated, 8)}"

    @cached_property
    def labels(self) -> np.ndarray:
        """The cluster of each kept row."""
        return self.saved.numbering.labels(self.parts)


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


class Limits(NamedTuple):
    """What the user asks of the clusters, beyond their number or its upper limit."""

    min_k: int = 2
    min_size: float = 0  # by the rows' weights


_NO_LIMITS = Limits()


def fit_chosen(
    data: Features,
    name: str,
    saved: SavedRecipe,
    k: int | None,
    seed: int,
    max_k: int | None,
    is_plain: bool,
    limits: Limits = _NO_LIMITS,
) -> Chosen:
    """Fit a recipe to the data or, if the recipe is `auto`, its best candidate.

    A `k` of None is chosen, up to `max_k`. `name` is what an error calls the data. `is_plain` says that they
    are dense numbers with no gaps. If no fit has clusters of the least size, the nearest to that is returned.
    """
    found = None
    if saved.score is None:
        job = FitJob.of(data, name, saved, k, seed, max_k)
        fitted = job.run(name, limits.min_k)
    else:
        from lloydsctl.selection.auto.search import search

        incumbent, share = _incumbent(k, is_plain, saved.settings), limits.min_size / data.row_weights.sum()
        found = search(data, k, seed, incumbent, saved.settings, max_k, saved.score, limits.min_k, share)
        fitted = found.fit(name)
        job = FitJob(data, fitted.model.recipe, k, seed, {}, max_k or MAX_K)
    return Chosen(job, job.with_least_size(fitted, limits.min_size, name), found)


def _incumbent(k: int | None, is_plain: bool, fixed: Mapping[str, Any]) -> Recipe:
    """The rule that `auto` must beat: Lloyds++ at its defaults for plain numbers and a k, else `general`."""
    return Recipe.of({**({} if k and is_plain else GENERAL), **fixed}).checked()
