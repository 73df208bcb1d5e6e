"""MATLAB's .mat files, up to version 7.2."""

import io
import math
import warnings
from typing import Any

from lloydsctl.errors import InputError
from lloydsctl.tables.cells import listed
from lloydsctl.tables.formats.source import Source
from lloydsctl.tables.formats.sparse import check_shape

NUMERIC = ("double", "single", "logical", "sparse", "int", "uint")
# zlib packs no better than about 1,000 to 1.
MOST_CELLS_A_BYTE = 1100


def load_matlab(source: Source) -> dict[str, Any]:
    """The numeric variables by name. Cells, structures and objects are never loaded."""
    from scipy.io import loadmat, whosmat

    if source.head().startswith(b"MATLAB 7.3"):
        raise InputError(f"{source.name} is a MATLAB 7.3 file, which is HDF5. Save it with `save -v7`.")
    with source.open() as stream, source.parsing("MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("error")  # SciPy only warns of a variable that it cannot read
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
        loaded = loadmat(io.BytesIO(data), variable_names=list(shapes))
    return {name: loaded[name] for name in shapes}
