"""One run of a recipe on some rows: its stages, then its family's algorithm, then any EM steps."""

from functools import partial

import numpy as np

from lloydsctl.families import family_of
from lloydsctl.families.center_rules import EUCLIDEAN
from lloydsctl.families.family import Family, Task
from lloydsctl.families.runs import Runs, Solution
from lloydsctl.features import Features, shape_in_use, with_prefix
from lloydsctl.kernels.geometry.placement import Centers
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.pipeline.em import ROUND
from lloydsctl.pipeline.model import Model
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.pipeline.staging import Staged, Staging


def runs_of(
    staging: Staging,
    recipe: Recipe,
    task: Task,
    work: Workspace,
    family: Family | None = None,
    one_run: bool = False,
) -> Runs:
    """The family's runs on the points that a settled recipe's stages leave. EM steps refine each one.

    A worker gives its own `family`, since what the user has registered may be unknown there.
    """
    staging = staging.screened(recipe)
    if recipe.covariance != ROUND:
        task = task._replace(refine=partial(_refined, staging, recipe))
    points = Features(staging.points(recipe, task.k).values, None, staging.data.weights)
    return (family or family_of(recipe)).runs(points, recipe, task, work, one_run)


def after_em_steps(staging: Staging, recipe: Recipe, start: np.ndarray) -> np.ndarray | None:
    """The labels after the recipe's EM steps from `start`, or None if the first step would lose a cluster."""
    if recipe.covariance == ROUND:
        return start
    mixture = staging.screened(recipe).em_steps(recipe).run(start, recipe.covariance)
    return mixture.labels if mixture.is_whole else None


def _refined(staging: Staging, recipe: Recipe, start: np.ndarray) -> np.ndarray:
    labels = after_em_steps(staging, recipe, start)
    return start if labels is None else labels


def fit(staging: Staging, recipe: Recipe, k: int, seed: int, work: Workspace) -> tuple[Model, Solution]:
    """Run a settled recipe once. Returns the model, and the clustering from which any EM steps started.

    Raises TooLarge, with the cure, if the rows are too many for the algorithm.
    """
    family, staging = family_of(recipe), staging.screened(recipe)

    def run(staged: Staged, weights: np.ndarray | None) -> tuple[Model, Solution]:
        family.bytes_needed((*shape_in_use(staged.values), k), recipe, one_run=True)
        points = Features(staged.values, None, weights)
        solution = family.runs(points, recipe, Task(k, seed), work, one_run=True).solution()
        model = Model(recipe, staged.arrays).with_centers(solution.centers)
        return model.with_members(staged.values, solution.labels) if solution.by_neighbor else model, solution

    model, solution = run(staging.points(recipe, k), staging.data.weights)
    if recipe.neighbors and k > 2:
        graph = staging.graph(recipe, recipe.neighbors, k)
        if (far := graph.far_group(solution.labels[staging.first_rows[graph.node_rows]])) is not None:
            # On an axis of its own, and outweighing all other rows, the group is sure to get a center.
            staged, weights = staging.points(recipe, k, far), staging.data.row_weights
            model, solution = run(staged, np.where(staged.values[:, -1] == 1, weights.sum(), 1) * weights)
    if recipe.covariance == ROUND:
        return model, solution
    steps = staging.em_steps(recipe)
    mixture = steps.run(solution.labels, recipe.covariance)
    arrays = staging.without_graph(recipe).arrays | with_prefix("shapes", mixture.shapes._asdict())
    centers = Centers(EUCLIDEAN, steps.centers(mixture), np.zeros(1), 0)
    return Model(recipe, arrays).with_centers(centers), solution
