"""Precomputed distance matrices."""

from pathlib import Path

import numpy as np

from lloydsctl.columns.label_files import labels_of
from lloydsctl.errors import InputError
from lloydsctl.formats.arrays import load_arrays, to_arrow
from lloydsctl.formats.cells import Batch, Cells, fold, listed
from lloydsctl.formats.source import Source
from lloydsctl.kernels.runtime.threads import row_blocks

# Rounding, in units of the stored type's precision. Distances found from dot products lose a few digits.
ROUNDING_STEPS = 64
COSINE_STEPS = 8
LEAST_COSINE = 1e-4
LEAST_TOLERANCE = 1e-9
MOST_TOLERANCE = 2e-3
# The matrix may fill most of the memory, so it is checked a few rows at a time.
BLOCK_CELLS = 1 << 20

NOT_FINITE = ". Every distance must be finite: correct it or remove the point"
TOO_LONG = ", too long for a 64-bit float. Give the distances as floats"
NEGATIVE = ". A distance cannot be negative: correct it"
NOT_ZERO = ", but the diagonal must be 0. Convert similarities to distances, or use `numpy.fill_diagonal`"
ASYMMETRIC = " but {mirror}. The matrix must be symmetric: use `(d + d.T) / 2`"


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
    distances = check_distances(path, arrays["distances"])
    labels = arrays.get("labels")
    return distances, None if labels is None else _labels(source, labels, len(distances))


def check_distances(name: str | Path, matrix: np.ndarray) -> np.ndarray:
    """`matrix` as contiguous float64, exactly symmetric and with a zero diagonal. `name` leads each error.

    Rounding errors are evened out in a copy. A matrix that needs no change is returned itself.
    """
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(
            f"{name}: `distances` is not square: its shape is {matrix.shape}. Give an n x n matrix; "
            "scipy.spatial.distance.squareform makes one from the result of pdist."
        )
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"{name}: `distances` holds {matrix.dtype}. Give real numbers.")
    values = np.ascontiguousarray(matrix, dtype=np.float64)
    from lloydsctl.kernels.geometry.distances import is_sound

    # One compiled pass clears most matrices, and the checks below say what is wrong with the others.
    if matrix.dtype.kind == "f" and is_sound(values):
        return values
    blocks = row_blocks(len(values), len(values), BLOCK_CELLS)

    def refuse(rows: slice, wrong: np.ndarray, problem: str) -> None:
        if wrong.any():
            i, j = divmod(rows.start * len(values) + int(wrong.argmax()), len(values))
            problem = problem.format(mirror=f"distances[{j}, {i}] is {matrix[j, i]}")
            raise InputError(f"{name}: distances[{i}, {j}] is {matrix[i, j]}{problem}.")

    for rows in blocks:
        refuse(rows, ~np.isfinite(values[rows]), NOT_FINITE)
        if matrix.dtype.kind in "iu":
            with np.errstate(invalid="ignore"):
                refuse(rows, values[rows].astype(matrix.dtype) != matrix[rows], TOO_LONG)
    # A table's features are float64, whatever the file held.
    was_float32 = matrix.dtype == np.float64 and _was_float32(values, blocks)
    dtype = np.dtype(np.float32) if was_float32 else matrix.dtype
    tolerance = _tolerance(dtype)
    noise = tolerance * _scale(values, dtype)
    exact = not values.diagonal().any()
    for rows in blocks:
        block, mirror = values[rows], values.T[rows]
        diagonal = np.eye(len(block), len(values), rows.start, dtype=bool)
        refuse(rows, (block < -noise) & ~diagonal, NEGATIVE)
        refuse(rows, diagonal & (np.abs(block) > noise), NOT_ZERO)
        gap = np.abs(block - np.maximum(mirror, -noise)) * ~diagonal
        # A negative mirror is reported in its own row.
        refuse(rows, (gap > tolerance * np.maximum(block, mirror) + noise) & (mirror >= -noise), ASYMMETRIC)
        exact = exact and not gap.any() and block.min() >= 0
    return values if exact else _evened(values, blocks)


def _was_float32(values: np.ndarray, blocks: list[slice]) -> bool:
    """Whether the values were rounded to float32. Whole numbers fit it too, but have no rounding errors."""
    with np.errstate(over="ignore"):
        fits = all(np.array_equal(values[rows], values[rows].astype(np.float32)) for rows in blocks)
    return fits and any((values[rows] % 1).any() for rows in blocks)


def _scale(values: np.ndarray, dtype: np.dtype) -> float:
    """The size that rounding errors are relative to: the median, so that one outlier hides no fault."""
    rows = values[:: max(1, values.size // BLOCK_CELLS)]
    median = float(np.quantile(rows[rows > 0], 0.5, method="lower")) if (rows > 0).any() else 0.0
    # One minus a similarity is rounded as 1 is, however small it comes out.
    may_be_cosines = dtype == np.float32 and median > LEAST_COSINE and values.max() <= 2
    return max(median, COSINE_STEPS / ROUNDING_STEPS) if may_be_cosines else median


def _evened(values: np.ndarray, blocks: list[slice]) -> np.ndarray:
    even = np.empty_like(values)
    for rows in blocks:
        low, high = np.minimum(values[rows], values.T[rows]), np.maximum(values[rows], values.T[rows])
        even[rows] = np.maximum(low + (high - low) / 2, 0)
    np.fill_diagonal(even, 0)
    return even


def _tolerance(dtype: np.dtype) -> float:
    if dtype.kind != "f":
        return 0.0
    return min(MOST_TOLERANCE, max(LEAST_TOLERANCE, ROUNDING_STEPS * float(np.finfo(dtype).eps)))


def _labels(source: Source, labels: np.ndarray, points: int) -> np.ndarray:
    if labels.shape not in ((points,), (points, 1)):
        raise InputError(
            f"{source.name}: `labels` has shape {labels.shape} for {points} points. Save one label a point."
        )
    batch = Batch([to_arrow(source, labels.ravel())], np.arange(points) + 1)
    cells = Cells(source.name, ["labels"], 1, lambda: iter([batch]), typed=True)
    return labels_of(cells, [batch], 0)
