"""One clustering of a whole data set, and the plain arrays that place later rows in it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lloydsctl.errors import InputError
from lloydsctl.kernels.geometry.placement import Centers
from lloydsctl.kernels.runtime.threads import for_blocks
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.kernels.seeding.families import FAMILIES
from lloydsctl.kernels.ties import first_minimum
from lloydsctl.method.center_rules import EUCLIDEAN, PRECOMPUTED
from lloydsctl.method.cluster_count import MAX_K, KChoice, choose_k
from lloydsctl.method.features import Arrays, Features, Matrix, is_sparse, under_prefix, with_prefix
from lloydsctl.method.fit import Fit, Task
from lloydsctl.method.general import settled
from lloydsctl.method.recipe import STAGE_AXES, Recipe
from lloydsctl.method.samples import evenly_spaced, shuffled
from lloydsctl.method.soft_steps import ROUND, Shapes
from lloydsctl.method.solution import Solution, checked_bytes, kernel_shape
from lloydsctl.method.stages.pipeline import BEFORE_GRAPH, STAGES, Staged, Staging, apply_stages

NO_CLEAR_CLUSTERS = "the data show no clear clusters, so read these as a convenient way to split them"
# Sparse rows are taken a thousand at a time, whatever their width.
_SPARSE_ROW_VALUES = 4096
# Beyond this many rows, a sample gives the clusters their shapes, and the rest are placed as new rows are.
_SOFT_ROWS = 20_000


class Model(NamedTuple):
    """A recipe fitted to one table: the arrays of its stages, its centers and any shapes."""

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

    @property
    def shapes(self) -> Shapes | None:
        """The clusters' shapes, if soft steps gave them any."""
        return None if self.recipe.covariance == ROUND else Shapes(**under_prefix("shapes", self.arrays))

    def with_clusters(self, chosen: np.ndarray) -> "Model":
        """The model whose cluster i is this one's cluster `chosen[i]`."""
        model = self.with_centers(self.centers._replace(positions=self.centers.positions[chosen]))
        if shapes := self.shapes:
            own = {"whiteners": shapes.whiteners[chosen], "offsets": shapes.offsets[chosen]}
            model.arrays.update(with_prefix("shapes", own))
        return model

    def staged(self, values: Matrix) -> Matrix:
        """The rows in the space of the centers. Before soft steps, a graph gave only the start."""
        return apply_stages(self.recipe, self.arrays, values, BEFORE_GRAPH if self.shapes else STAGES)

    def distances(self, values: Matrix) -> np.ndarray:
        """The distance from each row to each center, after the stages and in the cluster's own shape."""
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
        shapes = self.shapes

        def work(block: slice) -> None:
            points = self.staged(values[block])
            keep(
                block,
                shapes.distances(points, centers.coordinates()) if shapes else centers.distances(points),
            )

        # The graph stage indexes its nodes anew for each block, so it gets larger ones than usual.
        for_blocks("assigning", rows, 4 * width if shapes else width // 4, work)


class Fitted(NamedTuple):
    """A model, and how it clustered the rows that it was fitted on."""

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
) -> Fitted:
    """Cluster all rows by a checked recipe, choosing k if it is None. `learned` holds a map's arrays."""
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
    if recipe.covariance != ROUND and (found := _with_soft_steps(staging, recipe, k, seed, name)):
        return Fitted(*found, choice)
    recipe = settled(replace(recipe, covariance=ROUND), staging, k)
    return lloyds_on(staging, recipe, k, seed, Workspace(), name)._replace(choice=choice)


def lloyds_on(
    staging: Staging, recipe: Recipe, k: int, seed: int, work: Workspace, name: str = "X"
) -> Fitted:
    """The stages of a settled recipe and then Lloyds++, with no soft steps."""

    def run(staged: Staged, weights: np.ndarray | None) -> Fitted:
        try:
            checked_bytes((*kernel_shape(staged.values), k), recipe, FAMILIES[recipe.seeding], one_run=True)
        except MemoryError as error:
            raise InputError(f"{name}: {error}") from None
        points = Features(staged.values, None, weights)
        solution = Fit(points, recipe, Task(k, seed), work, one_run=True).solution()
        return Fitted(Model(recipe, staged.arrays).with_centers(solution.centers), solution, None)

    found = run(staging.points(recipe, k), staging.data.weights)
    if recipe.neighbors and k > 2:
        graph = staging.graph(recipe, recipe.neighbors, k)
        if (far := graph.far_group(found.solution.labels[staging.first_rows[graph.node_rows]])) is not None:
            # On an axis of its own, and outweighing all other rows, the group is sure to get a center.
            staged, weights = staging.points(recipe, k, far), staging.data.row_weights
            found = run(staged, np.where(staged.values[:, -1] == 1, weights.sum(), 1) * weights)
    return found


def _with_soft_steps(
    staging: Staging, recipe: Recipe, k: int, seed: int, name: str
) -> tuple[Model, Solution] | None:
    """Lloyds++ and then soft steps, or None if they leave fewer than k clusters."""
    data = staging.data
    if data.values.shape[0] > _SOFT_ROWS:
        rows = evenly_spaced(data.row_weights, _SOFT_ROWS, shuffled(data.values))
        staging = Staging(Features(data.values[rows], data.kinds), staging.learned)
    recipe = settled(recipe, staging, k)
    start, steps = lloyds_on(staging, recipe, k, seed, Workspace(), name).solution, staging.soft_steps(recipe)
    found = steps.run(start.labels, recipe.covariance)
    centers = Centers(EUCLIDEAN, steps.centers(found), np.zeros(1), 0)
    arrays = staging.without_graph(recipe).arrays | with_prefix("shapes", found.shapes._asdict())
    model = Model(recipe, arrays).with_centers(centers)
    labels, to_center = model.nearest(data.values)
    if np.count_nonzero(np.bincount(labels)) < k:
        return None
    return model, start._replace(labels=labels, centers=centers, medoids=None, to_center=to_center)


def _with_weightless_rows(data: Features, *arguments: Any) -> Fitted:
    """Fit the rows that have a weight, and then give the others a cluster too."""
    counted = np.flatnonzero(data.row_weights)
    found = fit_model(data.take(counted), *arguments)
    labels, to_center = found.model.nearest(data.values)
    medoids = None if found.solution.medoids is None else counted[found.solution.medoids]
    return found._replace(
        solution=found.solution._replace(labels=labels, to_center=to_center, medoids=medoids)
    )
