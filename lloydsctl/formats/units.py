"""Numbers in disguise: with a currency sign or a unit in every cell, or with captions."""

import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from lloydsctl.formats.cell_text import unguarded
from lloydsctl.formats.cells import is_text
from lloydsctl.formats.spelling import is_number
from lloydsctl.formats.times import READERS

CAPTIONED = "with captions"
# As in `5 - Very much`, `1 = never`, `3 (often)` and `Often (3)`.
_CAPTION = r"^\s*(-?\d+)\s*(?:[-\x{2013}\x{2014}=:(]|[.)]\s)\s*\pL.*$|^\s*\pL[^()\d]*\((-?\d+)\)\s*$"
CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺₪])"
# A lone letter, as in 3a or 12B, makes a code; `m` and `g` count after a space.
UNIT = rf"{CURRENCY}|[%°]|°[CF]|(?<=\s)[^\W\d_]|(?!st|nd|rd|th)[^\W\d_]{{2,8}}(?:/[^\W\d_]+)?[²³]?"
WITH_UNIT = re.compile(rf"(-?)({CURRENCY})\s?(.+)|(.*\d)\s?({UNIT})")


def common_unit(cells: Sequence[str]) -> str:
    """The one sign or unit that makes numbers of all these cells, or ''."""
    units = set()
    for cell in cells:
        match = WITH_UNIT.fullmatch(cell[1:-1] if cell.startswith("(") and cell.endswith(")") else cell)
        if not match or not is_number(match[3] or match[4]):
            return ""
        units.add(match[2] or match[5])
    return units.pop() if len(units) == 1 else ""


def have_captions(cells: Sequence[str]) -> bool:
    """Whether each of these distinct cells is a number with a caption, and no two have the same number."""
    numbers = without_unit(pa.array(cells, pa.string()), CAPTIONED).to_pylist()
    return all(map(is_number, numbers)) and len(set(numbers)) == len({cell.casefold() for cell in cells})


def without_unit(cells: pa.Array, unit: str) -> pa.Array:
    """The cells less this currency sign or unit, or less their captions."""
    if not unit or unit in READERS or not is_text(cells):
        return cells
    if unit == CAPTIONED:
        return pc.replace_substring_regex(unguarded(cells), _CAPTION, r"\1\2")
    sign, space = re.escape(unit), r"[\s\xa0\x{202f}]*"
    return pc.replace_substring_regex(unguarded(cells), rf"^([-(]?){sign}{space}|{space}{sign}$", r"\1")
