"""Which character separates the cells of a text file, and cutting lines at it."""

import csv
import re
from collections.abc import Iterable, Iterator

from lloydsctl.formats.cells import fold
from lloydsctl.formats.options import DELIMITER_NAMES
from lloydsctl.formats.spelling import is_number, is_word
from lloydsctl.formats.text.header import TEXT_NAMES
from lloydsctl.formats.text.layout import COMMENT_MARKS, SURE_COMMENT, usual_width
from lloydsctl.formats.units import common_unit

SCORED_CELLS = 50
JUDGED_CHARACTERS = 20_000
LEAST_TEXTS = 10  # fewer words in a column all differ by chance
# A separator that text does not hold, for a file with one document on each line.
WHOLE_LINES = "\x1f"
DOS_END = "\x1a"  # old programs end a file with it
LONGEST_CELL = 1 << 24

# The limit is the whole process's, so it is never lowered.
csv.field_size_limit(max(csv.field_size_limit(), LONGEST_CELL))


def find_delimiter(head: list[str], spaces: bool) -> str:
    """The delimiter of a file that starts with these lines. `spaces` admits spaces as one.

    Commas and spaces also stand inside cells, so a reading that explains every line beats the best score.
    """
    best = _best_scored(head, spaces)
    lines = [line for line in head if line.strip() and not SURE_COMMENT.match(line)]
    if len(lines) < 3 or best == WHOLE_LINES:
        return best
    # Long lines show their pattern soon, and the last one taken may end inside a quoted cell.
    lines = lines[: max(LEAST_TEXTS + 2, JUDGED_CHARACTERS // max(map(len, lines)))]
    end = -1 if len(lines) > LEAST_TEXTS else None
    tried = [each for each in DELIMITER_NAMES.values() if each == best or each in lines[0]]
    widths = {each: {*map(len, _rows(lines, each)[:end])} for each in tried}
    even = [each for each, counts in widths.items() if each != " " and len(counts) == 1 and min(counts) > 1]
    # Equal rows do not speak for a delimiter that cuts through the quoted cells or the lists of another.
    enclosing = [each for each in even if any(f'{each}"' in line or f"{each}[" in line for line in lines)]
    if all(map(_is_bracketed, lines[1:])):
        return WHOLE_LINES
    if explaining := enclosing or (even if best in even or len(widths[best]) > 1 else []):
        return best if best in explaining else explaining[0]
    return WHOLE_LINES if spaces and best in (" ", ",") and _is_one_column(lines, best) else best


def _is_bracketed(line: str) -> bool:
    """Whether the line is one list or record, as Python prints them."""
    return re.fullmatch(r"\[[^\[\]]*\]|\{[^{}]*\}", line.strip()) is not None


def _is_one_column(lines: list[str], delimiter: str) -> bool:
    """Whether lines that `delimiter` cuts into equal rows are texts, or numbers with a unit, all the same."""
    first, *rows = _rows(lines, delimiter) or [[]]
    if not rows or len(rows[0]) < 2:
        return False
    # Cutting them would discard a header of one name.
    named = len(first) == 1 and is_word(first[0])
    if named and delimiter == " " and common_unit([line.strip() for line in lines[1:]]):
        return True
    columns = list(zip(*rows[1:], strict=False))
    numeric = [j for j, column in enumerate(columns) if all(map(is_number, column))]
    if not _is_mostly_words(lines) or len(columns) - 1 in numeric:
        return False
    if delimiter == ",":
        return (
            named and fold(first[0]) in TEXT_NAMES and not numeric and all(", " in each for each in lines[1:])
        )
    if named:  # unless it is a title, with the real header below it
        return not any(is_word(name) for j, name in enumerate(rows[0]) if j in numeric)
    # Words that hardly repeat in their place would make no categories.
    return (
        not numeric and len(rows) >= LEAST_TEXTS and all(2 * len(set(each)) > len(each) for each in columns)
    )


def _best_scored(head: list[str], spaces: bool) -> str:
    """The delimiter that best cuts the lines of data into equal rows of numbers."""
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
    """The lines as rows. Quotes are characters if that makes all rows equal: a stray one swallows lines."""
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
    """The delimiter of a file of words. They hold spaces and commas, so only equal rows betray it."""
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
    """Whether the lines are sentences. Unlike a ragged table's, few of them end in a number."""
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
    """Some of the later lines, which are unlikely to be titles or comments."""
    lines = [line for line in head if line.strip()]
    lines = [line for line in lines if not line.startswith(COMMENT_MARKS)] or lines
    if not any('"' in line for line in lines):  # or else a line may be the rest of a quoted cell
        lines = [line for line in lines if any(map(str.isdigit, line))] or lines
    return lines[len(lines) // 3 :][-20:]


def _is_several_numbers(cell: str) -> bool:
    return not is_number(cell) and sum(map(is_number, cell.split())) > 1
