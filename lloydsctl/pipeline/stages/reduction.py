"""Reduction: the points' own leading principal components, then unit rows."""

import numpy as np

from lloydsctl.features import Arrays, Features, Matrix, is_sparse
from lloydsctl.kernels.geometry.principal import principal_axes
from lloydsctl.kernels.geometry.scaling import unit_rows
from lloydsctl.pipeline.stages.maps import projected

_MOST_FITTED_VALUES = 2**24


def fit(data: Features, components: int) -> Arrays:
    """The mean and the leading directions. The rows come in no order, so the first are a fair sample."""
    rows, features = data.values.shape
    if not is_sparse(data.values):
        rows = max(_MOST_FITTED_VALUES // features, 20 * components)
    means, directions, _ = principal_axes(data.values[:rows], components, data.row_weights[:rows])
    return {"origin": means[0], "directions": directions if directions.size else np.zeros((features, 1))}


def apply(arrays: Arrays, values: Matrix) -> np.ndarray:
    return unit_rows(projected(values, arrays["origin"], arrays["directions"]))
