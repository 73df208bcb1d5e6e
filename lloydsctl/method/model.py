"""One clustering of a whole data set, and the plain arrays that place later rows in it."""

from typing import NamedTuple

import numpy as np

from lloydsctl.errors import InputError
from lloydsctl.kernels.geometry.placement import Centers
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.kernels.seeding.families import FAMILIES
from lloydsctl.kernels.ties import first_minimum
from lloydsctl.kernels.warm_up import ensure_compiled
from lloydsctl.method.features import Arrays, Features, Matrix, row_blocks, under_prefix, with_prefix
from lloydsctl.method.fit import Fit, Task
from lloydsctl.method.recipe import Recipe
from lloydsctl.method.solution import Solution, checked_bytes
from lloydsctl.method.stages import apply_stages, fit_stages


class Model(NamedTuple):
    recipe: Recipe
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

    def distances(self, values: Matrix) -> np.ndarray:
        """From each row to each center, after the stages."""
        return self.centers.distances(apply_stages(self.recipe, self.arrays, values))

    def predict(self, values: Matrix) -> np.ndarray:
        rows, features = values.shape
        labels = np.empty(rows, np.int32)
        for block in row_blocks(rows, max(features, len(self.centers.positions))):
            labels[block] = first_minimum(self.distances(values[block]))
        return labels


def fit_model(data: Features, recipe: Recipe, k: int, seed: int, name: str) -> tuple[Model, Solution]:
    """`recipe` is checked. `name` leads a refusal."""
    try:
        checked_bytes((*data.values.shape, k), recipe, FAMILIES[recipe.seeding], one_run=True)
    except MemoryError as error:
        raise InputError(f"{name}: {error}") from None
    ensure_compiled()
    points, arrays = fit_stages(recipe, data, k)
    solution = Fit(Features(points), recipe, Task(k, seed), Workspace(), one_run=True).solution()
    return Model(recipe, arrays).with_centers(solution.centers), solution
