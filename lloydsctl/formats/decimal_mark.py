"""Whether a file's numbers have a decimal point or a decimal comma."""

import re
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lloydsctl.errors import InputError
from lloydsctl.formats.cells import Cells, raw_bytes, shown
from lloydsctl.formats.options import ReadOptions
from lloydsctl.formats.spelling import GROUP_MARKS, MINUS, first_true, matches
from lloydsctl.formats.units import CURRENCY

VOTERS = 2000


def find_decimal_mark(
    cells: Cells,
    rows: np.ndarray,
    texts: dict[int, pa.Array],
    units: Mapping[int, str],
    options: ReadOptions,
    usual: str | None,
) -> str | None:
    """The mark that these columns of numbers show, or None while all are whole.

    If every number could be read with either mark, as 5.139 can, the `usual` one is taken.
    """
    texts = {column: text for column, text in texts.items() if _has_marks(text)}
    for sample in (slice(VOTERS), slice(None)):
        votes = {mark: sum(_votes(text[sample], mark) for text in texts.values()) for mark in ".,"}
        if any(votes.values()):
            return max(votes, key=votes.__getitem__)
    if usual and any(pc.any(matches(text, _either_way(".,"))).as_py() for text in texts.values()):
        return usual
    decimal = None
    for column, text in texts.items():
        index = first_true(matches(text, _either_way(",")))
        point = first_true(matches(text, _either_way(".")))
        if index is not None and re.fullmatch(CURRENCY, units.get(column, "")):
            return "."  # money has no third decimal
        # 1,200 beside 35 is twelve hundred where commas separate cells, and so is 1.200 where semicolons do.
        if pc.any(matches(text, r"-?\d{1,3}")).as_py():
            if index is not None and cells.delimiter == ",":
                return "."
            if index is None and cells.delimiter == ";":
                index = point
        if index is not None:
            raise InputError(
                f"{cells.place(rows[index], column)}: {shown(text[index].as_py())} could "
                "hold a decimal mark or a thousands separator. Name the decimal mark with "
                f"{options.setting('decimal', ',')} or {options.setting('decimal', '.')}."
            )
        decimal = decimal if point is None else "."
    return decimal


def _has_marks(text: pa.Array) -> bool:
    """Whether any cell may hold a point or a comma. The bytes of a slice include its neighbours'."""
    raw = raw_bytes(text)
    return b"." in raw or b"," in raw


def _either_way(mark: str) -> str:
    return rf"[+\-{MINUS}]?[1-9]\d{{0,2}}[{mark}]\d{{3}}"


def _votes(text: pa.Array, mark: str) -> int:
    """How many cells make sense only if `mark` is the decimal mark."""
    other = "." if mark == "," else ","
    fraction = rf"[\d{other}{GROUP_MARKS}]*[{mark}]\d+(?:[eE][+-]?\d+)?"
    millions = rf"\d{{1,3}}(?:[{other}]\d{{3}}){{2,}}"
    fits = matches(text, rf"[+\-{MINUS}]?(?:{fraction}|{millions})")
    return pc.sum(pc.and_not(fits, matches(text, _either_way(mark)))).as_py() or 0
