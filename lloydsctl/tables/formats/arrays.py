"""NumPy's .npy and .npz files. Nothing in them is ever unpickled."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from lloydsctl.errors import InputError
from lloydsctl.tables.cells import Batch, Cells, batch_rows, fold, listed, shown
from lloydsctl.tables.formats.source import Source

FEATURE_ARRAYS = ("x", "features", "data", "points")


def load_arrays(source: Source) -> dict[str, np.ndarray]:
    """The file's arrays by name. That of an .npy file is called ''."""
    with source.open() as stream, source.parsing("NumPy file"):
        try:
            loaded = np.load(stream, allow_pickle=False)
            arrays = {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
        except ValueError as error:
            if "pickle" not in str(error):
                raise
            raise InputError(
                f"{source.name} holds Python objects, which are never loaded because they can run code. "
                "Save plain arrays: `np.array(x, dtype=float)` for numbers and `dtype=str` for text."
            ) from error
    return {name: array for name, array in arrays.items() if isinstance(array, np.ndarray)}


def read_arrays(source: Source) -> Cells:
    arrays = load_arrays(source)
    main = _main_array(source, arrays)
    columns, header = _columns(source, arrays.pop(main))
    rows, width = len(columns[0]), len(columns)
    beside = {name: array.ravel() for name, array in arrays.items() if array.shape in ((rows,), (rows, 1))}
    columns += beside.values()
    if beside:
        header = [*(header or [f"x{j}" for j in range(width)]), *beside]

    def batches() -> Iterator[Batch]:
        step = batch_rows(len(columns))
        for start in range(0, rows, step):
            cells = [to_arrow(source, column[start : start + step]) for column in columns]
            yield Batch(cells, np.arange(start, start + len(cells[0])) + 1)

    cells = Cells(source.name, header, len(columns), batches, typed=True)
    cells.set_aside = dict.fromkeys(range(width, len(columns)), "separate array")
    cells.declared_label = width if len(beside) == 1 else None
    if unused := [name for name in arrays if name not in beside]:
        cells.note(f"read array {shown(main)}, not {listed(unused)}")
    return cells


def to_arrow(source: Source, column: np.ndarray) -> pa.Array:
    with source.parsing("array of real numbers or text"):
        if column.dtype == np.float16:
            column = column.astype(np.float32)
        array = pa.array(np.ascontiguousarray(column, column.dtype.newbyteorder("=")))
        return array.cast(pa.string()) if column.dtype.kind == "S" else array


def _main_array(source: Source, arrays: dict[str, np.ndarray]) -> str:
    tables = [name for name, array in arrays.items() if array.ndim > 1 or array.dtype.names]
    candidates = [name for name in arrays if fold(name) in FEATURE_ARRAYS] or tables or list(arrays)
    if len(candidates) > 1:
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


def _columns(source: Source, array: np.ndarray) -> tuple[list[np.ndarray], list[str] | None]:
    if array.dtype.names and array.ndim == 1:
        return [array[name] for name in array.dtype.names], list(array.dtype.names)
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(
            f"{source.name} holds an array of shape {array.shape}. Save one of shape (rows, features), "
            "for example with `.reshape(len(array), -1)`."
        )
    return list(array.reshape(len(array), -1).T), None
