"""Named arrays, dense or sparse, in NumPy's and MATLAB's files. Nothing is unpickled."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from lloydsctl.errors import InputError
from lloydsctl.formats.cells import Batch, Cells, batch_slices, check_width, fold, listed, shown
from lloydsctl.formats.source import Origin, Source
from lloydsctl.formats.sparse import check_shape, matrix_cells

FEATURE_ARRAYS = ("x", "features", "data", "points", "fea")
LABEL_ARRAYS = ("y", "gnd", "label", "labels", "target")
# The arrays in which SciPy saves a sparse matrix: always the first, and some of the second.
SPARSE_MARKS = {"format", "shape", "data"}
SPARSE_PARTS = {*SPARSE_MARKS, "indices", "indptr", "row", "col", "coords", "offsets", "_is_array"}
# MATLAB's format: its header, and its codes for types of element and for classes of matrix.
HEADER_BYTES = 128
MATRIX, COMPRESSED, NUMBER_TYPES = 14, 15, {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
SPARSE_CLASS, NUMBER_CLASSES, COMPLEX_FLAG = 5, range(5, 16), 0x800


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
                    if isinstance(array := loaded[name], np.ndarray):
                        arrays[name] = array
            except InputError as fault:
                faults[name] = fault
    arrays = _without_unused(arrays, faults)
    if not arrays.keys() >= SPARSE_MARKS:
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


def _without_unused(arrays: dict[str, Any], faults: Mapping[str, InputError]) -> dict[str, Any]:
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
        cells = matrix_cells(source, points, {name: to_arrow(source, each) for name, each in beside.items()})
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
    """One column of numbers or text as an Arrow array. A failure is blamed on `source`."""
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
    check_width(source.name, array[0].size)
    return list(array.reshape(len(array), -1).T), None


def load_matlab(source: Source) -> dict[str, Any]:
    """The numeric variables by name, with None for a faulty one. Cells and objects stay unread."""
    if source.head().startswith(b"MATLAB 7.3"):
        raise InputError(f"{source.name} is a MATLAB 7.3 file, which is HDF5. Save it with `save -v7`.")
    arrays: dict[str, Any] = {}
    faults: dict[str, InputError] = {}
    with source.open() as stream, source.parsing("MATLAB file"):
        data = stream.read()
        order = "<" if data[HEADER_BYTES - 2 : HEADER_BYTES] == b"IM" else ">"
        for name, matrix in _numeric_variables(data, order):
            try:
                with source.parsing("MATLAB file"):
                    loaded = _load(source, data[:HEADER_BYTES], matrix, order)
            except InputError as fault:
                faults[name] = fault
            else:
                arrays |= {} if loaded is None else {name: loaded}
    if not arrays and not faults:
        raise InputError(
            f"{source.name} has no numeric matrix. "
            "Save the points as a matrix `X`, outside any cell, structure or table."
        )
    return _without_unused(arrays, faults)


def _numeric_variables(data: bytes, order: str) -> Iterator[tuple[str, memoryview]]:
    """The name and the bytes of each. SciPy cannot even list a file that holds a string or a table."""
    for kind, content in _elements(memoryview(data)[HEADER_BYTES:], order, padded=False):
        if kind == COMPRESSED:
            content = next(_elements(memoryview(zlib.decompressobj().decompress(content)), order))[1]
        if _flags(content, order) & 0xFF in NUMBER_CLASSES:
            _, (_, name) = islice(_elements(content[16:], order), 2)
            # The one with no name holds the insides of MATLAB's objects.
            if text := bytes(name).rstrip(b"\0").decode("latin-1"):
                yield text, content


def _flags(matrix: memoryview, order: str) -> int:
    """A matrix's class and flags, which come first. SciPy does not look at their tag."""
    return struct.unpack_from(f"{order}I", matrix, 8)[0]


def _load(source: Source, header: bytes, matrix: memoryview, order: str) -> Any:
    """One variable, or None if it is empty."""
    from scipy.io import loadmat

    flags = _flags(matrix, order)
    is_sparse = flags & 0xFF == SPARSE_CLASS
    (_, sizes), _, *arrays = _elements(matrix[16:], order)
    shape = struct.unpack(f"{order}{len(sizes) // 4}i", sizes)
    if 0 in shape:
        return None
    # SciPy looks an element's type up unchecked, so a damaged one would crash the process.
    expected = (3 if is_sparse else 1) + bool(flags & COMPLEX_FLAG)
    if len(arrays) != expected or not NUMBER_TYPES.issuperset(kind for kind, _ in arrays):
        raise ValueError("a matrix is damaged")
    if is_sparse:
        check_shape(source.name, shape[0], shape[1], len(matrix))
    elif math.prod(shape) > len(matrix):
        raise ValueError("a matrix declares more entries than the file can hold")
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # SciPy only warns of a variable that it cannot read
        warnings.simplefilter("ignore", DeprecationWarning)  # from 1.18, of the type of a sparse variable
        loaded = loadmat(
            io.BytesIO(b"".join([header, struct.pack(f"{order}II", MATRIX, len(matrix)), matrix]))
        )
    return list(loaded.values())[-1]


def _elements(data: memoryview, order: str, padded: bool = True) -> Iterator[tuple[int, memoryview]]:
    start = 0
    while start < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, start)
        if kind >> 16:  # a small element shares its eight bytes with its tag
            yield kind & 0xFFFF, data[start + 4 : start + 4 + min(4, kind >> 16)]
            size = 0
        else:
            yield kind, data[start + 8 : start + 8 + size]
        start += 8 + size + (-size % 8 if padded else 0)
