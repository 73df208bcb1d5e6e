"""What can mislead a clustering of a table: wild cells, filled gaps, codes, and lumps in a side column."""

from collections.abc import Sequence

import numpy as np

from lloydsctl.features import Features, Kind, dense, scattered
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.pipeline.run import fit
from lloydsctl.pipeline.stages.robust import bulk_of, is_code, sorted_columns
from lloydsctl.pipeline.staging import Staging
from lloydsctl.selection.partitions import center_silhouette

# A cell is wild if it lies this many widths of the bulk outside it: ten deviations of a normal column.
_WILD = 2.0
# A tail is long if the bulk reaches this many times as far above the median as below it, and the second
# many times as far as nine tenths of the cells do.
_LONG_TAIL, _THINNING = 2.5, 1.5
# More of a column's cells than both of these are a group, and no mistakes.
_FEW_CELLS, _FEW_SHARE = 5, 0.02
_MOST_COLUMNS, _ROWS_TO_COMPARE = 200, 5000
# A column of at most this many values decides the clusters if it gives this share of the rows their cluster.
_MOST_VALUES, _DECIDES = 12, 0.98
# Evenly spread numbers reach a silhouette of about 0.7, by distances to centers.
_LUMPY, _MOST_LUMPS, _MOST_TRIED = 0.75, 8, 10
LUMPS = Recipe(scale="clipped", trials=4, restarts=3).checked()


def _wildness(cells: np.ndarray, bulk: tuple[float, float]) -> np.ndarray:
    """How far each cell lies outside the bulk, in widths of the bulk."""
    least, most = bulk[0] / 2, bulk[1] / 2
    with np.errstate(over="ignore"):
        return np.asarray(np.maximum(least - cells / 2, cells / 2 - most) / (most - least or np.inf))


def _straightened(values: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The values, on a logarithmic scale if the bulk of the sorted `cells` has a long upper tail."""
    (least, most), median = bulk_of(cells), cells[len(cells) // 2]
    below, above = median / 2 - least / 2, most / 2 - median / 2
    # A group that lies high up also reaches far, but does not thin out as a tail does.
    upper = cells[len(cells) * 9 // 10] / 2 - median / 2
    if not (above / _LONG_TAIL > below and above / _THINNING > upper):
        return values
    with np.errstate(over="ignore"):
        return np.asarray(np.arcsinh((values / 2 - least / 2) / max(below, above / 100)))


def is_messy(data: Features) -> bool:
    """Whether the table has categories, or a column of numbers that is a code or has gaps or wild cells."""
    return bool(data.having(Kind.CATEGORY).any()) or any(
        fill < np.inf or is_code(np.unique(cells)) or _wildness(cells[[0, -1]], bulk_of(cells)).max() > _WILD
        for _, cells, fill in sorted_columns(data, Kind.NUMBER)
    )


def wild_cells(data: Features) -> tuple[np.ndarray, np.ndarray]:
    """The rows and the features of the numbers that lie far outside their column's bulk, the wildest first.

    Neither a long tail nor a large count among zeros is wild. In a very wide table no single cell matters.
    """
    found = [np.empty((3, 0))]
    if data.having(Kind.NUMBER).sum() <= _MOST_COLUMNS:
        for feature, cells, fill in sorted_columns(data, Kind.NUMBER):
            if np.count_nonzero(cells) > len(cells) / 4:
                own = dense(data.values[:, feature : feature + 1])[:, 0]
                wildness = _wildness(_straightened(own, cells), bulk_of(_straightened(cells, cells)))
                wildness[own == fill] = 0
                rows = np.flatnonzero(wildness > _WILD)
                if len(rows) <= max(_FEW_CELLS, _FEW_SHARE * len(wildness)):
                    found.append(np.array([rows, np.full(len(rows), feature), wildness[rows]]))
    rows, features, wildness = np.hstack(found)
    order = np.argsort(-wildness, kind="stable")
    return rows[order].astype(int), features[order].astype(int)


def repeated_column(data: Features, labels: np.ndarray, spans: Sequence[slice]) -> int | None:
    """The place in `spans` of a flag, code or category that the clusters only repeat, if there is one.

    Each span holds the features of one column.
    """
    if not 1 < len(spans) <= _MOST_COLUMNS:
        return None
    rows = scattered(data.row_weights, _ROWS_TO_COMPARE)
    values, labels = data.values[rows], labels[rows]
    for place, span in enumerate(spans):
        if (width := span.stop - span.start) == 1 or data.having(Kind.CATEGORY)[span].all():
            codes = np.unique(values[:, span] @ np.arange(1.0, width + 1), return_inverse=True)[1]
            if 0 < labels.max() <= codes.max() < min(_MOST_VALUES, len(rows) / 4):
                counts = np.zeros((codes.max() + 1, labels.max() + 1))
                np.add.at(counts, (codes, labels), 1)
                is_reached = len(np.unique(counts.argmax(axis=1))) == counts.shape[1]
                if is_reached and counts.max(axis=1).sum() >= _DECIDES * len(rows):
                    return place
    return None


def lumpiest(data: Features, features: Sequence[int]) -> tuple[int, np.ndarray] | None:
    """The one of these features that falls most clearly into lumps, with each row's lump; or None."""
    best, found = _LUMPY, None
    for feature in features[:_MOST_TRIED]:
        own = Staging(data.only(np.array([feature])))
        points = dense(own.points(LUMPS, 1).values)
        for count in range(2, _MOST_LUMPS + 1):
            if len(np.unique(points)) > _MOST_VALUES:
                labels = fit(own, LUMPS, count, 0, Workspace())[1].labels
                is_even = np.bincount(labels).min() > _FEW_SHARE * len(labels)
                if is_even and (silhouette := center_silhouette(points, labels)) > best:
                    best, found = silhouette, (feature, labels)
    return found
