"""A recipe fitted to one table, as the plain arrays that place later rows in its clusters."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lloydsctl.features import (
    Arrays,
    Matrix,
    is_sparse,
    under_prefix,
    with_prefix,
)
from lloydsctl.kernels.geometry.placement import Centers
from lloydsctl.kernels.runtime.threads import for_blocks
from lloydsctl.kernels.ties import first_minimum
from lloydsctl.pipeline.em import ROUND, Shapes
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.pipeline.staging import BEFORE_GRAPH, STAGES, apply_stages

# Sparse rows are taken a thousand at a time, whatever their width.
_SPARSE_ROW_VALUES = 4096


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
        """The clusters' shapes, if EM steps gave them any."""
        return None if self.recipe.covariance == ROUND else Shapes(**under_prefix("shapes", self.arrays))

    def with_clusters(self, chosen: np.ndarray) -> "Model":
        """The model whose cluster i is this one's cluster `chosen[i]`."""
        model = self.with_centers(self.centers._replace(positions=self.centers.positions[chosen]))
        if shapes := self.shapes:
            own = {"whiteners": shapes.whiteners[chosen], "offsets": shapes.offsets[chosen]}
            model.arrays.update(with_prefix("shapes", own))
        return model

    def staged(self, values: Matrix) -> Matrix:
        """The rows in the space of the centers. Before EM steps, a graph gave only the start."""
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
