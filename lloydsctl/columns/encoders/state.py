"""An encoder as JSON and plain arrays. Columns of numbers, of which there may be very many, need no JSON."""

from typing import Any

import numpy as np

from lloydsctl.columns.encoders.encoder import CATEGORY, EMBEDDING, KINDS, NUMBER, WORDS, Column, TableEncoder
from lloydsctl.formats.cells import MOST_SPARSE_COLUMNS


def to_state(encoder: TableEncoder) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    description = {
        "names": [column.name for column in encoder.columns] if encoder.named else None,
        "input_width": encoder.input_width,
        "sparse": encoder.sparse,
        "na": list(encoder.na),
        "model": encoder.model,
        "first_index": encoder.first_index,
        "encoded": {
            str(index): {
                "role": column.role,
                "width": column.width,
                "values": list(column.values),
                "unit": column.unit,
                "is_matrix": column.is_matrix,
            }
            for index, column in enumerate(encoder.columns)
            if column.role != NUMBER or column.unit
        },
    }
    arrays = {
        "positions": np.array([column.position for column in encoder.columns], np.int32),
        "fitted": np.concatenate([column.fitted for column in encoder.columns]),
    }
    return description, arrays


def from_state(description: dict[str, Any], arrays: dict[str, np.ndarray]) -> TableEncoder:
    try:
        return _encoder(description, arrays["positions"], arrays["fitted"])
    except (KeyError, IndexError, TypeError, AttributeError) as error:
        raise ValueError(f"the encoding of the columns is damaged ({error!r})") from error


def _encoder(description: dict[str, Any], positions: np.ndarray, fitted: np.ndarray) -> TableEncoder:
    names, input_width, model = description["names"], description["input_width"], description["model"]
    _require(positions.ndim == 1 and positions.dtype.kind == "i" and positions.size > 0, "positions")
    _require(type(input_width) is int and 0 <= positions[0] <= positions[-1] < input_width, "positions")
    _require((np.diff(positions) > 0).all(), "positions")
    _require(fitted.ndim == 1 and fitted.dtype == np.float64 and np.isfinite(fitted).all(), "fitted values")
    _require(names is None or (_are_texts(names) and len(names) == len(positions)), "names")
    _require(_are_texts(description["na"]) and type(description["sparse"]) is bool, "settings")
    _require(len(positions) <= len(fitted) + len(description["encoded"]), "positions")
    first_index = description.get("first_index")
    _require(first_index is None or (type(first_index) is int and first_index in (0, 1)), "settings")
    plain = {"role": NUMBER, "width": 1, "values": [], "unit": "", "is_matrix": False}
    columns, start, used = [], 0, 0
    for index, position in enumerate(positions.tolist()):
        entry = description["encoded"].get(str(index), plain)
        role, width, values, unit, is_matrix = (entry[key] for key in plain)
        _require(role in KINDS and type(width) is int and 1 <= width <= MOST_SPARSE_COLUMNS, "columns")
        _require(isinstance(unit, str) and (role != NUMBER or width == 1), "columns")
        _require(is_matrix is False or (is_matrix is True and role == "vector"), "columns")
        _require(description["sparse"] or not (is_matrix or role == WORDS), "settings")
        _require(_are_texts(values) and len(set(values)) == len(values), "values")
        _require(len(values) == (width if role in (CATEGORY, WORDS) else 0), "values")
        _require(isinstance(model, str) or (model is None and role != EMBEDDING), "settings")
        size = 0 if is_matrix or role in (CATEGORY, EMBEDDING) else width
        name = names[index] if names else "x" if is_matrix else f"x{position}"
        span = slice(start, start + width)
        columns.append(
            Column(name, role, position, span, fitted[used : used + size], values, unit, is_matrix)
        )
        start, used = start + width, used + size
    _require(used == len(fitted), "fitted values")
    return TableEncoder(
        columns, names is not None, input_width, description["sparse"], description["na"], model, first_index
    )


def _are_texts(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(each, str) for each in value)


def _require(holds: Any, part: str) -> None:
    if not holds:
        raise ValueError(f"the encoding of the columns is damaged: its {part} do not fit")
