"""One clustering of a whole data set, and the plain arrays that place later rows in it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lloydsctl.errors import InputError
from lloydsctl.kernels.geometry.placement import Centers
from lloydsctl.kernels.runtime.threads import for_blocks
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.kernels.seeding.families import FAMILIES
from lloydsctl.kernels.ties import first_minimum
from lloydsctl.method.center_rules import PRECOMPUTED
from lloydsctl.method.cluster_count import MAX_K, KChoice, choose_k
from lloydsctl.method.features import Arrays, Features, Matrix, is_sparse, under_prefix, with_prefix
from lloydsctl.method.fit import Fit, Task
from lloydsctl.method.general import settled
from lloydsctl.method.recipe import STAGE_AXES, Recipe
from lloydsctl.method.solution import Solution, checked_bytes, kernel_shape
from lloydsctl.method.stages.pipeline import Staging, apply_stages

# Sparse rows are taken a thousand at a time, whatever their width.
_SPARSE_ROW_VALUES = 4096


class Model(NamedTuple):
    recipe: Recipe  # settled
    arrays: Arrays

    @property
    def centers(self) -> Centers:
        own = under_prefix("centers", self.arrays)
        return Centers(self.recipe.metric, own["positions"], own["origin"], int(own["exponent"]))

    def with_centers(self, centers: Centers) -> "Model":
        own = {
            "positions": centers.positions,
            "origin": centers.origin,
            "exponent": np.array(centers.exponent),
        }
        return Model(self.recipe, self.arrays | with_prefix("centers", own))

    def staged(self, values: Matrix) -> Matrix:
        return apply_stages(self.recipe, self.arrays, values)

    def distances(self, values: Matrix) -> np.ndarray:
        """From each row to each center, after the stages."""
        distances = np.empty((values.shape[0], len(self.centers.positions)))
        self._in_blocks(values, distances.__setitem__)
        return distances

    def nearest(self, values: Matrix) -> tuple[np.ndarray, np.ndarray]:
        """Each row's cluster, and its distance to that center."""
        labels, to_center = np.empty(values.shape[0], np.int32), np.empty(values.shape[0])

        def keep(block: slice, distances: np.ndarray) -> None:
            labels[block], to_center[block] = first_minimum(distances), distances.min(axis=1)

        self._in_blocks(values, keep)
        return labels, to_center

    def predict(self, values: Matrix) -> np.ndarray:
        return self.nearest(values)[0]

    def _in_blocks(self, values: Matrix, keep: Callable[[slice, np.ndarray], None]) -> None:
        centers, (rows, features) = self.centers, values.shape
        width = max(
            min(features, _SPARSE_ROW_VALUES) if is_sparse(values) else features, len(centers.positions)
        )
        # Larger blocks than usual, since the graph stage indexes its nodes anew for each.
        for_blocks(
            "assigning",
            rows,
            width // 4,
            lambda block: keep(block, centers.distances(self.staged(values[block]))),
        )


class Fitted(NamedTuple):
    model: Model
    solution: Solution
    choice: KChoice | None  # if k was not given

    def cautions(self, k: int | None) -> list[str]:
        solution, found = self.solution, []
        if k and (distinct := np.count_nonzero(np.bincount(solution.labels))) < k:
            after = " after the stages" * bool(self.model.recipe.changed(STAGE_AXES))
            found.append(
                f"found only {distinct} of {k} clusters: the data have too few distinct points{after}"
            )
        if not solution.converged:
            limit = self.model.recipe.max_iter
            found.append(f"the clusters had not settled after max_iter = {limit} iterations. Raise it")
        if self.choice and not self.choice.has_clusters:
            found.append("the data show no clear clusters, so read these as a convenient way to split them")
        return found


def fit_model(
    data: Features,
    recipe: Recipe,
    k: int | None,
    seed: int,
    learned: Arrays | None = None,
    max_k: int = MAX_K,
    name: str = "X",
) -> Fitted:
    """`recipe` is checked, and `learned` holds its map's arrays. With no k, it is chosen."""
    if recipe.metric == PRECOMPUTED and (k is None or (data.weights is not None and not data.weights.all())):
        raise InputError(f"{name}: precomputed distances need a given k, and weights above 0.")
    if data.weights is not None and not data.weights.all():
        return _with_weightless_rows(data, recipe, k, seed, learned, max_k, name)
    if data.weights is not None and (data.weights == 1).all():
        data = data._replace(weights=None)
    staging, choice = Staging(data, learned), None
    if k is None:
        choice = choose_k(staging, recipe, max_k, seed)
        k = choice.ranking[0]
    recipe = settled(recipe, staging, k)
    points, arrays = staging.points(recipe, k)
    del staging
    try:
        checked_bytes((*kernel_shape(points), k), recipe, FAMILIES[recipe.seeding], one_run=True)
    except MemoryError as error:
        raise InputError(f"{name}: {error}") from None
    solution = Fit(
        Features(points, None, data.weights), recipe, Task(k, seed), Workspace(), one_run=True
    ).solution()
    return Fitted(Model(recipe, arrays).with_centers(solution.centers), solution, choice)


def _with_weightless_rows(data: Features, *arguments: Any) -> Fitted:
    """Rows of weight 0 have no say, but they get a cluster."""
    counted = np.flatnonzero(data.row_weights)
    found = fit_model(data.take(counted), *arguments)
    labels, to_center = found.model.nearest(data.values)
    medoids = None if found.solution.medoids is None else counted[found.solution.medoids]
    return found._replace(
        solution=found.solution._replace(labels=labels, to_center=to_center, medoids=medoids)
    )
