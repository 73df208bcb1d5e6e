"""The apostrophe that keeps a spreadsheet from running a cell's text as a formula."""

import pyarrow as pa
import pyarrow.compute as pc

from lloydsctl.formats.cells import raw_bytes
from lloydsctl.formats.spelling import matches

FORMULA_START = r"(?:\s*[=+\-@]|[\t\r])"
# Signs alone, amounts and durations start like a formula, but can call nothing.
HARMLESS = r"(?:[+-]+|[+-][$€£]?(?:\d[\d.,:]*|[.,]\d+)(?:[eE][+-]?\d+)? ?[%€]?)"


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
