"""MATLAB's .mat files, up to version 7.2."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

from lloydsctl.errors import InputError
from lloydsctl.formats.cells import listed
from lloydsctl.formats.source import Source
from lloydsctl.formats.sparse import check_shape

NUMERIC = ("double", "single", "logical", "sparse", "int", "uint")
# zlib packs no better than about 1,000 to 1.
MOST_CELLS_A_BYTE = 1100
# The format's codes: for types of element, and for classes of matrix.
HEADER_BYTES = 128
COMPRESSED, NUMBER_TYPES = 15, {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
SPARSE_CLASS, NUMBER_CLASSES, COMPLEX_FLAG = 5, range(5, 16), 0x800


def load_matlab(source: Source) -> dict[str, Any]:
    """The numeric variables by name. Cells, structures and objects are never loaded."""
    from scipy.io import loadmat, whosmat

    if source.head().startswith(b"MATLAB 7.3"):
        raise InputError(f"{source.name} is a MATLAB 7.3 file, which is HDF5. Save it with `save -v7`.")
    with source.open() as stream, source.parsing("MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("error")  # SciPy only warns of a variable that it cannot read
        warnings.simplefilter("ignore", DeprecationWarning)  # from 1.18, of the type of a sparse variable
        data = stream.read()
        variables = whosmat(io.BytesIO(data))
        shapes = {name: shape for name, shape, kind in variables if kind.startswith(NUMERIC)}
        if not shapes:
            names = listed([name for name, _, _ in variables])
            raise InputError(
                f"{source.name} has no numeric matrix among {names or 'no variables'}. "
                "Save the points as a matrix `X`, outside any cell, structure or table."
            )
        for name, shape, kind in variables:
            if kind == "sparse":
                check_shape(source.name, shape[0], shape[1], len(data))
            elif name in shapes and kind != "logical" and math.prod(shape) > MOST_CELLS_A_BYTE * len(data):
                raise ValueError(f"{name} declares more entries than the file can hold")
        _check_types(data)
        loaded = loadmat(io.BytesIO(data), variable_names=list(shapes))
    return {name: loaded[name] for name in shapes}


def _check_types(data: bytes) -> None:
    """SciPy looks an element's type up unchecked, so a damaged one would crash the process."""
    order = "<" if data[HEADER_BYTES - 2 : HEADER_BYTES] == b"IM" else ">"
    for kind, content in _elements(memoryview(data)[HEADER_BYTES:], order, padded=False):
        if kind == COMPRESSED:
            content = next(_elements(memoryview(zlib.decompressobj().decompress(content)), order))[1]
        # The flags come first, and SciPy does not look at their tag.
        (flags,) = struct.unpack_from(f"{order}I", content, 8)
        if flags & 0xFF in NUMBER_CLASSES:
            arrays = (3 if flags & 0xFF == SPARSE_CLASS else 1) + bool(flags & COMPLEX_FLAG)
            _, _, *types = (kind for kind, _ in _elements(content[16:], order))  # after shape and name
            if len(types) != arrays or not NUMBER_TYPES.issuperset(types):
                raise ValueError("a matrix is damaged")


def _elements(data: memoryview, order: str, padded: bool = True) -> Iterator[tuple[int, memoryview]]:
    start = 0
    while start < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, start)
        if kind >> 16:  # a small element shares its eight bytes with its tag
            yield kind & 0xFFFF, data[start + 4 : start + 8]
            size = 0
        else:
            yield kind, data[start + 8 : start + 8 + size]
        start += 8 + size + (-size % 8 if padded else 0)
