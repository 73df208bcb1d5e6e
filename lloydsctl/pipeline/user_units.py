"""Centers in the units of the user's features, and back."""

import numpy as np

from lloydsctl.errors import InputError
from lloydsctl.families.center_rules import PRECOMPUTED
from lloydsctl.families.runs import Solution
from lloydsctl.features import Features, dense, under_prefix
from lloydsctl.kernels.geometry.placement import Centers
from lloydsctl.kernels.geometry.principal import group_means
from lloydsctl.pipeline.model import Model
from lloydsctl.pipeline.stages.scales import SCALES
from lloydsctl.pipeline.staging import STAGES


def centers_in_user_units(model: Model, solution: Solution, data: Features) -> np.ndarray:
    """The centers as rows of features. Where the stages cannot be undone, they are the clusters' means."""
    recipe, arrays = model
    if solution.medoids is not None:
        return dense(data.values[solution.medoids])
    if not any(stage.is_on(recipe) for stage in STAGES[1:]):
        undone = SCALES[recipe.scale].undo(under_prefix("scale", arrays), solution.centers.coordinates())
        if undone is not None:
            return undone
    return group_means(data.values, solution.labels, data.row_weights)


def following(model: Model, fitted: np.ndarray, wanted: np.ndarray) -> Model:
    """The model with the centers `wanted`, which a user may have reordered, cut down or moved."""
    if np.array_equal(fitted, wanted):
        return model
    if wanted.ndim != 2 or wanted.shape[1] != fitted.shape[1] or not len(wanted):
        raise InputError(
            f"cluster_centers_ must have the shape (clusters, {fitted.shape[1]}), not {wanted.shape}"
        )
    if not np.isfinite(wanted).all():
        raise InputError("cluster_centers_ must hold finite numbers")
    places = {row.tobytes(): place for place, row in enumerate(fitted.astype(np.float64))}
    known = np.array([places.get(row.tobytes(), -1) for row in wanted.astype(np.float64)])
    if known.min() >= 0:
        return model.with_clusters(known)
    if model.recipe.metric == PRECOMPUTED:
        raise InputError("with precomputed distances, cluster_centers_ can be reordered but not moved")
    # A center that was moved takes the shape of the cluster in which it now lies.
    model = model.with_clusters(np.where(known >= 0, known, model.predict(wanted.astype(np.float64))))
    centers = model.centers
    positions = np.where(
        known[:, None] >= 0, centers.coordinates(), dense(model.staged(wanted.astype(np.float64)))
    )
    return model.with_centers(Centers(centers.metric, positions, np.zeros(1), 0))
