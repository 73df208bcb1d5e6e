"""What a column's cells hold, judged by its type or by a sample."""

import re
from collections.abc import Collection
from enum import Enum

import pyarrow as pa

from lloydsctl.formats.cell_text import as_text, unguarded
from lloydsctl.formats.cells import is_list, is_numeric
from lloydsctl.formats.spelling import ACCOUNTING, DATE, MISSING, PLAIN_NUMBER, is_number, is_word, to_floats
from lloydsctl.formats.units import common_unit

SAMPLE_CELLS = 200
# The share of a sample that must fit a pattern: real columns have a few odd cells.
MOST = 0.9


class Content(Enum):
    NUMBERS = "numbers"
    TEXT = "text"
    VECTORS = "lists of numbers"
    SPARSE = "a sparse matrix"
    DATES = "dates or times"
    ADDRESSES = "e-mail or web addresses"
    NESTED = "nested records"
    BYTES = "binary data"


PATTERNS = {
    Content.DATES: DATE,
    Content.ADDRESSES: re.compile(r"[^@\s]+@[^@\s]+\.\w+|(?:https?://|www\.)\S+"),
    Content.VECTORS: re.compile(r"\[(?:[-+\d\s,.eE]|nan|NaN|null|None)*\]"),
    Content.NESTED: re.compile(r"""\{\s*["'].*\}|\[\s*["'{\[].*\]|\[\]|\{\}""", re.DOTALL),
}


def content_of(column: pa.Array, na: Collection[str] = ()) -> tuple[Content, str]:
    """The content, and the unit that follows or leads each number."""
    kind = column.type
    if is_numeric(kind) or pa.types.is_decimal(kind) or pa.types.is_null(kind):
        return Content.NUMBERS, ""
    if pa.types.is_temporal(kind):
        return Content.DATES, ""
    if pa.types.is_nested(kind):
        return Content.VECTORS if is_list(kind) and is_numeric(kind.value_type) else Content.NESTED, ""
    if pa.types.is_binary(kind) or pa.types.is_large_binary(kind) or pa.types.is_fixed_size_binary(kind):
        return Content.BYTES, ""
    text = as_text(column)
    try:
        to_floats(text[:: max(1, len(text) // SAMPLE_CELLS)])
    except pa.ArrowInvalid:
        return _text_content(sample_of(text, na))
    return Content.NUMBERS, ""


def sample_of(text: pa.Array, na: Collection[str] = ()) -> list[str]:
    """Some distinct cells that are no gaps."""
    distinct = unguarded(text.unique())
    cells = map(str.strip, distinct[:: max(1, len(distinct) // SAMPLE_CELLS)].to_pylist())
    return [cell for cell in cells if cell.lower() not in MISSING and cell not in na]


def _text_content(sample: list[str]) -> tuple[Content, str]:
    words = list(filter(is_word, sample))
    if any(map(is_number, sample)):
        words = [word for word in words if not re.fullmatch(ACCOUNTING, word)]
    if all(word.lower() in ("true", "false") for word in words):
        return Content.NUMBERS, ""
    numbers = sum(map(is_number, sample))
    if len(words) > max(1, numbers) and (unit := common_unit(words)):
        return Content.NUMBERS, unit
    if numbers >= len(words):
        return Content.NUMBERS, ""
    # Some programs quote every number. Whole ones in quotes are more likely to be codes.
    if any("." in word for word in words):
        words = [re.sub(rf"""(["'])({PLAIN_NUMBER})\1(?=\s*[,\]])""", r"\2", word) for word in words]
    for content, pattern in PATTERNS.items():
        if sum(pattern.fullmatch(word) is not None for word in words) >= MOST * len(words):
            return content, ""
    return Content.TEXT, ""
