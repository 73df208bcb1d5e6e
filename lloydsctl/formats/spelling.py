"""How numbers, gaps and dates are spelled."""

import re
import unicodedata
from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

MINUS = "\u2212"
GROUP_MARKS = " '\xa0\u202f\u2019"
FULL_WIDTH = str.maketrans("\uff0b\uff0c\uff0d\uff0e", "+,-.")
PLAIN_NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
ANY_NUMBER = re.compile(
    rf"[+\-{MINUS}]?(?:(?:\d{{1,3}}(?:[.,{GROUP_MARKS}]\d{{3}})+|\d+)(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?"
)
# Accountants write -5 as (5) or 5-.
ACCOUNTING = r"\(([\d.,]+)\)|([\d.,]+)-"
SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
INFINITE = {"inf", "+inf", "-inf", "infinity", "+infinity", "-infinity"}

# Among numbers, in any letter case.
MISSING = {
    *("", "?", "-", "--", "---", "\u2013", "\u2014", ".", "..", "...", "\\n"),
    *("na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "nat", "null", "none"),
    *("missing", "unknown", "not available", "#div/0!", "#value!", "#num!", "#null!"),
}
# Among words, only what programs write for a gap: `None`, `unknown` and `-` are answers there.
MISSING_WORDS = {"", "?", ".", "\\N", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "null", "NULL"}

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = r"\d{1,2}(?:st|nd|rd|th)?"
_TIME = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?(?: ?(?:z|[a-z]{3,4}|[+-]\d\d:?\d*))?"
_DATES = (
    r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}",
    r"\d{1,2}[-/.] ?\d{1,2}[-/.] ?(?:\d{4}|\d\d)",
    r"(?:19|20)\d\d(?:[-/](?:0[1-9]|1[0-2])|[- ]?q[1-4])",
    r"\d{4}年\d{1,2}月(?:\d{1,2}日)?",
    rf"{_DAY}[- /.]*{_MONTH}(?:[- /,]*\d{{2,4}})?",
    rf"{_MONTH}[- /]*(?:{_DAY}[- /,]+)?\d{{2,4}}",
)
DATE = re.compile(
    rf"(?:[a-z]{{3,9}},? )?(?:{'|'.join(_DATES)})(?:[t ,_]+{_TIME}(?: \d{{4}})?)?|{_TIME}", re.IGNORECASE
)
_TO_FLOATS = pc.CastOptions.safe(pa.float64())


def gap_words(na: Iterable[str], categories: Iterable[str] = ()) -> set[str]:
    """The spellings of a gap among words: the user's in `na`, and the usual ones that are no `categories`."""
    return {"", "?", *MISSING_WORDS.difference(categories), *(value.strip() for value in na)}


def is_number(cell: str) -> bool:
    """Whether the cell is a number in some country's spelling."""
    return ANY_NUMBER.fullmatch(cell if cell.isascii() else cell.translate(FULL_WIDTH)) is not None


def is_word(cell: str) -> bool:
    """Whether the cell is neither a number nor what programs write in place of one."""
    stand_in = cell.lower() in MISSING or cell.lower() in INFINITE or SPREADSHEET_ERROR.fullmatch(cell)
    return not stand_in and not is_number(cell)


def plain_spelling(cell: str) -> str:
    """The cell with accents composed, and with 3.0 as 3.

    macOS and Windows store accents differently, and pandas writes 3 as 3.0 in a column with gaps.
    """
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", unicodedata.normalize("NFC", cell))


def ascii_digits(cell: str) -> str:
    """A number's digits and signs in ASCII, from any script. Unlike NFKC, this leaves the 2 of m² alone."""
    cell = cell.translate(FULL_WIDTH).replace(MINUS, "-")
    return "".join(str(unicodedata.decimal(each, each)) for each in cell)


def to_floats(text: pa.Array) -> pa.Array:
    """Plain numbers as float64. Any other cell raises ArrowInvalid."""
    return pc.call_function("cast", [text], _TO_FLOATS)  # `cast` itself takes longer than a short column


def matches(text: pa.Array, pattern: str) -> pa.Array:
    """For each cell, whether the whole of it fits the regular expression."""
    return pc.match_substring_regex(text, f"^(?:{pattern})$")


def first_true(mask: pa.Array) -> int | None:
    """The position of the first true value, or None."""
    index = pc.index(mask, True).as_py()
    return None if index < 0 else index
