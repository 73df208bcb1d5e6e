"""Fitting a recipe to a whole table, after settling k and the axes that it leaves to the data."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lloydsctl.errors import Caution, InputError, Option
from lloydsctl.families import BUILT_IN
from lloydsctl.families.center_rules import PRECOMPUTED
from lloydsctl.families.family import TooLarge
from lloydsctl.families.runs import Solution
from lloydsctl.features import Arrays, Features, evenly_spaced, shuffled
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.pipeline.em import ROUND
from lloydsctl.pipeline.model import Model
from lloydsctl.pipeline.recipe import STAGE_AXES, Recipe
from lloydsctl.pipeline.run import fit
from lloydsctl.pipeline.stages.screen import related_features
from lloydsctl.pipeline.staging import SCREEN, Staging
from lloydsctl.selection.cluster_count import MAX_K, KChoice, choose_k
from lloydsctl.selection.general import settled

NO_CLEAR_CLUSTERS = Caution(
    "the data show no clear clusters, so read these as a convenient way to split them"
)
# Beyond this many rows, a sample gives the clusters their shapes, and the rest are placed as new rows are.
_EM_ROWS = 20_000


class Fitted(NamedTuple):
    """A model, and how it clustered the rows that it was fitted on."""

    model: Model
    solution: Solution
    choice: KChoice | None  # if k was not given

    def cautions(self, k: int | None) -> list[Caution]:
        """The warnings that the fit deserves. `k` is the number of clusters that was asked for, if any."""
        solution, recipe, found = self.solution, self.model.recipe, []
        distinct = np.count_nonzero(np.bincount(solution.labels))
        if k and distinct != k and recipe.family not in BUILT_IN:
            found.append(
                Caution(f"the family {recipe.family} was asked for {k} clusters, and made {distinct}")
            )
        elif k and distinct < k:
            after = " after the stages" if recipe.changed(STAGE_AXES) else ""
            fact = f"found only {distinct} of {k} clusters: the data have too few distinct points{after}"
            found.append(Caution(fact))
        if not solution.converged:
            fact = f"the clusters had not settled after max_iter = {recipe.max_iter} iterations"
            found.append(Caution(fact, ["Raise ", Option("max_iter")]))
        if self.choice and not self.choice.has_clusters:
            found.append(NO_CLEAR_CLUSTERS)
        return found


def fit_model(
    data: Features,
    recipe: Recipe,
    k: int | None,
    seed: int,
    learned: Arrays | None = None,
    max_k: int = MAX_K,
    name: str = "X",
    min_k: int = 2,
) -> Fitted:
    """Cluster all rows by a checked recipe, choosing k if it is None. `learned` holds a map's arrays."""
    counted = np.flatnonzero(data.row_weights)
    has_weightless = len(counted) < data.values.shape[0]
    if recipe.metric == PRECOMPUTED and (k is None or has_weightless):
        raise InputError(f"{name}: precomputed distances need a given k, and weights above 0.")
    if has_weightless:
        # Rows of weight 0 shape no cluster, and are then placed as new rows are.
        model, solution, choice = fit_model(data.take(counted), recipe, k, seed, learned, max_k, name, min_k)
        labels, to_center = model.nearest(data.values)
        medoids = None if solution.medoids is None else counted[solution.medoids]
        return Fitted(model, solution._replace(labels=labels, to_center=to_center, medoids=medoids), choice)
    if data.weights is not None and (data.weights == 1).all():
        data = data._replace(weights=None)
    staging, choice = Staging(data, learned), None
    if k is None:
        choice = choose_k(staging, recipe, max_k, seed, min_k)
        k = choice.ranking[0]
    try:
        if recipe.covariance != ROUND and (found := _with_em_steps(staging, recipe, k, seed)):
            return Fitted(*found, choice)
        recipe = settled(replace(recipe, covariance=ROUND), staging, k)
        return Fitted(*fit(staging, recipe, k, seed, Workspace()), choice)
    except TooLarge as error:
        raise InputError(f"{name}: {error}") from None


def _with_em_steps(staging: Staging, recipe: Recipe, k: int, seed: int) -> tuple[Model, Solution] | None:
    """The fit of a recipe that ends with EM steps, or None if they leave fewer than k clusters."""
    data = staging.data
    if data.values.shape[0] > _EM_ROWS:
        rows = evenly_spaced(data.row_weights, _EM_ROWS, shuffled(data.values))
        related = related_features(data) if SCREEN.is_on(recipe) else None
        staging = Staging(data.with_rows(data.values[rows]), staging.learned, related=related)
    model, start = fit(staging, settled(recipe, staging, k), k, seed, Workspace())
    labels, to_center = model.nearest(data.values)
    if np.count_nonzero(np.bincount(labels)) < k:
        return None
    return model, start._replace(labels=labels, centers=model.centers, medoids=None, to_center=to_center)
