"""Precomputed distance matrices."""

from pathlib import Path

import numpy as np

from lloydsctl.errors import InputError
from lloydsctl.tables.arrays import load_arrays, to_arrow
from lloydsctl.tables.cells import Batch, Cells, fold, listed
from lloydsctl.tables.labels import label_array, label_text
from lloydsctl.tables.source import Source

# Rounding, in units of the stored type's precision. Distances found from dot products lose a few digits.
ROUNDING_STEPS = 64
LEAST_TOLERANCE = 1e-9


def read_distances(path: Path) -> tuple[np.ndarray, np.ndarray | None]:
    """An .npz file's `distances`, as an exactly symmetric float64 matrix, and its `labels`, if any."""
    source = Source(path)
    if not source.head().startswith(b"PK"):
        raise InputError(
            f"{path} is no .npz file. Save it with `numpy.savez(path, distances=..., labels=...)`."
        )
    arrays = {fold(name): array for name, array in load_arrays(source).items()}
    if "distances" not in arrays:
        raise InputError(
            f"{path} has no array `distances`, only {listed(list(arrays))}. Save it by that name."
        )
    distances = _checked(path, arrays["distances"])
    labels = arrays.get("labels")
    return distances, None if labels is None else _labels(source, labels, len(distances))


def _checked(path: Path, stored: np.ndarray) -> np.ndarray:
    if stored.ndim != 2 or stored.shape[0] != stored.shape[1] or not stored.size:
        raise InputError(
            f"{path}: `distances` is not square: its shape is {stored.shape}. Save an n x n matrix; "
            "scipy.spatial.distance.squareform makes one from the result of pdist."
        )
    if stored.dtype.kind not in "biuf":
        raise InputError(f"{path}: `distances` holds {stored.dtype}. Save it as real numbers.")
    matrix = np.ascontiguousarray(stored, dtype=np.float64)

    def refuse(wrong: np.ndarray, problem: str) -> None:
        if wrong.any():
            i, j = np.unravel_index(wrong.argmax(), wrong.shape)
            problem = problem.format(mirror=f"distances[{j}, {i}] is {stored[j, i]}")
            raise InputError(f"{path}: distances[{i}, {j}] is {stored[i, j]}{problem}.")

    refuse(~np.isfinite(matrix), ". Every distance must be finite: correct it or remove the point")
    if stored.dtype.kind in "iu":
        with np.errstate(invalid="ignore"):
            refuse(matrix.astype(stored.dtype) != stored, ", too long for a 64-bit float. Save it as floats")
    tolerance = _tolerance(stored.dtype)
    # The median sets the scale of rounding, so that one outlier hides no fault.
    noise = tolerance * np.median(matrix[matrix > 0]) if (matrix > 0).any() else 0.0
    diagonal = np.eye(len(matrix), dtype=bool)
    refuse(
        (matrix < 0) & ~diagonal, ". A distance cannot be negative: correct it, or clip rounding errors to 0"
    )
    refuse(
        diagonal & (np.abs(matrix) > noise),
        ", but the diagonal must be 0. Convert similarities to distances, or use `numpy.fill_diagonal`",
    )
    low, high = np.minimum(matrix, matrix.T), np.maximum(matrix, matrix.T)
    np.fill_diagonal(low, 0)
    np.fill_diagonal(high, 0)
    refuse(
        high - low > tolerance * high + noise,
        " but {mirror}. The matrix must be symmetric: save `(d + d.T) / 2`",
    )
    return low + (high - low) / 2


def _tolerance(dtype: np.dtype) -> float:
    if dtype.kind != "f":
        return 0.0
    return max(LEAST_TOLERANCE, ROUNDING_STEPS * float(np.finfo(dtype).eps))


def _labels(source: Source, labels: np.ndarray, points: int) -> np.ndarray:
    if labels.shape not in ((points,), (points, 1)):
        raise InputError(
            f"{source.name}: `labels` has shape {labels.shape} for {points} points. Save one label a point."
        )
    batch = Batch([to_arrow(source, labels.ravel())], np.arange(points) + 1)
    cells = Cells(source.name, ["labels"], 1, lambda: iter([batch]), typed=True)
    return label_array([label_text(cells, batch, 0)])
