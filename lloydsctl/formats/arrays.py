"""Named arrays, dense or sparse, as in .npy, .npz and .mat files. Nothing is ever unpickled."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa

from lloydsctl.errors import InputError
from lloydsctl.formats.cells import Batch, Cells, batch_slices, fold, listed, shown
from lloydsctl.formats.source import Origin, Source
from lloydsctl.formats.sparse import check_shape, matrix_cells

FEATURE_ARRAYS = ("x", "features", "data", "points", "fea")
LABEL_ARRAYS = ("y", "gnd", "label", "labels", "target")
SPARSE_PARTS = (
    "format",
    "shape",
    "data",
    "indices",
    "indptr",
    "row",
    "col",
    "coords",
    "offsets",
    "_is_array",
)


def load_arrays(source: Source) -> dict[str, Any]:
    """The file's arrays by name, with None for one that cannot be used. That of an .npy file is called ''."""
    arrays: dict[str, Any] = {}
    faults: dict[str, InputError] = {}
    with source.open() as stream, source.parsing("NumPy file"):
        with _without_pickles(source):
            loaded = np.load(stream, allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return {"": loaded}
        for name in loaded.files:
            try:
                with _without_pickles(source):
                    arrays[name] = loaded[name]
            except InputError as fault:
                faults[name] = fault
    arrays = without_unused(
        {name: each for name, each in arrays.items() if isinstance(each, np.ndarray)}, faults
    )
    if not {"format", "shape", "data"} <= arrays.keys():
        return arrays

    from scipy.sparse import load_npz

    others = {name: array for name, array in arrays.items() if name not in SPARSE_PARTS}
    with source.open() as stream, source.parsing("SciPy sparse matrix"):
        rows, columns = map(int, arrays["shape"])
        check_shape(source.name, rows, columns, arrays["data"].size)
        del arrays
        return {"X": load_npz(stream), **others}


@contextmanager
def _without_pickles(source: Source) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        if "pickle" not in str(error):
            raise
        raise InputError(
            f"{source.name} holds Python objects, which are never loaded because they can run code. "
            "Save plain arrays: `np.array(x, dtype=float)` for numbers and `dtype=str` for text."
        ) from error


def without_unused(arrays: dict[str, Any], faults: Mapping[str, InputError]) -> dict[str, Any]:
    """The arrays, with None for each that has a fault. The fault is raised if that array might be wanted."""
    has_points = any(fold(name) in (*FEATURE_ARRAYS, "distances") for name in arrays)
    for name, fault in faults.items():
        if not has_points or fold(name) in (*FEATURE_ARRAYS, *LABEL_ARRAYS, "distances"):
            raise fault
    return arrays | dict.fromkeys(faults)


def read_arrays(source: Origin, arrays: dict[str, Any]) -> Cells:
    """The cells of the array of points. Any other with a value for each row is a column that is set aside."""
    main = _main_array(source, arrays)
    points = arrays.pop(main)
    rows = points.shape[0] if points.shape else 0
    beside = {
        name: array.ravel()
        for name, array in arrays.items()
        if isinstance(array, np.ndarray)
        and array.dtype.kind != "c"
        and array.shape in ((rows,), (rows, 1), (1, rows))
    }
    if isinstance(points, np.ndarray):
        cells = _dense_cells(source, points, beside)
        places = range(cells.width - len(beside), cells.width)
    else:
        cells = matrix_cells(
            source, points, {name: to_arrow(source, array) for name, array in beside.items()}
        )
        places = range(len(beside))
    cells.set_aside = dict.fromkeys(places, "separate array")
    labels = [
        j for j, name in zip(places, beside, strict=True) if len(beside) == 1 or fold(name) in LABEL_ARRAYS
    ]
    cells.declared_label = labels[0] if len(labels) == 1 else None
    if unused := [name for name in arrays if name not in beside]:
        cells.note(f"read array {shown(main)}, not {listed(unused)}")
    for name in unused:
        if fold(name) in LABEL_ARRAYS and points.shape[1:] == (arrays[name].size,):
            cells.doubts.append(
                f"{shown(name)} has a value for each column of {shown(main)}, but the rows are read as "
                "points. If the columns are the points, save the matrix transposed"
            )
    return cells


def _dense_cells(source: Origin, points: np.ndarray, beside: dict[str, np.ndarray]) -> Cells:
    columns, header = _columns(source, points)
    rows, width = len(columns[0]), len(columns)
    columns += beside.values()
    if beside:
        header = [*(header or [f"x{j}" for j in range(width)]), *beside]

    def batches() -> Iterator[Batch]:
        for part in batch_slices(rows, len(columns)):
            yield Batch.at(part, [to_arrow(source, column[part]) for column in columns])

    return Cells(source.name, header, len(columns), batches, typed=True)


def to_arrow(source: Origin, column: np.ndarray) -> pa.Array:
    with source.parsing("array of real numbers or text"):
        if column.dtype == np.float16:
            column = column.astype(np.float32)
        array = pa.array(np.ascontiguousarray(column, column.dtype.newbyteorder("=")))
        return array.cast(pa.string()) if column.dtype.kind == "S" else array


def _main_array(source: Origin, arrays: dict[str, np.ndarray]) -> str:
    arrays = {name: array for name, array in arrays.items() if array is not None}
    tables = [name for name, array in arrays.items() if array.ndim > 1 or array.dtype.names]
    candidates = [name for name in arrays if fold(name) in FEATURE_ARRAYS] or tables or list(arrays)
    if len(candidates) > 1:
        # MATLAB has no arrays of one dimension.
        tables = [name for name in tables if 1 not in arrays[name].shape] or tables
        candidates = [name for name in candidates if name in tables] or candidates
    if list(map(fold, candidates)) == ["distances"]:
        raise InputError(
            f"{source.name} holds distances, not points. In a config, set `dataset.metric: precomputed`; "
            "for `cluster --metric precomputed`, save the matrix alone with `numpy.save`."
        )
    if len(candidates) != 1:
        raise InputError(
            f"{source.name}: no array of points can be chosen among {listed(list(arrays)) or 'none'}. "
            "Save the points as `X`."
        )
    return candidates[0]


def _columns(source: Origin, array: np.ndarray) -> tuple[list[np.ndarray], list[str] | None]:
    if array.dtype.names and array.ndim == 1:
        return [array[name] for name in array.dtype.names], list(array.dtype.names)
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(
            f"{source.name} holds an array of shape {array.shape}. Save one of shape (rows, features), "
            "for example with `.reshape(len(array), -1)`."
        )
    return list(array.reshape(len(array), -1).T), None
