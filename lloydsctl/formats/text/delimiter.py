"""Which character separates the cells of a text file, and cutting lines at it."""

import csv
import re
from collections.abc import Iterable, Iterator

from lloydsctl.formats.options import DELIMITER_NAMES
from lloydsctl.formats.spelling import is_number
from lloydsctl.formats.text.layout import COMMENT_MARKS, usual_width

SCORED_CELLS = 50
# A separator that text does not hold, for a file with one document on each line.
WHOLE_LINES = "\x1f"
DOS_END = "\x1a"  # old programs end a file with it
LONGEST_CELL = 1 << 24

# The limit is the whole process's, so it is never lowered.
csv.field_size_limit(max(csv.field_size_limit(), LONGEST_CELL))


def find_delimiter(head: list[str], spaces: bool) -> str:
    """The delimiter that best cuts the lines into equal rows of numbers. `spaces` admits spaces as one."""
    lines = _likely_data(head)
    if _is_mostly_words(lines) and (delimiter := _delimiter_of_words(head, spaces)):
        return delimiter
    scores = {}
    settled = False
    for delimiter in DELIMITER_NAMES.values():
        rows = [[cell.strip() for cell in row] for row in _rows(lines, delimiter)]
        width = usual_width(rows) if rows else 0
        if width < 2 or (delimiter == " " and (settled or not (spaces or len(rows) == 1))):
            continue
        cells = [cell for row in rows if len(row) == width for cell in row[:SCORED_CELLS]]
        numbers = sum(map(is_number, cells))
        # Spaces also stand inside cells, so they must do clearly better than a real delimiter.
        weight = 0.9 if delimiter == " " else 1
        scores[delimiter] = weight * (numbers + 0.1) / (len(rows) * min(width, SCORED_CELLS))
        if numbers and all(len(row) == width for row in rows) and not any(map(_is_several_numbers, cells)):
            settled = True
    if "," in scores and scores.keys() - {",", " "}:
        scores[","] /= 2  # beside semicolons or tabs, commas are most likely decimal marks
    return max(scores, key=scores.__getitem__, default=",")


def _rows(lines: list[str], delimiter: str) -> list[list[str]]:
    """With quotes as characters if that makes all rows equal, since a stray one would swallow lines."""
    literal = [line.split(delimiter) for line in lines if line.strip()]
    try:
        rows = [row for row in split(lines, delimiter) if any(row)]
    except csv.Error:
        return literal
    is_even = len(set(map(len, literal))) == 1 and len(literal[0]) > 1
    return literal if is_even and len(rows) < len(literal) else rows


def _is_mostly_words(lines: list[str]) -> bool:
    pieces = [piece for line in lines for piece in re.findall(r'[^\s,;|"]+', line[:2000])]
    return 2 * sum(map(is_number, pieces)) < len(pieces)


def _delimiter_of_words(head: list[str], spaces: bool) -> str | None:
    """Words hold spaces and commas of their own, so only equal rows betray the delimiter."""
    widths: dict[str, list[int]] = {}
    for delimiter in DELIMITER_NAMES.values():
        counts = list(map(len, _rows(head, delimiter)))
        widths[delimiter] = counts[len(counts) // 3 :] or [1]
    usual = {delimiter: max(counts, key=counts.count) for delimiter, counts in widths.items()}
    even = [
        each
        for each, counts in widths.items()
        if usual[each] > 1 and counts.count(usual[each]) >= 0.9 * len(counts)
    ]
    if real := [each for each in even if each != " "]:
        # Commas that come with another delimiter are decimal marks, or stand inside its cells.
        return "\t" if "\t" in real else max(real, key=lambda each: usual[each] / (2 if each == "," else 1))
    rare = all(each == " " or counts.count(1) > len(counts) / 5 for each, counts in widths.items())
    return WHOLE_LINES if rare and spaces and not even and len(head) > 2 and _is_prose(head) else None


def _is_prose(lines: list[str]) -> bool:
    """Unlike a ragged table, it has few lines that end in a number."""
    ends = [line.split()[-1] for line in lines if line.strip()]
    return 2 * sum(map(is_number, ends)) < len(ends) and _is_mostly_words(lines[-20:])


def split(lines: Iterable[str], delimiter: str, strict: bool = False) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = map(single_spaced, lines)
    # Python 3.10 refuses the NULs that fixed-width exports pad with.
    lines = (line.replace("\0", "").replace(DOS_END, "") for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def single_spaced(line: str) -> str:
    spaced = line.replace("\t", " ").strip(" \n")
    return (spaced if '"' in line else " ".join(filter(None, spaced.split(" ")))) + "\n"


def _likely_data(head: list[str]) -> list[str]:
    """Some late lines, clear of titles and comments."""
    lines = [line for line in head if line.strip()]
    lines = [line for line in lines if not line.startswith(COMMENT_MARKS)] or lines
    if not any('"' in line for line in lines):  # or else a line may be the rest of a quoted cell
        lines = [line for line in lines if any(map(str.isdigit, line))] or lines
    return lines[len(lines) // 3 :][-20:]


def _is_several_numbers(cell: str) -> bool:
    return not is_number(cell) and sum(map(is_number, cell.split())) > 1
