"""Which character separates the cells of a text file, and cutting lines at it."""

import csv
from collections.abc import Iterable, Iterator

from lloydsctl.choices import DELIMITER_NAMES
from lloydsctl.tables.formats.text.layout import COMMENT_MARKS, usual_width
from lloydsctl.tables.spelling import is_number

SCORED_CELLS = 50


def find_delimiter(head: list[str], spaces: bool) -> str:
    """The delimiter that best cuts the lines into equal rows of numbers. `spaces` admits spaces as one."""
    lines = _likely_data(head)
    scores = {}
    settled = False
    for delimiter in DELIMITER_NAMES.values():
        try:
            rows = [[cell.strip() for cell in row] for row in split(lines, delimiter) if any(row)]
        except csv.Error:
            continue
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


def split(lines: Iterable[str], delimiter: str, strict: bool = False) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = map(single_spaced, lines)
    # Python 3.10 refuses the NULs that fixed-width exports pad with.
    lines = (line.replace("\0", "") for line in lines)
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
