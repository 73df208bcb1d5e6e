"""Column weights: a column that has nothing to do with the others is unlikely to tell the clusters apart."""

import numpy as np

from lloydsctl.features import Arrays, Features, Kind, dense, is_sparse, scattered
from lloydsctl.kernels.geometry.scaling import unit_factor
from lloydsctl.kernels.runtime.threads import row_blocks

COLUMN_WEIGHTS = "none", "correlation"
_FITTED_ROWS = 5000
# The least weight, as a share of the largest, before its root is taken.
LEAST = 0.01


def fit(data: Features) -> Arrays:
    """A feature's squared factor is the other features' variance that it explains, beyond chance."""
    rows = data.values[scattered(data.row_weights, _FITTED_ROWS)].astype(np.float64)
    is_category, (n, width) = data.having(Kind.CATEGORY), rows.shape
    rows = rows if is_sparse(rows) else rows - np.where(is_category, 0, rows[0])
    rows = rows * unit_factor(rows)
    means = rows.mean(axis=0)
    variances = np.maximum((rows * rows).mean(axis=0) - means**2, 0)
    varying, explained = np.flatnonzero(variances > 1e-12 * means**2), np.zeros(width)
    for block in row_blocks(len(varying), width):
        own = varying[block]
        products = dense(rows[:, own].T @ rows) / n
        parts = (products - np.outer(means[own], means)) ** 2 / variances[own, None] - variances / n
        # Values of one category never occur together, and that says nothing about the rows.
        parts[(products == 0) & is_category & is_category[own, None]] = 0
        parts[np.arange(len(own)), own] = 0
        explained[own] = parts.sum(axis=1)
    if explained.max() <= 0:
        return {"factors": np.ones(width)}
    return {"factors": np.sqrt(np.maximum(explained / explained.max(), LEAST))}
