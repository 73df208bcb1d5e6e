"""Many numbers with no names of their own, such as pixels or a vector's entries, are shown together."""

import math
import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from lloydsctl.clustering.report.row_samples import GroupedRows
from lloydsctl.columns.decision import Role
from lloydsctl.columns.encoders.encoder import TableEncoder
from lloydsctl.method.features import Matrix, dense, is_sparse

_LEAST_WIDTH, _MOST_BLOCKS = 32, 3
_MOST_SPARSE_COLUMNS = 20_000
_IMAGE_ROWS, _LARGEST_SIDE = 300, 256


class Block(NamedTuple):
    name: str
    features: np.ndarray


def blocks_of(encoder: TableEncoder) -> list[Block]:
    """Vectors, and columns whose names differ only in a number."""
    found, numbered = [], defaultdict(list)
    for column in encoder.columns:
        if column.role == Role.VECTOR and column.width >= _LEAST_WIDTH:
            found.append(Block(column.name, np.arange(column.span.start, column.span.stop)))
        elif column.role == Role.NUMBER:
            numbered[re.sub(r"\d+", "0", column.name)].append(column)
    for columns in numbered.values():
        if len(columns) >= _LEAST_WIDTH:
            features = np.array([column.span.start for column in columns])
            found.append(Block(f"{columns[0].name} to {columns[-1].name}", features))
    return found[:_MOST_BLOCKS]


def in_use(values: Matrix, features: np.ndarray) -> np.ndarray:
    """Of sparse features, those that the most rows have."""
    if not is_sparse(values) or len(features) <= _MOST_SPARSE_COLUMNS:
        return features
    rows = np.bincount(values.indices, minlength=values.shape[1])[features]
    return np.sort(features[np.argsort(-rows, kind="stable")[:_MOST_SPARSE_COLUMNS]])


def standard_differences(values: Matrix, sample: GroupedRows) -> np.ndarray:
    """Each group's means less those of the other rows, in standard deviations: (groups, features)."""
    if is_sparse(values):
        values = values / (np.abs(values.data).max(initial=0) or 1.0)
    else:
        values = values / 2 - values[0] / 2
        values /= np.maximum(np.maximum(values.max(axis=0), -values.min(axis=0)), np.finfo(float).tiny)
    variances = sample.weights @ (values * values) - (sample.weights @ values) ** 2
    inside, outside = sample.means(values)
    return np.asarray((inside - outside) / np.sqrt(np.where(variances > 0, variances, np.inf)))


def image_side(values: Matrix) -> int:
    """Of square images, or 0. A pixel is like the next one, and like the one a whole line further on."""
    side = math.isqrt(values.shape[1])
    if side**2 != values.shape[1] or side > _LARGEST_SIDE:
        return 0
    rows = dense(values[:: max(1, values.shape[0] // _IMAGE_ROWS)])
    rows = rows / (np.abs(rows).max() or 1.0)
    rows -= rows.mean(axis=0)
    total = np.einsum("ij,ij->", rows, rows) or 1.0
    beside, halfway, below = (
        np.einsum("ij,ij->", rows[:, lag:], rows[:, :-lag]) / total for lag in (1, side // 2, side)
    )
    # Along a smooth curve, such as a spectrum, likeness only falls with distance.
    return side if min(beside, below) > 0.2 and below > halfway + 0.05 else 0
