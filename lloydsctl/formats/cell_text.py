"""Cells of any Arrow type as readable text, and the guard that keeps a spreadsheet from running them."""

import json
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lloydsctl.formats.cells import is_list, is_text, raw_bytes
from lloydsctl.formats.spelling import matches

# Below this, every whole number has a float of its own.
EXACT_INTEGERS = 2.0**53
TICKS_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
FORMULA_START = r"(?:\s*[=+\-@]|[\t\r])"
# Signs alone, amounts and durations start like a formula, but can call nothing.
HARMLESS = r"(?:[+-]+|[+-][$€£]?(?:\d[\d.,:]*|[.,]\d+)(?:[eE][+-]?\d+)? ?[%€]?)"


def as_text(column: pa.Array) -> pa.Array:
    """The cells as text. Whole numbers have neither a decimal point nor an exponent, and nulls are empty."""
    text = column if pa.types.is_string(column.type) else _text(column)
    return pc.fill_null(text, "") if text.null_count else text


def _text(column: pa.Array) -> pa.Array:
    kind = column.type
    if pa.types.is_floating(kind):
        return _floats(column)
    if pa.types.is_duration(kind):
        ticks = column.cast(pa.int64()).to_pylist()
        return pa.array([_duration(each, TICKS_A_SECOND[kind.unit]) for each in ticks], pa.string())
    if pa.types.is_nested(kind):
        texts = [None if each is None else _json(each) for each in _plain_values(column)]
        return pa.array(texts, pa.string())
    try:
        text = column.cast(pa.string())
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        if pa.types.is_timestamp(kind):  # a time zone that this machine does not know
            return _text(column.cast(pa.timestamp(kind.unit)))
        return pa.array(map(_object_text, column.to_pylist()), pa.string())
    if pa.types.is_timestamp(kind) or pa.types.is_time(kind):
        return pc.replace_substring_regex(text, r"\.0+($|[Z+-])", r"\1")
    return text


def _floats(column: pa.Array) -> pa.Array:
    """Floats as text, with whole ones in full: Arrow would write the id 12345678901 with an exponent."""
    column = column.cast(pa.float32()) if pa.types.is_float16(column.type) else column
    text = column.cast(pa.string())
    values = column.to_numpy(zero_copy_only=False)
    with np.errstate(invalid="ignore"):
        whole = (np.abs(values) >= 1e6) & (np.abs(values) <= EXACT_INTEGERS) & (values == np.floor(values))
    if not whole.any():
        return text
    return pc.if_else(whole, pa.array(np.where(whole, values, 0).astype(np.int64)).cast(pa.string()), text)


def _duration(ticks: int | None, ticks_a_second: int) -> str | None:
    """A duration in hours, minutes and seconds, as spreadsheets and pandas both read them."""
    if ticks is None:
        return None
    seconds, rest = divmod(abs(ticks), ticks_a_second)
    fraction = f".{rest:0{len(str(ticks_a_second)) - 1}}".rstrip("0") if rest else ""
    return f"{'-' * (ticks < 0)}{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{fraction}"


def _plain_values(column: pa.Array) -> list[Any]:
    """The cells as values that JSON can hold. Dates become text, since Python's end with the year 9999."""
    kind = column.type
    if pa.types.is_map(kind):
        entries = _plain_values(pa.ListArray.from_arrays(column.offsets, column.values))
        return [entries[row] if valid else None for row, valid in enumerate(column.is_valid().to_pylist())]
    if pa.types.is_struct(kind):
        fields = {field.name: _plain_values(part) for field, part in zip(kind, column.flatten(), strict=True)}
        return [
            {name: values[row] for name, values in fields.items()} if valid else None
            for row, valid in enumerate(column.is_valid().to_pylist())
        ]
    if is_list(kind):
        items = iter(_plain_values(column.flatten()))
        lengths = pc.list_value_length(column).to_pylist()
        return [None if length is None else [next(items) for _ in range(length)] for length in lengths]
    if pa.types.is_float32(kind):
        return _text(column).cast(pa.float64()).to_pylist()  # 0.1, not 0.10000000149011612
    return (_text(column) if pa.types.is_temporal(kind) and not is_text(column) else column).to_pylist()


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=_object_text)


def _object_text(value: Any) -> str | None:
    if value is None:
        return None
    return f"0x{value.hex()}" if isinstance(value, bytes) else str(value)


def guarded(text: pa.Array) -> pa.Array:
    """The cells, with an apostrophe before each that a spreadsheet would run."""
    raw = raw_bytes(text)
    if not any(sign in raw for sign in b"=+-@\t\r") or not raw.translate(None, b"0123456789.-"):
        return text
    return pc.if_else(_is_formula(text, ""), pc.binary_join_element_wise("'", text, ""), text)


def unguarded(text: pa.Array) -> pa.Array:
    """The cells as they were before `guarded`, so that this program reads its own output as its input."""
    if b"'" not in raw_bytes(text) or not pc.any(pc.starts_with(text, "'")).as_py():
        return text
    return pc.if_else(_is_formula(text, "'"), pc.utf8_slice_codeunits(text, 1), text)


def _is_formula(text: pa.Array, lead: str) -> pa.Array:
    starts = pc.match_substring_regex(text, f"^{lead}{FORMULA_START}")
    return pc.and_not(starts, matches(text, lead + HARMLESS))
