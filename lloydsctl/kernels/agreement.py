"""How well two labellings of the same points agree. Labels may be any values that can be sorted.

`kernels/costs.py` gives the same Hamming error and Rand index from bit sets, inside the compiled searches.
"""

import numpy as np

# Labels below this serve as they are, which saves sorting them.
_SMALL_LABEL = 1024


def _numbered(labels: np.ndarray) -> np.ndarray:
    labels = np.asarray(labels)
    if labels.dtype.kind in "biu" and labels.min() >= 0 and labels.max() < _SMALL_LABEL:
        return labels.astype(np.int64)
    return np.unique(labels, return_inverse=True)[1]


def hamming_error(labels: np.ndarray, target: np.ndarray) -> float:
    """The share of points left out by the best one-to-one matching of clusters and classes."""
    from scipy.optimize import linear_sum_assignment

    rows, columns = _numbered(labels), _numbered(target)
    shape = rows.max() + 1, columns.max() + 1
    overlap = np.bincount(rows * shape[1] + columns, minlength=shape[0] * shape[1]).reshape(shape)
    return float((len(rows) - overlap[linear_sum_assignment(overlap, maximize=True)].sum()) / len(rows))


def rand_distance(labels: np.ndarray, target: np.ndarray) -> float:
    """One less the adjusted Rand index. It is 0 for equal partitions, and at most 1.5."""
    rows, columns = _numbered(labels), _numbered(target)
    cells, n = rows * (columns.max() + 1) + columns, len(rows)
    # With many labels on both sides, a table of all cells would not fit in memory.
    shared = np.bincount(cells) if cells.max() < 8 * n else np.unique(cells, return_counts=True)[1]
    together, in_cluster, in_class = (
        int(sizes @ (sizes - 1)) for sizes in (shared, np.bincount(rows), np.bincount(columns))
    )
    disagreeing, pairs = in_cluster + in_class - 2 * together, float(n * (n - 1))
    if disagreeing == 0:
        return 0.0
    return disagreeing * pairs / (in_cluster * (pairs - in_class) + in_class * (pairs - in_cluster))


def adjusted_rand_index(labels: np.ndarray, target: np.ndarray) -> float:
    """The index is 1 for equal partitions, and near 0 for unrelated ones."""
    return 1 - rand_distance(labels, target)


def information_distance(labels: np.ndarray, target: np.ndarray) -> float:
    """One less the mutual information over the mean of the two entropies. It is 0 for equal partitions."""
    rows, columns = _numbered(labels), _numbered(target)
    apart, together = _entropy(rows) + _entropy(columns), _entropy(rows * (columns.max() + 1) + columns)
    return min(max(2 * together / apart - 1, 0.0), 1.0) if apart else 0.0


def _entropy(labels: np.ndarray) -> float:
    # Sorted, so that the sum does not depend on how the clusters are numbered.
    shares = np.sort(np.unique(labels, return_counts=True)[1]) / len(labels)
    return float(-(shares * np.log(shares)).sum())


# The costs that compare a clustering with known classes, by name.
LABEL_COSTS = {"hamming": hamming_error, "ari": rand_distance, "nmi": information_distance}
