"""A recipe fitted to one table: the arrays that place later rows, and its centers in the user's units."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lloydsctl.errors import InputError
from lloydsctl.families.center_rules import PRECOMPUTED
from lloydsctl.families.runs import Solution
from lloydsctl.features import (
    Arrays,
    Features,
    Matrix,
    dense,
    from_arrays,
    is_sparse,
    to_arrays,
    under_prefix,
    with_prefix,
)
from lloydsctl.kernels.geometry.placement import Centers
from lloydsctl.kernels.geometry.principal import group_means
from lloydsctl.kernels.runtime.threads import for_blocks, row_blocks
from lloydsctl.kernels.ties import first_minimum
from lloydsctl.pipeline.em import ROUND, Shapes
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.pipeline.stages.scales import SCALES
from lloydsctl.pipeline.staging import BEFORE_GRAPH, STAGES, apply_stages

# Sparse rows are taken a thousand at a time, whatever their width.
_SPARSE_ROW_VALUES = 4096


class Model(NamedTuple):
    """A recipe fitted to one table: the arrays of its stages, its centers and any shapes."""

    recipe: Recipe  # settled
    arrays: Arrays

    @property
    def centers(self) -> Centers:
        """The centers, in the space that the stages leave."""
        own = under_prefix("centers", self.arrays)
        return Centers(self.recipe.metric, own["positions"], own["origin"], int(own["exponent"]))

    def with_centers(self, centers: Centers) -> "Model":
        """This model with these centers in place of any that it has."""
        exponent = np.array(centers.exponent)
        own = {"positions": centers.positions, "origin": centers.origin, "exponent": exponent}
        return Model(self.recipe, self.arrays | with_prefix("centers", own))

    def with_members(self, values: Matrix, labels: np.ndarray) -> "Model":
        """The model that keeps these staged rows, and gives any row the cluster of the nearest of them."""
        rows = np.arange(len(labels)) if self.recipe.metric == PRECOMPUTED else values
        return Model(self.recipe, self.arrays | with_prefix("members", {**to_arrays(rows), "labels": labels}))

    @property
    def shapes(self) -> Shapes | None:
        """The clusters' shapes, if EM steps gave them any."""
        return None if self.recipe.covariance == ROUND else Shapes(**under_prefix("shapes", self.arrays))

    def with_clusters(self, chosen: np.ndarray) -> "Model":
        """The model whose cluster i is this one's cluster `chosen[i]`."""
        model = self.with_centers(self.centers._replace(positions=self.centers.positions[chosen]))
        if shapes := self.shapes:
            own = {"whiteners": shapes.whiteners[chosen], "offsets": shapes.offsets[chosen]}
            model.arrays.update(with_prefix("shapes", own))
        if members := under_prefix("members", self.arrays):
            rows, labels = np.nonzero(members["labels"][:, None] == chosen)
            model.arrays.update(
                with_prefix("members", {**to_arrays(from_arrays(members)[rows]), "labels": labels})
            )
        return model

    def staged(self, values: Matrix) -> Matrix:
        """The rows in the space of the centers. Before EM steps, a graph gave only the start."""
        return apply_stages(self.recipe, self.arrays, values, BEFORE_GRAPH if self.shapes else STAGES)

    def distances(self, values: Matrix) -> np.ndarray:
        """The distance from each row to each center, or to the nearest of each cluster's members.

        It is measured after the stages, and in the cluster's own shape.
        """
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
        """Each row's cluster."""
        return self.nearest(values)[0]

    def _in_blocks(self, values: Matrix, keep: Callable[[slice, np.ndarray], None]) -> None:
        centers, (rows, features) = self.centers, values.shape
        width = max(
            min(features, _SPARSE_ROW_VALUES) if is_sparse(values) else features, len(centers.positions)
        )
        shapes, members = self.shapes, under_prefix("members", self.arrays)

        def work(block: slice) -> None:
            points = self.staged(values[block])
            if shapes:
                keep(block, shapes.distances(points, centers.coordinates()))
            elif members:
                keep(block, _to_nearest_members(points, members, centers))
            else:
                keep(block, centers.distances(points))

        # The graph stage indexes its nodes anew for each block, so it gets larger ones than usual.
        for_blocks("assigning", rows, 4 * width if shapes else width // 4, work)


def _to_nearest_members(points: Matrix, members: Arrays, centers: Centers) -> np.ndarray:
    rows, nearest = from_arrays(members), np.full((points.shape[0], len(centers.positions)), np.inf)
    for cluster, column in enumerate(nearest.T):
        own = np.flatnonzero(members["labels"] == cluster)
        for block in row_blocks(len(own), max(points.shape)):
            some = centers._replace(positions=dense(rows[own[block]]))
            np.minimum(column, some.distances(points).min(axis=1), out=column)
    return nearest


def centers_in_user_units(model: Model, solution: Solution, data: Features) -> np.ndarray:
    """The centers as rows of features. Where the stages cannot be undone, they are the clusters' means."""
    recipe, arrays = model
    if solution.medoids is not None:
        return dense(data.values[solution.medoids])
    if all(stage.name == "scale" for stage in STAGES if stage.is_on(recipe)):
        undone = SCALES[recipe.scale].undo(under_prefix("scale", arrays), solution.centers.coordinates())
        if undone is not None:
            return undone
    return group_means(data.values, solution.labels, data.row_weights)


def following(model: Model, fitted: np.ndarray, wanted: np.ndarray) -> Model:
    """The model whose centers are `wanted`, in the user's units, where they were `fitted`.

    A user may have reordered, cut down or moved the estimator's `cluster_centers_`.
    """
    if np.array_equal(fitted, wanted):
        return model
    if wanted.ndim != 2 or wanted.shape[1] != fitted.shape[1] or not len(wanted):
        raise InputError(
            f"cluster_centers_ must have the shape (clusters, {fitted.shape[1]}), not {wanted.shape}"
        )
    if not np.isfinite(wanted).all():
        raise InputError("cluster_centers_ must hold finite numbers")
    wanted = wanted.astype(np.float64)
    places = {row.tobytes(): place for place, row in enumerate(fitted.astype(np.float64))}
    known = np.array([places.get(row.tobytes(), -1) for row in wanted])
    if known.min() >= 0:
        return model.with_clusters(known)
    if model.recipe.metric == PRECOMPUTED:
        raise InputError("with precomputed distances, cluster_centers_ can be reordered but not moved")
    # A center that was moved takes the shape of the cluster in which it now lies.
    model = model.with_clusters(np.where(known >= 0, known, model.predict(wanted)))
    centers = model.centers
    positions = np.where(known[:, None] >= 0, centers.coordinates(), dense(model.staged(wanted)))
    return model.with_centers(Centers(centers.metric, positions, np.zeros(1), 0))
