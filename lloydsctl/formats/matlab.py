"""MATLAB's .mat files, up to version 7.2."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import Any

from lloydsctl.errors import InputError
from lloydsctl.formats.arrays import without_unused
from lloydsctl.formats.source import Source
from lloydsctl.formats.sparse import check_shape

# The format's codes: for types of element, and for classes of matrix.
HEADER_BYTES = 128
MATRIX, COMPRESSED, NUMBER_TYPES = 14, 15, {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
SPARSE_CLASS, NUMBER_CLASSES, COMPLEX_FLAG = 5, range(5, 16), 0x800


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
    return without_unused(arrays, faults)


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
